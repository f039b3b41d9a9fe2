"""The page's connection to the broker: an ordinary client, with the config's login."""

import asyncio
import base64
import socket
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import aiomqtt

from agent.config.loading import Config
from agent.page.fridge import LEAVES, OWN, Fridge
from agent.service.cancelling import heed_cancellation
from agent.service.link import KEEPALIVE, RETRY_SECONDS, quiet
from agent.service.queries import REPORT_SECONDS
from agent.service.view_topics import ANSWER, QUERY
from orthogate.matrix import Matrix
from orthogate.messages import check_name, decode, encode, topic

PATIENCE = 5.0  # seconds for a daemon's first word, which takes milliseconds
MOST_FRIDGES = 100
Message = dict[str, Any]


class Unanswered(Exception):
    """The text says why, and what to try."""


class Refusal(Unanswered):
    """The daemon has answered, and has not got what was asked for."""


class Listener:
    def __init__(self, config: Config) -> None:
        self.home = config.device.name
        self.fridges = {self.home: Fridge(self.home)}
        self.fridges[self.home].followed = True
        self.address = f"{config.mqtt.host}:{config.mqtt.port}"
        self.embedded = config.mqtt.embedded  # then the broker is gone whenever the daemon is
        self.trouble: str | None = "not connected yet"  # why there is no broker
        self._mqtt, self._login = config.mqtt, config.mqtt.login(config.folder)
        self._tls = config.mqtt.tls_context(config.folder)
        self._client: aiomqtt.Client | None = None
        self._awaited: dict[str, asyncio.Queue[Message]] = {}  # by the id of a command or query

    async def hold(self) -> None:
        """Stay connected, for ever."""
        pause = RETRY_SECONDS[0]
        while True:
            try:
                async with self._connection() as client:
                    self._client, pause = client, RETRY_SECONDS[0]
                    for fridge in list(self.fridges.values()):
                        fridge.forget()
                        if fridge.followed:
                            await self._subscribe(client, fridge)
                    await client.subscribe(topic("+", "status"), 1)
                    self.trouble = None
                    async for message in client.messages:
                        self._hear(message.topic.value, decode(message.payload))
            except (aiomqtt.MqttError, OSError) as error:
                heed_cancellation()
                self.trouble = "the connection broke" if self._client else str(error)
            self._client = None
            await asyncio.sleep(pause)
            pause = min(2 * pause, RETRY_SECONDS[1])

    async def follow(self, fridge: Fridge) -> None:
        if not fridge.followed:
            fridge.followed = True
            if self._client:
                with suppress(aiomqtt.MqttError):  # the next connection subscribes to it
                    await self._subscribe(self._client, fridge)

    async def command(self, fridge: Fridge, keys: Message) -> Message:
        """Returns the first reply, or the last one to a preview.

        Nothing is kept to be sent later, since a late `tune` would surprise. But a command that
        has been sent may still run, so silence is a reply too, under the id that a late one has.
        """
        with self._expecting() as (id, heard):
            await self._send(fridge, "cmd", {**keys, "id": id})
            try:
                reply = await self._next(heard, PATIENCE, fridge, "command it")
                if keys.get("preview") and reply.get("status") == "accepted":
                    reply = await self._next(heard, PATIENCE, fridge, "command it")
            except Unanswered as silence:
                late = (
                    "" if keys.get("preview") else " If it is only slow, the command may yet run."
                )
                return {"id": id, "status": "unanswered", "message": f"{silence}{late}"}
            return reply

    async def ask(self, fridge: Fridge, what: str, run: str) -> bytes:
        """A stored run's `result` or `report`."""
        with self._expecting() as (id, heard):
            await self._send(fridge, QUERY, {"id": id, "ask": what, "run": run})
            pieces: dict[int, str] = {}
            patience = REPORT_SECONDS if what == "report" else PATIENCE
            try:
                while True:
                    answer = await self._next(heard, patience, fridge, f"write to its {QUERY}")
                    if "refusal" in answer:
                        raise Refusal(answer["refusal"])
                    pieces[answer["piece"]] = answer["data"]
                    if len(pieces) == answer["pieces"]:
                        packed = "".join(piece for _, piece in sorted(pieces.items()))
                        return zlib.decompress(base64.b64decode(packed))
            except (KeyError, TypeError, ValueError, zlib.error):
                raise Refusal("The daemon's answer is damaged.") from None

    async def fetch_past_runs(self) -> None:
        """For ever, and one at a time."""
        while True:
            await asyncio.sleep(0.2)
            for fridge in list(self.fridges.values()):
                with suppress(Unanswered):
                    while run := fridge.trends.lacking():
                        try:
                            result = decode(await self.ask(fridge, "result", run))
                            fridge.trends.give_up(run)  # unless it turns out to be that run's
                            fridge.learn(Matrix.from_message(result.get("matrix", {})))
                        except (Refusal, ValueError):
                            fridge.trends.give_up(run)

    def _connection(self) -> aiomqtt.Client:
        return aiomqtt.Client(
            self._mqtt.host,
            self._mqtt.port,
            username=self._login[0],
            password=self._login[1],
            tls_context=self._tls,
            identifier=f"orthogate-{uuid.uuid4().hex[:12]}",
            keepalive=KEEPALIVE,
            timeout=PATIENCE,
            logger=quiet,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _subscribe(self, client: aiomqtt.Client, fridge: Fridge) -> None:
        await client.subscribe([(topic(fridge.name, leaf), 1) for leaf in (*LEAVES, ANSWER)])

    def _hear(self, where: str, message: Message) -> None:
        _, name, leaf = where.split("/", 2)
        if name not in self.fridges and message and len(self.fridges) < MOST_FRIDGES:
            with suppress(ValueError):
                self.fridges[name] = Fridge(check_name(name))
        if leaf in ("reply", ANSWER) and (heard := self._awaited.get(str(message.get("id")))):
            heard.put_nowait(message)
        if leaf in LEAVES and name in self.fridges:
            self.fridges[name].hear(leaf, message)

    @contextmanager
    def _expecting(self) -> Iterator[tuple[str, asyncio.Queue[Message]]]:
        id = f"{OWN}{uuid.uuid4().hex}"
        self._awaited[id] = asyncio.Queue()
        try:
            yield id, self._awaited[id]
        finally:
            del self._awaited[id]

    async def _send(self, fridge: Fridge, leaf: str, message: Message) -> None:
        if self._client is None:
            raise Unanswered(f"Nothing was sent: there is no broker at {self.address}.")
        if fridge.state in ("offline", "unknown"):
            raise Unanswered(f"Nothing was sent: the daemon of {fridge.name} is not running.")
        try:
            await self._client.publish(topic(fridge.name, leaf), encode(message), 1)
        except aiomqtt.MqttError:
            raise Unanswered("The broker went away, so it may or may not have arrived.") from None

    async def _next(
        self, heard: asyncio.Queue[Message], seconds: float, fridge: Fridge, right: str
    ) -> Message:
        try:
            return await asyncio.wait_for(heard.get(), seconds)
        except TimeoutError:
            raise Unanswered(
                f"The daemon of {fridge.name} did not answer. The broker's ACL may not let "
                f"{self._login[0] or 'this login'} {right}."
            ) from None
