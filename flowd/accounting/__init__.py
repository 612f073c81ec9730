"""What is done with a ledger's records: corrections, statements and audit packages."""
