"""JSON Schemas of what flowd publishes. Later releases may add fields, so these allow others."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field, TypeAdapter
from typing_extensions import TypedDict

_Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
_Quality = Literal["good", "uncertain", "bad"]


class Amount(TypedDict):
    value: float | None
    unit: str


class Quantity(Amount):
    """u is the standard uncertainty, and U = k·u the expanded one."""

    u: float | None
    U: float | None
    k: float
    low: NotRequired[float]
    high: NotRequired[float]


class Extremes(TypedDict):
    low: float
    high: float
    unit: str


class Base(TypedDict):
    """What standard volume and energy refer to."""

    pressure: Amount
    temperature: Amount
    combustion_temperature: Amount
    water: NotRequired[str]


class Balance(TypedDict):
    """What a record's `en` follows from: it is |difference| / limit."""

    quantity: str
    difference: float
    U: float
    limit: float
    throughput: float
    unit: str
    compared_time: float


_Message = TypedDict("_Message", {"schema": Literal[1], "station": str})  # noqa: UP013


class _Stamped(_Message):
    time: _Time
    epoch: str
    version: str


class Reading(_Stamped):
    meter: str
    seq: int
    quality: _Quality
    flags: list[str]
    values: dict[str, Quantity]
    totals: dict[str, Quantity]
    fault_totals: dict[str, Amount]
    reverse_totals: NotRequired[dict[str, Quantity]]
    reverse_fault_totals: NotRequired[dict[str, Amount]]
    details: dict[str, float | str | None]
    base: NotRequired[Base]
    config: str
    skipped: NotRequired[int]


class _Entry(_Stamped):
    id: NotRequired[int]
    hash: NotRequired[str]
    durable: NotRequired[Literal[False]]


class Record(_Entry):
    type: Literal["record"]
    meter: str
    period: Literal["hour", "day"]
    start: _Time
    end: _Time
    duration: float
    quality: _Quality
    flags: list[str]
    quantities: dict[str, Quantity]
    fault_quantities: dict[str, Amount]
    reverse_quantities: NotRequired[dict[str, Quantity]]
    reverse_fault_quantities: NotRequired[dict[str, Amount]]
    reverse_flow_time: NotRequired[float]
    en: NotRequired[float | None]
    balance: NotRequired[Balance]
    flow_time: float
    uncertain_time: float
    gap_time: float
    substitute_time: NotRequired[float]
    frozen_time: NotRequired[float]
    frozen_quantities: NotRequired[dict[str, Amount]]
    means: dict[str, Amount]
    linear_means: NotRequired[dict[str, Amount]]
    extremes: NotRequired[dict[str, Extremes]]
    integral_value: NotRequired[Amount]
    heating_value: NotRequired[Amount]
    relative_density: NotRequired[float | None]
    identifiers: NotRequired[dict[str, str]]
    base: NotRequired[Base]
    configs: list[str]


class Event(_Entry):
    """Each type has further fields of its own."""

    type: str
    message: str


class CorrectionEntry(_Entry):
    """An hour's record as it is to be billed. A later one for the same record supersedes it."""

    type: Literal["correction"]
    meter: str
    start: _Time
    end: _Time
    record_id: int
    correction: str
    method: Literal["inputs", "integral_value", "members", "estimate"]
    corrected: dict[str, Any]
    by: str
    reason: str
    message: str


class Overrun(TypedDict):
    time: _Time
    duration_ms: float
    stages_ms: dict[str, float]


class Analysis(TypedDict):
    figures: dict[str, float]
    age: float


class Frozen(Amount):
    until: _Time
    by: str


class Online(_Stamped):
    online: Literal[True]
    config: str
    cycles: int
    overruns: int
    missed_cycles: int
    budget_ms: float
    cycle_ms: float
    longest_cycle_ms: float
    stages_ms: dict[str, float]
    last_overrun: Overrun | None
    devices: dict[str, bool]
    analyses: dict[str, Analysis | None]
    alarms: list[dict[str, str]]
    frozen: NotRequired[dict[str, Frozen]]
    durable: bool
    ledger_problem: str | None
    broker_problem: str | None
    backlog: int
    dropped: int


class Offline(_Message):
    online: Literal[False]
    reason: Literal["stopped", "lost"]


_PAYLOADS: dict[str, Any] = {
    "reading": Reading,
    "record": Record,
    "correction": CorrectionEntry,
    "event": Event,
    "status": Online | Offline,
}


def payload_schema(name: str) -> dict[str, Any]:
    return TypeAdapter(_PAYLOADS[name]).json_schema()
