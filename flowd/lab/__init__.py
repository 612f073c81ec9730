"""Offline work that produces what the daemon uses."""
