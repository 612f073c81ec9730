"""What the daemon does for each request on the operator's socket."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError, field_validator

from flowd.daemon.operator.actions import ACTIONS, ActionRequest, Situation, action_for
from flowd.daemon.writer import LedgerWriter
from flowd.engine import (
    Key,
    Payload,
    ReadStatus,
    RecordBuilder,
    Restart,
    Snapshot,
    actions,
    format_time,
    to_microseconds,
)
from flowd.errors import InputError
from flowd.operator_client import NoAnswerError
from flowd.publish import CycleOutput
from flowd.station import Station
from flowd.threads import WorkerThread

_PATIENCE_WITH_THE_DISK = 10.0


class _SubmittedEntry(BaseModel, strict=True):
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


class _Appending(BaseModel, strict=True):
    texts: dict[str, str] | None = None
    """The files of a configuration that the entries refer to."""


class OperatorRequests:
    def __init__(
        self,
        station: Callable[[], Station],
        writer: LedgerWriter,
        reload: Callable[[Payload], Awaitable[Payload]],
    ) -> None:
        self._station, self._writer, self._reload = station, writer, reload
        self._waiting: list[tuple[ActionRequest, asyncio.Future[list[Payload]]]] = []
        self._acknowledged: dict[Key, str] = {}
        """Of the daemon's own alarms. The engine remembers it of the others."""
        self._live: tuple[Station, Snapshot] | None = None
        self._thread = WorkerThread("status")

    def act(self, own_alarms: Collection[Key], elapsed: float, time: int, restart: Restart) -> None:
        """Carry out what is due before a cycle."""
        station, writer = self._station(), self._writer
        if expiry := actions.expiry(writer.state_for(station), elapsed, time, restart):
            writer.act(station, expiry)
        waiting, self._waiting = self._waiting, []
        for request, done in (each for each in waiting if not each[1].done()):
            alarms = *writer.state.alarms, *own_alarms
            try:
                writer.require_durable()
                action = action_for(request, Situation(station, writer.state, alarms))
            except InputError as error:
                done.set_exception(error)
                continue
            done.set_result(writer.act(station, action | {"time": time, "elapsed": elapsed}))
            self._acknowledged |= dict.fromkeys(action.get("alarms", ()), request.by)
        self._acknowledged = {k: by for k, by in self._acknowledged.items() if k in own_alarms}

    def with_frozen_values(self, snapshot: Snapshot) -> Snapshot:
        self._live = self._station(), snapshot
        return actions.with_frozen_values(snapshot, self._writer.state, self._station())

    def status_fields(self, own_alarms: Collection[Key]) -> Payload:
        state, station, frozen = self._writer.state, self._station(), {}
        acknowledged = {key: alarm.acknowledged_by for key, alarm in state.alarms.items()}
        acknowledged |= {key: self._acknowledged.get(key, "") for key in own_alarms}
        for tag in state.freezes.keys() & station.signals.keys():
            unit, freeze = station.absolute_unit(tag), state.freezes[tag]
            held = {"value": float(unit.from_si(freeze.value)), "unit": unit.symbol}
            frozen[tag] = held | {"until": format_time(freeze.until), "by": freeze.by}
        alarms = [
            {kind: name, "alarm": alarm} | ({"acknowledged_by": by} if by else {})
            for (kind, name, alarm), by in acknowledged.items()
        ]
        return {"alarms": alarms} | ({"frozen": frozen} if frozen else {})

    async def answer(self, request: Payload, items: list[Payload]) -> Payload:
        station, name = self._station(), request.get("request")
        if request.get("station", station.name) != station.name:
            raise InputError(
                f'the flowd on {station.data_dir} runs the station "{station.name}" from '
                f'{station.path}, and not "{request["station"]}"; name that file'
            )
        try:
            if name in ACTIONS:
                return await self._carry_out(ActionRequest.model_validate(request))
            if name == "append":
                return await self._append(items, _Appending.model_validate(request).texts)
        except ValidationError as error:
            raise InputError(
                *(f"{name}: {'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
            ) from None
        if name == "status":
            return await self._status()
        if name == "signals":
            return self._signals()
        if name == "reload":
            return await self._reload(request)
        raise InputError(f'the running flowd knows no request "{name}"; restart it after upgrading')

    async def _carry_out(self, request: ActionRequest) -> Payload:
        done = asyncio.get_running_loop().create_future()
        self._waiting.append((request, done))
        events, cycle = await done, self._writer.state.cycle
        await self._writer.flush(_PATIENCE_WITH_THE_DISK)
        if self._writer.last_stored_cycle < cycle:
            raise NoAnswerError(
                "it is done, but the ledger has not stored it yet, so a restart could undo it; "
                "`flowd status` says why"
            )
        return {"events": events}

    async def _append(self, entries: list[Payload], texts: dict[str, str] | None) -> Payload:
        for entry in entries:
            _SubmittedEntry.model_validate(entry)
        ids = await self._writer.append(entries, texts)
        return {"first": ids.start, "last": ids.stop - 1}

    def _latest(self) -> CycleOutput:
        if output := self._writer.outbox.latest_readings.latest:
            return output
        raise InputError("flowd is starting, and has no reading yet; try again in a moment")

    async def _status(self) -> Payload:
        """With each meter's latest reading, and the record that its day would have if it ended."""
        output, state = self._latest(), self._writer.state
        status, station = self._writer.outbox.latest_readings.status, self._writer.station

        def figures() -> Payload:
            sums = state.meters["day"].copy().view(np.recarray)
            days = RecordBuilder(station).close("day", state.periods["day"], sums, state.meter_keys)
            readings = {reading["meter"]: reading for reading in output.payloads()}
            return {"status": status, "readings": readings, "open_days": days}

        return await self._thread.run(figures)

    def _signals(self) -> Payload:
        """In their own units: what each transmitter shows, and what its meters go by."""
        readings = self._latest().readings
        assert self._live
        (station, live), used = self._live, readings.station
        was_read = (live.quality[0] == ReadStatus.GOOD) & np.isfinite(live.value[0])
        in_use, counters = {}, used.counters()
        for tag, si in zip(used.all_signals, readings.inputs["value"][0].tolist(), strict=True):
            unit = used.all_signals[tag].rate_unit if tag in counters else used.absolute_unit(tag)
            in_use[tag] = float(unit.from_si(si)) if np.isfinite(si) else None
        return {
            "config": station.config,
            "live": {
                tag: {
                    "value": float(live.value[0, n]),
                    "read_at": float(live.elapsed[0] - live.age[0, n]),
                }
                for n, tag in enumerate(station.signals)
                if was_read[n]
            },
            "in_use": in_use,
            "frozen": list(self._writer.state.freezes),
        }
