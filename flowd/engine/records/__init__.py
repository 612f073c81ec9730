"""Hourly and daily quantity records, after API MPMS 21.1."""
