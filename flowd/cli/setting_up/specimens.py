"""Small stations that between them have every kind of meter and every equation of state."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from flowd.cli.setting_up.init import files_of
from flowd.station import Station, load_station

_ANALYSIS = "composition = { C1 = 92, N2 = 1.5, CO2 = 1, C2 = 4.2, C3 = 1, nC4 = 0.3 }"
_FIGURES = 'relative_density = 0.6\ncarbon_dioxide = "1 %"'
GASES = {
    "gerg2008": f'equation = "gerg2008"\n{_ANALYSIS}',
    "gross": f'equation = "gross"\n{_ANALYSIS}',
    "gross by figures": f'equation = "gross"\n{_FIGURES}\ncalorific_value = "1035 Btu/scf"',
    "gross by nitrogen": f'equation = "gross"\n{_FIGURES}\nnitrogen = "1.5 %"',
    "sgerg88": f'equation = "sgerg88"\n{_ANALYSIS}',
    "sgerg88 by figures": f'equation = "sgerg88"\n{_FIGURES}\ncalorific_value = "40.7 MJ/m3"',
    "gpa2172": f'calorific_method = "gpa2172"\nwater = "saturated"\n{_ANALYSIS}',
}


def of_kind(kind: str, gas: str = "") -> Station:
    """The station that `flowd init` writes, with any other keys for its gas."""
    with TemporaryDirectory() as folder:
        for name, content in files_of(kind, in_us_units="gpa2172" in gas).items():
            Path(folder, name).write_bytes(content)
        path = Path(folder, "station.toml")
        if gas:
            text = re.sub(r"(?s)equation = .*?\}", gas, path.read_text("utf-8"))
            path.write_text(text, "utf-8")
        return load_station(path)


def of_gas(name: str) -> Station:
    """An orifice in one of the GASES."""
    return of_kind("orifice", GASES[name])
