"""The commands under "Running" in `flowd --help`."""
