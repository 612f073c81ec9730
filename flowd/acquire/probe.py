"""Reads each signal once, for commissioning."""

import asyncio
import math
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from typing import get_args

from flowd.acquire.line import Line, NoReplyError, ReadError
from flowd.acquire.registers import RegisterBlock
from flowd.acquire.rings import RingReader
from flowd.engine.signals import is_plausible
from flowd.engine.snapshot import ReadStatus, Snapshot
from flowd.engine.windows import EctProcessor, FrameBatch
from flowd.station.model import Station
from flowd.station.registers import ByteOrder, RegisterSignal, decode
from flowd.station.signals import EctSignal

_LISTENING_TIME = 2.5


@dataclass(frozen=True)
class Probe:
    tag: str
    words: list[int] = field(default_factory=list)
    value: float | None = None
    problem: str | None = None


async def probe(station: Station) -> list[Probe]:
    probes = []
    with ExitStack() as stack:
        endpoints = {device.url for device in station.devices.values()}
        lines = {url: stack.enter_context(closing(Line(url))) for url in endpoints}
        for tag, signal in station.registers.items():
            device = station.devices[signal.device]
            try:
                reply = await lines[device.url].read(device, RegisterBlock({tag: signal}).request)
            except ReadError as error:
                probes.append(Probe(tag, problem=str(error)))
                if isinstance(error, NoReplyError) and device.url.rtu_frames:
                    await asyncio.sleep(2 * device.timeout)  # Let a late reply pass unheard.
            else:
                probes.append(_interpret(tag, signal, reply.words))
    return probes + await _probe_instruments(station) if station.ect else probes


async def _probe_instruments(station: Station) -> list[Probe]:
    """Their rings hold the recent past, so a short listen is enough."""
    processor, batches = EctProcessor(station), list[FrameBatch]()
    readers = {name: RingReader(station, name) for name in station.ect}
    runs = (reader.run(time.monotonic(), batches.append) for reader in readers.values())
    with suppress(TimeoutError):
        await asyncio.wait_for(asyncio.gather(*runs), _LISTENING_TIME)
    processor.fill(seen := Snapshot.empty(1, len(station.signals)), batches, time.monotonic())
    probes = []
    for column, (tag, signal) in enumerate(station.signals.items()):
        if isinstance(signal, EctSignal):
            value, quality = float(seen.value[0, column]), ReadStatus(seen.quality[0, column])
            problem = readers[signal.ect].problem
            if quality not in (ReadStatus.GOOD, ReadStatus.WINDOW_FILLING):
                problem = problem or quality.name.lower()
            elif not signal.range[0] <= value <= signal.range[1]:
                problem = "outside its range"
            probes.append(
                Probe(tag, value=value if math.isfinite(value) else None, problem=problem)
            )
    return probes


def _interpret(tag: str, signal: RegisterSignal, words: list[int]) -> Probe:
    values = {
        order: signal.scaled(decode(words, signal.type, order)) for order in get_args(ByteOrder)
    }
    low, high = signal.range
    fitting = {order: v for order, v in values.items() if is_plausible(v) and low <= v <= high}
    value, problem = values[signal.byte_order], None
    if value in signal.sentinels():
        problem = "this value is listed as invalid"
    elif signal.byte_order not in fitting:
        problem = "outside its range" if is_plausible(value) else "not a plausible number"
        problem += "".join(
            f'; byte_order = "{order}" gives {v:.7g}' for order, v in fitting.items()
        )
    return Probe(tag, words, value if math.isfinite(value) else None, problem)
