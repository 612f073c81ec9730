"""Meters whose signal is in proportion to the flow. Their kinds share curves and conversion."""
