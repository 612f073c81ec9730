"""A read-only Modbus TCP server of the latest readings."""

from flowd.publish.modbus import register_map
from flowd.publish.modbus.server import serve_modbus

__all__ = ["register_map", "serve_modbus"]
