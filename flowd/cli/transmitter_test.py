"""`flowd test-transmitter`."""

import statistics
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from flowd.accounting import entries_of, local_time
from flowd.cli import display
from flowd.cli.operating import RunningDaemon
from flowd.daemon import transmitters_of, wall_time
from flowd.engine import VERSION, Payload, event, format_time, to_json
from flowd.errors import InputError
from flowd.inputs import AMOUNT_UNITS, units
from flowd.lab import transmitter
from flowd.ledger import Window, reading_ledger
from flowd.replay import explain
from flowd.reports import check_destination
from flowd.station import Meter

_SAMPLES = 3
# Beyond both, 43 CFR 3175.102(g) has past volumes corrected. The second is in m³/s.
_LARGE_SHARE, _LARGE_FLOW = 0.02, 2 * AMOUNT_UNITS["Mcf"].si / 86400
_ON_ONE_MANIFOLD = "pressure", "differential_pressure", "reverse_differential_pressure"


class TransmitterTest:
    def __init__(self, path: Path, tag: str, tolerance: str | None, who: Mapping[str, str]) -> None:
        self._daemon = RunningDaemon(path, out=sys.stderr)
        self._station = station = self._daemon.station
        if (tags := transmitters_of(station, tag)) != [tag]:
            raise InputError(f"{tag} is derived from {' and '.join(tags)}; test one of those")
        if tag in station.counters():
            raise InputError(f"{tag} is a counter, and no transmitter; `flowd prove` tests a meter")
        self._tag, self._who, self._unit = tag, who, station.signals[tag].unit
        self._tolerance = transmitter.tolerance_of(station, tag, tolerance)
        self._meters = [m for m in station.meters.values() if tag in m.all_tags and not m.is_sum]

    def run(
        self,
        table: Path | None,
        duration: str,
        remarks: Mapping[str, str],
        report: Path | None,
        as_json: bool,
    ) -> bool:
        """Whether the transmitter is left within its tolerance."""
        given = transmitter.read_points(table, self._station, self._tag) if table else {}
        if report:
            check_destination(report)
        before = self._daemon.ask("signals")
        if before["config"] != self._station.config:
            raise InputError(
                f"{self._station.path}: differs from what flowd runs; `flowd reload` first"
            )
        tags = [tag for tag in self._to_freeze(before["in_use"]) if tag not in before["frozen"]]
        if tags:
            self._daemon.freeze(tags, duration, self._who)
        try:
            test = self._take_points(given)
        except (EOFError, KeyboardInterrupt):
            raise InputError(
                "the test was broken off, and nothing is recorded of it. "
                + self._still_frozen(tags or [self._tag])
            ) from None
        test["effects"] = {
            m.name: self._effect(m, test["as_found"], before["in_use"]) for m in self._meters
        }
        about = list(self._about(remarks))
        message = " ".join(transmitter.findings(test))
        entry = event(wall_time(), "transmitter_test", message, **test, **remarks, **self._who)
        self._daemon.ask("append", [entry])
        if report:
            transmitter.write_report(test, about, report)
        if as_json:
            print(to_json(entry))
        else:
            display.show(
                *(transmitter.points_sheet(test, s) for s in transmitter.STAGES if s in test)
            )
            print(*transmitter.findings(test), sep="\n", flush=True)
        self._release(tags, at_once="as_found" in given)
        return bool(test["passed"])

    def _to_freeze(self, in_use: Payload) -> list[str]:
        """Shutting a manifold cuts off its other transmitters too."""
        station, tags = self._station, [self._tag]
        for meter in self._meters:
            named = (meter.tag_of[name] for name in _ON_ONE_MANIFOLD if name in meter.tag_of)
            shared = [each for tag in named for each in station.transmitters(tag)]
            if self._tag in shared and "differential_pressure" in meter.tag_of:
                tags += (tag for tag in shared if in_use[tag] is not None)
        return list(dict.fromkeys(tags))

    def _take_points(self, given: Mapping[str, list[float]]) -> Payload:
        test: Payload = {"signal": self._tag, "unit": self._unit.symbol}
        for stage, words in transmitter.STAGES.items():
            if "as_found" in given:
                applied, read = given["applied"], given.get(stage, [])
            elif stage == "as_found" or _answer("Have you adjusted it? [y/N] ").lower().startswith(
                "y"
            ):
                applied, read = self._live_points(words, given.get("applied", ()))
            else:
                break
            if read:
                test[stage] = transmitter.judged(applied, read, self._tolerance)
        return test | {"passed": test["as_left" if "as_left" in test else "as_found"]["passed"]}

    def _live_points(self, stage: str, planned: Sequence[float]) -> tuple[list[float], list[float]]:
        applied: list[float] = []
        read: list[float] = []
        while len(applied) < len(planned) or not planned:
            try:
                if planned:
                    value = planned[len(applied)]
                    _answer(f"{stage}: apply {value:g} {self._unit.symbol}, and press Enter ")
                elif text := _answer(
                    f"{stage}: applied value in {self._unit.symbol}, or Enter to end: "
                ):
                    value = self._in_its_unit(text)
                elif applied:
                    break
                else:
                    raise ValueError("take one point at least")
                read.append(self._live_value())
            except ValueError as error:
                print(f"  {error}", file=sys.stderr)
                continue
            applied.append(value)
            print(f"  read {read[-1]:.6g}, an error of {read[-1] - value:+.3g}", file=sys.stderr)
        return applied, read

    def _in_its_unit(self, text: str) -> float:
        number, unit = units.split_quantity(text)
        atmosphere = self._station.settings.atmospheric_pressure
        return float(self._unit.convert(number, unit, atmosphere)) if unit.symbol else number

    def _live_value(self) -> float:
        """The mean of a few samples that were all read after now."""
        period, samples = self._station.poll_period(self._tag), dict[float, float]()
        for _ in range(4 * (_SAMPLES + 5)):
            now = self._daemon.ask("signals")
            if self._tag not in now["frozen"]:
                raise InputError(
                    f"the freeze of {self._tag} has ended, so the test's values count as gas; "
                    "freeze it again at once, with --set, and begin anew"
                )
            if sample := now["live"].get(self._tag):
                samples[round(sample["read_at"], 3)] = sample["value"]
            if len(samples) > _SAMPLES + 1:
                return statistics.fmean(list(samples.values())[-_SAMPLES:])
            time.sleep(period / 4)
        raise ValueError(f"{self._tag} gives no value; check it, and take this point again")

    def _effect(self, meter: Meter, found: Payload, in_use: Payload) -> Payload | None:
        station, flows = self._station, []
        if (shown := in_use[self._tag]) is None:
            return None
        name = meter.kind.main_output
        for value in (shown, shown - transmitter.error_at(found, shown)):
            point = {tag: in_use[tag] for tag in meter.all_tags} | {self._tag: value}
            texts = [f"{tag}={'failed' if v is None else repr(v)}" for tag, v in point.items()]
            flows.append(explain(station, meter.name, texts)["values"][name])
        as_read, true = (flow["value"] for flow in flows)
        if not (as_read and true):
            return None
        in_si = (as_read - true) / station.outputs(meter.kind)[meter.kind.output_index(name)].per_si
        return {
            "percent": 100 * (as_read / true - 1),
            "value": as_read - true,
            "unit": flows[0]["unit"],
            "needs_correction": abs(as_read / true - 1) > _LARGE_SHARE and abs(in_si) > _LARGE_FLOW,
        }

    def _about(self, remarks: Mapping[str, str]) -> Iterator[tuple[str, str]]:
        station, signal, earlier = self._station, self._station.signals[self._tag], list[Payload]()
        zone, atmosphere = station.settings.timezone, station.settings.atmospheric_pressure
        with suppress(InputError), reading_ledger(station) as reader:
            events = entries_of(reader, "event", Window(), None)
            earlier = [
                e for e in events if e["type"] == "transmitter_test" and e["signal"] == self._tag
            ]
        yield "Station", station.name
        yield from station.settings.identifiers.items()
        yield "Time", local_time(format_time(wall_time()), zone)
        yield (
            "Last test",
            local_time(earlier[-1]["time"], zone) if earlier else "none in the ledger",
        )
        yield (
            "Span",
            f"{signal.span[0]:g} to {signal.span[1]:g} {self._unit.symbol}" if signal.span else "",
        )
        yield "Atmosphere", f"{atmosphere / 1e3:g} kPa" if atmosphere else ""
        for meter in self._meters:
            named = (f"{key} {text}" for key, text in meter.settings.identifiers.items())
            yield meter.name, ", ".join([*named, meter.kind.name, meter.prepared.summary])
        yield "Flow computer", f"flowd {VERSION}, configuration {station.config}"
        yield from (("Test equipment", remarks["reference"]), ("Tester", self._who["by"]))
        yield from (("Witness", remarks["witness"]), ("Reason", self._who["reason"]))

    def _release(self, tags: list[str], *, at_once: bool) -> None:
        if not tags:
            return
        try:
            if not at_once:
                _answer("Put it back into service, and press Enter ")
        except (EOFError, KeyboardInterrupt):
            print(self._still_frozen(tags), file=sys.stderr)
        else:
            frozen = self._daemon.ask("signals")["frozen"]
            if still := [tag for tag in tags if tag in frozen]:
                self._daemon.act("release", still, self._who)

    def _still_frozen(self, tags: list[str]) -> str:
        return (
            "A test value may still be applied, so the freeze stays. When all is back in service: "
            f"flowd release {self._station.path} {' '.join(tags)}"
        )


def _answer(question: str) -> str:
    print(question, end="", file=sys.stderr, flush=True)
    return input().strip()
