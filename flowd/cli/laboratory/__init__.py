"""The commands under "In the laboratory" in `flowd --help`."""
