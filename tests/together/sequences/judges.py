"""What must hold, whatever has happened. Each judge takes a Story and its hours in force."""

import json
import zipfile
from collections import Counter, defaultdict
from datetime import date, timedelta
from itertools import pairwise

from pytest import approx

from flowd.accounting import records_in_force
from flowd.engine import ReadStatus, Restart
from flowd.errors import InputError
from flowd.inputs import parse_unit, units
from flowd.ledger import Window, open_reader
from flowd.model import PARTS, Direction, Origin, Part, parse_time
from tests.support.commands import command
from tests.together.sequences.book import gas_of, hour_of
from tests.together.sequences.design import SAMPLES

JUDGED = Counter()
"""How often each comparison was made, so that a judge that never speaks is noticed."""
_RATES = {"standard_volume": "standard_flow", "mass": "mass_flow", "energy": "energy_flow"}
_SETTLING = 3  # Cycles after which a counter has made up for a fault.
_FIELDS = {
    "quantities": 1,
    "fault_quantities": 1,
    "reverse_quantities": -1,
    "reverse_fault_quantities": -1,
}


def hours_in_force(story):
    """By meter, and then by the hour's start and end: its records."""
    found = defaultdict(lambda: defaultdict(list))
    with open_reader(story.path.parent / "data") as reader:
        for each in records_in_force(reader, "hour", Window()):
            assert not each.altered
            found[each.record.meter][hour_of(each.record, story.true_station)].append(each.record)
    return found


def _place(story, meter, hour):
    return f"{meter} from {story.design.local(hour[0])}"


def _close(value, scale):
    return approx(value, rel=1e-9, abs=1e-9 * scale + 1e-12)


def _of_gas(amounts, name):
    """Of two phases, a sum takes the gas."""
    return name if name in amounts.names else f"gas_{name}"


def a_sum_equals_its_members(story, hours):
    for name, meter in story.design.meters.items():
        if meter["kind"] != "sum" or "direction" in meter:
            continue
        for hour, records in hours[name].items():
            total, members = gas_of(records), story.design.members_of(name).items()
            parts = [(sign, gas_of(hours[member][hour])) for member, sign in members]
            for quantity in total.names:
                for way in Direction:
                    terms = [
                        sign * gas.in_direction(_of_gas(gas, quantity), way) for sign, gas in parts
                    ]
                    expected = _close(sum(terms), sum(map(abs, terms)))
                    assert total.in_direction(quantity, way) == expected, (
                        _place(story, name, hour),
                        quantity,
                        way,
                    )
            JUDGED["sums"] += 1


def _seen_well(story, meter):
    """The ends of the intervals that flowd saw whole, with none of this meter's signals faulty."""
    tags = story.design.tags_of(meter)
    columns = [story.true_station.columns[tag] for tag in tags]
    seen = {
        cycle.time
        for cycle in story.book.cycles[1:]
        if cycle.snapshot.restart[0] == Restart.NO
        if (cycle.snapshot.quality[0, columns] == ReadStatus.GOOD).all()
    }
    return {each.end for each in story.intervals if each.end in seen and not tags & each.disturbed}


def _is_calm(story, well, start, end, before):
    """Whether flowd saw a span well, and so many cycles before it."""
    step = story.design.cycle * 10**6
    first = start + (story.design.start - start) % step
    return well.issuperset(range(first - (before - 1) * step, end + step, step))


def _count_at(story, tag, time):
    each = next(each for each in story.intervals if each.start < time <= each.end)
    before = next((other.counts[tag] for other in story.intervals if other.end == each.start), 0)
    return before + (each.counts[tag] - before) * (time - each.start) / (each.end - each.start)


def _all_settings(story, start, end):
    """Those that were in force at some time in a span, or in a cycle that reaches into it."""
    step = story.design.cycle * 10**6
    for cycle in story.book.cycles:
        if start < cycle.time < end + step:
            for corrected in story.book.over(cycle.time - step, cycle.time):
                yield cycle, cycle.settings | corrected


