"""What a message from the broker is, or why it is set aside. Unknown fields are no fault."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, NoReturn, NotRequired

from pydantic import (
    AfterValidator,
    AwareDatetime,
    Field,
    Strict,
    StrictBool,
    TypeAdapter,
    ValidationError,
)
from typing_extensions import TypedDict

from flowd.engine import SCHEMA, Payload
from flowd.ledger import CORRECTION
from flowd.mqtt import LARGEST_BODY, Received

READING_TOPICS = "+/+/reading", "+/+/backlog"
OTHER_TOPICS = "+/+/record", "+/+/correction", "+/event", "+/status"
_LARGEST_READING = 64_000
_OF_THE_JOURNAL = "id", "cycle", "cycle_digest", "hash", "durable", "epoch", "version"


def time_text(time: datetime) -> str:
    """As in a payload. Such texts sort as their times do."""
    try:
        return time.astimezone(UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
    except OverflowError:
        raise ValueError("it is before the year 1 or after 9999") from None


def storable(text: str) -> str:
    """Without what a database's text cannot hold."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


def _time_in(text: str) -> str:
    if (time := datetime.fromisoformat(text)).tzinfo is None:
        raise ValueError("it has no time zone")
    return time_text(time)


_Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,200}$")]
_Count = Annotated[int, Strict(), Field(ge=0, lt=2**40)]
_Number = Annotated[float, Strict(), Field(allow_inf_nan=False)] | None
_Time = Annotated[str, AfterValidator(_time_in)]
_Quality = Literal["good", "uncertain", "bad"]


class _Figure(TypedDict):
    value: _Number
    U: NotRequired[_Number]
    unit: _Name


_Sent = TypedDict("_Sent", {"schema": Literal[1], "station": _Name})  # noqa: UP013


class _ReadingFields(_Sent):
    meter: _Name
    epoch: _Name
    seq: _Count
    time: Annotated[AwareDatetime, Strict()]
    quality: _Quality
    values: dict[str, _Figure]
    skipped: NotRequired[_Count]


class _StatusFields(_Sent):
    online: StrictBool
    backlog: NotRequired[_Count]
    alarms: NotRequired[list[Any]]


class _EntryFields(_Sent):
    epoch: _Name
    time: _Time
    type: _Name
    meter: NotRequired[_Name | None]


class _ChainFields(TypedDict):
    id: Annotated[_Count, Field(ge=1)]
    cycle: _Count
    hash: Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


class _AmountFields(TypedDict):
    quality: _Quality
    quantities: dict[_Name, _Figure]
    fault_quantities: NotRequired[dict[_Name, _Figure]]
    reverse_quantities: NotRequired[dict[_Name, _Figure]]
    reverse_fault_quantities: NotRequired[dict[_Name, _Figure]]


class _OfAPeriod(TypedDict):
    meter: _Name
    start: _Time
    end: _Time


class _RecordFields(_OfAPeriod, _AmountFields):
    period: Literal["hour", "day"]


class _CorrectionFields(_OfAPeriod):
    record_id: _Count
    corrected: _AmountFields


_READING, _STATUS = TypeAdapter(_ReadingFields), TypeAdapter(_StatusFields)
_ENTRY, _CHAIN = TypeAdapter(_EntryFields), TypeAdapter(_ChainFields)
_OF_TYPE: dict[str, TypeAdapter[Any]] = {
    "record": TypeAdapter(_RecordFields),
    CORRECTION: TypeAdapter(_CorrectionFields),
}


class ArrivedReading(NamedTuple):
    series: tuple[str, str, str]
    """Its station, meter and epoch."""
    seq: int
    skipped: int
    time: str
    quality: str
    text: str
    topic: str


@dataclass(frozen=True)
class ArrivedEntry:
    """A record, a correction or an event."""

    fields: Payload
    """Those that have been checked. It has no `id` or `hash` if the station's ledger had failed."""
    payload: Payload
    text: str
    topic: str

    @cached_property
    def content(self) -> str:
        """A digest that is the same for an entry before and after it went into the ledger."""
        own = {key: value for key, value in self.payload.items() if key not in _OF_THE_JOURNAL}
        return hashlib.sha256(json.dumps(own).encode()).hexdigest()[:32]


class Amount(NamedTuple):
    quantity: str
    direction: str
    measured: float | None
    uncertainty: float | None
    substituted: float
    unit: str


