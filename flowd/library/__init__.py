"""What `flowd.api` adds to the engine: gases and meters on arrays, and tables of the past."""

from flowd.library.gas import Gas
from flowd.library.meter import Meter
from flowd.library.past import read_events, read_records, replay_table

__all__ = ["Gas", "Meter", "read_events", "read_records", "replay_table"]
