"""flowd, with a fault in its third cycle: `python sabotaged.py FAULT run STATION`."""

import ctypes
import os
import sys
import time

from flowd.cli import main
from flowd.engine import Engine
from flowd.jit import kernel


@kernel
def spin(x):
    while x < 2:
        x = x * 0.5 + 0.25
    return x


def slow():
    time.sleep(2)


def hang_in_python():
    while True:
        pass


def hang_in_kernel():
    return spin(1.0)


def hang_holding_the_gil():
    ctypes.PyDLL(None).sleep(600)


def hang_on_a_blocked_log():
    _, never_read = os.pipe()
    os.dup2(never_read, 2)
    os.write(2, bytes(10_000_000))


def crash():
    raise ZeroDivisionError


if __name__ == "__main__":
    fault, condition = globals()[sys.argv.pop(1)], Engine.condition
    spin(3.0)

    def faulty_condition(engine, snapshot, state):
        if state.cycle == 2:
            fault()
        return condition(engine, snapshot, state)

    Engine.condition = faulty_condition
    main()
