"""Against mosquitto with the configuration and access rules in deploy/."""

import shutil
import socket
import ssl
import subprocess
from pathlib import Path

import pytest
import trustme

from flowd.errors import InputError
from flowd.mqtt import read_credentials
from tests.support.delivery import gateway, until
from tests.support.peers import (
    Mosquitto,
    flowd,
    free_port,
    http_get,
    is_listening,
    tool,
    wait_until,
)

DEPLOY = Path(__file__).parents[2] / "deploy" / "mosquitto"
PASSWORD = "correct horse 7"


@pytest.fixture
def secured(station, processes):
    folder, port, authority = station.folder, free_port(), trustme.CA()
    (secrets := folder / "secrets").mkdir()
    for name, issuer in (("broker", authority), ("flowd", authority), ("stranger", trustme.CA())):
        issued = issuer.issue_cert("127.0.0.1")
        issued.cert_chain_pems[0].write_to_path(secrets / f"{name}.crt")
        issued.private_key_pem.write_to_path(secrets / f"{name}.key")
    authority.cert_pem.write_to_path(secrets / "ca.crt")
    (secrets / "passwords").write_text(f"flowd:{PASSWORD}\nscada:{PASSWORD}\n")
    subprocess.run([tool("mosquitto_passwd"), "-U", secrets / "passwords"], check=True)
    shutil.copy(DEPLOY / "acl", folder)
    config = (DEPLOY / "mosquitto.conf").read_text().replace("/etc/mosquitto", str(folder))
    config = config.replace("8883", f"{port} 127.0.0.1").replace("# cafile", "cafile")
    config = config.replace("# require", "require") + f"user root\npersistence_location {folder}/\n"
    (folder / "secured.conf").write_text(config)
    processes.start(tool("mosquitto"), "-c", folder / "secured.conf")
    wait_until(lambda: is_listening(port))
    (folder / "password").write_text(PASSWORD + "\n")
    (folder / "wrong").write_text("battery staple 9")
    files = {"ca_file": "ca.crt", "cert_file": "flowd.crt", "key_file": "flowd.key"}
    station.set("mqtt", **{key: f"secrets/{name}" for key, name in files.items()})
    return station.set("mqtt", port=port, tls=True, username="flowd", password_file="password")


def test_readings_arrive_and_the_password_goes_nowhere_else(secured, processes, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", PASSWORD)
    secured.set("mqtt", password_file=None, password_env="BROKER_PASSWORD")
    daemon = processes.flowd("run", secured.set("http", port=(page := free_port())).write())
    secrets, port = secured.folder / "secrets", secured.document["mqtt"]["port"]
    command = [tool("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(port), "-u", "scada"]
    command += ["-P", PASSWORD, "--cafile", secrets / "ca.crt", "--cert", secrets / "flowd.crt"]
    command += ["--key", secrets / "flowd.key", "-t", "flowd/#", "-C", "20", "-W", "90"]
    received = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert '"meter":"FE-101"' in received
    shown = http_get(page, "/page.json")[1] + http_get(page, "/metrics")[1]
    daemon.stop()
    events = flowd("events", secured.path, "--json").stdout
    assert PASSWORD not in received + shown + daemon.output + events
    assert not any(PASSWORD.encode() in f.read_bytes() for f in secured.folder.glob("data/*"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"password_file": "wrong"}, "refuses the user or the password"),
        ({"ca_file": "secrets/stranger.crt"}, "certificate is not trusted"),
        ({"host": "localhost"}, "certificate is for another name"),
        ({"cert_file": "secrets/stranger.crt", "key_file": "secrets/stranger.key"}, "cert_file"),
    ],
)
async def test_a_refusal_names_its_cause(secured, logs, keys, cause):
    async with gateway(secured.set("mqtt", **keys).load()) as running:
        running.connect()
        failures = await until(lambda: [entry for entry in logs if "no broker" in entry["event"]])
    assert cause in failures[0]["reason"]
    assert "battery" not in str(logs)


@pytest.mark.parametrize(
    ("place", "keys", "message"),
    [
        ("mqtt", {"username": "a", "password": "hunter2"}, "must not hold a password"),
        ("mqtt", {"username": "a", "password_env": "hunter2"}, "password_env: the variable is not"),
        ("mqtt", {"username": "a", "password_file": "hunter2"}, "password_file: cannot be read"),
        ("mqtt", {"host": "mqtts://a:hunter2@broker:8883"}, "give a host name or address alone"),
        ("mqtt", {"ca_file": "ca.crt"}, "add tls = true"),
        ("mqtt", {"tls": True, "ca_file": "station.toml"}, "mqtt.ca_file: cannot be used"),
        ("mqtt", {"tls": True, "cert_file": "station.toml"}, "mqtt.cert_file"),
        ("http", {"host": "0.0.0.0"}, "add token_file or token_env"),
        ("http", {"token_env": "SHORT"}, "easy to guess"),
    ],
)
def test_bad_credentials_are_refused_without_being_repeated(
    example, monkeypatch, place, keys, message
):
    monkeypatch.setenv("SHORT", "hunter2")
    with pytest.raises(InputError, match=message) as refusal:
        read_credentials(example.set(place, **keys).load())
    assert "hunter2" not in str(refusal.value)


def test_an_issuer_from_plain_openssl_is_trusted_under_the_defaults_of_python_3_13(
    example, processes, monkeypatch
):
    def strict(create=ssl.create_default_context, **files):
        context = create(**files)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    folder, key = example.folder, "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout"
    for command in (
        f"req -x509 {key} ca.key -out ca.crt -subj /CN=plant",
        f"req {key} broker.key -out broker.csr -subj /CN=localhost",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out broker.crt "
        "-extfile names",
    ):
        (folder / "names").write_text("subjectAltName=IP:127.0.0.1\n")
        subprocess.run([tool("openssl"), *command.split()], cwd=folder, check=True)
    broker = Mosquitto(processes)
    broker.configure(f"certfile {folder}/broker.crt\nkeyfile {folder}/broker.key").start()

    def shake_hands(context):
        with socket.create_connection(("127.0.0.1", broker.port)) as plain:
            context.wrap_socket(plain, server_hostname="127.0.0.1").close()

    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(strict(cafile=folder / "ca.crt"))
    shake_hands(read_credentials(example.set("mqtt", tls=True, ca_file="ca.crt").load()).tls)
