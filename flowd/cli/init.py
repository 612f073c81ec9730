"""`flowd init`."""

import shlex
from pathlib import Path

from flowd.inputs.errors import InputError
from flowsim import DEMO_STATION


def write_station(directory: Path) -> None:
    sources = sorted(DEMO_STATION.parent.iterdir())
    for source in sources:
        if (target := directory / source.name).exists():
            raise InputError(f"{target}: exists, and is left as it is; name another directory")
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for source in sources:
            (directory / source.name).write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(
            f"{directory}: cannot be written ({error.strerror}); name another"
        ) from None

    station = shlex.quote(str(directory / DEMO_STATION.name))
    print(
        f"Wrote {station} and its calibration tables. Next:\n"
        f"  flowd check {station}\n"
        f"  flowd simulate {station}    # stands in for the devices\n"
        f"  flowd run {station}         # publishes to a broker at 127.0.0.1:1883"
    )
