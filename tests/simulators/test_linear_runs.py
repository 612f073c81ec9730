"""flowd must measure what the simulated linear meters pass, in every form of their signals."""

import numpy as np
import pytest
from pytest import approx

from flowsim.plant import Plant
from flowsim.scenario import Fault, Scenario
from tests.support.linear import CORIOLIS, ROTARY, ULTRASONIC, VORTEX, LinearStation, total

COUNTER = {"type": "uint32"}
IN_M3 = {"type": "float64", "unit": "m3"}
IN_KG = {"type": "uint32", "unit": "kg", "scale": 0.001}
PROVED = {"calibration_uncertainty": "0.3 %"}
STIFFENS = {"pressure_effect": "0.05 %/bar", "calibration_pressure": "2 bara"}
EXPANDS = {"body_expansion": "9e-5 1/K", "calibration_temperature": "60 degC"}


def there_and_back(station, meter):
    flows = {"value": 1, "duration": "300 s"}, {"value": -0.6, "at": "300 s"}
    keys = ({"kind": "flow", "meter": meter, **each} for each in flows)
    return Scenario([Fault.model_validate(each, context=station) for each in keys])


@pytest.mark.parametrize(
    ("meter", "signal", "keys"),
    [
        (ROTARY, None, {}),
        (ROTARY, None, {"kind": "turbine", "curve": "linear", "direction_signal": "ZS"}),
        (ROTARY, COUNTER, {"frequency": None, "pulses": "FQ"}),
        (ROTARY, COUNTER, {"frequency": None, "pulses": "FQ", "direction_signal": "ZS"}),
        (VORTEX, COUNTER, {"frequency": None, "pulses": "FQ", "reverse_pulses": "FR", **PROVED}),
        (ULTRASONIC, None, EXPANDS),
        (ULTRASONIC, IN_M3, {"flow": None, "totaliser": "FQ"}),
        (ULTRASONIC, IN_M3, {"flow": None, "totaliser": "FQ", "reverse_totaliser": "FR"}),
        (CORIOLIS, None, STIFFENS),
        (CORIOLIS, None, {"pressure": None, "temperature": None, "calibration": None}),
        (CORIOLIS, IN_KG, {"mass_flow": None, "pulses": "FQ"}),
        (CORIOLIS, COUNTER, {"mass_flow": None, "pulses": "FQ", "k_factor": "500 1/kg"}),
    ],
)
def test_the_totals_of_each_direction_are_the_true_ones(tmp_path, meter, signal, keys):
    file = (
        LinearStation(tmp_path)
        .set("gases.pipeline", composition_uncertainty=0)
        .meter(meter, direction="both", **keys)
    )
    file.set("signals.FT-501", span=[-2000, 2000]).signal("ZS", table="discrete")
    file.signal("FQ", **signal or COUNTER).signal("FR", **signal or COUNTER)
    station = file.load()
    plant, rows, passed = Plant(station, 1, there_and_back(station, meter)), [], []
    for time in range(601):
        # A counter holds the gas of the second before, and the contact must be of that second too.
        rows.append({tag: plant.read(tag, time) for tag in station.signals})
        passed.append(plant.truth[meter]["mass_flow"] / 3600)
        plant.advance(time)
    last = file.run(meter, *rows)[-1]
    assert (last["quality"], last["flags"]) == ("good", [])
    for of, sign in (("totals", 1), ("reverse_totals", -1)):
        true = np.maximum(sign * np.array(passed[1:]), 0).sum()
        assert total(last, "mass", of) == approx(true, abs=1.5 * last[of]["mass"]["U"])
        assert last[of]["mass"]["U"] < 0.012 * true
