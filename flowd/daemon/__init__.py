"""The daemon: the cycle, and the watchdog over it."""

from flowd.daemon.clock import wall_time
from flowd.daemon.operator.actions import transmitters_of
from flowd.daemon.supervision import garbage_collection
from flowd.daemon.supervision.log_limit import limit_the_log

__all__ = [
    "garbage_collection",
    "limit_the_log",
    "loop",  # Not imported here: it loads the poller and the publishers, which few commands need.
    "transmitters_of",
    "wall_time",
]
