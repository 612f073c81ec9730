"""Sums, differences and balances of meters."""