def amounts_of(record: Payload) -> Iterator[Amount]:
    for direction, way in (("forward", ""), ("reverse", "reverse_")):
        for name, own in record.get(f"{way}quantities", {}).items():
            substituted = record.get(f"{way}fault_quantities", {}).get(name, {}).get("value")
            yield Amount(
                name, direction, own["value"], own.get("U"), substituted or 0.0, own["unit"]
            )


class ArrivedStatus(NamedTuple):
    station: str
    online: bool
    backlog: int | None
    alarms: int | None
    text: str


class SetAside(NamedTuple):
    topic: str
    cause: str
    """One of malformed, oversized and conflict."""
    reason: str
    content: bytes
    size: int
    station: str | None = None


Arrival = ArrivedReading | ArrivedEntry | ArrivedStatus | SetAside


def conflict(station: str, topic: str, text: str, reason: str) -> SetAside:
    return SetAside(topic, "conflict", reason, text.encode(), len(text.encode()), station)


def read_message(message: Received, prefix: str) -> Arrival:
    topic, content = message.topic, message.payload
    *names, leaf = topic.removeprefix(f"{prefix}/").split("/")
    is_reading = leaf in ("reading", "backlog")
    if message.size > min(
        len(content), largest := _LARGEST_READING if is_reading else LARGEST_BODY
    ):
        reason = f"it has {message.size:,} bytes, and the limit is {largest:,}"
        return SetAside(topic, "oversized", reason, content, message.size)
    try:
        if not topic.startswith(f"{prefix}/"):
            raise ValueError(f"its topic does not begin with the --topic-prefix, {prefix}")
        if is_reading:
            return _reading(topic, names, content)
        return _status(names, content) if leaf == "status" else _entry(topic, names, leaf, content)
    except ValidationError as error:
        first = error.errors()[0]
        reason = ": ".join(filter(None, [".".join(map(str, first["loc"])), first["msg"]]))
        if first["loc"] == ("schema",) and first["type"] != "missing":
            reason = f"its schema is not {SCHEMA}; upgrade the collector, and use `flowd resend`"
    except (ValueError, RecursionError) as error:
        reason = str(error)
    return SetAside(topic, "malformed", reason, content, message.size)


def _reading(topic: str, names: list[str], content: bytes) -> ArrivedReading:
    own, text = _READING.validate_json(content), content.decode()
    _check_topic(names, [own["station"], own["meter"]])
    if "NaN" in text or "Infinity" in text:
        _strictly(text)
    if "\\u0000" in text:  # PostgreSQL's JSON functions would fail at this row, in every query.
        raise ValueError("it has a null character")
    series, skipped = (own["station"], own["meter"], own["epoch"]), own.get("skipped", 0)
    time = time_text(own["time"])
    return ArrivedReading(series, own["seq"], skipped, time, own["quality"], text, topic)


def _status(names: list[str], content: bytes) -> ArrivedStatus:
    own = _STATUS.validate_python(_strictly(text := content.decode()))
    _check_topic(names, [own["station"]])
    alarms = len(own["alarms"]) if "alarms" in own else None
    return ArrivedStatus(own["station"], own["online"], own.get("backlog"), alarms, text)


def _entry(topic: str, names: list[str], leaf: str, content: bytes) -> ArrivedEntry:
    payload = _strictly(text := content.decode())
    fields: Payload = dict(_ENTRY.validate_python(payload))
    if payload.get("durable") is not False:
        fields |= _CHAIN.validate_python(payload)
    if further := _OF_TYPE.get(fields["type"]):
        fields |= further.validate_python(payload)
        _check_topic([*names, leaf], [fields["station"], fields["meter"], fields["type"]])
    else:
        _check_topic([*names, leaf], [fields["station"], "event"])
    return ArrivedEntry(fields, payload, text, topic)


def _check_topic(levels: list[str], stated: list[str]) -> None:
    """The broker's access rules go by topic, so no station can speak for another."""
    if levels != stated:
        raise ValueError(f"by its content, its topic would have {'/'.join(stated)}")


def _strictly(text: str) -> Any:
    return json.loads(text, parse_constant=_refuse)


def _refuse(word: str) -> NoReturn:
    raise ValueError(f"{word} is no number of JSON")
