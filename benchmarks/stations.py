"""Stations of any size, for the benchmarks of the daemon."""

from itertools import cycle

from flowsim import DEMO_STATION
from tests.support.peers import free_port
from tests.support.stations import StationFile

RUNS_PER_GATEWAY = 50


def demo(folder):
    url = f"tcp://127.0.0.1:{free_port()}"
    file = StationFile(folder, DEMO_STATION.parent)
    return file.set("devices.metering", url=url).set("devices.wellhead", url=url)


def many_runs(folder, count):
    """The demo's three kinds in turn. Each run has its own signals, in a Modbus unit of its own."""
    file = demo(folder).without_raw_frames()
    document, meters, signals = file.document, file.document["meters"], file.document["signals"]
    document |= {"devices": {}, "signals": {}, "meters": {}}
    urls = [f"tcp://127.0.0.1:{free_port()}" for _ in range(0, count, RUNS_PER_GATEWAY)]
    for run, meter in zip(range(count), cycle(meters.values())):
        gateway, unit = divmod(run, RUNS_PER_GATEWAY)
        document["devices"][f"run-{run}"] = {"url": urls[gateway], "unit": unit + 1}
        tags = {key: tag for key, tag in meter.items() if tag in signals}
        document["meters"][f"FE-{run}"] = meter | {key: f"{t}-{run}" for key, t in tags.items()}
        for tag in tags.values():
            document["signals"][f"{tag}-{run}"] = signals[tag] | {"device": f"run-{run}"}
    return file
