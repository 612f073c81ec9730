"""Totals that end and begin again at zero."""

from collections.abc import Mapping

import numpy as np

from flowd.engine.amounts import reported
from flowd.engine.readings import Payload
from flowd.jit import Struct
from flowd.station import PublishedOutput


def restart_totals(
    meter: Struct,
    outputs: Mapping[int, PublishedOutput],
    both_ways: bool,
    ways: tuple[str, ...] = ("", "reverse_"),
) -> dict[str, Payload]:
    """Set these outputs to zero in one METER. Returns where they ended, named as in a reading."""
    ended, places = {}, list(outputs)
    for way in ways:
        amounts = meter[f"{way}totals"]
        if not way or both_ways or np.any([amounts["measured"], amounts["substituted"]]):
            last = reported(np.array([amounts]))[0].payloads(outputs)
            ended[f"{way}totals"], ended[f"{way}fault_totals"] = last
        for field in amounts.dtype.names:
            amounts[field][places] = 0.0
    for field in ("held", "held_substituted"):
        meter["carried"][field][places] = 0.0
    return ended
