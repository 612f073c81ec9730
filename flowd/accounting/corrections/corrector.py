"""Works out a correction of past hours. Nothing here changes the ledger."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from flowd.accounting.combining import AMOUNTS, combined
from flowd.accounting.contract_time import instant
from flowd.accounting.corrections import estimates
from flowd.accounting.corrections.by_integral import Multipliers
from flowd.accounting.corrections.recomputing import Configurations, Recomputed, Stretch, recompute
from flowd.accounting.corrections.spans import TimeSpan, overlaid, spans_of
from flowd.accounting.corrections.sums import corrected_sum
from flowd.accounting.in_force import RecordInForce, entries_of, figures_of, records_in_force
from flowd.engine import HOUR, Payload
from flowd.errors import FieldName, InputError
from flowd.ledger import Reader, Window
from flowd.meters import differing_keys
from flowd.station import Station, measures_alike

_MISSING_AT_MOST = 0.01  # Seconds of a record's inputs. Its times are cut to milliseconds.


class Change(NamedTuple):
    hour: RecordInForce
    corrected: Payload
    method: str
    spans: Sequence[TimeSpan]


@dataclass
class Proposal:
    window: Window
    held: Window
    """The part of it that the ledger has records of."""
    changes: list[Change] = field(default_factory=list)
    uncorrectable: Counter[str] = field(default_factory=Counter)
    """By meter: the records that have neither inputs nor a usable integral value."""


class Corrector:
    def __init__(self, reader: Reader, station: Station, window: Window, meter: str | None) -> None:
        """`station` has the right settings."""
        self._reader, self._station, self._window, self._meter = reader, station, window, meter
        self.configs = Configurations(reader, station)
        self._multipliers = Multipliers(self.configs)
        around = Window(window.start - 2 * HOUR, window.end + HOUR)
        self._around = records_in_force(reader, "hour", around)
        self._events = entries_of(reader, "event", Window(around.start), None)
        self._hours = [each for each in self._around if _overlaps(each.original, window)]
        if not any(meter in (None, each.original["meter"]) for each in self._hours):
            problem = (
                f"the ledger has no finished hour{f' of {meter}' if meter else ''} "
                "in this time; `flowd records` shows what it has"
            )
            raise InputError((FieldName("start"), ", ", FieldName("end"), f": {problem}"))
        if altered := [each.original["id"] for each in self._hours if "altered" in each.original]:
            raise InputError(f"record {altered[0]} does not match its hash; run `flowd verify`")
        starts, ends = ([instant(h.original[key]) for h in self._hours] for key in ("start", "end"))
        self._proposal = Proposal(
            window, Window(max(window.start, min(starts)), min(window.end, max(ends)))
        )

    def by_settings(self, progress: Callable[[float], None] = lambda share: None) -> Proposal:
        plans = [(hour, spans) for hour in self._hours if (spans := self._new_spans(hour))]
        stretches = self._stretches(plans)
        wanted: dict[str | None, tuple[set[str], set[Stretch]]] = defaultdict(
            lambda: (set(), set())
        )
        for hour, spans in plans:
            for span, stretch in zip(spans, stretches[hour.original["id"]], strict=True):
                wanted[span.config][0].add(hour.original["meter"])
                wanted[span.config][1].add(stretch)
        found: dict[tuple[str | None, Stretch], Recomputed] = {}
        for config, own in wanted.items():
            for stretch, result in recompute(self._reader, self.configs, config, *own):
                found[config, stretch] = result
                progress(len(found) / sum(len(each) for _, each in wanted.values()))
        for hour, spans in plans:
            pieces = zip(spans, stretches[hour.original["id"]], strict=True)
            self._propose(hour, spans, [found[span.config, stretch] for span, stretch in pieces])
        return self._with_sums()

    def by_estimate(self, text: str) -> Proposal:
        if self._station.meter(self._meter or "").members:
            raise InputError(
                f"{self._meter} is made of other meters; name one of them", field="estimate"
            )
        hours, around = (
            [each for each in some if each.original["meter"] == self._meter]
            for some in (self._hours, self._around)
        )
        records, others = ([figures_of(each.record) for each in some] for some in (hours, around))
        filled = estimates.estimated(records, others, self._window, text, self._station)
        self._proposal.changes = [
            Change(hour, new, "estimate", spans_of(hour))
            for hour, old, new in zip(hours, records, filled, strict=True)
            if new != old
        ]
        return self._with_sums()

    def _new_spans(self, hour: RecordInForce) -> list[TimeSpan]:
        """Which settings are to hold when in this hour. It is empty if nothing changes."""
        name, station = hour.original["meter"], self._station
        meter = station.meters.get(name)
        if not meter or meter.is_sum or self._meter not in (None, name, *meter.settings.members):
            return []
        before = spans_of(hour)
        touched = [
            span
            for span in before
            if span.start < self._window.end and span.end > self._window.start
        ]
        configs = {
            c
            for span in touched
            for c in ([span.config] if span.config else hour.original["configs"])
        }
        present = [then for config in configs if name in (then := self.configs[config]).meters]
        if all(measures_alike(name, then, station) for then in present):
            return []
        for config in hour.original["configs"]:
            self._check_fit(self.configs[config], name)
        return overlaid(before, self._window, station.config)

    def _check_fit(self, then: Station, name: str) -> None:
        station, old = self._station, then.meters.get(name)
        new, place = station.meters[name], f"{station.path}: meters.{name}"
        if old and old.kind is not new.kind:
            raise InputError(f"{place}: was of kind {old.kind.name} then; keep that kind")
        if old and (keys := differing_keys(then.base_of(old), station.base_of(new))):
            raise InputError(
                f"{place}: had another {' and '.join(keys)} then, and gas at two bases cannot be "
                "added; keep the base conditions of that time"
            )
        needed = {*new.all_tags, *new.gas.tags}
        if old and (absent := sorted(needed - then.signals.keys())):
            raise InputError(f"{place}: {absent[0]} was not recorded then; use a signal that was")

    def _stretches(
        self, plans: list[tuple[RecordInForce, list[TimeSpan]]]
    ) -> dict[int, list[Stretch]]:
        """By record. Cycles of the same time that an earlier record or event has are left out."""
        earlier = defaultdict(list)
        for entry in (*(each.original for each in self._around), *self._events):
            if entry["type"] == "record" or entry.get("of") == "hour":
                earlier[entry["meter"], instant(entry["start"]) // HOUR].append(entry)
        found = {}
        for hour, spans in plans:
            record, first = hour.original, 0
            for other in earlier[record["meter"], spans[0].start // HOUR]:
                if other["id"] < record["id"] and (
                    "end" not in other or other["end"] > record["start"]
                ):
                    ended_on_time = "clock_step" not in other.get("flags", ["clock_step"])
                    first = max(first, other["cycle"] + ended_on_time)
            found[record["id"]] = [Stretch(s.start, s.end, first, record["cycle"]) for s in spans]
        return found

    def _propose(self, hour: RecordInForce, spans: list[TimeSpan], parts: list[Recomputed]) -> None:
        original, name = figures_of(hour.original), hour.original["meter"]
        measured = max(original["flow_time"], original["uncertain_time"])
        if "clock_step" not in original["flags"]:
            measured = original["duration"] - original["gap_time"]
        seconds, record = sum(part.seconds for part in parts), None
        if seconds and seconds >= measured - _MISSING_AT_MOST:
            records, method = [p.records[name] for p in parts if name in p.records], "inputs"
            record = combined(records, original) | {"configs": original["configs"]}
            record["gap_time"] += original["duration"] - sum(each["duration"] for each in records)
            _keep_flags_of_the_period(record, original)
        elif original["flow_time"]:
            record, method = self._by_integral(original, spans), "integral_value"
            self._proposal.uncorrectable[name] += record is None
        if record:
            record = estimates.keeping_estimate(record, hour.record)
            self._proposal.changes.append(Change(hour, record, method, spans))

    def _by_integral(self, original: Payload, spans: list[TimeSpan]) -> Payload | None:
        """Gas is taken to have flowed evenly, where settings change within the hour."""
        factors = dict.fromkeys(original["quantities"], 1.0)
        for start, end, recorded, config in self._by_recorded_config(original, spans):
            if (change := self._multipliers.change(original, recorded, config)) is None:
                return None
            for name in factors:
                factors[name] += (
                    (change.get(name, 1) - 1) * (end - start) / (spans[-1].end - spans[0].start)
                )
        record = figures_of(original)
        for name, each in (item for group in AMOUNTS for item in record.get(group, {}).items()):
            each |= {key: each[key] * factors[name] for key in ("value", "u", "U") if key in each}
        if record.get("relative_density"):
            record["heating_value"]["value"] *= factors["energy"] / factors["standard_volume"]
            record["relative_density"] *= factors["mass"] / factors["standard_volume"]
        return record

    def _by_recorded_config(
        self, record: Payload, spans: list[TimeSpan]
    ) -> Iterator[tuple[int, int, str, str]]:
        """Each corrected part of the hour: its ends, its settings then, and the right ones."""
        reloads = [
            each
            for each in self._events
            if each["type"] == "config_changed"
            if record["start"] < each["time"] < record["end"]
        ]
        recorded = [
            TimeSpan(
                spans[0].start,
                spans[-1].end,
                reloads[0]["old_config"] if reloads else record["configs"][-1],
            )
        ]
        for reload in reloads:
            recorded = overlaid(recorded, Window(instant(reload["time"])), reload["config"])
        for span in spans:
            for then in recorded:
                start, end = max(span.start, then.start), min(span.end, then.end)
                if span.config and then.config and start < end:
                    yield start, end, then.config, span.config

    def _with_sums(self) -> Proposal:
        changes = self._proposal.changes
        now = {each.original["id"]: each.corrected for each in self._around}
        now |= {change.hour.original["id"]: change.corrected for change in changes}
        members, changed = defaultdict(list), {c.hour.original["meter"] for c in changes}
        for hour in self._around:
            if corrected := now[hour.original["id"]]:
                members[hour.original["meter"]].append((hour.original, corrected))
        for hour in self._hours:
            then = (self.configs[config].meters for config in hour.original["configs"][::-1])
            total = next((m[name] for m in then if (name := hour.original["meter"]) in m), None)
            if total and total.is_sum and not changed.isdisjoint(m.name for m in total.members):
                record = corrected_sum(hour.original, total, members)
                if record and record != figures_of(hour.record):
                    changes.append(Change(hour, record, "members", spans_of(hour)))
        return self._proposal


def _overlaps(record: Payload, window: Window) -> bool:
    return instant(record["start"]) < window.end and instant(record["end"]) > window.start


def _keep_flags_of_the_period(record: Payload, original: Payload) -> None:
    kept = [
        flag
        for flag in original["flags"]
        if flag in ("clock_step", "base_changed", "split", "not_durable")
    ]
    kept += ["gap"] * (record["gap_time"] > _MISSING_AT_MOST)
    record["flags"] = list(dict.fromkeys([*record["flags"], *kept]))
    if record["quality"] == "good" and {"gap", "clock_step"} & set(kept):
        record["quality"] = "uncertain"
