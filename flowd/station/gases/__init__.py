"""The sections on gases and their analysers."""
