"""The embedded broker, for a computer that has no other."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from agent.running.locks import Occupied
from agent.service.cancelling import cancel_all

SHUTDOWN_SECONDS = 3  # a client that never lets go must not keep the daemon from ending


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@asynccontextmanager
async def embedded_broker(host: str, port: int) -> AsyncIterator[None]:
    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    class Discreet(Broker):
        """amqtt sends a new client the retained messages of every other client's subscriptions."""

        async def _publish_retained_messages_for_subscription(
            self, subscription: Any, session: Any
        ) -> None:
            subscribers = self._subscriptions.get(subscription[0], ())
            if any(one.client_id == session.client_id for one, _ in subscribers):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    for noisy in ("amqtt", "transitions"):  # they log a traceback for each client that drops
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    broker = Discreet(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
            "session_expiry_interval": 60,  # or every client that ever came stays in memory
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        cause = getattr(error.__cause__, "strerror", error)
        raise Occupied(
            f"The embedded broker cannot listen on {address}: {cause}. If a broker is already "
            "running there, set mqtt: {embedded: false} to use it; or choose another mqtt.port."
        ) from None
    try:
        yield
    finally:
        await asyncio.wait(
            [closing := asyncio.create_task(broker.shutdown())], timeout=SHUTDOWN_SECONDS
        )
        await cancel_all([closing], SHUTDOWN_SECONDS)
