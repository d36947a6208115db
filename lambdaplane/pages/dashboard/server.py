"""The dashboard's HTTP server."""

import asyncio
import ipaddress
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple, NoReturn

import msgspec
from aiohttp import web

from lambdaplane.broker.ports import listening_socket
from lambdaplane.broker.settings import checked_host
from lambdaplane.errors import InputError, LambdaplaneError, RunError
from lambdaplane.live import tapi
from lambdaplane.live.client import LiveNetwork
from lambdaplane.pages.dashboard.actions import Action, Result
from lambdaplane.pages.dashboard.guard import HEADERS, TOKEN_HEADER, Guard
from lambdaplane.pages.dashboard.metrics import CONTENT_TYPE
from lambdaplane.pages.dashboard.monitor import Monitor
from lambdaplane.pages.dashboard.view import PACKAGE, regions
from lambdaplane.pages.report.rendering import asset, environment

_LARGEST_BODY = 16_384
_SHUTDOWN_TIMEOUT = 0.5
_decoder: msgspec.json.Decoder[Action] = msgspec.json.Decoder(Action)


class Served(NamedTuple):
    """Where the page is, whether only this machine can reach it, and a task that ends only by failing."""

    url: str
    is_private: bool
    monitoring: asyncio.Task[NoReturn]


@asynccontextmanager
async def serving(monitor: Monitor, host: str, port: int) -> AsyncIterator[Served]:
    """Serve the dashboard of a network, which need not be there yet. Port 0 takes a free port.

    If LAMBDAPLANE_TAPI_PASSWORD is set, serve TAPI as well.
    """
    application = _Site(monitor, Guard(host)).application()
    if password := os.environ.get("LAMBDAPLANE_TAPI_PASSWORD"):
        application.add_routes(tapi.routes(lambda: LiveNetwork(monitor.broker, monitor.name), password))
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=_SHUTDOWN_TIMEOUT)
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        url = f"http://{f'[{shown}]' if ':' in shown else shown}:{port}/"
        await runner.setup()
        monitoring = asyncio.create_task(monitor.run())
        try:
            await web.SockSite(runner, listener).start()
            yield Served(url, ipaddress.ip_address(address).is_loopback, monitoring)
        finally:
            await runner.cleanup()
            monitoring.cancel()
            with suppress(asyncio.CancelledError):
                await monitoring


def _listen(host: str, port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"the dashboard's port must be from 0 to 65535, not {port}")
    try:
        return listening_socket(checked_host(host, "--host"), port)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
        raise RunError(f"the dashboard cannot listen on {host} port {port}: {cause}") from None


class _Site:
    def __init__(self, monitor: Monitor, guard: Guard) -> None:
        self._monitor = monitor
        self._guard = guard

    def application(self) -> web.Application:
        page = environment(PACKAGE).get_template("dashboard.html")
        files = {
            "/": (
                "text/html",
                page.render(monitor=self._monitor, header=TOKEN_HEADER, token=self._guard.token),
            ),
            "/style.css": ("text/css", asset("style.css") + asset("dashboard.css", PACKAGE)),
            "/dashboard.js": ("text/javascript", asset("player.js") + asset("dashboard.js", PACKAGE)),
        }

        async def file(request: web.Request) -> web.Response:
            kind, text = files[request.path]
            return web.Response(text=text, content_type=kind)

        async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(HEADERS)

        application = web.Application(middlewares=[self._guarded], client_max_size=_LARGEST_BODY)
        application.on_response_prepare.append(add_headers)
        application.add_routes([web.get(path, file) for path in files])
        application.add_routes([web.get("/view", self._view), web.post("/actions", self._act)])
        application.add_routes([web.get("/metrics", self._metrics)])
        return application

    @web.middleware
    async def _guarded(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        self._guard.check_site(request)
        return await handler(request)

    async def _view(self, request: web.Request) -> web.Response:
        self._guard.check_token(request)
        self._monitor.want()
        found = regions(self._monitor, *(request.query.get(it, "") for it in ("lightpath", "search", "plan")))
        watch, had = self._monitor.watch, request.query.get("count", "")
        count = int(had) if had.isdecimal() and len(had) < 20 else 0
        feed = watch.feed.since(request.query.get("feed", ""), count) if watch else None
        return _json({"live": watch is not None, "regions": found, "feed": feed})

    async def _metrics(self, request: web.Request) -> web.Response:
        return web.Response(body=await self._monitor.scrape(), headers={"Content-Type": CONTENT_TYPE})

    async def _act(self, request: web.Request) -> web.Response:
        self._guard.check_token(request)
        if request.content_type != "application/json":  # Which no form of another site can send.
            raise web.HTTPUnsupportedMediaType(text="an action is JSON")
        try:
            action = _decoder.decode(await request.read())
        except (ValueError, RecursionError) as error:
            return _json(Result(f"This is not an action: {error}.", ok=False), 400)
        try:
            return _json(await self._monitor.act(action.carry_out))
        except LambdaplaneError as error:
            text = f"{str(error)[:1].upper()}{str(error)[1:]}"
            return _json(Result(text, ok=False), 400 if isinstance(error, InputError) else 503)


def _json(value: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")
