"""What the page shows of the present. Its form may change in any release."""

from contextlib import suppress

import numpy as np

from flowd.accounting import recent_days
from flowd.accounting.package import settings_of
from flowd.engine import SignalStatus, bounds, budgets
from flowd.ledger import LedgerError, Window, open_reader
from flowd.model import HOUR, Payload, Quality, Status, encode, format_time
from flowd.publish import CycleOutput
from flowd.station import Meter, PublishedOutput, Station
from flowd.web.advice import advised


def _main(station: Station, meter: Meter) -> tuple[int, PublishedOutput]:
    place = meter.kind.output_index(meter.kind.main_output)
    return place, station.outputs(meter.kind)[place]


def alarms_with_advice(output: CycleOutput, status: Status) -> list[Payload]:
    alarms = []
    for key, acknowledged_by in status.alarms.items():
        own = output.state.alarms.get(key)
        since = {"since": own and format_time(own.since)}
        alarms.append(encode.alarm(key, acknowledged_by) | since | advised(key[2]))
    return alarms


class DaysGas:
    """Today's and yesterday's gas. Records are read again only when there are new ones."""

    def __init__(self) -> None:
        self._known: object = None
        self._issued: dict[tuple[str, bool], float] = {}

    def of(self, output: CycleOutput) -> dict[str, dict[str, float | None]]:
        station, time = output.readings.station, int(output.readings.time[0])
        with suppress(LedgerError), open_reader(station.data_dir) as reader:  # An alarm says why.
            start, end = bounds("day", time, station.settings)
            recent = Window(2 * start - end - 2 * HOUR, end)
            known = reader and [reader.entry_ids(k, recent)[-1:] for k in ("day", "correction")]
            if reader and self._known != (known, start, station.config):
                self._known, self._issued = (known, start, station.config), {}
                for (name, is_today), parts in recent_days(reader, station.settings, time).items():
                    if meter := station.meters.get(name):
                        main = _main(station, meter)[1]
                        gas = sum(part.net(main.total_name) for part in parts)
                        self._issued[name, is_today] = gas * main.total_per_si
        day, found = np.asarray(output.state.meters)["day"], {}
        forward, reverse = (
            (day[k]["measured"] + day[k]["substituted"])[..., 0]
            for k in ("amounts", "reverse_amounts")
        )
        for meter, so_far in zip(
            station.meters.values(), (forward - reverse).tolist(), strict=False
        ):
            place, main = _main(station, meter)
            today = so_far[place] * main.total_per_si + self._issued.get((meter.name, True), 0.0)
            found[meter.name] = {"today": today, "yesterday": self._issued.get((meter.name, False))}
        return found


def overview(output: CycleOutput, status: Status, days: DaysGas) -> Payload:
    station, gas, meters = output.readings.station, days.of(output), list[Payload]()
    alarms = alarms_with_advice(output, status)
    imbalanced = {name for _, name, alarm in status.alarms if alarm == "imbalance"}
    for name, meter in station.meters.items():
        reading, (_, main) = output.meters[name], _main(station, meter)
        flow = reading.shown_flow(main.name)
        figures = {"value": encode.finite(flow.value), "U": encode.finite(flow.expanded)}
        meters.append(
            {
                "name": name,
                "kind": meter.kind.name,
                "is_balance": meter.is_balance,
                "description": meter.settings.description,
                "quality": reading.quality.word,
                "flags": [*reading.flags, *["imbalance"] * (name in imbalanced)],
                "flow": figures | {"unit": main.unit},
                "unit": main.total_unit,
                **gas[name],
            }
        )
    flags = {flag.partition(":")[0] for meter in meters for flag in meter["flags"]}
    return {
        "cycle": output.cycle,
        "period": station.cycle,
        "timezone": station.settings.timezone,
        "has_broker": station.mqtt is not None,
        "status": encode.status(status),
        "alarms": alarms,
        "advice": {flag: advised(flag) for flag in flags},
        "meters": meters,
    }


def _signal(output: CycleOutput, tag: str) -> Payload:
    readings, station = output.readings, output.readings.station
    column, unit = station.columns[tag], station.absolute_unit(tag)
    value = (
        unit.from_si(readings.inputs[0, column].value)
        if tag in station.derived
        else output.snapshot.value[0, column]
    )
    condition = SignalStatus(readings.status[0, column].condition)
    has_failed = condition >= SignalStatus.MISSING and condition != SignalStatus.SATURATED
    return {
        "tag": tag,
        "device": station.registers[tag].device if tag in station.registers else "",
        "value": encode.finite(float(value)),
        "U": None
        if tag in station.counters()
        else encode.finite(2 * float(readings.inputs[0, column].u) / unit.scale),
        "unit": unit.symbol,
        "condition": condition.name.lower(),
        "quality": "bad" if has_failed else "uncertain" if condition else "good",
    }


def of_meter(output: CycleOutput, name: str) -> Payload:
    readings, station = output.readings, output.readings.station
    meter, reading = station.meters[name], output.meters[name]
    result = readings.results[0, list(station.meters).index(name)]
    budget = {} if reading.quality == Quality.BAD else budgets(station, meter, result)
    return {
        "reading": encode.reading(reading),
        "main": meter.kind.main_output,
        "main_total": _main(station, meter)[1].total_name,
        "is_balance": meter.is_balance,
        "members": meter.settings.members,
        "budget": budget.get(meter.kind.main_output, []),
        "signals": [
            _signal(output, tag) for tag in dict.fromkeys([*meter.input_tags, *meter.all_tags])
        ],
    }


def settings_in_force(station: Station, name: str) -> Payload:
    meter = station.meters[name]
    places = [("meters", name), ("gases", meter.gas.name), ("station",)]
    places += (("signals", tag) for tag in dict.fromkeys([*meter.tags.values(), *meter.all_tags]))
    return {"summary": meter.prepared.summary, "settings": list(settings_of(station, places))}


def devices(output: CycleOutput, status: Status, statistics: Payload) -> Payload:
    station = output.readings.station
    return {
        "devices": [
            {
                "name": name,
                "url": str(station.devices[name].url),
                "unit": station.devices[name].unit,
                "answers": answers,
            }
            | statistics.get(name, {})
            for name, answers in status.devices.items()
        ],
        "signals": [_signal(output, tag) for tag in station.all_signals],
    }


def gases(output: CycleOutput, status: Status) -> Payload:
    station, found = output.readings.station, []
    for name, gas in station.gases.items():
        analysis = status.analyses.get(name)
        found.append(
            {
                "name": name,
                "equation": gas.settings.equation,
                "is_analysed": name in status.analyses,
                "is_sampled": bool(gas.samples),
                "age": analysis and analysis.age,
                "has_analysis": bool(analysis),
                "figures": analysis.figures if analysis else dict(gas.settings.stated),
            }
        )
    return {"gases": found}
