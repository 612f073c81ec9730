"""Getting readings to SCADA."""
