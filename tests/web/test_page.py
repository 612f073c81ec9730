import base64
import os
import re
import signal
import socket
from pathlib import Path

import pytest
from playwright.async_api import async_playwright, expect
from prometheus_client.parser import text_string_to_metric_families

from tests.support.peers import free_port, http_get, tool, wait_until_ready

MARKUP = '<img src=x onerror="document.title=1"><b>Inlet</b>'
ALERTS = Path(__file__).parents[2] / "deploy" / "prometheus" / "alerts.yaml"
TOKEN = "0123456789abcdef"


@pytest.fixture
def port(station):
    station.set("http", port=(port := free_port()))
    return port


async def test_the_page_is_live_keeps_text_as_text_and_shows_a_lost_daemon(
    station, port, processes
):
    chromium = tool("chromium")
    station.set("watchdog", hang_timeout="1 min")  # It will be frozen.
    simulator = processes.simulator(station.set("meters.FE-101", description=MARKUP).write())
    daemon = processes.flowd("run", station.path)
    wait_until_ready(port)
    expect.set_options(timeout=30_000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        page = await browser.new_page(viewport={"width": 768, "height": 1024})
        problems, asked = [], []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: asked.append(request.url))
        await page.goto(f"http://127.0.0.1:{port}/")
        orifice, _, well = (page.locator("article").nth(index) for index in range(3))
        await expect(orifice).to_contain_text(MARKUP)
        await expect(page.locator("img, b")).to_have_count(0)
        await expect(orifice).to_contain_text(re.compile(r"Good.*± \d+.*Discharge coefficient"))
        await expect(orifice.locator("polygon")).not_to_have_count(0)
        await expect(well).to_contain_text("Leading method")
        assert await page.evaluate("document.documentElement.scrollWidth") <= 768

        simulator.stop()
        await expect(orifice).to_contain_text("No valid reading")
        await expect(page.locator("#alarms")).to_contain_text("PT-101: stale")
        for stop, live in (
            (signal.SIGSTOP, False),
            (signal.SIGCONT, True),
            (signal.SIGKILL, False),
        ):
            os.kill(daemon.pid, stop)
            await expect(page.locator("#lost")).to_be_visible(visible=not live)
        await browser.close()
    assert problems == []
    assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in asked)


def test_metrics_match_the_readings_and_clients_that_stall_hold_up_no_cycle(
    station, port, mosquitto, processes
):
    subscriber = mosquitto.subscribe()
    processes.simulator(station.write())
    processes.flowd("run", station.path)
    wait_until_ready(port)
    with socket.socket() as deaf, socket.create_connection(("127.0.0.1", port)) as mute:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.connect(("127.0.0.1", port))
        deaf.sendall(b"GET /page.json HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
        mute.sendall(b"GET / HT")
        subscriber.wait_for("FE-101/reading", count=15, quality="good")
        families = text_string_to_metric_families(http_get(port, "/metrics")[1])
    samples = [sample for family in families for sample in family.samples]
    assert set(re.findall(r"flowd_\w+", ALERTS.read_text())) <= {each.name for each in samples}
    labels = {"meter": "FE-101", "quantity": "mass_flow", "unit": "kg/h"}
    [flow] = [each.value for each in samples if (each.name, each.labels) == ("flowd_flow", labels)]
    subscriber.wait_for("FE-101/reading", count=len(subscriber.payloads("FE-101/reading")) + 2)
    assert flow in [each["values"]["mass_flow"]["value"] for each in subscriber.readings("FE-101")]
    assert http_get(port, "/page.json", Host="elsewhere.example")[0] == 403


def test_a_token_guards_all_but_the_health_checks(station, port, processes):
    (station.folder / "token").write_text(TOKEN + "\n")
    processes.flowd("run", station.set("http", token_file="token").write())
    wait_until_ready(port)
    assert http_get(port, "/healthz") == (200, "ok\n")
    basic = "Basic " + base64.b64encode(f"anyone:{TOKEN}".encode()).decode()
    for path in ("/", "/page.json", "/metrics"):
        for offered in ("", "Bearer wrong", "Basic é", f"Bearer {TOKEN}", basic):
            status, body = http_get(port, path, Authorization=offered)
            assert status == (200 if len(offered) > 16 else 401)
            assert TOKEN not in body
