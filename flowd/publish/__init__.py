"""Getting readings to SCADA."""

from flowd.publish.latest import CycleOutput, LatestReadings
from flowd.publish.listener import listening
from flowd.publish.schemas import payload_schema

__all__ = ["CycleOutput", "LatestReadings", "listening", "payload_schema"]
