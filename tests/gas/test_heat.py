import json
import math

import numpy as np
from pytest import approx
from scipy import integrate, optimize, stats

from flowd.gas import Exchange, Piping, heat
from flowd.gas.heat import GasStream
from tests.support.facility import Skid
from tests.support.peers import flowd

INNER, OUTER, AIR, INLET = 0.15, 0.164, 293.15, 268.15
STREAM = GasStream(
    mass_flow=0.5, temperature=INLET, viscosity=1.1e-5, heat_capacity=2300, conductivity=0.035
)
REYNOLDS, PRANDTL = 4 * 0.5 / (math.pi * 1.1e-5 * INNER), 1.1e-5 * 2300 / 0.035
TO_GAS = math.pi * 0.035 * 0.023 * REYNOLDS**0.8 * PRANDTL**0.4
PIPE = Piping.model_validate(
    {
        "gas_temperature": "-5 degC",
        "air_temperature": "20 degC",
        "inner_diameter": "150 mm",
        "wall_thickness": "7 mm",
        "length": "20 m",
    }
)


def walls_beside(gas):
    """Where the three rates of heat are equal."""

    def imbalance(walls):
        inner, outer = walls
        radiated = 5.67 * 0.8 * ((AIR / 100) ** 4 - (outer / 100) ** 4)
        from_air = math.pi * OUTER * ((9.4 + 0.052 * abs(AIR - outer)) * (AIR - outer) + radiated)
        through = 2 * math.pi * 50 * (outer - inner) / math.log(OUTER / INNER)
        return from_air - through, through - TO_GAS * (inner - gas)

    return optimize.fsolve(imbalance, (gas + 1, gas + 2))


def test_the_equilibrium_is_scipys():
    def warming(_, gas):
        return TO_GAS * (walls_beside(gas[0])[0] - gas) / (0.5 * 2300)

    outlet = integrate.solve_ivp(warming, (0, 20), [INLET], rtol=1e-9).y[0, -1]
    settled = Exchange(PIPE).settle(STREAM)
    assert settled.gas == approx(outlet, abs=0.001)
    assert settled[1:] == approx(
        walls_beside(outlet), abs=0.05
    )  # The middle of the last half metre.
    assert Exchange(PIPE).advance(STREAM, 1e9) == approx(settled, abs=0.001)


def test_an_insulated_pipe_cools_as_schumann_found(monkeypatch):
    monkeypatch.setattr(Exchange, "_to_air", lambda self: np.zeros(40))
    conductance = 1 / (1 / TO_GAS + math.log(OUTER / INNER) / (4 * math.pi * 50))
    length = conductance * 20 / (0.5 * 2300)
    per_second = conductance / (7850 * 480 * math.pi / 4 * (OUTER**2 - INNER**2))

    def schumann(time):
        """His series is a non-central χ² distribution."""
        return AIR + (INLET - AIR) * stats.ncx2.sf(2 * length, 2, 2 * per_second * time + 1e-12)

    times, timeline = zip(*heat.cooling(PIPE, STREAM), strict=True)
    times, gas = np.array(times), np.array([each.gas for each in timeline])
    assert gas == approx(schumann(times), abs=0.01)
    steady = optimize.brentq(lambda t: schumann(t) - schumann(t + 60) - 0.05, 200, 5000)
    assert heat.preflow_time(times, gas, stability=0.05, window=60) == approx(steady, rel=0.005)


def test_gas_at_room_temperature_needs_no_pre_flow():
    [(time, at_once)] = heat.cooling(PIPE, STREAM._replace(temperature=AIR))
    assert heat.preflow_time(np.array([time]), np.array([at_once.gas]), 0.05, 60) == 0


def test_the_forecast_is_about_how_long_a_simulated_proving_waits(tmp_path):
    skid = Skid(tmp_path).set("station", cycle="5 s").at_points([400])
    done = flowd(
        "preflow", skid.write(), skid.write_proving(), "--json", "--report", tmp_path / "r.html"
    )
    [point] = json.loads(done.stdout)["points"]
    first_run = skid.prove()[0].runs[0].run
    minutes, seconds = map(float, first_run.time[14:-1].split(":"))
    assert 60 * minutes + seconds - 120 == approx(point["preflow_time"], rel=0.15)
    assert first_run.values["TT-MUT"] == approx(point["equilibrium"]["gas"], abs=0.3)
