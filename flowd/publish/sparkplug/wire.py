"""The part of Sparkplug B's protobuf schema that flowd uses."""

from collections.abc import Iterable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

REBIRTH = "Node Control/Rebirth"
_SCHEMA = {
    "PropertyValue": {1: "uint32 type", 3: "uint32 int_value", 8: "string string_value"},
    "PropertySet": {1: "repeated string keys", 2: "repeated PropertyValue values"},
    "Metric": {
        1: "string name",
        2: "uint64 alias",
        3: "uint64 timestamp",
        4: "uint32 datatype",
        5: "bool is_historical",
        7: "bool is_null",
        9: "PropertySet properties",
        11: "uint64 long_value",
        13: "double double_value",
        14: "bool boolean_value",
        15: "string string_value",
    },
    "Payload": {1: "uint64 timestamp", 2: "repeated Metric metrics", 3: "uint64 seq"},
}


def _payload_class() -> Any:
    """Built from the table above, so that no generated code is tied to a protobuf version."""
    field: Any = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for message, fields in _SCHEMA.items():
        described = file.message_type.add(name=message)
        for number, declaration in fields.items():
            *repeated, kind, name = declaration.split()
            described.field.add(
                name=name,
                number=number,
                label=field.LABEL_REPEATED if repeated else field.LABEL_OPTIONAL,
                type=getattr(field, f"TYPE_{kind.upper()}", field.TYPE_MESSAGE),
                type_name=f".{kind}" if kind in _SCHEMA else None,
            )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


class DataType(IntEnum):
    INT32 = 3
    INT64 = 4
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12


_VALUE_FIELDS = {
    bool: (DataType.BOOLEAN, "boolean_value"),
    int: (DataType.INT64, "long_value"),
    float: (DataType.DOUBLE, "double_value"),
    str: (DataType.STRING, "string_value"),
    type(None): (DataType.DOUBLE, "is_null"),
}


class Metric(NamedTuple):
    name: str
    value: bool | int | float | str | None
    time: int
    """Milliseconds since 1970."""
    unit: str = ""
    quality: int | None = None
    is_historical: bool = False
    alias: int | None = None


def encode(time: int, seq: int | None, metrics: Iterable[Metric], *, birth: bool = False) -> bytes:
    payload = _Payload(timestamp=time, seq=seq)
    for name, value, sampled_at, unit, quality, is_historical, alias in metrics:
        entry = payload.metrics.add()  # To pass its fields as keywords takes twice as long.
        # The specification would leave the type out of data, but common decoders then read null.
        entry.datatype, field = _VALUE_FIELDS[type(value)]
        entry.timestamp = sampled_at
        setattr(entry, field, True if value is None else value)
        if birth or not alias:
            entry.name = name
        if alias:
            entry.alias = alias
        if is_historical:
            entry.is_historical = True
        if quality is not None or (birth and unit):
            entry.properties.CopyFrom(_properties(unit if birth else "", quality))
    return bytes(payload.SerializeToString())


@cache
def _properties(unit: str, quality: int | None) -> Any:
    properties = _Payload().metrics.add().properties
    if unit:
        properties.keys.append("engUnit")
        properties.values.add(type=DataType.STRING, string_value=unit)
    if quality is not None:
        properties.keys.append("Quality")
        properties.values.add(type=DataType.INT32, int_value=quality)
    return properties


def asks_for_rebirth(command: bytes) -> bool:
    try:
        metrics = _Payload.FromString(command).metrics
    except DecodeError:
        return False
    return any(metric.name == REBIRTH and metric.boolean_value for metric in metrics)
