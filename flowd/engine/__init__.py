"""The measurement, as a pure function: (snapshot, state) → (readings, next state).

Nothing here reads a clock, a socket or a file. The daemon passes one row at a time and replay
passes many, through the same kernels, so both give the same numbers bit for bit.
"""

from flowd.engine import actions
from flowd.engine.actions import apply_action, last_good
from flowd.engine.alarms import Key
from flowd.engine.computer import FlowComputer
from flowd.engine.core import Conditioned, Engine, Measured
from flowd.engine.events import alarm_event, event
from flowd.engine.intervals import CoverageInterval, interval_columns
from flowd.engine.periods_and_alarms import LEAST_CLOCK_STEP, PeriodsAndAlarms
from flowd.engine.readings import SCHEMA, VERSION, Payload, Readings, budgets, describe, directions
from flowd.engine.reconfiguration import reconfigured
from flowd.engine.records.accumulation import add_rows, record_rules
from flowd.engine.records.builder import RecordBuilder
from flowd.engine.records.closing import record_payloads
from flowd.engine.records.periods import HOUR, bounds
from flowd.engine.remapping import SignalRemapper
from flowd.engine.revision import BUILD, REVISION
from flowd.engine.signals.analyses import AnalyserMemory, current_analyses
from flowd.engine.signals.conditioning import blank_memory, is_plausible
from flowd.engine.signals.status import SignalStatus
from flowd.engine.signals.windows import EctProcessor, FrameBatch
from flowd.engine.snapshot import (
    SAMPLE_FIELDS,
    ReadStatus,
    Restart,
    Snapshot,
    format_time,
    steady_snapshot,
    to_microseconds,
)
from flowd.engine.state import METER, PERIOD_SUMS, Alarm, EngineState, Freeze, OpenPeriod
from flowd.engine.strict_json import to_json
from flowd.engine.sums.amounts import TERM_STATE
from flowd.engine.totals.amounts import Quality

__all__ = [
    "BUILD",
    "HOUR",
    "LEAST_CLOCK_STEP",
    "METER",
    "PERIOD_SUMS",
    "REVISION",
    "SAMPLE_FIELDS",
    "SCHEMA",
    "TERM_STATE",
    "VERSION",
    "Alarm",
    "AnalyserMemory",
    "Conditioned",
    "CoverageInterval",
    "EctProcessor",
    "Engine",
    "EngineState",
    "FlowComputer",
    "FrameBatch",
    "Freeze",
    "Key",
    "Measured",
    "OpenPeriod",
    "Payload",
    "PeriodsAndAlarms",
    "Quality",
    "ReadStatus",
    "Readings",
    "RecordBuilder",
    "Restart",
    "SignalRemapper",
    "SignalStatus",
    "Snapshot",
    "actions",
    "add_rows",
    "alarm_event",
    "apply_action",
    "blank_memory",
    "bounds",
    "budgets",
    "current_analyses",
    "describe",
    "directions",
    "event",
    "format_time",
    "interval_columns",
    "is_plausible",
    "last_good",
    "reconfigured",
    "record_payloads",
    "record_rules",
    "steady_snapshot",
    "to_json",
    "to_microseconds",
]
