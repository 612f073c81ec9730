"""Stores readings, each once. Only one that its series may have already is looked for."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import count

from flowd.fleet.database import FleetDatabase
from flowd.fleet.messages import ArrivedReading, SetAside, conflict
from flowd.fleet.series import Gap, Series

_Key = tuple[str, str, str]
_FIGURES = "readings", "first_seq", "first_time", "last_seq", "last_time", "step"
_FIGURE_COLUMNS = ", ".join(f"{n} {'$time' if 'time' in n else 'bigint'}" for n in _FIGURES)


def store_readings(
    database: FleetDatabase, readings: Sequence[ArrivedReading], now: str
) -> list[SetAside]:
    """Returns those that contradict an earlier one."""
    by_key = defaultdict(list)
    for reading in readings:
        by_key[reading.series].append(reading)
    stored = _stored_series(database, by_key)
    gaps_before = _load_gaps(database, [(stored[key], by_key[key]) for key in stored])
    doubtful = (
        (s.id, r.seq) for key, s in stored.items() for r in by_key[key] if s.may_have(r.seq)
    )
    known = _stored_texts(database, set(doubtful))
    begun = _new_series(database, [key for key in by_key if key not in stored])

    rows, conflicts, every = [], [], stored | begun
    for key, own in by_key.items():
        series = every[key]
        for reading in sorted(own, key=lambda each: each.seq):
            if (first := known.get((series.id, reading.seq))) is None:
                known[series.id, reading.seq] = reading.text
                series.add(reading.seq, reading.skipped, reading.time)
                rows.append(
                    (now, series.id, reading.seq, reading.time, reading.quality, reading.text)
                )
            elif _contradicts(first, reading.text):
                reason = f"another reading came first as seq {reading.seq} of epoch {key[2]}"
                conflicts.append(conflict(key[0], reading.topic, reading.text, reason))
    database.insert("readings", rows)
    database.insert("series", ((s.id, *key, *_figures(s)) for key, s in begun.items()))
    database.with_given(
        f"id bigint, {_FIGURE_COLUMNS}",
        ((series.id, *_figures(series)) for series in stored.values()),
        f"UPDATE series SET {', '.join(f'{name} = given.{name}' for name in _FIGURES)} "
        "FROM given WHERE series.id = given.id",
    )
    _store_gaps(database, gaps_before, {(s.id, gap) for s in every.values() for gap in s.gaps})
    return conflicts


def _figures(series: Series) -> list[object]:
    return [getattr(series, name) for name in _FIGURES]


def _stored_series(database: FleetDatabase, keys: Iterable[_Key]) -> dict[_Key, Series]:
    rows = database.with_given(
        "station text, meter text, epoch text",
        keys,
        f"SELECT station, meter, epoch, id, {', '.join(_FIGURES)} "
        "FROM given JOIN series USING (station, meter, epoch)",
    )
    return {(row[0], row[1], row[2]): Series(*row[3:]) for row in rows}


def _new_series(database: FleetDatabase, keys: Sequence[_Key]) -> dict[_Key, Series]:
    [(last,)] = database.execute("SELECT coalesce(max(id), 0) FROM series") if keys else [(0,)]
    return dict(zip(keys, map(Series, count(last + 1)), strict=False))


def _load_gaps(
    database: FleetDatabase, arrived: Iterable[tuple[Series, Sequence[ArrivedReading]]]
) -> set[tuple[int, Gap]]:
    """Give each series the gaps that these readings could fill. Returns them all, by its id."""
    late = {
        series.id: (series, lowest, max(each.seq for each in own))
        for series, own in arrived
        if (lowest := min(each.seq - each.skipped for each in own)) <= series.last_seq
    }
    rows = database.with_given(
        "id bigint, lowest bigint, highest bigint",
        ((series.id, lowest, highest) for series, lowest, highest in late.values()),
        f"SELECT series, {', '.join(Gap._fields)} FROM given "
        "JOIN gaps ON series = id AND last_seq >= lowest AND first_seq <= highest",
    )
    found = {(series, Gap(*gap)) for series, *gap in rows}
    for series, gap in found:
        late[series][0].gaps.append(gap)
    return found


def _store_gaps(
    database: FleetDatabase, before: set[tuple[int, Gap]], after: set[tuple[int, Gap]]
) -> None:
    database.with_given(
        "series bigint, last_seq bigint",
        ((series, gap.last_seq) for series, gap in before - after),
        "DELETE FROM gaps WHERE (series, last_seq) IN (SELECT * FROM given)",
    )
    database.insert("gaps", ((series, *gap) for series, gap in after - before))


def _stored_texts(
    database: FleetDatabase, wanted: Iterable[tuple[int, int]]
) -> dict[tuple[int, int], str]:
    query = "SELECT series, seq, payload FROM given JOIN readings USING (series, seq)"
    rows = database.with_given("series bigint, seq bigint", wanted, query)
    return {(series, seq): text for series, seq, text in rows}


def _contradicts(first: str, later: str) -> bool:
    """A copy that another build has computed again may differ, and says so."""
    if first == later:
        return False
    one, other = json.loads(first), json.loads(later)
    if any("recomputed" in json.dumps(each.get("flags")) for each in (one, other)):
        return False
    unstated: Mapping[str, object] = {"skipped": None}
    return bool(one | unstated != other | unstated)
