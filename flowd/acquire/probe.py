"""Reads each signal once, for commissioning."""

import asyncio
import math
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import get_args

from flowd.acquire.line import Line, NoReplyError, ReadError
from flowd.acquire.registers import Block, decode
from flowd.engine.signals import is_plausible
from flowd.station.model import Station
from flowd.station.signals import ByteOrder, SignalSettings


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
        for tag, signal in station.signals.items():
            device = station.devices[signal.device]
            try:
                reply = await lines[device.url].read(device, Block({tag: signal}).request)
            except ReadError as error:
                probes.append(Probe(tag, problem=str(error)))
                if isinstance(error, NoReplyError) and device.url.rtu_frames:
                    await asyncio.sleep(2 * device.timeout)  # Let a late reply pass unheard.
            else:
                probes.append(_interpret(tag, signal, reply.words))
    return probes


def _interpret(tag: str, signal: SignalSettings, words: list[int]) -> Probe:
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
