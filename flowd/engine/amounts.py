"""Totals, and the quantities of a period, in the form of a journal entry."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flowd.engine.readings import Payload
from flowd.engine.totals.amounts import REPORTED_TOTALS, report_totals
from flowd.jit import kernel
from flowd.station import PublishedOutput


class ReportedAmounts(NamedTuple):
    """One REPORTED_TOTALS in plain numbers, which Python reads far faster. Each is by output."""

    measured: list[float]
    u: list[float]
    k: list[float]
    substituted: list[float]

    def payloads(self, outputs: Mapping[int, PublishedOutput]) -> tuple[Payload, Payload]:
        """The measured and the substituted amounts. No uncertainty is known for the latter."""
        measured, substituted = {}, {}
        for place, output in outputs.items():
            name, per_si, unit = output.total_name, output.total_per_si, output.total_unit
            value, u, k = self.measured[place] * per_si, self.u[place] * per_si, self.k[place]
            measured[name] = {"value": value, "u": u, "U": k * u, "k": k, "unit": unit}
            substituted[name] = {"value": self.substituted[place] * per_si, "unit": unit}
        return measured, substituted


def reported(amounts: np.ndarray) -> list[ReportedAmounts]:
    """Of each AMOUNTS."""
    _report_each(np.asarray(amounts).copy(), into := np.zeros(len(amounts), REPORTED_TOTALS))
    columns = (into[field].tolist() for field in ReportedAmounts._fields)
    return list(map(ReportedAmounts._make, zip(*columns, strict=True)))


@kernel
def _report_each(amounts: np.ndarray, into: np.ndarray) -> None:
    for n in range(len(amounts)):
        report_totals(amounts[n], into[n])
