"""Format 1 of the ledger, and the inputs of a recording. Files have these layouts: change none."""

import io
import json
import struct
import zlib
from typing import Any

import numpy as np
from numpy.lib import recfunctions

from flowd.engine.analyses import AnalyserMemory
from flowd.engine.signals import blank_memory
from flowd.engine.snapshot import Snapshot
from flowd.engine.state import METER, Alarm, EngineState, OpenPeriod
from flowd.jit import struct_array
from flowd.ledger.layouts import Names, copy_fields, copy_meters, numbered, present_names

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
_METER: list[Any] = [("seq", "<i8"), ("totals", _AMOUNTS), ("hour", _SUMS), ("day", _SUMS)]
_WATCH = np.dtype([("cycles_to_check", "<i8"), ("mean_misfit", "<f8")])
_STORED_METER = np.dtype([*_METER, ("watch", _WATCH)])
_METER_WITH_MEMORY = np.dtype([*_METER, ("memory", "<f8", 2)])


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


def plain_fields(state: EngineState) -> dict[str, Any]:
    """All of a state but its arrays, as JSON can hold it."""
    return {
        "epoch": state.epoch,
        "cycle": state.cycle,
        "time": state.time,
        "elapsed": state.elapsed,
        "signal_keys": state.signal_keys,
        "meter_keys": state.meter_keys,
        "periods": {name: period._asdict() for name, period in state.periods.items()},
        "alarms": [[key, alarm._asdict()] for key, alarm in state.alarms.items()],
        "analyses": {gas: analysis._asdict() for gas, analysis in state.analyses.items()},
    }


def pack_state(state: EngineState) -> bytes:
    """A line of JSON and two arrays in numpy's format, which names its fields."""
    kinds, packed = [kind for _, kind in state.meter_keys], io.BytesIO()
    meters, stored = (np.zeros(len(kinds), each) for each in (_METER_WITH_MEMORY, _STORED_METER))
    copy_meters(kinds, np.asarray(state.meters), present_names(), meters, NAMES)
    copy_fields(meters, stored)
    stored["watch"] = recfunctions.unstructured_to_structured(meters["memory"], _WATCH)
    packed.write(json.dumps(plain_fields(state)).encode() + b"\n")
    for array in (np.asarray(state.signals), stored):
        np.save(packed, array, allow_pickle=False)
    return zlib.compress(packed.getvalue(), 1)


def unpack_state(blob: bytes) -> EngineState:
    packed = io.BytesIO(zlib.decompress(blob))
    fields = json.loads(packed.readline())
    stored_signals, stored = np.load(packed), np.load(packed)
    signals, meters = blank_memory(len(stored_signals)), struct_array(len(stored), METER)
    copy_fields(stored_signals, signals)
    copy_fields(stored, with_memory := np.zeros(len(stored), _METER_WITH_MEMORY))
    with_memory["memory"] = recfunctions.structured_to_unstructured(stored["watch"], np.float64)
    kinds = [kind for _, kind in fields["meter_keys"]]
    copy_meters(kinds, with_memory, NAMES, np.asarray(meters), present_names())
    return EngineState(
        epoch=fields["epoch"],
        cycle=fields["cycle"],
        time=fields["time"],
        elapsed=fields["elapsed"],
        signal_keys=tuple(fields["signal_keys"]),
        signals=signals,
        meter_keys=tuple(map(tuple, fields["meter_keys"])),
        meters=meters,
        periods={
            name: OpenPeriod(**period | {"configs": tuple(period["configs"])})
            for name, period in fields["periods"].items()
        },
        alarms={tuple(key): Alarm(**alarm) for key, alarm in fields["alarms"]},
        analyses={gas: AnalyserMemory(**each) for gas, each in fields["analyses"].items()},
    )
