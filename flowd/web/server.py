"""Serves the latest readings over HTTP. Nothing here can change the daemon, or make it wait."""

import asyncio
import secrets
from base64 import b64decode
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST

from flowd.engine.readings import to_json
from flowd.publish.latest import CycleOutput, LatestReadings
from flowd.publish.listener import listening
from flowd.station.publishing import HttpSettings, is_loopback
from flowd.threads import WorkerThread
from flowd.web.metrics import exposition
from flowd.web.state import page_state

_FILES = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_IDLE_LIMIT = 60.0  # Seconds.
_OPEN_TO_ALL = ("/healthz", "/readyz")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


@asynccontextmanager
async def serve_http(
    settings: HttpSettings, latest_readings: LatestReadings, token: Callable[[], str | None]
) -> AsyncIterator[None]:
    """Raises OSError if it cannot listen."""
    site = _Site(latest_readings, token)
    app = web.Application(middlewares=[site.guard], client_max_size=1024)
    app.add_routes(web.get(path, site.file) for path in _FILES)
    app.router.add_get("/healthz", site.health)
    app.router.add_get("/readyz", site.readiness)
    app.router.add_get("/metrics", site.metrics)
    app.router.add_get("/page.json", site.state)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2, keepalive_timeout=15)
    await runner.setup()
    try:
        assert runner.server
        async with listening(settings.host, settings.port, runner.server, _IDLE_LIMIT):
            yield
    finally:
        await runner.cleanup()


class _Site:
    def __init__(self, latest_readings: LatestReadings, token: Callable[[], str | None]) -> None:
        self._latest_readings, self._token = latest_readings, token
        folder = Path(__file__).with_name("page")
        self._files = {path: (folder / name).read_bytes() for path, (name, _) in _FILES.items()}
        self._thread = WorkerThread("page")
        self._rendered: dict[str, tuple[CycleOutput, asyncio.Future[bytes]]] = {}

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in _OPEN_TO_ALL:
            if (token := self._token()) is None:
                # Or any web site could read the page, by pointing a name of its own here.
                if not is_loopback(request.url.host or ""):
                    raise web.HTTPForbidden(text="Ask for localhost, or set a token in [http].\n")
            elif not secrets.compare_digest(_offered(request), token.encode()):
                raise web.HTTPUnauthorized(
                    text="Give the token as the password, with any user name.\n",
                    headers={"WWW-Authenticate": 'Basic realm="flowd"'},
                )
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def file(self, request: web.Request) -> web.Response:
        kind = _FILES[request.path][1]
        return web.Response(body=self._files[request.path], content_type=kind, charset="utf-8")

    async def health(self, _: web.Request) -> web.Response:
        """It is answered by the loop that runs the cycles, so a hung one gives no answer."""
        return web.Response(text="ok\n")

    async def readiness(self, _: web.Request) -> web.Response:
        self._output()
        if not self._latest_readings.status["durable"]:
            raise web.HTTPServiceUnavailable(text="the ledger has failed\n")
        return web.Response(text="ready\n")

    async def metrics(self, _: web.Request) -> web.Response:
        output, status = self._output(), self._latest_readings.status
        body = await self._once_a_cycle("metrics", lambda: exposition(output, status))
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def state(self, _: web.Request) -> web.Response:
        shown = self._output(), self._latest_readings.status, list(self._latest_readings.trend)
        body = await self._once_a_cycle("state", lambda: to_json(page_state(*shown)).encode())
        return web.Response(body=body, content_type="application/json")

    def _output(self) -> CycleOutput:
        if self._latest_readings.latest is None:
            raise web.HTTPServiceUnavailable(text="no reading yet\n")
        return self._latest_readings.latest

    async def _once_a_cycle(self, name: str, render: Callable[[], bytes]) -> bytes:
        """However many ask, and off the event loop."""
        output, (last, body) = self._output(), self._rendered.get(name, (None, None))
        if body is None or (last is not output and body.done()):
            body = asyncio.ensure_future(self._thread.run(render))
            self._rendered[name] = output, body
        return await asyncio.shield(body)


def _offered(request: web.Request) -> bytes:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    try:
        return b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else value.encode()
    except ValueError:
        return b""
