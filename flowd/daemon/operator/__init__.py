"""The operator's requests to a running daemon."""
