"""Adding to a ledger."""
