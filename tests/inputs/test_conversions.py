import subprocess
import sys

import pytest

from flowd.inputs.conversions import USUAL, by_pint
from flowsim import DEMO_STATION


@pytest.mark.parametrize("symbol", USUAL)
def test_a_usual_unit_is_what_pint_makes_of_it_to_the_last_bit(symbol):
    assert USUAL[symbol] == by_pint(symbol)


def test_a_station_in_usual_units_loads_without_pint():
    program = (
        "import pathlib, sys; from flowd.station.loader import load_station; "
        "load_station(pathlib.Path(sys.argv[1])); print('pint' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program, DEMO_STATION]) == b"False\n"
