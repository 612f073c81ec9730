"""All that befalls a gateway, in a seeded random order, and what SCADA then holds.

The disk and its power cuts are simulated. FLOWD_CRASHES says how many crashes there are.
"""

import json
import os
import random
from bisect import bisect_left
from collections import Counter, defaultdict
from itertools import pairwise
from types import SimpleNamespace

import pytest
from pytest import approx

from flowd.daemon import clock, metering
from flowd.daemon.metering import Metering
from flowd.engine import FlowComputer, Restart
from flowd.ledger import backup
from flowd.model import HOUR, Record
from tests.support.disk import Disk, files_in
from tests.support.ledger import add_cycle, audit
from tests.support.stations import having, microseconds, snapshot

CRASHES = int(os.getenv("FLOWD_CRASHES", "40"))
CRASHES_PER_GATEWAY = 20
CYCLE, PULSE_RATE = 300, 250
START = microseconds("2026-01-15T04:40:00Z")


class Gateway:
    def __init__(self, file, disk, chance, monkeypatch):
        self._disk, self._chance = disk, chance
        self._computers = []
        for base in ("0 degC", "15 degC"):
            self._computers.append(FlowComputer(file.set("station", base_temperature=base).load()))
        self.densities = {
            c.station.config: c.station.gases["pipeline"].struct.base_density
            for c in self._computers
        }
        self.now = self._booted_at = self._boots = self._clock_error = self._surprises = 0
        self._copies, self._new_epoch, self._writer = [], False, None
        self.readings, self.entries, self.done = {}, {}, Counter()
        self.labels, self.true_time, self.downtimes = [], {}, []
        monkeypatch.setattr(clock, "boot_id", lambda: f"boot {self._boots}")
        monkeypatch.setattr(
            clock, "time", SimpleNamespace(monotonic=lambda: self.now - self._booted_at)
        )
        monkeypatch.setattr(metering, "wall_time", lambda: self._label)

    @property
    def station(self):
        return self._computers[0].station

    @property
    def _label(self):
        return START + (self.now + self._clock_error) * 10**6

    async def start(self):
        self.now += (down := self._chance.choice([10, 10, 10, 900, 9000]))
        self.downtimes.append(down + CYCLE)
        self._metering = Metering(self.station, new_epoch=self._new_epoch)
        self._writer = self._metering.writer
        self._restart = self._metering.clock.restart
        if await self._write():
            self._new_epoch = False

    async def cycle(self):
        self.now += CYCLE
        row = {"FT-201": PULSE_RATE * self.now, "restart": self._restart}
        inputs = snapshot(
            self.station,
            [row | {"elapsed": self._metering.clock.elapsed(self.now - self._booted_at)}],
        )
        inputs.time[0], self._restart = self._label, Restart.NO
        made = add_cycle(self._metering, self._computers[0], inputs)
        ends = [each.end for each in made.all_entries if isinstance(each, Record)]
        self._surprises += any(end % HOUR or end > START + self.now * 10**6 for end in ends)
        self._surprises += bool(self._clock_error)
        self.labels.append(self._label)
        self.true_time.setdefault(made.after.cycle, self.now)
        await self._write()

    async def _write(self):
        worked = await self._writer.write_what_waits()
        if not self._disk.has_crashed and self._chance.random() < 0.8:
            await self._deliver()
        return worked

    async def _deliver(self):
        outbox = self._metering.outbox
        while (
            batch := outbox.take_live()
            or await outbox.take_entries()
            or await outbox.take_cycles(outbox.to_json, 50)
        ):
            for topic, text, _ in batch.publications:
                self._receive(topic, json.loads(text))
            batch.acknowledge()
        outbox.settle(float("inf"))

    def _receive(self, topic, message):
        if topic.endswith(("reading", "backlog")):
            name = message["meter"], message["epoch"], message["seq"]
            assert self.readings.setdefault(name, message) == message, "rule 2"
        else:  # One that went out while the ledger failed comes again when it is stored.
            keys = (
                "type",
                "time",
                "meter",
                "period",
                "of",
                "start",
                "end",
                "quantities",
                "message",
            )
            self.entries[json.dumps([message.get(key) for key in keys])] = message

    async def _crash(self, *, power):
        self._disk.crash_after(self._chance.randrange(12), power=power)
        if self._chance.random() < 0.7:
            await self.cycle()
        self._disk.crash()
        self._writer.close()
        self._disk.come_back()
        if power:
            self._boots, self._booted_at = self._boots + 1, self.now

    async def _stop(self):
        self._writer.stop()
        await self._write()
        self._writer.close()

    async def kill(self):
        await self._crash(power=False)
        await self.start()

    async def power_cut(self):
        await self._crash(power=True)
        await self.start()

    async def lose_the_logs_tail(self):
        await self._crash(power=self._chance.random() < 0.5)
        files = files_in(self._disk.folder)
        log = files.get("ledger.sqlite-wal", b"")
        files["ledger.sqlite-wal"] = log[: round(len(log) * self._chance.uniform(0.6, 1))]
        self._disk.replace_files(files, in_place=True)
        await self.start()

    async def restart(self):
        await self._stop()
        await self.start()

    async def make_a_copy(self):
        if self._writer.durable and not self._disk.is_full:
            backup.back_up(
                self._disk.folder, copy := self._disk.folder.with_name(f"copy-{len(self._copies)}")
            )
            self._copies.append((copy, files_in(self._disk.folder), self._surprises))

    async def restore(self):
        if not self._copies:
            return
        await self._stop()
        self._disk.is_full = False
        copy, whole_folder, surprises = self._chance.choice(self._copies[-3:])
        folder = self._disk.folder
        match self._chance.choice(["command", "file by hand", "folder by hand"]):
            case "command":
                backup.restore(folder, self.station.name, copy, {"by": "test", "reason": ""})
                self._disk.replace_files(files_in(folder), in_place=True)
            case "file by hand":
                mark = (
                    {"ledger.mark": files_in(folder)["ledger.mark"]}
                    if self._chance.random() < 0.5
                    else {}
                )
                self._disk.replace_files({"ledger.sqlite": copy.read_bytes()} | mark, in_place=True)
            case "folder by hand":
                self._disk.replace_files(whole_folder, in_place=self._chance.random() < 0.5)
                # A copy cannot know of a record that was issued before its time.
                self._new_epoch = self._surprises != surprises
        await self.start()

    async def put_the_directory_back(self):
        """Over the files of a flowd that was stopped or killed, or in their place."""
        if self._copies:
            await (self._stop() if self._chance.random() < 0.5 else self._crash(power=False))
            _, files, _ = self._chance.choice(self._copies[-3:])
            self._disk.replace_files(files, in_place=self._chance.random() < 0.5)
            self._date_the_mark_later()
            await self.start()

    def _date_the_mark_later(self):
        """Files are dated by the real clock, on which no cycle passes here."""
        later = (mark := self._disk.folder / "ledger.mark").stat().st_mtime + CYCLE
        os.utime(mark, (later, later))

    async def fill_or_free_the_disk(self):
        self._disk.is_full = not self._disk.is_full and self._chance.random() < 0.5

    async def step_the_clock(self):
        wrong = self._chance.choice([-40, 40, -7000, 21_600, 3 * 10**8])
        self._clock_error = 0 if self._clock_error else wrong

    async def reload(self):
        self._computers.reverse()

    async def finish(self):
        """With a sound disk and clock, until every period that holds gas has been closed."""
        self._disk.is_full, self._clock_error = False, 0
        for _ in range(4):
            await self.cycle()
        await self._stop()
        self.last_time, self.now = self.now, self.now + 90_000
        await self.start()
        self.downtimes.pop()
        self._chance = random.Random()
        await self.cycle()
        await self._deliver()
        await self._stop()


