"""The work of a laboratory: calibrating, proving and comparing."""

from flowd.lab import (
    comparison_report,
    interpolated,
    transmitter,
    turbine,
    turbine_report,
    two_phase,
    two_phase_report,
)
from flowd.lab.comparison import compare

__all__ = [
    "compare",
    "comparison_report",
    "interpolated",
    "transmitter",
    "turbine",
    "turbine_report",
    "two_phase",
    "two_phase_report",
]
