"""Works out a correction of past hours. Nothing here changes the ledger."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from flowd.accounting.corrections import estimates
from flowd.accounting.corrections.by_integral import Multipliers
from flowd.accounting.corrections.recomputing import Recomputed, Stretch, recompute
from flowd.accounting.corrections.sums import corrected_sum
from flowd.accounting.in_force import RecordInForce, records_in_force
from flowd.errors import FieldName, InputError
from flowd.ledger import Configurations, Reader, Window
from flowd.meters import differing_keys
from flowd.model import HOUR, Method, Record, SettingsSpan, parse_time
from flowd.station import Station, measures_alike

_MISSING_AT_MOST = 0.01  # Seconds of a record's inputs. Its times are cut to milliseconds.
_FLAGS_OF_THE_PERIOD = "clock_step", "base_changed", "split", "not_durable"


class Change(NamedTuple):
    hour: RecordInForce
    corrected: Record
    method: Method
    spans: Sequence[SettingsSpan]


@dataclass
class Proposal:
    window: Window
    held: Window
    """The part of the window that the ledger has records of."""
    changes: list[Change] = field(default_factory=list)
    uncorrectable: Counter[str] = field(default_factory=Counter)
    """By meter: the records that have neither inputs nor a usable integral value."""


class _Closing(NamedTuple):
    """A record of an hour, or the event that withheld one."""

    id: int
    end: int | None
    next_cycle: int
    """The first cycle that a later record of the same hour can have."""


class Corrector:
    def __init__(self, reader: Reader, station: Station, window: Window, meter: str | None) -> None:
        """`station` has the right settings."""
        self._station = station
        self._window = window
        self._meter = meter
        self.configs = Configurations(reader, station)
        self._multipliers = Multipliers(self.configs)
        around = Window(window.start - 2 * HOUR, window.end + HOUR)
        self._around = records_in_force(reader, "hour", around)
        self._events = reader.events(Window(around.start))
        self._hours = [each for each in self._around if _overlaps(each.original, window)]
        if not any(meter in (None, each.original.meter) for each in self._hours):
            problem = (
                f"the ledger has no finished hour{f' of {meter}' if meter else ''} "
                "in this time; `flowd records` shows what it has"
            )
            raise InputError((FieldName("start"), ", ", FieldName("end"), f": {problem}"))
        if altered := [each.issued.id for each in self._hours if each.altered]:
            raise InputError(f"record {altered[0]} does not match its hash; run `flowd verify`")
        start = max(window.start, min(each.original.start for each in self._hours))
        end = min(window.end, max(each.original.end for each in self._hours))
        self._proposal = Proposal(window, Window(start, end))

    def by_settings(self, progress: Callable[[float], None] = lambda share: None) -> Proposal:
        plans = [(hour, spans) for hour in self._hours if (spans := self._new_spans(hour))]
        stretches = self._stretches(plans)
        meters = defaultdict[str | None, set[str]](set)
        wanted = defaultdict[str | None, set[Stretch]](set)
        for hour, spans in plans:
            for span, stretch in zip(spans, stretches[hour.issued.id], strict=True):
                meters[span.config].add(hour.original.meter)
                wanted[span.config].add(stretch)
        found: dict[tuple[str | None, Stretch], Recomputed] = {}
        for config, own in wanted.items():
            for stretch, result in recompute(self.configs, config, meters[config], own):
                found[config, stretch] = result
                progress(len(found) / sum(map(len, wanted.values())))
        for hour, spans in plans:
            pieces = zip(spans, stretches[hour.issued.id], strict=True)
            self._propose(hour, spans, [found[span.config, stretch] for span, stretch in pieces])
        return self._with_sums()

    def by_estimate(self, text: str) -> Proposal:
        if self._station.meter(self._meter or "").members:
            raise InputError(
                f"{self._meter} is made of other meters; name one of them", field="estimate"
            )
        hours = [each for each in self._hours if each.original.meter == self._meter]
        around = [each.record for each in self._around if each.original.meter == self._meter]
        records = [hour.record for hour in hours]
        filled = estimates.estimated(records, around, self._window, text, self._station)
        self._proposal.changes = [
            Change(hour, replace(new, extremes=None), "estimate", _spans_of(hour))
            for hour, new in zip(hours, filled, strict=True)
            if not new.bills_like(hour.record)
        ]
        return self._with_sums()

    def _new_spans(self, hour: RecordInForce) -> list[SettingsSpan]:
        """Which settings are to hold when in this hour. The list is empty if nothing changes."""
        name, station, recorded = hour.original.meter, self._station, hour.original.configs
        meter = station.meters.get(name)
        if not meter or meter.is_sum or self._meter not in (None, name, *meter.settings.members):
            return []
        before = _spans_of(hour)
        touched = (span for span in before if _overlaps(span, self._window))
        configs = {c for span in touched for c in ([span.config] if span.config else recorded)}
        present = [then for config in configs if name in (then := self.configs[config]).meters]
        start, end = (
            max(hour.original.start, self._window.start),
            min(hour.original.end, self._window.end),
        )
        if all(measures_alike(name, then, station, start, end) for then in present):
            return []
        for config in recorded:
            self._check_fit(self.configs[config], name)
        return _overlaid(before, self._window, station.config)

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
        self, plans: list[tuple[RecordInForce, list[SettingsSpan]]]
    ) -> dict[int, list[Stretch]]:
        """By record. Cycles of the same time that an earlier record or event has are left out."""
        closings, found = self._closings(), {}
        for (issued, *_), spans in plans:
            record = issued.entry
            earlier = (
                other.next_cycle
                for other in closings[record.meter, record.start // HOUR]
                if other.id < issued.id and (other.end is None or other.end > record.start)
            )
            first = max(earlier, default=0)
            found[issued.id] = [Stretch(s.start, s.end, first, issued.cycle) for s in spans]
        return found

    def _closings(self) -> dict[tuple[str, int], list[_Closing]]:
        """By meter, and by the number of the hour in which they start."""
        found = defaultdict[tuple[str, int], list[_Closing]](list)
        for issued, *_ in self._around:
            record = issued.entry
            next_cycle = issued.cycle + ("clock_step" not in record.flags)
            found[record.meter, record.start // HOUR] += [
                _Closing(issued.id, record.end, next_cycle)
            ]
        for event in self._events:
            if (fields := event.entry.fields).get("of") == "hour":
                key = fields["meter"], parse_time(fields["start"]) // HOUR
                found[key].append(_Closing(event.id, None, event.cycle))
        return found

    def _propose(
        self, hour: RecordInForce, spans: list[SettingsSpan], parts: list[Recomputed]
    ) -> None:
        original, name = hour.original, hour.original.meter
        measured = original.measured_time
        if "clock_step" in original.flags:
            measured = max(original.times.flow, original.times.uncertain)
        seconds = sum(part.seconds for part in parts)
        record: Record | None
        method: Method
        if seconds and seconds >= measured - _MISSING_AT_MOST:
            record = _in_place_of(original, [p.records[name] for p in parts if name in p.records])
            method = "inputs"
        elif original.times.flow:
            record, method = self._by_integral(original, spans), "integral_value"
            self._proposal.uncorrectable[name] += record is None
        else:
            return
        if record:
            record = estimates.keeping_estimate(record, hour.record)
            self._proposal.changes.append(Change(hour, record, method, spans))

    def _by_integral(self, original: Record, spans: list[SettingsSpan]) -> Record | None:
        """Gas is taken to have flowed evenly, where settings change within the hour."""
        factors = dict.fromkeys(original.amounts.names, 1.0)
        for start, end, recorded, config in self._by_recorded_config(original, spans):
            if (change := self._multipliers.change(original, recorded, config)) is None:
                return None
            share = (end - start) / (spans[-1].end - spans[0].start)
            for name in factors:
                factors[name] += (change.get(name, 1) - 1) * share
        return replace(original.scaled(factors), extremes=None)

    def _by_recorded_config(
        self, record: Record, spans: list[SettingsSpan]
    ) -> Iterator[tuple[int, int, str, str]]:
        """Each corrected part of the hour: its ends, its settings then, and the right ones."""
        events = (each.entry for each in self._events)
        reloads = [
            each
            for each in events
            if each.type == "config_changed" and record.start < each.time < record.end
        ]
        first = reloads[0].fields["old_config"] if reloads else record.configs[-1]
        recorded = [SettingsSpan(spans[0].start, spans[-1].end, first)]
        for reload in reloads:
            recorded = _overlaid(recorded, Window(reload.time), reload.fields["config"])
        for span in spans:
            for then in recorded:
                start, end = max(span.start, then.start), min(span.end, then.end)
                if span.config and then.config and start < end:
                    yield start, end, then.config, span.config

    def _with_sums(self) -> Proposal:
        changes = self._proposal.changes
        proposed = {change.hour.issued.id: change.corrected for change in changes}
        members, changed = defaultdict(list), {change.corrected.meter for change in changes}
        for hour in self._around:
            if corrected := proposed.get(hour.issued.id, hour.corrected):
                members[corrected.meter].append(hour._replace(corrected=corrected))
        for hour in self._hours:
            name = hour.original.meter
            then = (self.configs[config].meters for config in reversed(hour.original.configs))
            total = next((meters[name] for meters in then if name in meters), None)
            if total and total.is_sum and not changed.isdisjoint(m.name for m in total.members):
                record = corrected_sum(hour.issued, total, members)
                if record and not record.bills_like(hour.record):
                    changes.append(Change(hour, record, "members", _spans_of(hour)))
        return self._proposal


def _overlaps(period: Record | SettingsSpan, window: Window) -> bool:
    return period.start < window.end and period.end > window.start


def _in_place_of(original: Record, recomputed: Sequence[Record]) -> Record:
    """One record from the recomputed parts of an hour. What they do not cover is a gap."""
    record = original.made_of(recomputed)
    gap = record.times.gap + (original.duration - sum(part.duration for part in recomputed))
    record = replace(record, times=record.times._replace(gap=gap), configs=original.configs)
    flags = [flag for flag in original.flags if flag in _FLAGS_OF_THE_PERIOD]
    return record.with_flags(*flags, *["gap"] * (gap > _MISSING_AT_MOST))


def _spans_of(hour: RecordInForce) -> Sequence[SettingsSpan]:
    """Which settings hold for which part of an hour, after all of its corrections."""
    if hour.corrections:
        return hour.corrections[-1].entry.spans
    return [SettingsSpan(hour.original.start, hour.original.end, None)]


def _overlaid(spans: Sequence[SettingsSpan], window: Window, config: str) -> list[SettingsSpan]:
    """
    >>> [tuple(span) for span in _overlaid([SettingsSpan(0, 60, None)], Window(20, 90), "new")]
    [(0, 20, None), (20, 60, 'new')]
    """
    start, end = max(window.start, spans[0].start), min(window.end, spans[-1].end)
    before = [span._replace(end=min(span.end, start)) for span in spans if span.start < start]
    after = [span._replace(start=max(span.start, end)) for span in spans if span.end > end]
    return [*before, SettingsSpan(start, end, config), *after]
