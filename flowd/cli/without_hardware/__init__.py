"""The commands under "Without hardware" in `flowd --help`."""
