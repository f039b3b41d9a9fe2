"""The daemon's connection to the broker. It reconnects for ever, and keeps what is unsent."""

import asyncio
import logging
import socket
import time
import uuid
from collections import Counter, deque
from contextlib import suppress
from itertools import islice
from typing import Any

import aiomqtt

from agent.config.loading import Config
from agent.running.locks import Occupied
from agent.service.cancelling import cancel_all, heed_cancellation
from agent.service.view_topics import ANSWER, QUERY
from orthogate.messages import decode, encode, topic

log = logging.getLogger(__name__)
quiet = logging.Logger("mqtt", logging.CRITICAL)  # the client's own; every failure is logged here

OFFLINE = {"state": "offline"}
RETAINED = ("status", "g")
KEEPALIVE = 10  # seconds; the broker sends the last will after one and a half of these
RETRY_SECONDS = (0.1, 2.0)  # the first and the longest wait before connecting again
ANSWER_SECONDS = 2.0  # for a running daemon to answer a claim; it takes milliseconds
IN_FLIGHT = 20  # Mosquitto's own default for unacknowledged messages
MOST_UNSENT = 20_000  # messages kept for a broker that is down: some twenty runs
MOST_UNREAD = 2_000  # commands; at the size limit they are 130 MB
MOST_QUERIES, QUERY_BYTES = 20, 1_000  # each open page asks one short thing at a time
# A message for the page is given up once so many connections in a row have ended on it. It may
# be larger than the broker allows, and commands must still get through.
MOST_TRIES = 2


