import json

import pytest

from flowd.errors import InputError
from tests.support.delivery import gateway, until
from tests.support.ledger import audit
from tests.support.peers import flowd
from tests.support.stations import having


def published(scada, meter):
    return sorted({(r["seq"], r["skipped"]) for r in scada.readings(meter)})


async def test_a_meter_goes_early_on_a_change_of_quality_or_beyond_the_deadband(example, mosquitto):
    keys = {"publish_period": "10 s", "deadband": "5 %"}
    scada, station = mosquitto.subscribe(), example.set("mqtt", port=mosquitto.port, **keys).load()
    # The flow goes with the root of the differential pressure: by 2 %, and then by 10 %.
    pressures = [50, 50, 52, 60.5, 60.5, float("nan"), float("nan"), *[60.5] * 4]
    async with gateway(station) as running:
        running.connect()
        for pressure in pressures:
            await running.cycles({"PDT-101": pressure})
        await until(lambda: having(scada.readings("FE-301"), seq=11))
        await until(lambda: len(published(scada, "FE-101")) == 5)
        assert running.outbox.readings_waiting == 0
    assert published(scada, "FE-101") == [(1, 0), (4, 2), (6, 1), (8, 1), (11, 2)]
    assert published(scada, "FE-201") == [(1, 0), (11, 9)]
    assert len([status for status in scada.payloads("status") if "alarms" in status]) <= 3


async def test_skipped_readings_are_no_backlog_after_a_long_outage_and_a_kill(example, mosquitto):
    scada = mosquitto.subscribe()
    station = example.set("mqtt", port=mosquitto.port, publish_period="2 s").load()
    async with gateway(station) as running:
        await running.cycles(*[{}] * 600)  # More periods than a set of ranges has runs.
        await running.cycles({}, {})
    async with gateway(station) as running:
        assert running.outbox.readings_waiting == 301 * len(station.meters)
        await running.cycles({}, {})
        running.connect()
        await until(lambda: having(scada.readings("FE-301"), seq=601))
    assert published(scada, "FE-101") == [(1, 0), *((seq, 1) for seq in range(3, 604, 2))]
    assert audit(station).problems == []


async def test_without_the_period_every_reading_goes_again(example, mosquitto):
    scada = mosquitto.subscribe()
    async with gateway(
        example.set("mqtt", port=mosquitto.port, publish_period="1 h").load()
    ) as old:
        await old.cycles({}, {}, {})
    async with gateway(example.set("mqtt", publish_period=None).load()) as running:
        await running.cycles({}, {}, {})
        running.connect()
        await until(lambda: having(scada.readings("FE-301"), seq=5))
    found = {reading["seq"]: reading.get("skipped") for reading in scada.readings("FE-101")}
    assert found == {1: 0, 4: 2, 5: None, 6: None}


def test_resend_repeats_messages_and_fills_in_skipped_ones_beside_the_daemon(
    station, mosquitto, processes
):
    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", station.set("mqtt", publish_period="1 s").write())
    last = scada.wait_for("FE-101/reading", 3)[-1]["seq"]
    before, historian = list(scada.messages), mosquitto.subscribe()
    done = flowd("resend", station.path, "--from", "2020-01-01", "--readings")
    assert done.returncode == 0, done.stderr
    historian.wait_for("FE-301/backlog", seq=last)
    again = [message.payload for message in historian.messages if not message.retain]
    assert {m.payload for m in before if not m.topic.endswith("status")} <= set(again)
    assert {json.loads(each).get("seq") for each in again} >= set(range(1, last))
    assert all(status["online"] for status in scada.payloads("status"))
    assert len(daemon.logged("connected to the broker")) == 1

    mosquitto.process.stop()
    failed = flowd("resend", station.path, "--from", "2020-01-01")
    assert failed.returncode != 0
    assert "Connection refused" in failed.stderr


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"deadband": "1 %"}, "add publish_period"),
        ({"topic_prefix": "plant/#"}, "mqtt.topic_prefix: write it like"),
        ({"topic_prefix": "plant/"}, "mqtt.topic_prefix"),
        ({"qos": 2}, "mqtt.qos"),
        ({"keepalive": "2 d"}, "mqtt.keepalive"),
        ({"client_id": ""}, "mqtt.client_id"),
    ],
)
def test_a_mistake_names_its_key(example, keys, message):
    with pytest.raises(InputError, match=message):
        example.set("mqtt", **keys).load()
