"""The life of `orthogate view`: its port, its browser and a clean end."""

import asyncio
import socket
import tempfile
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from aiohttp import web

from agent.config.loading import Config
from agent.page.listener import Listener
from agent.page.routes import Routes
from agent.running.locks import Occupied
from agent.service.cancelling import cancel_all

TICK = 0.1  # seconds between looks at the stop flag


@contextmanager
def page_served(
    config: Config, port: int, browse: bool, ended: Callable[[], None]
) -> Iterator[tuple[str, threading.Event]]:
    """Serve from a thread. Gives the link, and an event that is set once a page has connected.

    Port 0 is any free one. `ended` is called when the thread ends, which a bug may cause.
    """
    listener, stop = Listener(config), threading.Event()
    try:
        door = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise Occupied(
            f"The page cannot be served on port {port}: {error.strerror}. Choose another --port."
        ) from None
    port = door.getsockname()[1]
    routes = Routes(listener, port)

    def serve() -> None:
        try:
            # The MQTT client watches its socket, which Windows' default loop cannot do.
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                runner.run(_serve(listener, routes, door, stop))
        finally:
            ended()

    thread = threading.Thread(target=serve, name="page", daemon=True)
    thread.start()
    link = f"http://127.0.0.1:{port}/#token={routes.token}"
    with door, tempfile.TemporaryDirectory(prefix="orthogate-") as private:
        try:
            if browse:
                _open(link, Path(private))
            yield link, routes.opened
        finally:
            stop.set()
            thread.join()


def _open(link: str, private: Path) -> None:
    """Through a file that only this user can read: every user can read a command line."""
    forward = private / "open.html"
    forward.write_text(f'<!doctype html><meta http-equiv="refresh" content="0; url={link}">')
    # A browser that runs in the terminal would not return.
    threading.Thread(target=webbrowser.open, args=[forward.as_uri()], daemon=True).start()


async def _serve(
    listener: Listener, routes: Routes, door: socket.socket, stop: threading.Event
) -> None:
    runner = web.AppRunner(routes.application(), access_log=None, shutdown_timeout=1)
    await runner.setup()
    await web.SockSite(runner, door).start()
    tasks = [asyncio.create_task(duty) for duty in (listener.hold(), listener.fetch_past_runs())]
    try:
        while not stop.is_set():
            for task in (await asyncio.wait(tasks, timeout=TICK))[0]:
                task.result()
    finally:
        await runner.cleanup()
        await cancel_all(tasks)
