"""Whether what was stored and what is computed again agree, to within rounding."""

import json
import math
from collections.abc import Iterator

from flowd.engine import EngineState
from flowd.ledger.format.states import plain_fields
from flowd.model import Payload

# On the machine and version that made them, numbers come out the same bit for bit. This leaves
# room for another's mathematical library. An edit of any size breaks a hash instead.
TOLERANCE = 1e-5


class Comparer:
    def __init__(self) -> None:
        self.largest_difference = 0.0

    def first_difference(self, place: str, stored: object, recomputed: object) -> str | None:
        if stored == recomputed:
            return None
        return next(self._differences(place, stored, recomputed), None)

    def _differences(self, place: str, stored: object, recomputed: object) -> Iterator[str]:
        """A field that only one side has is no difference: versions add fields."""
        if isinstance(stored, dict) and isinstance(recomputed, dict):
            for key in stored:
                if key in recomputed and key not in ("version", "message"):
                    yield from self._differences(f"{place}.{key}", stored[key], recomputed[key])
        elif isinstance(stored, list) and isinstance(recomputed, list):
            if len(stored) != len(recomputed):
                yield f"{place}: {len(stored)} are stored, but {len(recomputed)} follow"
            for index, pair in enumerate(zip(stored, recomputed, strict=False)):
                yield from self._differences(f"{place}[{index}]", *pair)
        elif stored != recomputed:
            difference = math.inf
            if isinstance(stored, float) and isinstance(recomputed, float):
                difference = abs(stored - recomputed) / max(abs(stored), abs(recomputed))
                self.largest_difference = max(self.largest_difference, difference)
            if difference > TOLERANCE:
                yield f"{place}: {stored!r} is stored, but {recomputed!r} follows from the inputs"


def state_figures(state: EngineState) -> Payload:
    """What matters of a state. Compensated sums count whole: their remainders are rounding."""
    amounts = [
        state.meters["totals"],
        state.meters["hour"]["amounts"],
        state.meters["day"]["amounts"],
    ]
    plain: Payload = json.loads(json.dumps(plain_fields(state)))
    return plain | {
        "seq": state.meters["seq"].tolist(),
        "amounts": [
            each[part].sum(axis=-1).tolist()
            for each in amounts
            for part in ("measured", "substituted")
        ],
        "last_good": [repr(value) for value in state.signals["last_good"].tolist()],
    }
