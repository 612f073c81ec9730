"""The commands under "Working at the meter" in `flowd --help`."""
