"""A ledger of Coriolis meters from a row each minute, and commands that correct it."""

from copy import deepcopy
from datetime import datetime, timedelta

import tomli_w

from flowd.accounting.corrections import check_corrections
from flowd.ledger import Window, open_reader
from flowd.ledger.audit.comparing import differences
from tests.support.commands import WHO, as_json
from tests.support.history import START, imported
from tests.support.scales import HOURLY, kilograms, scales


def meters(folder, names="A"):
    """Each measures a kilogram a second. The log sets `max_gap`."""
    return scales(folder, names).set("station", max_gap=None)


def with_counter(file, **keys):
    """Meter A counts kilograms."""
    file.set("meters.A", mass_flow=None, pulses="FT-A", k_factor="1 1/kg")
    plain = {"unit": None, "uncertainty": None, "frozen_after": None, "type": "uint32"}
    return file.set("signals.FT-A", **plain | keys)


def record(file, hours, changes=lambda minute: {}):
    """Begins the ledger. The row of a minute stands for the one before it, and None is no row."""
    usual = dict.fromkeys(file.document["signals"], HOURLY)
    rows = [None if (own := changes(n)) is None else usual | own for n in range(60 * hours + 1)]
    return imported(file, rows)


def minutes(first, last):
    """Since the start of the log."""
    start, end = (datetime.fromisoformat(START) + timedelta(minutes=n) for n in (first, last))
    return "--from", start.isoformat(), "--to", end.isoformat()


def correct(file, *options):
    return as_json("correct", file.path, *options, "--apply", *WHO)


def variant(file, **places):
    """A copy of the file with some keys changed, by their tables."""
    document = file.document
    file.document = deepcopy(document)
    for place, keys in places.items():
        file.set(place, **keys)
    path = file.folder / f"variant-{len(list(file.folder.glob('variant*')))}.toml"
    path.write_text(tomli_w.dumps(file.document))
    file.document = document
    return path


def in_force(file, meter="A", period="hour"):
    found = as_json("records", file.path, "--meter", meter, "--period", period)["records"]
    return [each.get("corrected", each) for each in found]


def billed(file, meter="A"):
    """The kilograms of each hour."""
    return list(map(kilograms, in_force(file, meter)))


def checked(file, window=None):
    """What differs when each correction is derived again, and what could not be checked."""
    compared = []
    with open_reader(file.load().data_dir) as reader:
        unchecked = check_corrections(reader, window or Window(), lambda *own: compared.append(own))
    assert compared or unchecked
    found = (each for own in compared for each in differences(*own))
    return [each.message for each in found if each.size > 1e-9], unchecked
