"""Answers an Enron host. The acknowledgement of events is the only write."""

import asyncio
import struct
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import islice
from pathlib import Path

from flowd.ledger import LedgerError
from flowd.publish.enron import events, values
from flowd.publish.enron.archives import Archives, Place
from flowd.publish.latest import CycleOutput, LatestReadings
from flowd.publish.modbus.framing import THIS_DEVICE, Refusal, serving
from flowd.station import EnronServerSettings, Station
from flowd.threads import WorkerThread

_REQUEST = struct.Struct(">BHH")  # Function, register, and a count, an index or a value.
_READ, _WRITE_COIL, _ON = (3, 4), 5, 0xFF00
_MOST_BYTES, _EVENTS_PER_REPLY = 250, 12
_PATIENCE = 2.0  # Seconds. If the journal takes longer to read, the host is told to come back.


@asynccontextmanager
async def serve_enron(
    settings: EnronServerSettings, folder: Path, latest: LatestReadings
) -> AsyncIterator[None]:
    """Raises OSError if it cannot listen."""
    server = _Server(settings, folder, latest)
    async with serving(settings.host, settings.port, lambda: _HostConnection(server).answer):
        yield


class _Server:
    def __init__(self, settings: EnronServerSettings, folder: Path, latest: LatestReadings) -> None:
        self.settings, self.latest = settings, latest
        self.archives, self.thread = Archives(folder, settings), WorkerThread("enron")
        self.meter_of = {unit: meter for meter, unit in settings.units.items()}
        if len(settings.units) == 1:
            self.meter_of = dict.fromkeys(THIS_DEVICE, *settings.units) | self.meter_of
        self._reading: asyncio.Task[bool] | None = None
        self._read_at = -1

    async def is_current(self, output: CycleOutput) -> bool:
        """Whether the archives have all up to this cycle. They are read at most once in each."""
        if self._reading is None or (self._reading.done() and self._read_at != output.cycle):
            self._read_at = output.cycle
            self._reading = asyncio.create_task(self._catch_up(output.readings.station))
        done, _ = await asyncio.wait([self._reading], timeout=_PATIENCE)
        return bool(done) and done.pop().result()

    async def _catch_up(self, station: Station) -> bool:
        with suppress(LedgerError):  # It has an alarm of its own.
            await self.thread.run(self.archives.catch_up, station)
            return True
        return False


class _HostConnection:
    def __init__(self, server: _Server) -> None:
        self._server, self._settings, self._archives = server, server.settings, server.archives
        self._sent: dict[str, Place] = {}
        """By meter, the last event that this host has read."""

    async def answer(self, unit: int, request: bytes) -> bytes | Refusal:
        settings, output = self._settings, self._server.latest.latest
        if (meter := self._server.meter_of.get(unit)) is None:
            return Refusal.NO_SUCH_UNIT
        if request[0] not in (*_READ, _WRITE_COIL):
            return Refusal.ILLEGAL_FUNCTION
        if len(request) != _REQUEST.size:
            return Refusal.ILLEGAL_VALUE
        if output is None:
            return Refusal.BUSY
        function, register, number = _REQUEST.unpack(request)
        if function == _WRITE_COIL:
            return await self._acknowledge(meter, register, number) or request
        periods = {settings.hourly_archive: "hour", settings.daily_archive: "day"}
        is_current = await self._server.is_current(output)
        if register not in (*periods, settings.event_register):
            data = self._registers(output, meter, register, number, is_current)
        elif not is_current:
            return Refusal.BUSY
        elif register in periods:
            data = self._record(meter, periods[register], number)
        else:
            data = await self._server.thread.run(self._events, meter)
        return data if isinstance(data, Refusal) else bytes([function, len(data)]) + data

    def _registers(
        self, output: CycleOutput, meter: str, register: int, count: int, is_current: bool
    ) -> bytes | Refusal:
        settings, station = self._settings, output.readings.station
        for first, form, names in readable_blocks(settings):
            if 0 <= (place := register - first) < len(names):
                if not 0 < count * struct.calcsize(form) <= _MOST_BYTES:
                    return Refusal.ILLEGAL_VALUE
                if place + count > len(names):
                    return Refusal.ILLEGAL_ADDRESS
                wanted, of_archives = names[place : place + count], self._of_archives(meter)
                if not (is_current or of_archives.keys().isdisjoint(wanted)):
                    return Refusal.BUSY  # A pointer of 0 would look like a cleared archive.
                known = values.live_values(output, meter) | of_archives
                if names is events.SETTINGS:
                    stated = events.stated_settings(station, station.meters[meter])
                    known = dict(zip(names, stated, strict=True))
                return values.packed(map(known.get, wanted), form, settings)
        return Refusal.ILLEGAL_ADDRESS

    def _of_archives(self, meter: str) -> dict[str, int]:
        return {
            "hourly_pointer": self._archives.pointer(meter, "hour"),
            "daily_pointer": self._archives.pointer(meter, "day"),
            "events_waiting": len(self._archives.units[meter].queue),
        }

    def _record(self, meter: str, period: str, index: int) -> bytes | Refusal:
        if not 1 <= index <= self._archives.sizes[period]:
            return Refusal.ILLEGAL_VALUE
        blank = bytes(4 * (2 + len(self._settings.archive_items)))
        return self._archives.units[meter].rows.get((period, index), blank)

    def _events(self, meter: str) -> bytes:
        after = self._sent.get(meter, (0, 0))
        unsent = (each for each in self._archives.units[meter].queue if each[0] > after)
        if batch := list(islice(unsent, _EVENTS_PER_REPLY)):
            self._sent[meter] = batch[-1][0]
        return b"".join(record for _, record in batch)

    async def _acknowledge(self, meter: str, coil: int, value: int) -> Refusal | None:
        if coil != self._settings.event_register:
            return Refusal.ILLEGAL_ADDRESS
        if value not in (0, _ON):
            return Refusal.ILLEGAL_VALUE
        if (sent := self._sent.pop(meter, None)) and value == _ON:
            try:
                await self._server.thread.run(self._archives.acknowledge, meter, sent)
            except OSError:
                return Refusal.DEVICE_FAILURE
        return None


def readable_blocks(settings: EnronServerSettings) -> list[tuple[int, str, Sequence[str]]]:
    """Those that can be read: the first register of each, its format, and its items."""
    return [
        (settings.shorts_from, ">H", values.SHORTS),
        (settings.longs_from, ">I", values.LONGS),
        (settings.floats_from, ">f", settings.live_items),
        (settings.floats_from + events.SETTINGS_FROM, ">f", events.SETTINGS),
    ]


def map_rows(station: Station, settings: EnronServerSettings) -> Iterator[tuple[object, ...]]:
    """Unit, meter, register and type, and then the item's place in a record, name and unit."""
    types = {">H": "uint16", ">I": "uint32", ">f": "float32"}
    codes = settings.floats_from + events.EVENTS_FROM, "event code", events.EVENTS
    for name, unit in settings.units.items():
        units = dict(values.units_of_items(station, station.meters[name]))
        for first, form, items in (*readable_blocks(settings), codes):
            for place, item in enumerate(items):
                yield (
                    unit,
                    name,
                    first + place,
                    types.get(form, form),
                    "",
                    item,
                    units.get(item, ""),
                )
        for register, kind in (
            (settings.daily_archive, "daily"),
            (settings.hourly_archive, "hourly"),
        ):
            for place, item in enumerate(("date", "time", *settings.archive_items), start=1):
                yield unit, name, register, f"{kind} archive", place, item, units.get(item, "")
        yield unit, name, settings.event_register, "event queue", "", "", ""
