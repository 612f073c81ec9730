"""How the processor time of `flowd correct` grows, for two meters and their sum at a row a minute.

It fails if ten times the days or the earlier corrections cost over twelve times as much.
"""

import sys
import tempfile
import time
from pathlib import Path

from tests.support.amending import correct, meters, minutes, record

DAY = 1440
_MOST = 12


def seconds_of(file, scale, span):
    began = time.process_time()
    correct(file, "--set", f"signals.FT-A.scale={scale}", *span)
    return time.process_time() - began


def main(folder):
    record(file := meters(folder, "AB").set("meters.S", kind="sum", add=["A", "B"]), 24 * 12)
    seconds_of(file, 2, minutes(0, 60))  # That loads the kernels.
    by_days = [
        seconds_of(file, 3, minutes(DAY, 2 * DAY)),
        seconds_of(file, 3, minutes(2 * DAY, 12 * DAY)),
    ]
    # Each begins a little later than the last, so that no two parts of the time are alike.
    each = [seconds_of(file, 4 + n, minutes(60 + n, 180)) for n in range(50)]
    growth = {"1 and 10 days": by_days, "the 5th and the 50th correction": [each[4], each[49]]}
    for label, (few, many) in growth.items():
        print(f"{label:<34} {few:6.2f} s {many:6.2f} s  ×{many / few:.1f}")
    print(f"{'5 and 50 corrections in all':<34} {sum(each[:5]):6.2f} s {sum(each):6.2f} s")
    return any(many > _MOST * few for few, many in growth.values())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
