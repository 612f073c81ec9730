"""Getting readings to SCADA."""

from flowd.publish.health import alarm_name, health_problems
from flowd.publish.latest import CycleOutput, LatestReadings
from flowd.publish.listener import listening
from flowd.publish.schemas import payload_schema

__all__ = [
    "CycleOutput",
    "LatestReadings",
    "alarm_name",
    "health_problems",
    "listening",
    "payload_schema",
]
