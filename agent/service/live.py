"""Keeps the retained messages of the live page up to date. No run ever waits for that."""

import asyncio
import logging
from collections import deque
from itertools import islice
from typing import Any

from agent.records.disk import as_json
from agent.records.history import History
from agent.records.jobs import Job
from agent.running.runner import Ending
from agent.service.following import Following
from agent.service.link import Link
from agent.service.view_topics import DEVICE, RUN, RUNS, SCHEMA
from orthogate.device import Device

log = logging.getLogger(__name__)

INTERVAL = 0.2  # seconds; as often as an eye follows numbers
MOST_RUNS = 100  # that the page lists


class Live:
    def __init__(self, device: Device, history: History, link: Link) -> None:
        self._device, self._history, self._link = device, history, link
        self._events: deque[tuple[str, Any]] = deque()
        self._following: Following | None = None
        self._summaries: dict[str, dict[str, Any]] = {}
        self._listed = False  # whether the list of runs is up to date
        self._busy = asyncio.Lock()
        described = device.model_dump(mode="json", include={"layout", "reservoirs", "sensors"})
        described |= {"barriers": device.barriers, "gates": device.names}
        link.show(DEVICE, _encoded(described | {"operating": device.operating}))
        link.show(RUN, _encoded({"run": None, "ended": True}))

    def hear(self, run: str, event: Any) -> None:
        """From any thread, and at once: a run's job, then each event, and then its ending."""
        self._events.append((run, event))

    async def keep_up(self) -> None:
        while True:
            await self.publish()
            await asyncio.sleep(INTERVAL)

    async def publish(self) -> None:
        async with self._busy:
            if self._events or not self._listed:
                try:
                    for leaf, payload in (await asyncio.to_thread(self._news)).items():
                        self._link.show(leaf, payload)
                except Exception:
                    log.exception("The live page's messages met a bug.")

    def _news(self) -> dict[str, bytes]:
        for _ in range(len(self._events)):
            run, event = self._events.popleft()
            if isinstance(event, Job):
                self._following = Following(self._device, run, event.action)
            elif self._following and self._following.name == run:
                self._following.hear(event)
            self._listed = self._listed and not isinstance(event, Ending)
        news = self._following.news() if self._following else {}
        if not self._listed:
            self._listed = True
            news[RUNS] = {"runs": self._runs()}
        return {leaf: _encoded(message) for leaf, message in news.items()}

    def _runs(self) -> list[dict[str, Any]]:
        """Those that have ended, newest first. Each is read once."""
        summaries = {}
        for run in islice(self._history, MOST_RUNS):
            if run.name in self._summaries:
                summaries[run.name] = self._summaries[run.name]
            elif run.result:
                summaries[run.name] = {
                    "run": run.name,
                    **{key: run.head.get(key) for key in ("action", "started")},
                    **{key: run.result.get(key) for key in ("status", "message", "seconds")},
                    "residual": (run.result.get("matrix") or {}).get("residual"),
                }
        self._summaries = summaries
        return list(summaries.values())


def _encoded(message: dict[str, Any]) -> bytes:
    return as_json({"schema": SCHEMA, **message})
