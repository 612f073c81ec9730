"""What a message from the broker is, or why it is set aside. Unknown fields are no fault."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

from pydantic import (
    TypeAdapter,
    ValidationError,
)

from flowd.ledger import CORRECTION
from flowd.model import SCHEMA, Direction, Origin, Part, Payload, declarations
from flowd.mqtt import LARGEST_BODY, Received

READING_TOPICS = "+/+/reading", "+/+/backlog"
OTHER_TOPICS = "+/+/record", "+/+/correction", "+/event", "+/status"
_LARGEST_READING = 64_000
_OF_THE_JOURNAL = *declarations.JOURNAL_FIELDS, "durable", "epoch", "version"


def storable(text: str) -> str:
    """Without what a database's text cannot hold."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


_READING = TypeAdapter(declarations.ReadingCore)
_STATUS = TypeAdapter(declarations.StatusCore)
_ENTRY = TypeAdapter(declarations.EntryCore)
_CHAIN = TypeAdapter(declarations.ChainCore)
_OF_TYPE: dict[str, TypeAdapter[Any]] = {
    "record": TypeAdapter(declarations.RecordCore),
    CORRECTION: TypeAdapter(declarations.CorrectionCore),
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
    """A record's rows in the table of amounts, which keeps each station's own units."""
    for direction in Direction:
        faults = record.get(f"{Part(direction, Origin.FAULT).prefix}quantities", {})
        for name, own in record.get(f"{direction.prefix}quantities", {}).items():
            fault = faults.get(name, {}).get("value") or 0.0
            yield Amount(name, direction.value, own["value"], own.get("U"), fault, own["unit"])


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
    return ArrivedReading(series, own["seq"], skipped, own["time"], own["quality"], text, topic)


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
