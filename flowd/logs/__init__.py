"""Reads users' logs as snapshots."""
