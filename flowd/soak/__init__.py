"""A long run of the real daemon through faults, and a verdict on it."""

from flowd.soak.broker import LOOPBACK, embedded_broker
from flowd.soak.faults import FaultSchedule, schedule
from flowd.soak.loopback import on_loopback
from flowd.soak.report import checks_sheet, write_report
from flowd.soak.run import Evidence, Soak
from flowd.soak.source import PlantSource
from flowd.soak.verdict import judge

__all__ = [
    "LOOPBACK",
    "Evidence",
    "FaultSchedule",
    "PlantSource",
    "Soak",
    "checks_sheet",
    "embedded_broker",
    "judge",
    "on_loopback",
    "schedule",
    "write_report",
]
