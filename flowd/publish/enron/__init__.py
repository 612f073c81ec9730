"""An Enron Modbus server: live values, hourly and daily archives, and a queue of events."""
