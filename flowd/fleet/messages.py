"""What a message from the broker is, or why it is set aside. Unknown fields are no fault."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

from pydantic import (
    TypeAdapter,
    ValidationError,
)

from flowd.fleet.journal.keys import key_from_pem
from flowd.fleet.journal.summaries import CONTENT_ERRORS, summary_of
from flowd.ledger import CORRECTION, PublicKey
from flowd.model import HOUR, SCHEMA, Payload, declarations, format_time, parse_time
from flowd.mqtt import LARGEST_BODY, Received

READING_TOPICS = "+/+/reading", "+/+/backlog"
OTHER_TOPICS = "+/+/record", "+/+/correction", "+/event", "+/status"
_LARGEST_READING = 64_000
_LONGEST_SILENCE = HOUR + HOUR // 12  # Between the entries of a station that runs.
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
    summary: str | None
    key: PublicKey | None
    """The one that it introduces, and is signed by."""
    received: str | None = None
    """Only if that was earlier."""

    @cached_property
    def content(self) -> str:
        """A digest that is the same for an entry before and after it went into the ledger."""
        own = {key: value for key, value in self.payload.items() if key not in _OF_THE_JOURNAL}
        return hashlib.sha256(json.dumps(own).encode()).hexdigest()[:32]


class ArrivedStatus(NamedTuple):
    station: str
    online: bool
    backlog: int | None
    alarms: int | None
    text: str
    reason: str | None
    time: str | None
    entry_due: str | None
    """Without a latest entry: the time after which there must be one."""
    latest_id: int | None
    latest_hash: str | None
    key: PublicKey | None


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
    except CONTENT_ERRORS as error:
        reason = str(error) if isinstance(error, ValueError) else f"it cannot be read: {error!r}"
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
    time, latest, pem = own.get("time"), own.get("latest_entry"), own.get("public_key")
    due = format_time(parse_time(time) - _LONGEST_SILENCE) if time and not latest else None
    return ArrivedStatus(
        *(own["station"], own["online"], own.get("backlog"), alarms, text, own.get("reason")),
        *(time, due, latest["id"] if latest else None, latest["hash"] if latest else None),
        key=key_from_pem(pem) if pem else None,
    )


def _entry(topic: str, names: list[str], leaf: str, content: bytes) -> ArrivedEntry:
    payload = _strictly(text := content.decode())
    fields: Payload = dict(_ENTRY.validate_python(payload))
    if payload.get("durable") is not False:
        fields |= _CHAIN.validate_python(payload)
    elif not payload.keys().isdisjoint(("id", "cycle")):
        raise ValueError("it is not durable, and yet has a place in the journal")
    if further := _OF_TYPE.get(fields["type"]):
        fields |= further.validate_python(payload)
        _check_topic([*names, leaf], [fields["station"], fields["meter"], fields["type"]])
    else:
        _check_topic([*names, leaf], [fields["station"], "event"])
    key = key_from_pem(payload["public_key"]) if fields["type"] == "new_key" else None
    key = key if key and key.id == fields.get("signed_by") else None
    return ArrivedEntry(fields, payload, text, topic, summary_of(payload, fields), key)


def _check_topic(levels: list[str], stated: list[str]) -> None:
    """The broker's access rules go by topic, so no station can speak for another."""
    if levels != stated:
        raise ValueError(f"by its content, its topic would have {'/'.join(stated)}")


def _strictly(text: str) -> Any:
    return json.loads(text, parse_constant=_refuse)


def _refuse(word: str) -> NoReturn:
    raise ValueError(f"{word} is no number of JSON")
