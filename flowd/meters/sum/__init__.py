"""Meters that are made of other meters."""
