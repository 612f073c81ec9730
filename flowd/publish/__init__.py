"""Getting readings to SCADA."""

from flowd.publish.latest import CycleOutput, LatestReadings
from flowd.publish.listener import listening

__all__ = ["CycleOutput", "LatestReadings", "listening"]
