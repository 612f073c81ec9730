"""The latest readings that may be shown, for those who come and look."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from pydantic_core import from_json

from flowd.engine.readings import Payload, Readings
from flowd.engine.snapshot import Snapshot
from flowd.engine.state import EngineState
from flowd.ledger.rows import Message

_MOST_PENDING = 100


@dataclass(frozen=True)
class CycleOutput:
    """One cycle."""

    cycle: int
    snapshot: Snapshot
    readings: Readings
    messages: Sequence[Message]
    state: EngineState | None = None
    """After it."""

    @cached_property
    def payloads(self) -> dict[str, Payload]:
        """By meter, exactly as they were published."""
        return {meter: from_json(text) for meter, text in self.messages}


class LatestReadings:
    def __init__(self) -> None:
        self.latest: CycleOutput | None = None
        self.status: Payload = {}
        self.device_statistics: Callable[[], Payload] = dict
        """By device, its errors and round trips."""
        self._pending: OrderedDict[int, CycleOutput] = OrderedDict()

    def stage(self, output: CycleOutput) -> None:
        """It is not shown until it is released."""
        self._pending[output.cycle] = output
        if len(self._pending) > _MOST_PENDING:
            self._pending.popitem(last=False)

    def release(self, cycle: int) -> None:
        while self._pending and next(iter(self._pending)) <= cycle:
            _, self.latest = self._pending.popitem(last=False)
