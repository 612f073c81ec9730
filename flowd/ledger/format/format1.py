"""Format 1 of the ledger, and the inputs of a recording. Files have these layouts: change none."""

import json
import sqlite3
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowd.engine import EngineState, Snapshot
from flowd.ledger.format import bounds
from flowd.ledger.format.layouts import Names, copy_fields, numbered
from flowd.ledger.format.rows import Head, digest_of_texts, seal
from flowd.ledger.format.segments import BrokenChainError, Origin, Segment, StoredCycle
from flowd.ledger.format.states import state_from, unpack_parts

_CLOCKS = struct.Struct("<dbI")  # Elapsed, restart, and the number of signals.
_SAMPLE = np.dtype([("value", "<f8"), ("age", "<f8"), ("window", "<f8"), ("quality", "i1")])

_FLOWS = "mass_flow actual_flow standard_flow energy_flow"
_OF_THE_GAS = "pressure temperature equation_of_state composition calorific_value"
_OF_A_ROTOR = f"{_OF_THE_GAS} rotor_signal calibration curve_fit"


def _places(outputs: str, sources: str) -> dict[str, dict[str, int]]:
    return {
        "outputs": numbered(outputs.split()),
        "sources": numbered(sources.split()) | {"counting": 11},
        "means": numbered(["pressure", "temperature", "differential_pressure"]),
        "memory": numbered(["cycles_to_check", "mean_misfit"]),
    }


def _bits(*runs: tuple[int, str]) -> dict[str, int]:
    return {name: first + n for first, names in runs for n, name in enumerate(names.split())}


NAMES = Names(
    places={
        "orifice": _places(
            _FLOWS,
            f"{_OF_THE_GAS} differential_pressure discharge_coefficient expansibility "
            "pipe_diameter bore_diameter jt_model",
        ),
        "turbine": _places(_FLOWS, _OF_A_ROTOR),
        "master_bank": _places(_FLOWS, f"{_OF_A_ROTOR} pressure_under_test temperature_under_test"),
        "two_phase": _places(
            "liquid_flow gas_flow gas_standard_flow",
            "capacitance transit_time differential_pressure capacitance_fit transit_time_fit "
            "differential_pressure_fit calibration_rig equation_of_state composition",
        ),
    },
    bits={
        "flags": _bits(
            (0, "low_flow_cutoff jt_model_out_of_domain after_gap not_durable"),
            (12, "jt_model_disagrees"),
            (16, "gas_out_of_range state_out_of_range geometry_out_of_range reynolds_out_of_range"),
            (20, "pressure_ratio_out_of_range outside_calibration curve_undetermined reverse_flow"),
            (24, "method_unphysical may_condense no_analysis analysis_stale sensors_disagree"),
            (48, "no_input impossible_input no_density no_solution"),
        ),
        "conditions": _bits(
            (0, "good held count_recovered window_filling frames_lost frames_repeated"),
            (6, "frames_torn frame_rate_differs dead_electrode"),
            (24, "missing stale invalid implausible out_of_range counter_start counter_reset"),
            (31, "counter_jump counter_ambiguous too_few_frames no_delay no_live_plane"),
        ),
    },
)

_AMOUNTS = [
    ("measured", "<f8", (4, 2)),
    ("substituted", "<f8", (4, 2)),
    ("budget", "<f8", (4, 12)),
    ("k", "<f8", 4),
]
_SUMS = [
    ("amounts", _AMOUNTS),
    ("seconds", "<f8", 3),
    ("flow_time", "<f8"),
    ("flags", "<i8"),
    ("conditions", "<i8"),
    ("by_flow", "<f8", (3, 2)),
    ("by_time", "<f8", (3, 2)),
]
_METER = np.dtype(
    [("seq", "<i8"), ("totals", _AMOUNTS), ("hour", _SUMS), ("day", _SUMS), ("memory", "<f8", 2)]
)
_RENAMED = {
    "owed_cycles": "pending_cycles",
    "owed_to_sparkplug": "pending_sparkplug",
    "first_owed_entry": "first_pending_entry",
}
_REVISION = 1


