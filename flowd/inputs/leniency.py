"""Values in a station file that have the wrong form, but can mean only one thing."""

import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{1,20}")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")


def as_meant(table: dict[str, Any], errors: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
    """A copy without the quotes round numbers or the capitals in choices that pydantic refused.

    None if there is nothing of the kind.
    """
    copy, is_changed = deepcopy(table), False
    for error in errors:
        holder: Any = None
        key: Any = None
        value: Any = copy
        for step in error["loc"]:  # It also names the members of a union, which lead nowhere.
            in_list = isinstance(value, list) and isinstance(step, int) and step < len(value)
            if in_list or (isinstance(value, dict) and step in value):
                holder, key, value = value, step, value[step]
        is_refused = isinstance(value, str) and value == error["input"]
        if is_refused and (meant := _meant(value.strip(), error)) not in (None, value):
            holder[key], is_changed = meant, True
    return copy if is_changed else None


def _meant(text: str, error: Mapping[str, Any]) -> object:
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
