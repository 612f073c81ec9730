"""What must hold of statements, the API and packages. A judge takes a Story and its hours."""

import json
import zipfile
from collections import Counter
from datetime import date, timedelta

from flowd.errors import InputError
from flowd.inputs import parse_unit
from flowd.model import PARTS, parse_time
from tests.support.commands import command
from tests.together.sequences.judges import assert_close

_PARTS = {f"{part.prefix}quantities": part for part in PARTS if not part.is_share}


def _of_lines(*lines):
    """The gas of some lines of a statement, in SI."""
    gas = Counter()
    for line in lines:
        for field, part in _PARTS.items():
            for name, each in line.get(field, {}).items():
                gas[part, name] += each["value"] * parse_unit(each["unit"]).scale
    return gas


def _of_hours(hours, within=None):
    """Likewise, of a meter's records that begin within a line or a statement, or of all."""
    start, end = (parse_time(within[key]) for key in ("start", "end")) if within else (0, 2**63)
    gas = Counter()
    for record in (each for hour in hours.values() for each in hour.records):
        for part in _PARTS.values() if start <= record.start < end else ():
            for name, each in record.amounts.parts.get(part, {}).items():
                gas[part, name] += each.value
    return gas


def _assert_alike(one, other, *place):
    for part, name in one.keys() | other.keys():
        scale = 1e12 if name.endswith("energy") else 1e4
        assert_close(one[part, name], other[part, name], scale, *place, part, name)


def _statement(story, *period):
    try:
        if (key := ("statement", len(story.told), *period)) not in story.judged:
            story.judged[key] = story.ask("statement", *period)
        return story.judged[key]
    except InputError as error:
        if "no finished hour" not in str(error):
            raise
        return {"meters": {}}


def _adjustments(statement, meter, month):
    own = statement["meters"].get(meter, {}).get("adjustments", ())
    return [each["parts"] for each in own if each["month"] == month]


def each_hour_is_billed_in_one_month(story, hours):
    """Hours add to days and months. A closed month stays as billed, and is adjusted in the next."""
    months = {month: _statement(story, "--month", month) for month in story.design.months}
    for name in hours:
        billed = []
        for month, statement in months.items():
            if own := statement["meters"].get(name):
                _assert_alike(_of_lines(own["total"]), _of_lines(*own["periods"]), name, month)
                lines = [own["total"], *_adjustments(statement, name, month)]
                _assert_alike(_of_lines(*lines), _of_hours(hours[name], statement), name, month)
                billed += lines
                for day in own["periods"] if month not in story.book.closed else ():
                    _assert_alike(_of_lines(day), _of_hours(hours[name], day), name, day["start"])
        _assert_alike(_of_lines(*billed), _of_hours(hours[name]), name)
    for month, then in story.book.closed.items():
        _compare_with_the_closing(month, then, months[month], months[story.design.months[1]])


def _compare_with_the_closing(month, then, now, following):
    assert now["closed"] == then["closed"]
    for name, own in then["meters"].items():
        for field in ("total", "periods"):
            assert now["meters"][name][field] == own[field], (name, field)
        adjustments, carried = (_adjustments(each, name, month) for each in (now, following))
        _assert_alike(_of_lines(*carried), _of_lines(*adjustments), name, "adjustments")


def a_day_has_its_hours(story, hours):
    day = date.fromisoformat(f"{story.design.months[1]}-01") - timedelta(story.rng.randrange(2))
    statement = _statement(story, "--day", day)
    for name, own in statement["meters"].items():
        for line in own["periods"]:
            _assert_alike(_of_lines(line), _of_hours(hours[name], line), name, line["start"])
        _assert_alike(_of_lines(own["total"]), _of_hours(hours[name], statement), name, day)


def the_statement_the_api_and_the_package_agree(story, hours):
    month = story.rng.choice(story.design.months)
    if not (statement := _statement(story, "--month", month))["meters"]:
        return
    assert json.loads(story.gateway.get("statement", month=month)) == statement
    story.flowd("audit", "--month", month, "--output", package := story.folder / "month.zip")
    table = story.gateway.get("statement", month=month, format="csv")
    with zipfile.ZipFile(package) as files:
        assert files.read("statement.csv").splitlines() == table.splitlines()
    if story.rng.random() < 0.25:  # It recomputes much the same as the ledger's.
        assert command("verify", package).startswith(b"PASSED")


def the_ledger_verifies(story, hours):
    assert story.flowd("verify").startswith(b"PASSED")


AT_THE_END = (
    each_hour_is_billed_in_one_month,
    a_day_has_its_hours,
    the_statement_the_api_and_the_package_agree,
    the_ledger_verifies,
)
