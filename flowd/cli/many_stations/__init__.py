"""The commands under "Many stations" in `flowd --help`."""
