"""All that a program can have come to rely on. A release may add to it, and never takes away."""

import inspect
import json
import re
from dataclasses import asdict, is_dataclass

import typer

from flowd import api
from flowd.cli.commands import app
from flowd.meters import KINDS
from flowd.publish import payload_schema
from flowd.publish.sparkplug import metrics
from flowd.station import loader
from flowd.station.gases import analysers
from flowd.station.gases import composition as gases
from flowd.station.gases import figures as gas_figures
from flowd.station.signals import devices, ect, registers
from flowd.station.signals import settings as signals
from tests.released.results import FIRST_KINDS as FOLDER
from tests.support.peers import flowd, free_port, http_get, wait_until_ready
from tests.support.stations import StationFile

SECTIONS = {
    **loader.PLAIN_SECTIONS,
    **loader.PUBLISHING_SECTIONS,
    "devices": devices.DeviceSettings,
    "ect": ect.EctSettings,
    "signals(register)": registers.RegisterSignal,
    "signals(ect)": signals.EctSignal,
    "gases(composition)": gases.ByComposition,
    "gases(figures)": gas_figures.BySgergFigures,
    "analyser(composition)": analysers.OfComposition,
    "analyser(figures)": analysers.OfFigures,
    **{f"meters({name})": kind.settings for name, kind in KINDS.items()},
}
KEEP_MORE_DATA = {"ledger.retention = 604800.0"}
"""Released defaults that have risen."""


def assert_kept(part, found):
    released = json.loads((FOLDER / "interface.json").read_text())[part]
    assert sorted(set(released) - set(found) - KEEP_MORE_DATA) == []


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        for place, parameter in enumerate(command.params):
            if parameter.param_type_name == "argument":
                yield f"{name} argument {place + 1}"
                continue
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"{name} {flag} = {parameter.default}"


def station_keys():
    for section, model in SECTIONS.items():
        for key, field in model.model_fields.items():
            yield f"{section}.{key}"
            yield from (f"{section}.{key} {w}" for w in re.findall(r"'(\w+)'", _literals(field)))
            if not field.is_required():
                default = field.get_default(call_default_factory=True)
                if is_dataclass(default):
                    default = [each for each in asdict(default).values() if each]
                yield f"{section}.{key} = {default}"


def _literals(field):
    return " ".join(re.findall(r"Literal\[(.*?)\]", str(field.annotation)))


def payload_fields():
    def paths(path, schema, definitions):
        schema = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
        yield from [f"{path}: {schema['type']}"] if "type" in schema else []
        inner = {**schema.get("properties", {}), "*": schema.get("additionalProperties")}
        for key, each in inner.items():
            yield from paths(f"{path}.{key}", each, definitions) if isinstance(each, dict) else []
        for each in schema.get("anyOf", ()):
            yield from paths(path, each, definitions)

    for name in ("reading", "record", "event", "status"):
        schema = payload_schema(name)
        yield from paths(name, schema, schema.get("$defs"))


def python_api():
    for name in api.__all__:
        yield name
        if not isinstance(member := getattr(api, name), type) or is_dataclass(member):
            for place, parameter in enumerate(inspect.signature(member).parameters.values()):
                by_place = "" if parameter.kind is parameter.KEYWORD_ONLY else place
                yield f"{name}({by_place} {parameter.name} = {parameter.default})"


def test_commands_and_flags():
    assert_kept("commands", commands())


def test_station_keys_and_their_defaults():
    assert_kept("station_keys", station_keys())


def test_payload_fields():
    assert_kept("payload_fields", payload_fields())


def test_the_python_api():
    assert_kept("python_api", python_api())


def test_registers(tmp_path):
    file = StationFile(tmp_path, FOLDER).set(
        "modbus_server", slots={"FE-302": 1, "FE-103": 2, "FE-203": 3}
    )
    assert_kept("registers", flowd("registers", file.write()).stdout.splitlines())


def test_topics_routes_and_metrics(station, mosquitto, processes):
    station.set("http", port=(port := free_port())).set("sparkplug", group="G", node="N")
    processes.simulator(station.write())
    subscriber, daemon = mosquitto.subscribe("#"), processes.flowd("run", station.path)
    wait_until_ready(port)
    [reading] = subscriber.wait_for("FE-101/reading", quality="good")
    status = subscriber.wait_for("status", 5, online=True)[-1]
    routes = "/", "/healthz", "/readyz", "/metrics", "/page.json"
    assert_kept("routes", [route for route in routes if http_get(port, route)[0] == 200])
    lines = http_get(port, "/metrics")[1].splitlines()
    kept = (line if "# TYPE" in line else line.rpartition(" ")[0] for line in lines)
    assert_kept("metrics", [line for line in kept if "# HELP" not in line and "FE-3" not in line])
    sparkplug = [*metrics.of_reading(reading), *metrics.of_status(status, 0)]
    assert_kept("sparkplug", [f"{m.name} [{m.unit}] {type(m.value).__name__}" for m in sparkplug])
    assert daemon.stop() == 0
    subscriber.wait_for("status", online=False)
    assert_kept("topics", [m.topic for m in subscriber.messages if "backlog" not in m.topic])
