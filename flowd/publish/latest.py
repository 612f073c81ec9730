"""The latest readings that may be shown, for those who come and look."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from pydantic_core import from_json

from flowd.engine import EngineState, Payload, Readings, Snapshot
from flowd.ledger import Message
from flowd.pace import give_way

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

    def reading(self, meter: str) -> Payload:
        """Exactly as it was published."""
        payload: Payload = from_json(self._texts[meter])
        return payload

    def payloads(self) -> Iterator[Payload]:
        """Each meter's reading. None is kept, since a large station's would take megabytes."""
        for meter in self._texts:
            give_way()
            yield self.reading(meter)

    @cached_property
    def _texts(self) -> dict[str, str]:
        return dict(self.messages)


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
