"""What a ledger's files hold, byte for byte."""
