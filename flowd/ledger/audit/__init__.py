"""Checking a ledger, and handing part of it to others."""
