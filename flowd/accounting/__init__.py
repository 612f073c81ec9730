"""Statements, corrections and audit packages: what is made of a ledger afterwards."""
