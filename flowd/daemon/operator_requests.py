"""What the daemon does for each request on the operator's socket."""

from collections.abc import Callable
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ValidationError, field_validator

from flowd.daemon.ledger_writer import LedgerWriter
from flowd.engine.readings import Payload
from flowd.engine.snapshot import format_time, to_microseconds
from flowd.inputs.errors import InputError
from flowd.station.model import Station


class _Entry(BaseModel, strict=True):
    """What the journal and its readers need of an entry that is handed in."""

    time: str
    type: str
    message: str
    station: Literal[None] = None
    epoch: Literal[None] = None

    @field_validator("time")
    @classmethod
    def _is_as_the_journal_sorts_it(cls, time: str) -> str:
        instant = datetime.fromisoformat(time)
        if not instant.tzinfo or format_time(to_microseconds(instant)) != time:
            raise ValueError("write it like 2026-01-15T08:00:00.000Z")
        return time

    @field_validator("type")
    @classmethod
    def _is_no_record(cls, name: str) -> str:
        if name == "record":
            raise ValueError("only the engine issues records")
        return name


class OperatorRequests:
    def __init__(self, station: Callable[[], Station], writer: LedgerWriter) -> None:
        self._station, self._writer = station, writer

    async def answer(self, request: Payload, items: list[Payload]) -> Payload:
        station, name = self._station(), request.get("request")
        if request.get("station", station.name) != station.name:
            raise InputError(
                f'the flowd on {station.data_dir} runs the station "{station.name}" from '
                f'{station.path}, and not "{request["station"]}"; name that file'
            )
        try:
            if name == "append":
                return await self._append(items)
        except ValidationError as error:
            raise InputError(
                *(f"{name}: {'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
            ) from None
        raise InputError(f'the running flowd knows no request "{name}"; restart it after upgrading')

    async def _append(self, entries: list[Payload]) -> Payload:
        for entry in entries:
            _Entry.model_validate(entry)
        ids = await self._writer.append(entries)
        return {"first": ids.start, "last": ids.stop - 1}
