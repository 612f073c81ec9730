"""Many stations' messages in one database: `flowd collect` and `flowd fleet`."""

from flowd.fleet.attention import gap_in_words
from flowd.fleet.billing.bill import StationBill, each_as, month_bills
from flowd.fleet.collector import Collector
from flowd.fleet.decisions import Decisions
from flowd.fleet.faults import resend_advice
from flowd.fleet.opening import open_database
from flowd.fleet.options import CollectorOptions, broker_user
from flowd.fleet.report import fleet_report

__all__ = [
    "Collector",
    "CollectorOptions",
    "Decisions",
    "StationBill",
    "broker_user",
    "each_as",
    "fleet_report",
    "gap_in_words",
    "month_bills",
    "open_database",
    "resend_advice",
]
