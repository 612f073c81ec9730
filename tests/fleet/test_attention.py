"""Which stations need someone, and which of them most."""

from tests.support.commands import WHO, as_json, command
from tests.support.fleet import journal_messages, status
from tests.support.scales import fill_hours, scales

NOTHING = {"FT-A": float("nan")}


def station(folder, name, flows):
    (folder := folder / name).mkdir()
    file = scales(folder).set("station", name=name)
    fill_hours(file, "2026-01-31T12:00Z", 24, flows)
    return file


def test_the_worst_comes_first_and_a_sound_station_needs_nothing(fleet, tmp_path):
    files = {
        name: station(tmp_path, name, flows)
        for name, flows in {
            "a-sound": lambda _: {},
            "b-idle": lambda hour: {"FT-A": 0.0} if hour > 5 else {},
            "c-mended": lambda hour: NOTHING if 2 <= hour < 4 else {},
            "d-dead": lambda hour: NOTHING if hour >= 4 else {},
        }.items()
    }
    for file in files.values():
        fleet.store(*journal_messages(file.load()))
    alarms = [
        {"signal": "PT-1", "alarm": "high"},
        {"meter": "B", "alarm": "x", "acknowledged_by": "y"},
    ]
    fleet.store(
        status("e-alarmed", alarms=alarms),
        status("f-lost", online=False, reason="lost"),
    )

    def attention():
        stations = as_json("fleet", "--database", fleet.url)["stations"]
        return {name: own["attention"] for name, own in stations.items()}

    found = attention()
    assert [name[0] for name in found] == list("dfceba")
    assert found["d-dead"][0].startswith("A has measured nothing for 20 h")
    assert "no_reading of A" in found["d-dead"][-1]
    assert found["c-mended"] == ["A measured nothing in 2 of its last 24 hours."]
    assert found["e-alarmed"] == ["It has the alarm high of PT-1."]
    assert found["b-idle"][0].startswith("A has had no flow for 1")
    assert found["a-sound"] == []

    def after(*arguments, exits=0):
        command(arguments[0], (file := files["c-mended"]).path, *arguments[1:], exits=exits)
        fleet.store(*journal_messages(file.load()))
        return " ".join(attention()["c-mended"])

    publish = "validate", "--month", "2026-01", "--publish"
    assert "It had no valid reading for" in after(*publish, exits=1)
    span = "--from", "2026-01-31T13:00", "--to", "2026-01-31T18:00", "--estimate", "3600 kg/h"
    assert "measured nothing" not in after("correct", "--meter", "A", *span, "--apply", *WHO)
    assert "no valid reading" not in after(*publish, exits=None)
    command("verify", files["c-mended"].path)
