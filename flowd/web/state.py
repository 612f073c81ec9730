"""What the page shows."""

import math
from collections.abc import Sequence

from flowd.engine.readings import Payload, budgets
from flowd.engine.status import Condition
from flowd.jit import Floats
from flowd.publish.board import Posting


def page_state(posting: Posting, status: Payload, trend: Sequence[tuple[int, Floats]]) -> Payload:
    readings, station = posting.readings, posting.readings.station
    meters = []
    for column, (name, meter) in enumerate(station.meters.items()):
        reading, outputs = posting.payloads[name], station.outputs(meter.kind)
        # The flow that is sold: gas at standard conditions.
        index = next(i for i, each in enumerate(outputs) if "standard" in each.name)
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
    signals = [
        {
            "tag": tag,
            "value": _finite(float(posting.snapshot.value[0, index])),
            "unit": station.signals[tag].unit.symbol,
            "condition": (condition := Condition(own["condition"])).name.lower(),
            "failed": condition >= Condition.MISSING,
        }
        for index, (tag, own) in enumerate(zip(station.signals, readings.status[0], strict=True))
    ]
    return {
        "cycle": posting.cycle,
        "period": station.cycle,
        "timezone": station.settings.timezone,
        "has_broker": station.mqtt is not None,
        "status": status,
        "meters": meters,
        "signals": signals,
    }


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
