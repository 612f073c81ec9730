"""The commands under "Accounting" in `flowd --help`."""
