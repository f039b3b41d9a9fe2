"""The life of the daemon: locks, broker, rack, readiness, watchdog and a clean end."""

import asyncio
import os
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress

from agent.config.loading import Config
from agent.running.locks import exclusive
from agent.running.session import Session, Wrap, open_rack
from agent.service.broker import embedded_broker
from agent.service.cancelling import cancel_all
from agent.service.daemon import Daemon
from agent.service.link import OFFLINE, Link
from agent.service.live import Live
from agent.service.queries import answer_queries

TICK = 0.05  # seconds between looks at the stop flag and the schedule
SLOW_TICKS = 20  # ticks from one word to systemd's watchdog to the next
FAREWELL_SECONDS = 3.0  # for the last replies to reach the broker


def run_daemon(
    config: Config,
    stop: threading.Event,
    wrap: Wrap | None = None,
    ready: Callable[[], None] | None = None,
    safe: Callable[[], None] | None = None,
) -> None:
    """Serve until `stop` is set. `safe` is then called, once the gates are back for good."""
    # The MQTT client watches its socket, which Windows' default loop cannot do.
    with exclusive(config), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        try:
            runner.run(_serve(config, stop, wrap, ready, safe))
        finally:  # the runner would cancel what the libraries have left only once, and then wait
            runner.run(cancel_all(asyncio.all_tasks(runner.get_loop()), FAREWELL_SECONDS))


@contextmanager
def daemon_thread(config: Config, wrap: Wrap | None = None) -> Iterator[None]:
    """A daemon in this process, for the demo and for scenarios."""
    stop, started = threading.Event(), threading.Event()
    failures: list[Exception] = []

    def serve() -> None:
        try:
            run_daemon(config, stop, wrap, started.set)
        except Exception as error:
            failures.append(error)
        started.set()

    thread = threading.Thread(target=serve, name="daemon", daemon=True)
    thread.start()
    try:
        started.wait()
        if failures:
            raise failures[0]
        yield
    finally:
        stop.set()
        thread.join()


async def _serve(
    config: Config,
    stop: threading.Event,
    wrap: Wrap | None,
    ready: Callable[[], None] | None,
    safe: Callable[[], None] | None,
) -> None:
    link = Link(config)
    async with AsyncExitStack() as stack:
        if config.mqtt.embedded:
            await stack.enter_async_context(embedded_broker(config.mqtt.host, config.mqtt.port))
        else:
            await link.make_sure_alone()
        # Until the link is held, nothing else needs this loop, so it may block.
        session = Session(config, stack.enter_context(open_rack(config, wrap)))
        fault = session.inspect()
        if config.release_when_idle:
            session.rack.let_go()
        live = Live(session, link)
        daemon = Daemon(session, link, live, fault)
        duties = link.hold(), daemon.listen(), live.keep_up(), answer_queries(session, link)
        tasks = [asyncio.create_task(duty) for duty in duties]
        _tell_systemd("READY=1")
        if ready:
            ready()
        try:
            ticks = 0
            while not stop.is_set():
                for ended in (await asyncio.wait(tasks, timeout=TICK))[0]:
                    ended.result()
                if (ticks := ticks + 1) % SLOW_TICKS == 0:
                    _tell_systemd("WATCHDOG=1")
                await daemon.tick()
        finally:
            _tell_systemd("STOPPING=1")
            await daemon.close("The daemon was told to stop.")
            await live.publish()
            link.publish("status", OFFLINE)
            await link.drain(FAREWELL_SECONDS)
            if safe:
                safe()
            await cancel_all(tasks)


def _tell_systemd(state: str) -> None:
    """One datagram, as sd_notify(3) describes it."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address and sys.platform != "win32":
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
