"""Keeps the retained messages of the live page up to date. No run ever waits for that."""

import asyncio
import logging
from collections import deque
from typing import Any

from agent.records.disk import as_json
from agent.records.jobs import Job
from agent.records.run_folder import StoredRun
from agent.running.requests import resumable
from agent.running.session import Session
from agent.service.following import Following, traces_of
from agent.service.link import Link
from agent.service.view_topics import DEVICE, PICTURES, ROWS, RUN, RUNS, SCHEMA, TRACES

log = logging.getLogger(__name__)

INTERVAL = 0.2  # seconds; as often as an eye follows numbers
MOST_RUNS = 100  # that the page lists, and as many of track's checks beside them
Message = dict[str, Any]


class Live:
    def __init__(self, session: Session, link: Link) -> None:
        self._session, self._link = session, link
        self._device = session.config.device
        self._events: deque[tuple[str, Any]] = deque()
        self._following: Following | None = None
        self._summaries: dict[str, Message] = {}
        self._old_checks: set[str] = set()  # no longer listed, and not worth reading again
        self._listed = False  # whether the list of runs and the working point are up to date
        self._busy = asyncio.Lock()
        self._sent: dict[str, bytes] = {}
        # Every topic is written at the start, so the broker keeps nothing of an earlier daemon.
        self._show(self._encoded({DEVICE: self._described(), **self._recalled()}))

    def hear(self, run: str, event: Any) -> None:
        """From any thread, and at once: a run's job, then each event, and then its ending."""
        self._events.append((run, event))

    def refresh(self) -> None:
        """The runs, the published matrix or the working point may have changed."""
        self._listed = False

    async def keep_up(self) -> None:
        while True:
            await self.publish()
            await asyncio.sleep(INTERVAL)

    async def publish(self) -> None:
        async with self._busy:
            if self._events or not self._listed:
                try:
                    self._show(await asyncio.to_thread(self._news))
                except Exception:
                    log.exception("The live page's messages met a bug.")

    def _show(self, payloads: dict[str, bytes]) -> None:
        for leaf, payload in payloads.items():
            if self._sent.get(leaf) != payload:
                self._sent[leaf] = payload
                self._link.show(leaf, payload)

    def _news(self) -> dict[str, bytes]:
        store = self._session.store
        listed, self._listed = self._listed, True
        news: dict[str, Message] = {}
        for _ in range(len(self._events)):
            run, event = self._events.popleft()
            if isinstance(event, Job):
                news |= self._following.news() if self._following else {}
                self._following = Following(self._device, run, event.action)
            elif self._following and self._following.name == run:
                self._following.hear(event)
        news |= self._following.news() if self._following else {}
        if not listed:
            unfinished = resumable(store, self._session.point)
            news[DEVICE] = self._described()
            news[RUNS] = {
                "runs": self._runs(),
                "published": store.matrix.run if store.matrix else None,
                "resumable": unfinished.name if unfinished else None,
            }
        return self._encoded(news)

    def _described(self) -> Message:
        device = self._device
        described = device.model_dump(mode="json", include={"layout", "reservoirs", "sensors"})
        return described | {
            "barriers": device.barriers,
            "gates": device.names,
            "operating": self._session.resting,
            "tolerance": self._session.rack.guard.tolerance,
            "follows_gates": self._session.point.home is None,
            "holes": self._session.rack.guard.device.sign < 0,
            "guess": self._session.config.guess is not None,
        }

    def _recalled(self) -> dict[str, Message]:
        """What the newest run left: the dot that it failed on, its rows and its traces."""
        news: dict[str, Message] = {
            RUN: {"run": None, "ended": True},
            ROWS: {"run": None},
            PICTURES: {"run": None, "pictures": []},
            TRACES: {"run": None, "traces": []},
        }
        run = next(iter(self._session.store.history), None)
        if run and run.start and list(run.start) == self._device.names:
            try:
                news |= Following.of_stored(self._device, run).news()
                news[TRACES] = {"run": run.name, "traces": traces_of(run)}
            except (KeyError, TypeError, ValueError):
                log.warning("Run %s is damaged, so the live page does not show it.", run.name)
        return news

    def _runs(self) -> list[Message]:
        """Those that have ended, newest first. Each is read once."""
        history, summaries = self._session.store.history, {}
        room = {True: MOST_RUNS, False: MOST_RUNS}  # for checks, and for the others
        for name in history.names():
            if not room[False]:
                break
            if name in self._old_checks:
                continue
            run = StoredRun(history.folder / name)
            check = (self._summaries.get(name) or run.head).get("action") == "track"
            if not room[check]:
                self._old_checks.add(name)
            elif summary := self._summaries.get(name) or _summary(run):
                summaries[name], room[check] = summary, room[check] - 1
        self._summaries = summaries
        return list(summaries.values())

    @staticmethod
    def _encoded(news: dict[str, Message]) -> dict[str, bytes]:
        return {leaf: as_json({"schema": SCHEMA, **message}) for leaf, message in news.items()}


def _summary(run: StoredRun) -> Message | None:
    if not run.result:
        return None
    return {
        "run": run.name,
        **{key: run.head.get(key) for key in ("action", "started", "after")},
        **{key: run.result.get(key) for key in ("status", "message", "seconds")},
        "residual": (run.result.get("matrix") or {}).get("residual"),
    }
