"""A client's connection to the broker."""

import queue
import socket
import ssl
import uuid
from typing import Any

from paho.mqtt import client as mqtt

from orthogate.messages import decode, encode, topic

Message = dict[str, Any]
LEAVES = ("status", "g", "g/update", "progress", "reply")


class Line:
    """One connection, served by paho's own thread, which also reconnects it."""

    def __init__(self, device: str, login: tuple[Any, Any], tls: ssl.SSLContext | None) -> None:
        self.accepted, self.connections, self.address = False, 0, ""
        self._device = device
        self._heard: queue.SimpleQueue[tuple[str, Message]] = queue.SimpleQueue()
        self._opened: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        name = f"orthogate-{uuid.uuid4().hex[:12]}"
        self._paho = paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name)
        if login[0] is not None:
            paho.username_pw_set(*login)
        if tls:
            paho.tls_set_context(tls)
        paho.reconnect_delay_set(1, 2)
        paho.on_connect, paho.on_message = self._connected, self._message
        paho.on_subscribe = lambda *_: self._opened.put(None)
        paho.on_disconnect = lambda *_: self._opened.put("it closed the connection")

    def open(self, host: str, port: int, patience: float) -> None:
        self.address = f"{host}:{port}"
        try:
            self._paho.connect(host, port)
            self._paho.loop_start()
            problem = self._opened.get(timeout=patience)
        except (OSError, queue.Empty) as error:
            problem = str(error) or "it does not answer"
        if problem:
            raise ConnectionError(f"Cannot use the broker at {self.address}: {problem}.")

    def close(self) -> None:
        self._paho.disconnect()
        self._paho.loop_stop()
        # paho closes its wake-up sockets when it is freed, which these references would delay.
        paho = self._paho
        paho.on_connect = paho.on_message = paho.on_subscribe = paho.on_disconnect = None

    def send(self, command: Message | str) -> mqtt.MQTTMessageInfo:
        payload = command if isinstance(command, str) else encode(command)
        return self._paho.publish(topic(self._device, "cmd"), payload, qos=1)

    def hear(self, seconds: float) -> tuple[str, Message] | None:
        try:
            return self._heard.get(timeout=seconds)
        except queue.Empty:
            return None

    def _connected(self, paho: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._opened.put(f"{reason}. Check the username and password")
            return
        self.connections += 1
        paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        paho.subscribe([(topic(self._device, leaf), 1) for leaf in LEAVES])

    def _message(self, paho: Any, _: Any, message: mqtt.MQTTMessage) -> None:
        leaf = message.topic.removeprefix(topic(self._device, ""))
        if leaf in LEAVES and (fields := decode(bytes(message.payload))):
            self._heard.put((leaf, fields))
