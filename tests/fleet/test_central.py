"""What deploy/ has for the centre of a fleet."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import trustme

from flowd.fleet import open_database
from tests.support.fleet import Fleet, journal_messages, message, query, reading, stations_in
from tests.support.history import imported, wavering
from tests.support.ledger import fill
from tests.support.peers import flowd, free_port, is_listening, tool, wait_until
from tests.support.stations import StationFile

DEPLOY = Path(__file__).parents[2] / "deploy"
# As Grafana's PostgreSQL source expands them.
MACROS = {
    r"\$__timeFilter\((\w+)\)": r"\1 BETWEEN $__timeFrom() AND $__timeTo()",
    r"\$__timeFrom\(\)": "'2026-01-14T00:00:00Z'",
    r"\$__timeTo\(\)": "'2999-01-01T00:00:00Z'",
    r"\$__timeGroup\((\w+), \$__interval\)": r"floor(extract(epoch from \1)/60)*60",
}


def test_the_units_command_collects_from_the_central_broker(tmp_path, processes):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "central-ca.crt")

    def issue(name):
        issued = authority.issue_cert("localhost", common_name=name)
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.crt")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")

    for name in ("central", "collector", "north"):
        issue(name)
    shutil.copy(DEPLOY / "mosquitto" / "central.acl", tmp_path)

    def here(path):
        text = re.sub(r"/etc/(flowd|mosquitto(/secrets)?)", str(tmp_path), path.read_text())
        text = text.replace("central.example.com:8883", f"localhost:{port}")
        return text.replace("listener 8883", f"listener {port} 127.0.0.1")

    config = here(DEPLOY / "mosquitto" / "central.conf")
    (path := tmp_path / "central.conf").write_text(
        f"{config}user root\npersistence_location {tmp_path}/\n"
    )
    processes.start(tool("mosquitto"), "-c", path)
    wait_until(lambda: is_listening(port))
    unit, url = here(DEPLOY / "systemd" / "flowd-collect@.service"), str(tmp_path / "fleet.sqlite")
    words = re.search(r"ExecStart=\S+ (.*)", unit.replace("\\\n", ""))[1]
    words = words.replace("postgresql:///flowd", url)
    collector = processes.flowd(*words.split())
    wait_until(lambda: collector.logged("collecting") or collector.poll())

    as_north = [tool("mosquitto_pub"), "-h", "localhost", "-p", str(port), "-q", "1", "-s"]
    as_north += ["--cafile", "central-ca.crt", "--cert", "north.crt", "--key", "north.key"]
    for each in (reading(1, station="south"), reading(1)):
        subprocess.run([*as_north, "-t", each.topic], input=each.payload, cwd=tmp_path, check=True)
    assert list(wait_until(lambda: stations_in(url))) == ["north"]

    # With a station's certificate it could read nothing, and mosquitto would drop what waits.
    assert collector.stop() == 0
    topic, content, *_ = reading(2)
    subprocess.run([*as_north, "-t", topic], input=content, cwd=tmp_path, check=True)
    mistaken = flowd(*words.replace("/collector.", "/north.").split(), "--duration=2s")
    assert (
        "had the certificate 'collector', and this one has the certificate 'north'"
        in mistaken.stderr
    )
    issue("collector")  # Renewed.
    processes.flowd(*words.split())
    wait_until(lambda: stations_in(url)["north"]["readings"] == 2)


def test_each_query_of_the_dashboard_finds_what_is_there(postgres, example):
    fill(station := example.set("station", name="north").load(), [{"PT-101": -9.0}] + [{}] * 35)
    with open_database(url := postgres.new_database(), writable=True) as database:
        first, second, _, *rest = journal_messages(station)
        junk = message("flowd/north/event", "junk")
        Fleet(url, database).store(first, second, *rest, reading(1), reading(2), reading(5), junk)
        for twice in ("old", "new"):
            (example.folder / twice).mkdir()
            south = StationFile(example.folder / twice).set("station", name="south")
            imported(south, [wavering(row) for row in range(3)])
            Fleet(url, database).store(*journal_messages(south.load()))
    dashboard = json.loads((DEPLOY / "grafana" / "fleet.json").read_text())
    chosen = {"station": "north", "meter": "FE-101", "flowrate": "mass_flow", "total": "mass"}

    def answer(text):
        for macro, meaning in MACROS.items():
            text = re.sub(macro, meaning, text)
        return query(url, re.sub(r"\$\{(\w+):sqlstring\}", lambda at: f"'{chosen[at[1]]}'", text))

    for variable in dashboard["templating"]["list"][1:]:
        assert (chosen[variable["name"]],) in answer(variable["query"])
    shown = {each["title"]: answer(each["targets"][0]["rawSql"]) for each in dashboard["panels"]}
    assert all(shown.values())
    stats = "Stations offline", "Missing readings", "Broken chains", "Billing faults", "Set aside"
    assert [shown[title] for title in stats] == [[(2,)], [(2,)], [(1,)], [(1,)], [(1,)]]
    assert [row[1] for row in shown["Flowrate"]] == ["kg/h, good"]
    assert round(shown["Flowrate"][0][2], 6) == 25903.2
