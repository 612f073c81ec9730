"""All that the server of `forks` loads before its first fork."""

import gc
import importlib
import pkgutil

import flowd.cli
import tests.support.forks  # noqa: F401
from flowd.engine import FlowComputer
from flowd.station import load_station
from flowsim import DEMO_STATION
from flowsim.plant import Plant

gc.disable()
for module in pkgutil.walk_packages(flowd.cli.__path__, "flowd.cli."):
    importlib.import_module(module.name)
FlowComputer(station := load_station(DEMO_STATION))
Plant(station, 0).advance(1)
gc.freeze()  # Or each fork's first collection would copy all of it.
gc.enable()