def a_counters_advance_is_billed_once(story, hours):
    """From each time at which it owed nothing to the next, whichever hours have the gas."""
    for name, tags in story.design.counters.items():
        well, own = _seen_well(story, name), hours[name]
        rates = [(each.end, each.flows[name]["actual_flow"]) for each in story.intervals]
        if story.design.meters[name].get("direction") and len(tags) == 1:
            well -= {end for (_, a), (end, b) in pairwise(rates) if a * b <= 0 and a != b}
        calm = sorted({end for _, end in own if _is_calm(story, well, end, end, _SETTLING)})
        first = story.book.cycles[0].time
        for start, end in pairwise([first, *calm]):
            if any(
                start < time and time - 10**6 * story.design.cycle < end
                for time in story.book.breaks
            ) or any(
                each.meter == name and each.overrides and each.start < end and start < each.end
                for each in story.book.estimates
            ):
                continue
            gas = gas_of(r for hour in own if start < hour[1] <= end for r in own[hour])
            advances = [_count_at(story, tag, end) - _count_at(story, tag, start) for tag in tags]
            billed = [gas.in_direction("actual_volume", way) for way in Direction]
            if len(tags) == 1:
                billed = [gas.net("actual_volume")]
            key = f"meters.{name}.k_factor"
            stated = {settings[key] for _, settings in _all_settings(story, start, end)}
            factors = [number * unit.scale for number, unit in map(units.split_quantity, stated)]
            slack = 1e-9 + (1 - min(factors) / max(factors)) * gas.gross("actual_volume")
            for volume, advance in zip(billed, advances, strict=True):
                place = _place(story, name, (start,)), story.design.local(end)
                assert volume == approx(advance / factors[0], abs=1.01 * slack + 2 / factors[0]), (
                    place
                )
            estimated = [
                gas.of("standard_volume", Part(way, Origin.ESTIMATED)) for way in Direction
            ]
            assert not any(each.value for each in estimated), (
                place,
                "has its pulses and an estimate",
            )
            JUDGED["counters"] += 1
            JUDGED["counters that were away"] += not _is_calm(story, well | {first}, start, end, 0)


def _only(settings, keys):
    return {key: value for key, value in settings.items() if key in keys}


def _counters_behind(design, name):
    members = design.members_of(name)
    return {name} & design.counters.keys() | {
        c for m in members for c in _counters_behind(design, m)
    }


def _has_estimate(story, name, hour):
    names = {name, *(member.name for member in story.true_station.meters[name].members)}
    return any(
        e.meter in names and e.start < hour[1] and hour[0] < e.end for e in story.book.estimates
    )


def _owed_since(story, name, time):
    """The start of the faults for which a meter's counters may still owe pulses at a time."""
    step = story.design.cycle * 10**6
    if _counters_behind(story.design, name):
        well = _seen_well(story, name)
        while time > story.design.start and not _is_calm(story, well, time, time, _SETTLING):
            time -= step
        time -= _SETTLING * step
    return time


def each_hour_equals_a_replay(story, hours):
    """With the settings in force in that hour from the start. Most hours have no correction."""
    book, step = story.book, story.design.cycle * 10**6
    for name, own in hours.items():
        keys = story.design.keys_of(name)
        for hour, records in own.items():
            states = book.over(_owed_since(story, name, hour[0]), hour[1])
            if any(_only(each, keys) != _only(states[-1], keys) for each in states):
                continue  # A correction begins or ends in it, or between its gas and its pulses.
            if _has_estimate(story, name, hour):
                continue
            replayed = story.replays.hours(book.cycles, states[-1])[name, hour]
            gas, expected = gas_of(records), gas_of(replayed)
            place = _place(story, name, hour), states[-1]
            assert replayed, place
            for quantity in expected.names:
                scale = max(
                    abs(gas_of(hours[m][hour]).gross(_of_gas(gas_of(hours[m][hour]), quantity)))
                    for m in (name, *story.design.members_of(name))
                )
                for part in PARTS:
                    got, right = gas.of(quantity, part), expected.of(quantity, part)
                    assert got.value == _close(right.value, scale), (*place, quantity, part)
                    assert got.u == approx(right.u, rel=0.02, abs=1e-9 * scale), (
                        *place,
                        quantity,
                        part,
                        "u",
                    )
            assert sum(r.times.gap for r in records) == approx(
                sum(r.times.gap for r in replayed), abs=1e-3
            ), place
            assert {r.quality for r in records} == {r.quality for r in replayed}, place
            JUDGED["corrected hours" if _only(states[-1], keys) else "replayed hours"] += 1


def _is_right(story, name, cycle, settings):
    """Whether these settings are the true ones, as far as they bear on a meter in a cycle."""
    true, middle = story.design.true, cycle.time - story.design.cycle * 10**6 // 2

    def meaning(key, of):
        if key == SAMPLES:
            return max(
                (row for row in of[key] if row[0] <= middle), default=None, key=lambda r: r[0]
            )
        return key.endswith("fallback") or of[key]

    return all(meaning(key, settings) == meaning(key, true) for key in story.design.keys_of(name))


