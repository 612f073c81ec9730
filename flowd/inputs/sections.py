"""What the sections of a station file are made of, and their mistakes in plain words."""

import json
import re
from collections.abc import Mapping
from ipaddress import IPv6Address
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PlainValidator,
    ValidationError,
    model_validator,
)

from flowd.errors import InputError, closest, suggest
from flowd.inputs import units
from flowd.inputs.secrets import is_secret, without_secrets
from flowd.inputs.toml import key_path
from flowd.inputs.uncertainty import Uncertainty, parse_uncertainty
from flowd.inputs.units import Dimension

_Section = TypeVar("_Section", bound="Section")
_MOST_PROBLEMS = 100
_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{1,20}")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")


class Section(BaseModel):
    """One table of a station file."""

    # Most stations use few kinds of table, so each is made ready only when it is first read.
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="wrap")
    @classmethod
    def _read_as_meant(cls, table: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """A number in quotes, or a choice in other capitals, can mean only one thing."""
        while True:
            try:
                return validate(table)
            except ValidationError as invalid:
                meanings = {
                    (error["loc"][0], error["input"]): meant
                    for error in invalid.errors()
                    if error["loc"] and (meant := _meant(error)) not in (None, error["input"])
                }
                if not meanings:
                    raise
                corrected = {key: _replaced(key, each, meanings) for key, each in table.items()}
                if corrected == table:
                    raise
                table = corrected


def _meant(error: Mapping[str, Any]) -> object:
    """The value that a refused text stands for, or None."""
    if not isinstance(error["input"], str):
        return None
    text = error["input"].strip()
    match error["type"]:
        case "int_type" | "literal_error" if _WHOLE_NUMBER.fullmatch(text):
            return int(text)
        case "float_type" if _NUMBER.fullmatch(text):
            return float(text)
        case "bool_type":
            return {"true": True, "false": False}.get(text.lower())
        case "literal_error":
            choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
            alike = [choice for choice in choices if _letters(choice) == _letters(text)]
            return alike[0] if len(alike) == 1 else None
    return None


def _letters(text: str) -> str:
    return re.sub(r"[\s_-]", "", text).casefold()


def _replaced(key: str, stated: object, meanings: Mapping[Any, object]) -> object:
    """A key's value, with each text in it that has a meaning replaced."""
    if isinstance(stated, list):
        return [_replaced(key, each, meanings) for each in stated]
    if isinstance(stated, dict):
        return {name: _replaced(key, each, meanings) for name, each in stated.items()}
    return meanings.get((key, stated), stated) if isinstance(stated, str) else stated


def quantity(dimension: Dimension, *, zero_allowed: bool = False) -> BeforeValidator:
    """Reads a string such as "200 mm" as a positive number in SI."""

    def read(text: object) -> float:
        value = units.parse_quantity(text, dimension)
        if value < 0 or (value == 0 and not zero_allowed):
            raise ValueError(f'"{text}" is too low; give a value above zero')
        return value

    return BeforeValidator(read)


def between(low: str, high: str, dimension: Dimension) -> BeforeValidator:
    """Reads a quantity that has narrow bounds, where a slip of the unit would go unnoticed."""

    def read(text: object) -> float:
        value = units.parse_quantity(text, dimension)
        lowest, highest = (units.parse_quantity(bound, dimension) for bound in (low, high))
        if not lowest <= value <= highest:
            raise ValueError(f'"{text}" is not between {low} and {high}; check number and unit')
        return value

    return BeforeValidator(read)


def uncertainty_of(dimension: Dimension) -> PlainValidator:
    """Reads the expanded uncertainty of a quantity as a standard one."""
    return PlainValidator(
        lambda stated: parse_uncertainty(stated, units.parse_unit(dimension.usual_unit))
    )


def _temperature_difference(stated: object) -> float:
    number, unit = units.split_quantity(stated)
    if number <= 0:
        raise ValueError(f'"{stated}" is too low; give a value above zero')
    return number * unit.require(units.TEMPERATURE).scale


def _size(stated: object) -> int:
    number, unit = units.split_quantity(stated)
    if not unit.symbol.endswith("B") or (size := unit.to_si(number) / 8) < 100_000:
        raise ValueError(f'"{stated}" is not a size of 100 kB or more; write it like "2 GB"')
    return int(size)


def check_topic_level(name: str) -> str:
    """A name, provided that it can stand as one level of an MQTT topic."""
    if not 0 < len(name) <= 200 or not name.isprintable() or set(name) & set("/+#"):
        raise ValueError(
            "this name goes into MQTT topics; use 1 to 200 printable characters and no /, + or #"
        )
    return name


def check_host(host: str) -> str:
    """A host name or an IP address, provided that it could be one."""
    if not re.fullmatch(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?", host, re.ASCII):
        try:
            IPv6Address(host)
        except ValueError:
            may_hold_a_password = "@" in host or re.search(r":(?!\d*$)", host)
            shown = "" if may_hold_a_password else f', not "{host}"'
            raise ValueError(
                f'give a host name or address alone, like "broker.local"{shown}'
            ) from None
    return host


Length = Annotated[float, quantity(units.LENGTH), Field(examples=["150 mm"])]
Duration = Annotated[float, quantity(units.TIME), Field(examples=["1 s"])]
LengthUncertainty = Annotated[Uncertainty, uncertainty_of(units.LENGTH)]
RelativeUncertainty = Annotated[
    float, BeforeValidator(lambda text: units.parse_percentage(text) / 2), Field(examples=["0.2 %"])
]
Percentage = Annotated[float, BeforeValidator(units.parse_percentage)]
Temperature = Annotated[float, quantity(units.TEMPERATURE), Field(examples=["15 degC"])]
TemperatureDifference = Annotated[float, BeforeValidator(_temperature_difference)]
Bytes = Annotated[int, BeforeValidator(_size)]
TopicLevel = Annotated[str, AfterValidator(check_topic_level)]


def read_section(
    model: type[_Section], table: object, place: str, context: object = None
) -> _Section:
    """Validate a table, or raise InputError with one problem for each mistake in it."""
    if not isinstance(table, dict):
        raise InputError(f"{place}: must be a table; start it with the line [{place}]")
    try:
        return model.model_validate(table, context=context)
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False)
    # A misspelt key is also a missing one, but it is one mistake.
    absent = model.model_fields.keys() - table.keys()
    unknown = [key for key in table if key not in model.model_fields]
    misspelt = {closest(key, absent) for key in unknown[:_MOST_PROBLEMS]}
    problems = []
    for error in errors[:_MOST_PROBLEMS]:
        keys = [key for key in error["loc"] if key != "[key]" and not isinstance(key, int)]
        if error["type"] == "missing" and keys[0] in misspelt:
            continue
        if secret := next(filter(is_secret, keys), None):
            keys = keys[: keys.index(secret) + 1]
        where = f"{place}.{key_path(*keys)}" if keys else place
        problems.append(f"{where}: {_in_plain_words(error, model, absent)}")
    raise InputError(*problems)


def _in_plain_words(error: Mapping[str, Any], model: type[Section], absent: set[str]) -> str:
    stated, is_hidden = error["input"], any(map(is_secret, error["loc"]))
    hides_all = model.model_config.get("hide_input_in_errors")
    match error["type"]:
        case "value_error" if is_hidden:
            return "cannot be used, and is not shown in case it is a secret; correct it"
        case "value_error" if hides_all and error["loc"]:
            return without_secrets(str(error["ctx"]["error"]), {"secret": stated})
        case "value_error":
            return without_secrets(str(error["ctx"]["error"]), stated)
        case "extra_forbidden":
            key = error["loc"][0]
            known = absent if closest(key, absent) else model.model_fields
            return f"unknown key; {suggest(key, known)}"
        case "missing":
            key = error["loc"][0]
            examples = model.model_fields[key].examples
            return "is missing; add it" + (
                f", for example {key} = {json.dumps(examples[0])}" if examples else ""
            )
        case _:
            wanted = error["msg"].replace("Input should be", "must be").replace("a valid", "a")
            wanted = wanted.replace("a integer", "a whole number").replace("dictionary", "table")
            shown = without_secrets(repr(stated), stated)[:200]
            return wanted if is_hidden or hides_all else f"{wanted}, not {shown}"
