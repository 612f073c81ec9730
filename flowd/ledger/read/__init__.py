"""Reading a ledger, and computing its cycles again."""