class Link:
    def __init__(self, config: Config) -> None:
        self.commands: asyncio.Queue[tuple[bytes, bool]] = asyncio.Queue(MOST_UNREAD)
        self.queries: asyncio.Queue[bytes] = asyncio.Queue(MOST_QUERIES)
        self._name, self._mqtt = config.device.name, config.mqtt
        self._login = config.mqtt.login(config.folder)
        self._tls = config.mqtt.tls_context(config.folder)
        self._me, self._born = uuid.uuid4().hex[:12], time.monotonic()
        self._retained: dict[str, bytes] = {}
        self._unsent: deque[tuple[str, bytes]] = deque()
        self._shown: dict[str, bytes] = {}  # the page's retained messages
        self._unshown: dict[str, None] = {}  # those of them that wait, in order
        self._tries: Counter[str] = Counter()
        self._news, self._to_show = asyncio.Event(), asyncio.Event()
        self._client: aiomqtt.Client | None = None
        self._stored: list[bytes] = []  # the retained command, as `is_retained` last saw it
        self._looking = False
        self._heard_count = self._looked_at = 0  # commands heard by now, and by that look
        self._alive = False  # whether the retained status says that a daemon runs
        self._rival = asyncio.Event()

    def publish(self, leaf: str, message: dict[str, Any], *, spare: bool = False) -> None:
        """Send in order, now or once the broker is back. A `spare` message is the first to go."""
        payload = encode(message)
        if leaf in RETAINED:
            self._retained[leaf] = payload
        if len(self._unsent) >= MOST_UNSENT // 2 and spare:
            return
        self._unsent.append((leaf, payload))
        if len(self._unsent) > MOST_UNSENT and self._client is None:
            self._unsent.popleft()
        self._news.set()

    def show(self, leaf: str, payload: bytes) -> None:
        """Retain this for the live page. It replaces what still waits for the same topic."""
        self._shown[leaf], self._unshown[leaf] = payload, None
        self._to_show.set()

    async def answer(self, payload: bytes) -> None:
        """Send this now or never: a page asks again."""
        if client := self._client:
            with suppress(aiomqtt.MqttError):
                await client.publish(self._topic(ANSWER), payload, 1)

    async def drain(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while (self._unsent or self._unshown) and self._client:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)

    async def make_sure_alone(self) -> None:
        """Before the rack is touched: ask whether a daemon serves this device already."""
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with self._connection(will=None) as client:
                await client.subscribe([(self._topic("claim"), 1), (self._topic("status"), 1)])
                await client.publish(self._topic("claim"), encode(self._claim()), qos=1)
                await self._round_trip(client)
                if self._alive:
                    await asyncio.wait_for(self._rival.wait(), ANSWER_SECONDS)
        self._yield_to_rival()

    async def hold(self) -> None:
        """Stay connected. Raises Occupied if an older daemon turns out to serve this device."""
        will = aiomqtt.Will(self._topic("status"), encode(OFFLINE), qos=1, retain=True)
        pause, said = RETRY_SECONDS[0], ""
        while True:
            try:
                async with self._connection(will) as client:
                    await self._greet(client)
                    pause, said = RETRY_SECONDS[0], ""
                    await self._converse(client)
            except (aiomqtt.MqttError, OSError) as error:
                heed_cancellation()
                if str(error) != said:
                    said = str(error)
                    log.warning("No broker at %s: %s. Trying again.", self.address, said)
            await asyncio.sleep(pause)
            pause = min(2 * pause, RETRY_SECONDS[1])

    async def is_retained(self, payload: bytes) -> bool:
        """MQTT 3.1.1 clears the retain flag on live delivery; subscribing again brings it out."""
        # One look does for every command that had come by then, so a flood costs few looks.
        if self._heard_count - self.commands.qsize() > self._looked_at and (client := self._client):
            self._looked_at, self._stored, self._looking = self._heard_count, [], True
            with suppress(aiomqtt.MqttError):
                await client.subscribe(self._topic("cmd"), 1, timeout=ANSWER_SECONDS)
                await self._round_trip(client)
            self._looking = False
        return payload in self._stored

    @property
    def address(self) -> str:
        return f"{self._mqtt.host}:{self._mqtt.port}"

    def _topic(self, leaf: str) -> str:
        return topic(self._name, leaf)

    def _connection(self, will: aiomqtt.Will | None) -> aiomqtt.Client:
        heard = self._heard

        class Handover(asyncio.Queue[aiomqtt.Message]):
            """Takes each message as it is read, in order with the acknowledgements."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                heard(item)

        return aiomqtt.Client(
            self._mqtt.host,
            self._mqtt.port,
            username=self._login[0],
            password=self._login[1],
            tls_context=self._tls,
            identifier=f"orthogate-{uuid.uuid4().hex[:12]}",
            will=will,
            keepalive=KEEPALIVE,
            timeout=KEEPALIVE if will else ANSWER_SECONDS,
            logger=quiet,
            queue_type=Handover,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _round_trip(self, client: aiomqtt.Client) -> None:
        """Returns once all that the broker sent before has been heard."""
        await client.unsubscribe(self._topic("none"), timeout=ANSWER_SECONDS)

    async def _greet(self, client: aiomqtt.Client) -> None:
        leaves = "cmd", "claim", "status", QUERY, *(() if "g" in self._retained else ("g",))
        granted = await client.subscribe([(self._topic(leaf), 1) for leaf in leaves])
        if getattr(granted[0], "is_failure", False):
            raise aiomqtt.MqttError(f"it refuses a subscription to {self._topic('cmd')}")
        log.info("Hearing commands on %s at %s.", self._topic("cmd"), self.address)
        self.publish("claim", self._claim())
        self._repeat()
        self._unshown = dict.fromkeys(self._shown)

    def _repeat(self) -> None:
        """Send the retained messages again, unless they are waiting to be sent anyway."""
        waiting = {leaf for leaf, _ in self._unsent}
        for leaf in RETAINED:
            if leaf in self._retained and leaf not in waiting:
                self._unsent.insert(0, (leaf, self._retained[leaf]))
        self._news.set()

    async def _converse(self, client: aiomqtt.Client) -> None:
        async def disconnection() -> None:
            await anext(client.messages)  # none ever comes, but it raises when the broker goes

        self._client = client
        duties = self._send(client), self._send_shown(client), disconnection()
        tasks = [asyncio.create_task(duty) for duty in duties]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            self._client = None
            await cancel_all(tasks)

    async def _send(self, client: aiomqtt.Client) -> None:
        while True:
            self._news.clear()
            self._yield_to_rival()
            batch = list(islice(self._unsent, IN_FLIGHT))
            if not batch:
                await self._news.wait()
            sending = [
                asyncio.create_task(client.publish(self._topic(x), data, 1, x in RETAINED))
                for x, data in batch
            ]
            try:
                for message, task in zip(batch, sending, strict=True):
                    await task
                    self._unsent.remove(message)
            finally:
                await cancel_all(sending)

    async def _send_shown(self, client: aiomqtt.Client) -> None:
        """One at a time, so that a reply never waits behind more than one."""
        while True:
            self._to_show.clear()
            if (leaf := next(iter(self._unshown), None)) is None:
                await self._to_show.wait()
                continue
            del self._unshown[leaf]
            if self._tries[leaf] == MOST_TRIES:
                log.warning(
                    "The broker does not take %s. Raise its packet size.", self._topic(leaf)
                )
            self._tries[leaf] += 1
            if self._tries[leaf] <= MOST_TRIES:
                await client.publish(self._topic(leaf), self._shown[leaf], 1, retain=True)
                del self._tries[leaf]

    def _claim(self) -> dict[str, Any]:
        return {"daemon": self._me, "age": time.monotonic() - self._born}

    def _yield_to_rival(self) -> None:
        if self._rival.is_set():
            raise Occupied(
                f"Another daemon is already running {self._name} on the broker at {self.address}. "
                "Stop it first, or give this device another name."
            )

    def _heard(self, message: aiomqtt.Message) -> None:
        payload, where = message.payload, message.topic.value
        if where == self._topic("cmd"):
            self._hear_command(payload, message.retain)
        elif where == self._topic(QUERY):
            if not (message.retain or self.queries.full() or len(payload) > QUERY_BYTES):
                self.queries.put_nowait(payload)
        elif where == self._topic("status"):
            self._alive = decode(payload).get("state", "offline") != "offline"
            # The will of a daemon that lost power comes late, when its successor is running.
            if not self._alive and decode(self._retained.get("status", b"")) != OFFLINE:
                self._repeat()
        elif where == self._topic("g"):
            if message.retain and payload and "g" not in self._retained:
                log.warning("The broker holds a matrix that is not this daemon's. It is withdrawn.")
                self._unsent.append(("g", b""))
                self._news.set()
        elif where == self._topic("claim") and not message.retain:
            claim = decode(payload)
            if claim.get("daemon") == self._me or type(claim.get("age")) is not float:
                return
            if claim["age"] > self._claim()["age"]:
                self._rival.set()
            else:
                self.publish("claim", self._claim(), spare=True)
            self._repeat()

    def _hear_command(self, payload: bytes, retained: bool) -> None:
        if retained and self._looking:
            self._stored.append(payload)
        elif payload:  # an empty one only clears a retained command
            if self.commands.full():
                self.commands.get_nowait()  # the newest may be an abort
            self.commands.put_nowait((payload, retained))
            self._heard_count += 1
