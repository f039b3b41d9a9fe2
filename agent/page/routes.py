"""What the browser may ask for, and who may ask."""

import asyncio
import secrets
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from importlib.resources import files

from aiohttp import WSCloseCode, web

from agent.page.fridge import Fridge
from agent.page.listener import Listener, Unanswered
from orthogate.jobs import JOBS
from orthogate.messages import BadCommand, decode, encode, parse_command

BUTTONS = (*JOBS, "pause", "resume", "abort", "park", "restore")
INTERVAL = 0.1  # seconds between looks at what a page has not been sent yet
# Named here, since the registry of a Windows computer may give any type for .js.
TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self' ws://{host}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# A report comes from the broker. It gets no script, and an origin of its own.
REPORT_POLICY = (
    "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
)
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Routes:
    """The page's own files hold no data, and are open. Everything else needs the `token`."""

    def __init__(self, listener: Listener, port: int) -> None:
        self.token = secrets.token_urlsafe(24)
        self._pass = secrets.token_urlsafe(24)  # opens reports only, since links get passed on
        self.opened = threading.Event()  # a page has connected
        self._listener = listener
        names = "127.0.0.1", "localhost"
        self._hosts = {name if port == 80 else f"{name}:{port}" for name in names}
        self._sockets: set[web.WebSocketResponse] = set()
        static = files(__package__).joinpath("static").iterdir()
        self._files = {file.name: file.read_bytes() for file in static if file.is_file()}

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._from_this_page])
        app.router.add_get("/", self._file)
        app.router.add_get("/static/{name}", self._file)
        app.router.add_get("/live", self._live)
        app.router.add_get("/trend", self._trend)
        app.router.add_get("/report", self._report)
        app.router.add_post("/command", self._command)
        app.on_shutdown.append(self._hang_up)
        return app

    @web.middleware
    async def _from_this_page(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Another site shows in Origin, or in Host if it has pointed its own name at loopback."""
        host = request.headers.get("Host")
        if host not in self._hosts:
            raise web.HTTPForbidden(text="This page answers only as 127.0.0.1 or localhost.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="Requests from other web pages are refused.")
        response = await handler(request)
        if not response.prepared:
            response.headers.update(HEADERS)
            response.headers.setdefault("Content-Security-Policy", PAGE_POLICY.format(host=host))
        return response

    def _fridge(self, request: web.Request, secret: str | None = None) -> Fridge:
        """The one that the request names, if the request has the secret."""
        given = request.query.get("token", "").encode(errors="replace")
        if not secrets.compare_digest(given, (secret or self.token).encode()):
            raise web.HTTPForbidden(text="Open the link that `orthogate view` printed.")
        name = request.query.get("fridge") or self._listener.home
        if name not in self._listener.fridges:
            raise web.HTTPNotFound(text="The broker has no fridge of that name.")
        return self._listener.fridges[name]

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        kind = TYPES[name.rpartition(".")[2]]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        fridge, socket = self._fridge(request), web.WebSocketResponse(compress=False)
        await self._listener.follow(fridge)
        await socket.prepare(request)
        self._sockets.add(socket)
        self.opened.set()
        feeding = asyncio.create_task(self._feed(socket, fridge))
        try:
            async for _ in socket:  # the page says nothing, so this waits for it to close
                pass
        finally:
            feeding.cancel()
            self._sockets.discard(socket)
        return socket

    async def _feed(self, socket: web.WebSocketResponse, fridge: Fridge) -> None:
        """Send what has changed. A slow page skips states, and nothing piles up for it."""
        listener, sent = self._listener, dict[str, str]()
        jobs = encode([vars(job) for job in JOBS.values()]).decode()
        with suppress(ConnectionError):
            while True:
                link = {
                    "fridge": fridge.name,
                    "fridges": sorted([one.name, one.state] for one in listener.fridges.values()),
                    "broker": listener.address,
                    "trouble": listener.trouble,
                    "embedded": listener.embedded,
                    "pass": self._pass,
                }
                parts = fridge.parts | {"link": encode(link).decode(), "jobs": jobs}
                news = [
                    f'"{part}":{text}' for part, text in parts.items() if sent.get(part) != text
                ]
                if news or sent.keys() != parts.keys():
                    news.append(f'"kept":{encode(list(parts)).decode()}')
                    await socket.send_str(f"{{{','.join(news)}}}")
                sent = parts
                await asyncio.sleep(INTERVAL)

    async def _trend(self, request: web.Request) -> web.Response:
        trends, query = self._fridge(request).trends, request.query
        points = trends.of(query.get("dot", ""), query.get("gate", ""))
        return _json({"points": points, "drift": trends.drift()})

    async def _report(self, request: web.Request) -> web.Response:
        fridge = self._fridge(request, self._pass)
        try:
            page = await self._listener.ask(fridge, "report", request.query.get("run", "")[:100])
        except Unanswered as cause:
            raise web.HTTPBadGateway(text=str(cause)) from None
        headers = {"Content-Security-Policy": REPORT_POLICY}
        return web.Response(body=page, content_type="text/html", charset="utf-8", headers=headers)

    async def _command(self, request: web.Request) -> web.Response:
        fridge, keys = self._fridge(request), decode(await request.read())
        try:
            if parse_command(encode({**keys, "id": ""})).action not in BUTTONS:
                raise BadCommand(None, f"The page sends only {', '.join(BUTTONS)}.")
            return _json(await self._listener.command(fridge, keys))
        except BadCommand as bad:
            raise web.HTTPBadRequest(text=str(bad)) from None
        except Unanswered as cause:
            raise web.HTTPBadGateway(text=str(cause)) from None

    async def _hang_up(self, _: web.Application) -> None:
        for socket in list(self._sockets):
            await socket.close(code=WSCloseCode.GOING_AWAY)


def _json(message: dict[str, object]) -> web.Response:
    return web.Response(body=encode(message), content_type="application/json")
