"""The commands under "Setting up" in `flowd --help`."""
