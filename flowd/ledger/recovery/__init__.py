"""Backups, and going on after a restore or a crash."""
