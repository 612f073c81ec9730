"""The page in Chromium, against the daemon and the simulator as processes."""

import os
import re
import signal
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.commands import command
from tests.support.history import imported, wavering
from tests.support.peers import give_up, tool, wait_until_ready

MARKUP = '<img src=x onerror="document.title=1"><u>Inlet</u>'
NAME = '<img src=x onerror="alert(1)"><u>&amp;'  # A name has no slash.
AXE = Path(__file__).parents[1] / "support" / "node" / "node_modules" / "axe-core" / "axe.min.js"


class Browser:
    def __init__(self, page, port):
        self.page, self._site = page, f"http://127.0.0.1:{port}/"
        self.problems = []
        page.on("pageerror", lambda error: self.problems.append(error))
        page.on("request", self._note_a_stranger)

    def _note_a_stranger(self, request):
        if not request.url.startswith(self._site):
            self.problems.append(request.url)

    async def sees(self, address, *texts):
        """Opens a view, which must be accessible, fit the screen, and keep text as text."""
        page = self.page
        await page.goto(f"{self._site}#/{address}")
        for text in texts:
            await expect(page.locator("main")).to_contain_text(text)
        await page.evaluate(f"() => {{ if (!window.axe) {{ {AXE.read_text()} }} }}")
        violations = await page.evaluate("axe.run().then((result) => result.violations)")
        serious = [each for each in violations if each["impact"] in ("serious", "critical")]
        assert [(each["id"], each["nodes"][0]["html"]) for each in serious] == []
        width = await page.evaluate("document.documentElement.scrollWidth")
        assert width <= page.viewport_size["width"]
        await expect(page.locator("img, u")).to_have_count(0)


@pytest.fixture(params=[(375, "dark"), (1400, "light")], ids=["phone", "desk"])
async def browser(request, port):
    (width, scheme), chromium = request.param, tool("chromium")
    if not AXE.exists():
        give_up("run `make node-tools`")
    expect.set_options(timeout=30_000)
    async with async_playwright() as playwright:
        launched = await playwright.chromium.launch(executable_path=chromium)
        size = {"width": width, "height": 900}
        browser = Browser(await launched.new_page(viewport=size, color_scheme=scheme), port)
        yield browser
        await launched.close()
    assert browser.problems == []


async def test_each_view_a_zoom_and_a_lost_daemon(station, port, processes, browser):
    page, start = browser.page, datetime.now(UTC) - timedelta(hours=4)
    station.set("meters.FE-101", description=MARKUP)
    station.set(f"meters.{NAME}", kind="sum", add=["FE-101"], subtract=["FE-201"], balance=True)
    station.set("station", max_gap="2 min")
    imported(station, [wavering(row) for row in range(230)], start=start.isoformat())
    simulator, daemon = processes.simulator(station.path), processes.flowd("run", station.path)
    wait_until_ready(port)

    await browser.sees("", NAME, MARKUP, re.compile(r"Good.*± \d+"))
    await page.get_by_label("Search").fill("FE-2")
    await expect(page.locator("tbody tr")).to_have_count(1)
    await page.get_by_role("link", name="FE-201").press("Enter")
    await expect(page.locator("h1")).to_contain_text("FE-201")
    await browser.sees("meter?name=FE-301", "Capacitance and correlation")
    await browser.sees(f"meter?name={quote(NAME)}", NAME, "The meters disagreed")
    await browser.sees("meter?name=" + MARKUP, "no such meter")
    await browser.sees("devices", "Answers", "PT-101")
    await browser.sees("gases", "Methane")

    command("freeze", station.path, "TT-101", "--by", MARKUP, "--reason", MARKUP)
    await browser.sees("events?search=Inlet", MARKUP)
    await browser.sees(
        "meter?name=FE-101&span=14400", "Discharge coefficient", "60 min", "stored inputs", MARKUP
    )
    plot = page.locator(".u-over").first
    await plot.scroll_into_view_if_needed()
    box = await plot.bounding_box()
    await page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 20)
    await page.mouse.down()
    await page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 20, steps=4)
    await page.mouse.up()
    await expect(page).to_have_url(re.compile(r"span=3[56]\d\d&end="))
    await page.get_by_label("Zoom in").click()
    await expect(page).to_have_url(re.compile(r"span=1[78]\d\d&end="))
    await expect(page.locator("main")).to_contain_text("(30 min)")
    async with page.expect_download() as download:
        await page.get_by_label("Month").fill(f"{start:%Y-%m}")
        await page.get_by_role("button", name="CSV").click()
    await (await download.value).save_as(saved := station.folder / "statement.csv")
    assert "FE-101" in saved.read_text()

    simulator.stop()
    await browser.sees("", "No valid reading", "not acknowledged")
    command("acknowledge", station.path, "PT-101", "--by", MARKUP)
    await browser.sees("events?search=PT-101", f"acknowledged by {MARKUP}")
    for how, is_live in ((signal.SIGSTOP, False), (signal.SIGCONT, True), (signal.SIGKILL, False)):
        os.kill(daemon.pid, how)
        await expect(page.locator("#lost")).to_be_visible(visible=not is_live)
    await expect(page.locator("#lost")).to_contain_text("These values are old")
    await browser.sees("")
