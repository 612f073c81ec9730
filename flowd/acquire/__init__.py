"""Reading the signals from Modbus devices."""
