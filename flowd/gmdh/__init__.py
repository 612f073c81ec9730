"""Polynomial networks of the group method of data handling (GMDH)."""
