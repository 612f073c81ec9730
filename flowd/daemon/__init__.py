"""The daemon: the cycle, and the watchdog over it."""
