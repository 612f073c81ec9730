"""The page, on a ledger of 35 days of one orifice at 1 s, while the daemon runs.

It fails if a view takes over 1 s to show, or ten browsers that keep zooming cost a cycle.
"""

import asyncio
import itertools
import json
import sys
import tempfile
import time
from pathlib import Path

from playwright.async_api import async_playwright

from benchmarks.month import one_orifice, timed, write_log
from tests.support.peers import Mosquitto, Processes, free_port, http_get, tool, wait_until_ready

SPANS = {"10 min": 600, "1 h": 3600, "3 h": 11_400, "24 h": 86_400, "7 d": 604_800, "35 d": 3024e3}
# Each view's address, and what it shows last.
VIEWS = {
    "overview": ("", "tbody tr"),
    **{
        f"meter, {name}": (f"meter?name=FE-101&span={span}", ".plots[data-source] canvas")
        for name, span in SPANS.items()
    },
    "daily records": ("meter?name=FE-101&period=day", "td[data-label='Flow time']"),
    "events": ("events", "tbody tr"),
    "devices": ("devices", "tbody tr"),
    "gases": ("gases", "tbody tr"),
}


async def slowest_view(browser, port):
    slowest = 0.0
    for name, (address, last) in VIEWS.items():
        page, started = await browser.new_page(), time.perf_counter()
        await page.goto(f"http://127.0.0.1:{port}/#/{address}")
        await page.wait_for_function("last => document.querySelector(last)", arg=last)
        slowest = max(slowest, seconds := time.perf_counter() - started)
        print(f"{name:<24} {seconds:.2f} s", flush=True)
        await page.close()
        await asyncio.sleep(1)
    return slowest


async def keep_looking(browser, port, first):
    page, addresses = await browser.new_page(), itertools.cycle(each for each, _ in VIEWS.values())
    for address in itertools.islice(addresses, first, first + 12):
        await page.goto(f"http://127.0.0.1:{port}/#/{address}")
        await asyncio.sleep(5)


async def browse(port):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=tool("chromium"))
        slowest = await slowest_view(browser, port)
        await asyncio.gather(*(keep_looking(browser, port, first) for first in range(10)))
        await browser.close()
    return slowest


def main(folder, days):
    file, log = one_orifice(folder).set("http", port=(port := free_port())), folder / "log.csv"
    write_log(log, int(time.time()) - days * 86_400, days)
    with Processes(folder) as processes:
        (broker := Mosquitto(processes)).start()
        path = file.set("mqtt", port=broker.port).write()
        timed("replay --ledger", "replay", path, log, "--ledger", "--format=summary")
        processes.simulator(path)
        processes.flowd("run", path)
        wait_until_ready(port)
        time.sleep(10)
        slowest = asyncio.run(browse(port))
        status = json.loads(http_get(port, "/page.json")[1])["status"]
    print(f"with ten browsers, {status['missed_cycles']} of {status['cycles']} cycles were missed")
    return slowest > 1 or status["missed_cycles"] > 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as scratch:  # On a real disk.
        sys.exit(main(Path(scratch).absolute(), int(sys.argv[1]) if sys.argv[1:] else 35))
