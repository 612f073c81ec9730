"""The daemon: the cycle, and the watchdog over it."""

from flowd.daemon.clock import wall_time
from flowd.daemon.loop import Daemon, problems_in
from flowd.daemon.operator.actions import LONGEST_FREEZE, transmitters_of
from flowd.daemon.supervision import garbage_collection
from flowd.daemon.supervision.log_limit import limit_the_log

__all__ = [
    "LONGEST_FREEZE",
    "Daemon",
    "garbage_collection",
    "limit_the_log",
    "problems_in",
    "transmitters_of",
    "wall_time",
]