def sound_hours_have_the_true_gas(story, hours):
    """Those without a fault, whose settings were right or have been put right."""
    for name, own in hours.items():
        if story.design.meters[name]["kind"] == "sum":
            continue
        well, before = (
            _seen_well(story, name),
            _SETTLING if _counters_behind(story.design, name) else 0,
        )
        for hour, records in own.items():
            if not _is_calm(story, well, *hour, before) or _has_estimate(story, name, hour):
                continue
            if not all(_is_right(story, name, *each) for each in _all_settings(story, *hour)):
                continue
            gas = gas_of(records)
            for quantity, rate in _RATES.items():
                rate, quantity = (
                    _of_gas(gas, quantity).replace(quantity, rate),
                    _of_gas(gas, quantity),
                )
                if quantity not in gas.names:
                    continue
                true = sum(
                    each.flows[name][rate]
                    * (min(each.end, hour[1]) - max(each.start, hour[0]))
                    / 1e6
                    for each in story.intervals
                    if each.start < hour[1] and hour[0] < each.end
                )
                allowed = 3 * sum(gas.of(quantity, Part(way)).expanded for way in Direction)
                assert gas.net(quantity) == approx(true, abs=allowed + 1e-9), (
                    _place(story, name, hour),
                    quantity,
                )
            JUDGED["true hours"] += 1


def _in_si(line):
    """A statement's gas, by field and quantity."""
    return {
        (field, name): each["value"] * parse_unit(each["unit"]).scale
        for field in _FIELDS
        for name, each in line.get(field, {}).items()
        if each["value"]
    }


def _added(lines):
    total = defaultdict(float)
    for line in lines:
        for key, value in line.items():
            total[key] += value
    return total


def _assert_alike(one, other, place):
    for key in one.keys() | other.keys():
        scale = {"energy": 1e12}.get(key[1].removeprefix("gas_"), 1e4)
        assert one.get(key, 0) == _close(other.get(key, 0), scale), (place, key)


def _of_records(records):
    gas = gas_of(records)
    return {
        (f"{part.prefix}quantities", name): each.value
        for part, own in gas.parts.items()
        for name, each in own.items()
        if not part.is_share
    }


def _within(own, line):
    start, end = parse_time(line["start"]), parse_time(line["end"])
    return [record for records in own.values() for record in records if start <= record.start < end]


def statement_of(story, *period):
    """None if no hour of it has ended."""
    try:
        return story.ask("statement", *period)
    except InputError:
        return None


def hours_add_to_days_and_months(story, hours):
    """And each hour is in just one month."""
    in_months = defaultdict(list)
    for month in story.design.months:
        statement = statement_of(story, "--month", month)
        for name, own in (statement["meters"] if statement else {}).items():
            total, days = _in_si(own["total"]), list(map(_in_si, own["periods"]))
            _assert_alike(total, _added(days), (name, month))
            in_months[name].append(total)
            for day, line in zip(days, own["periods"], strict=True):
                _assert_alike(day, _of_records(_within(hours[name], line)), (name, line["start"]))
            JUDGED["months"] += 1
    for name, own in hours.items():
        every_hour = [record for records in own.values() for record in records]
        _assert_alike(_added(in_months[name]), _of_records(every_hour), name)


def a_day_has_its_hours(story, hours):
    day = date.fromisoformat(f"{story.design.months[1]}-01") - timedelta(story.rng.randrange(2))
    statement = statement_of(story, "--day", day)
    for name, own in (statement["meters"] if statement else {}).items():
        for line in own["periods"]:
            _assert_alike(
                _in_si(line), _of_records(_within(hours[name], line)), (name, line["start"])
            )
        _assert_alike(_in_si(own["total"]), _added(map(_in_si, own["periods"])), (name, day))


def the_statement_the_api_and_the_package_agree(story, hours):
    month = story.rng.choice(story.design.months)
    if not (statement := statement_of(story, "--month", month)):
        return
    assert json.loads(story.gateway.get("statement", month=month)) == statement
    package = story.folder / f"{len(story.told)}.zip"
    story.flowd("audit", "--month", month, "--output", package)
    with zipfile.ZipFile(package) as files:
        assert files.read("statement.csv") == story.gateway.get(
            "statement", month=month, format="csv"
        )
    assert command("verify", package).startswith(b"PASSED")
    JUDGED["packages"] += 1


def the_ledger_verifies(story, hours):
    assert story.flowd("verify").startswith(b"PASSED")


AFTER_EACH_STEP = (
    a_sum_equals_its_members,
    a_counters_advance_is_billed_once,
    each_hour_equals_a_replay,
    sound_hours_have_the_true_gas,
)
AFTER_THE_OFFICES_STEPS = (hours_add_to_days_and_months,)
AT_THE_END = (a_day_has_its_hours, the_statement_the_api_and_the_package_agree, the_ledger_verifies)
