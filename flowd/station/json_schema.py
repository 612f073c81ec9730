"""A JSON Schema of the station file, for editors. It knows keys and types, but no physics."""

from functools import reduce
from operator import or_
from types import GenericAlias
from typing import Any

from pydantic import create_model
from pydantic.json_schema import GenerateJsonSchema

from flowd.inputs import Section
from flowd.meters import KINDS
from flowd.station.gases.figures import GasSettings
from flowd.station.loader import PLAIN_SECTIONS, PUBLISHING_SECTIONS
from flowd.station.signals.derived import DerivedSignal
from flowd.station.signals.devices import DeviceSettings
from flowd.station.signals.ect import EctSettings
from flowd.station.signals.registers import RegisterSignal
from flowd.station.signals.settings import EctSignal


class _AsWritten(GenerateJsonSchema):
    """A quantity is a number inside flowd, and in the file a string or a list of them."""

    def function_before_schema(self, schema: Any) -> Any:
        inner = self.generate_inner(schema["schema"])
        return (
            {"type": ["string", "number"]} if inner.get("type") in ("number", "integer") else inner
        )

    def function_plain_schema(self, schema: Any) -> Any:
        return {"type": ["string", "number", "array", "object"]}

    def default_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])  # Defaults are in SI, so they would mislead.


def station_schema() -> dict[str, Any]:
    named: dict[str, Any] = {
        "devices": DeviceSettings,
        "ect": EctSettings,
        "signals": RegisterSignal | EctSignal | DerivedSignal,
        "gases": GasSettings,
        "meters": reduce(or_, (kind.settings for kind in KINDS.values())),
    }
    fields: dict[str, Any] = {
        name: (model, ... if name == "station" else None)
        for name, model in (PLAIN_SECTIONS | PUBLISHING_SECTIONS).items()
    }
    for name, model in named.items():
        fields[name] = GenericAlias(dict, (str, model)), None if name == "ect" else ...
    file = create_model("Station", __base__=Section, __doc__="A flowd station file.", **fields)
    return file.model_json_schema(schema_generator=_AsWritten)
