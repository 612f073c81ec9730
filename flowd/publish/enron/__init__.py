"""An Enron Modbus server: live values, hourly and daily archives, and a queue of events."""

from flowd.publish.enron.server import map_rows, serve_enron

__all__ = ["map_rows", "serve_enron"]
