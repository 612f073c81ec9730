"""Many stations' messages in one database: `flowd collect` and `flowd fleet`."""

from flowd.fleet.collector import Collector
from flowd.fleet.opening import open_database
from flowd.fleet.options import CollectorOptions, broker_user
from flowd.fleet.report import fleet_report

__all__ = [
    "Collector",
    "CollectorOptions",
    "broker_user",
    "fleet_report",
    "open_database",
]
