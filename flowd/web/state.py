"""What the page shows."""

import math
from collections.abc import Sequence

from flowd.engine.readings import Payload, budgets
from flowd.engine.status import SignalStatus
from flowd.jit import Floats
from flowd.publish.latest import CycleOutput


def page_state(
    output: CycleOutput, status: Payload, trend: Sequence[tuple[int, Floats]]
) -> Payload:
    readings, station = output.readings, output.readings.station
    meters = []
    for column, (name, meter) in enumerate(station.meters.items()):
        reading, outputs = output.payloads[name], station.outputs(meter.kind)
        index = meter.kind.output_index(meter.kind.main_output)
        main, is_bad = outputs[index], reading["quality"] == "bad"
        points = ((time, (own[column, index] * main.per_si).tolist()) for time, own in trend)
        meters.append(
            {
                "kind": meter.kind.name,
                "description": meter.settings.description,
                "reading": reading,
                "main": main.name,
                "budget": []
                if is_bad
                else budgets(station, meter, readings.results[0, column])[main.name],
                "trend": [[time // 1000, *map(_finite, figures)] for time, figures in points],
            }
        )
    values = output.snapshot.value[0].tolist()
    values += (
        station.absolute_unit(tag).from_si(readings.inputs[0, station.columns[tag]].value)
        for tag in station.derived
    )
    signals = [
        {
            "tag": tag,
            "value": _finite(float(value)),
            "unit": station.all_signals[tag].unit.symbol,
            "condition": (condition := SignalStatus(own["condition"])).name.lower(),
            "failed": condition >= SignalStatus.MISSING and condition != SignalStatus.SATURATED,
        }
        for tag, value, own in zip(station.all_signals, values, readings.status[0], strict=True)
    ]
    return {
        "cycle": output.cycle,
        "period": station.cycle,
        "timezone": station.settings.timezone,
        "has_broker": station.mqtt is not None,
        "status": status,
        "meters": meters,
        "signals": signals,
    }


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
