"""`flowd.api.Meter` on a million points, beside a loop over pyaga8 and fluids with no budget.

It fails below 30 times the loop's speed, or if an import and a first result take over 1.5 s.
"""

import subprocess
import sys

import numpy as np

from benchmarks import peers
from benchmarks.timing import agreement, best_times, compare
from flowd.api import Gas, Meter

POINTS, PEER_POINTS = 10**6, 20_000
COMPOSITION = {"methane": 0.95, "ethane": 0.03, "nitrogen": 0.02}
KEYS = {
    "kind": "orifice",
    "pipe_diameter": peers.PIPE,
    "bore_diameter": peers.BORE,
    "taps": "flange",
    "uncertainty": {"pressure": "0.1 %", "temperature": "0.2 K", "differential_pressure": "0.15 %"},
}
FIRST_RESULT = f"""
from flowd.api import Gas, Meter
meter = Meter(Gas({COMPOSITION}), **{KEYS})
meter.measure(pressure=6e6, temperature=288, differential_pressure=1e4)
"""


def main():
    low, high = (2e6, 275, 5e3), (10e6, 313, 100e3)
    pressure, temperature, dp = np.random.default_rng(0).uniform(low, high, (POINTS, 3)).T.copy()
    meter, gas = Meter(Gas(COMPOSITION), **KEYS), peers.aga8_gas(COMPOSITION)
    points = np.column_stack([pressure, temperature, dp])[:PEER_POINTS].tolist()

    def ours():
        return meter.measure(pressure=pressure, temperature=temperature, differential_pressure=dp)

    def theirs():
        return [peers.corrected_flow(gas, *each, [peers.USUAL_VISCOSITY] * 2) for each in points]

    agreed = agreement(ours()["mass_flow"].value[:PEER_POINTS], theirs(), 3e-4)
    mine, loop = np.divide(best_times(ours, theirs, rounds=5), (POINTS, PEER_POINTS))
    compare("an orifice's point", mine, loop, agreed)
    [start] = best_times(
        lambda: subprocess.check_call([sys.executable, "-c", FIRST_RESULT]), rounds=5
    )
    print(f"a warm import and a first result: {start:.2f} s")
    return bool(loop < 30 * mine or start > 1.5)


if __name__ == "__main__":
    sys.exit(main())
