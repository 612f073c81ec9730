"""flowd's public Python API. All other modules are internal, and may change in any release."""

from flowd.inputs.errors import InputError
from flowd.logs.options import LogOptions
from flowd.replay.run import replay_log
from flowd.station.loader import load_station

__all__ = ["InputError", "LogOptions", "load_station", "replay_log"]