async def live(example, monkeypatch, seed, weights):
    example.with_counter().set("station", cycle=f"{CYCLE} s")
    example.document["meters"] = {
        name: example.document["meters"][name] for name in ("FE-101", "FE-201")
    }
    chance = random.Random(seed)
    with Disk(example.folder / "data").mounted(monkeypatch) as disk:
        gateway = Gateway(example, disk, chance, monkeypatch)
        await gateway.start()
        await gateway.cycle()
        gateway.first_time = gateway.now
        while gateway.done["kill"] + gateway.done["power_cut"] < CRASHES_PER_GATEWAY:
            [action] = chance.choices(list(weights), list(weights.values()))
            await getattr(gateway, action)()
            gateway.done[action] += 1
        await gateway.finish()
        assert audit(gateway.station).problems == []
    return gateway


def gas(entry, name):
    return entry["quantities"][name]["value"] + entry["fault_quantities"][name]["value"]


def volume_per_second(gateway):
    good = having(gateway.readings.values(), meter="FE-201", quality="good")
    return good[0]["values"]["actual_flow"]["value"] / 3600


def check_that_no_gas_is_counted_twice_or_lost_in_silence(gateway):
    entries, rate = list(gateway.entries.values()), volume_per_second(gateway)
    unaccounted = sum(gateway.downtimes) + CYCLE * gateway.done["kill"]
    assert having(entries, type="gap", cause="downtime")
    for event in having(entries, type="ledger_behind") + having(entries, cause="ledger_lost"):
        since = gateway.true_time.get(event.get("last_cycle"), 0)
        resumed = min(
            (t for c, t in gateway.true_time.items() if c >= event.get("cycle", 0) > 0),
            default=gateway.now,
        )
        unaccounted += max(resumed - since, 0)
    for period in ("hour", "day"):
        records = having(entries, type="record", meter="FE-201", period=period)
        withheld = having(entries, type="record_withheld", meter="FE-201", of=period)
        billed = sum(gas(each, "actual_volume") for each in records) / rate
        said = sum(gas(each, "actual_volume") for each in withheld) / rate
        passed = gateway.last_time - gateway.first_time
        assert billed <= passed * 1.002, "rule 1"  # After a reboot, K is that of another flow.
        assert billed + said + unaccounted >= passed * 0.998, "rule 1"