def pack_inputs(snapshot: Snapshot) -> bytes:
    samples = np.empty(snapshot.value.shape[1], _SAMPLE)
    for field in _SAMPLE.names or ():
        samples[field] = getattr(snapshot, field)[0]
    clocks = _CLOCKS.pack(snapshot.elapsed[0], snapshot.restart[0], len(samples))
    return b"".join([clocks, samples.tobytes(), snapshot.coverage[0].astype("<f8").tobytes()])


def unpack_inputs(time: int, packed: bytes) -> Snapshot:
    elapsed, restart, count = _CLOCKS.unpack_from(packed)
    samples = np.frombuffer(packed, _SAMPLE, count, _CLOCKS.size)
    coverage = np.frombuffer(packed[_CLOCKS.size + samples.nbytes :], "<f8")
    snapshot = Snapshot.empty(1, count, len(coverage))
    snapshot.time[0], snapshot.elapsed[0], snapshot.restart[0] = time, elapsed, restart
    for field in _SAMPLE.names or ():
        getattr(snapshot, field)[0] = samples[field]
    snapshot.coverage[0] = coverage
    return snapshot


def unpack_state(blob: bytes) -> EngineState:
    fields, signals, stored = unpack_parts(blob)
    copy_fields(stored, meters := np.zeros(len(stored), _METER))
    watch = stored["watch"]
    meters["memory"] = np.column_stack([watch[name] for name in watch.dtype.names])
    return state_from(fields, signals, meters, NAMES)


def read_head(text: str) -> Head:
    fields = {_RENAMED.get(key, key): value for key, value in json.loads(text).items()}
    del fields["checkpoint"], fields["bytes_since_checkpoint"]
    return Head.from_fields(fields)


class _CycleRow(NamedTuple):
    id: int
    time: int
    config: str
    epoch: str
    durable: int
    digest: bytes
    inputs: bytes
    readings: bytes

    def checked_after(self, before: bytes, checkpoint: bytes) -> StoredCycle:
        """The first cycle of a segment also vouches for its `checkpoint`."""
        described = json.dumps(self[:5]).encode()
        if seal(before, checkpoint, described, self.inputs, self.readings) != self.digest:
            raise BrokenChainError(self.id)
        lines = bounds.inflate(self.readings, "a cycle's readings").decode().split("\n")
        texts = [line.split("\t")[1] for line in lines]  # Each follows its meter's name.
        inputs, results = unpack_inputs(self.time, self.inputs), digest_of_texts(texts)
        return StoredCycle(
            self.id,
            self.time,
            self.config,
            bool(self.durable),
            self.digest,
            inputs,
            results,
            texts,
        )


def read_segment(
    connection: sqlite3.Connection, first: int, last: int, after: StoredCycle | None
) -> Segment | None:
    """As `segments.read_segment` does for later formats."""
    query = "SELECT digest_before, state_before FROM checkpoints WHERE cycle = ?"
    if (found := connection.execute(query, [first]).fetchone()) is None:
        return None
    digest_before, checkpoint = found
    long_columns = "config", "epoch", "digest", "inputs", "readings"
    stored = bounds.rows_of_a_segment(
        connection, "cycles", (first, max(first, last)), *long_columns
    )
    rows = list(map(_CycleRow._make, stored))
    if not rows:
        raise BrokenChainError(first)
    opening = rows[0].checked_after(digest_before, checkpoint)
    version = json.loads((opening.texts or [])[0])["version"]

    def cycles() -> Iterator[StoredCycle]:
        yield from [] if after else [opening]
        cycle = after or opening
        for row in rows:
            if row.id > cycle.id:
                yield (cycle := row.checked_after(cycle.digest, b""))

    origin = Origin(opening.config, _REVISION, version, build="", format=1)
    return Segment(first, origin, digest_before, lambda: unpack_state(checkpoint), cycles)