def check_that_bases_are_kept_apart_and_no_total_falls_in_silence(gateway):
    entries, by_epoch = list(gateway.entries.values()), defaultdict(list)
    for record in having(entries, type="record", meter="FE-101"):
        if gas(record, "mass"):
            [density] = {gateway.densities[config] for config in record["configs"]}
            assert gas(record, "standard_volume") == approx(gas(record, "mass") / density), "rule 3"
    for (meter, epoch, _), reading in sorted(gateway.readings.items()):
        by_epoch[epoch] += [reading] if meter == "FE-101" else []
    for before, after in (pair for own in by_epoch.values() for pair in pairwise(own)):
        mass, volume = (
            after["totals"][k]["value"] - before["totals"][k]["value"]
            for k in ("mass", "standard_volume")
        )
        assert mass >= 0, "rule 3"
        assert volume == approx(mass / gateway.densities[after["config"]]), "rule 3"
    assert bool(having(entries, type="totals_restarted", cause="base")) == bool(
        gateway.done["reload"]
    )


def check_that_gas_is_dated_as_it_was_labelled(gateway):
    labels, seconds = sorted(gateway.labels), Counter()
    for record in having(gateway.entries.values(), type="record", meter="FE-101", period="hour"):
        seconds[microseconds(record["start"]) // 3_600_000_000] += record["flow_time"]
    for hour, filed in seconds.items():
        first, last = (bisect_left(labels, (hour * 3600 + s) * 10**6) for s in (0, 3600 + CYCLE))
        assert filed <= CYCLE * (last - first) + 1e-6, "rule 4"


# 14 and 31 lose the mark, and later restore a copy of which the new mark knows nothing.
@pytest.mark.parametrize("seed", sorted({*range(CRASHES // CRASHES_PER_GATEWAY), 14, 31}))
async def test_any_mix_of_faults_keeps_the_four_rules(example, monkeypatch, seed):
    weights = {"cycle": 30, "kill": 2, "power_cut": 2, "lose_the_logs_tail": 0.7, "restart": 0.5}
    weights |= {"make_a_copy": 1.5, "restore": 0.7, "fill_or_free_the_disk": 2}
    gateway = await live(example, monkeypatch, seed, weights | {"step_the_clock": 2, "reload": 1})
    check_that_no_gas_is_counted_twice_or_lost_in_silence(gateway)
    check_that_bases_are_kept_apart_and_no_total_falls_in_silence(gateway)
    check_that_gas_is_dated_as_it_was_labelled(gateway)


@pytest.mark.parametrize("seed", range(CRASHES // CRASHES_PER_GATEWAY // 2))
async def test_kills_and_power_cuts_alone_lose_no_reading_and_no_pulse(example, monkeypatch, seed):
    gateway = await live(example, monkeypatch, seed, {"cycle": 8, "kill": 1, "power_cut": 1})
    entries = list(gateway.entries.values())
    assert not having(entries, type="ledger_behind")
    numbers = sorted(seq for meter, _, seq in gateway.readings if meter == "FE-201")
    assert numbers == list(range(1, len(numbers) + 1))
    billed = sum(gas(r, "actual_volume") for r in having(entries, meter="FE-201", period="hour"))
    passed = gateway.last_time - gateway.first_time
    assert billed / volume_per_second(gateway) == approx(passed, rel=0.002)


# 20 writes a copy over the files of the very run that it was taken from.
@pytest.mark.parametrize("seed", sorted({*range(1, CRASHES // CRASHES_PER_GATEWAY // 2), 20}))
async def test_directories_that_are_put_back_issue_no_gas_twice(example, monkeypatch, seed):
    weights = {"cycle": 14, "kill": 2, "power_cut": 2, "restart": 0.5}
    weights |= {"make_a_copy": 2, "put_the_directory_back": 1.5}
    gateway = await live(example, monkeypatch, seed, weights)
    assert having(gateway.entries.values(), type="ledger_behind", cause="copy")
    check_that_no_gas_is_counted_twice_or_lost_in_silence(gateway)
