"""The figures of a report: the pictures of each pair of dots, and then every other scan."""

from collections.abc import Iterator
from html import escape
from itertools import groupby
from typing import Any

import numpy as np

from agent.records.run_folder import StoredRun, calls_among
from agent.records.thumbnails import thumbnail
from hal.scan import Frame

Event = dict[str, Any]
# The most pixels a side that are kept. A cloud or a strip holds one line, so few will do.
SIDES = {"picture": 150, "pair": 150}
SMALL_SIDE = 56
IN_VOLTS = ("width", "error", "trim", "scatter")
JOB_STAGES = ("fill", "centre", "couple")
LABELS = {
    "pair": "Maps of pairs",
    "cloud": "Rays across a line of {}",
    "search": "Searches for a line of {}",
    "strip": "Strips of {}",
    "test": "The final test of {}",
    "hold": "Line scans that hold {}",
}


class Gallery:
    def __init__(self, run: StoredRun) -> None:
        events = list(run.events())
        self._run, self._device = run, run.device
        self._calls = calls_among(events)
        self._fits = list(_with_stages(events))
        self._last: Frame | None = None  # several fits in a row are about one frame

    def switch(self) -> Iterator[str]:
        if any(fit["segments"] for fit in self._fits):
            yield '<input type="checkbox" id="lines" checked>'
            yield '<label for="lines">Show fitted lines</label>'

    def pictures(self) -> Iterator[str]:
        if pictures := [fit for fit in self._fits if fit["kind"] == "picture"]:
            yield (
                '<h2>Pictures in the new virtual gates</h2><p class="note">Where G is right, each '
                "dot's lines run straight up or straight across. g12 and g21 are their slopes. "
                "These are only a rough check, far less precise than G, and a picture whose lines "
                "could not be fitted changes nothing.</p>"
            )
            yield from ('<div class="maps">', *map(self._figure, pictures), "</div>")

    def scans(self) -> Iterator[str]:
        if not self._calls:
            yield "<p>No scans are stored: none was taken, or the quota has dropped them.</p>"
            return
        fits = [fit for fit in self._fits if fit["kind"] != "picture"]
        yield (
            f'<p class="note">{len(self._calls)} calls of the rack and {len(fits)} fits, '
            f"{_refused(fits)}. A ray is one short sweep. One ray is drawn as a curve. Several "
            "are stacked into an image, the first at the bottom. Each is centred where its line "
            "was expected, so a line that runs straight up is one that G predicts.</p>"
        )
        for stage, of_stage in groupby(fits, lambda fit: fit["stage"]):
            groups: dict[tuple[str, str], list[Event]] = {}
            for fit in of_stage:
                subject = "" if fit["kind"] == "pair" else fit["axes"][0]
                groups.setdefault((fit["kind"], subject), []).append(fit)
            yield f"<h3>{escape(stage.capitalize())}</h3>"
            for (kind, dot), group in groups.items():
                label = escape(LABELS.get(kind, "Scans of {}").format(dot))
                yield f"<details{' open' * (kind == 'pair')}><summary>{label}: {len(group)}"
                yield f'({_refused(group)})</summary><div class="maps">'
                yield from map(self._figure, group)
                yield "</div></details>"
        if others := sorted(self._calls.keys() - {fit["frame"] for fit in self._fits}):
            yield f"<h3>Other</h3><details><summary>Scans with no fit: {len(others)}</summary>"
            yield '<div class="maps">'
            for index in others:
                for channel, name in enumerate(self._device.channels):
                    bare = {"frame": index, "kind": "other", "resonator": channel, "title": name}
                    yield self._figure(bare)
            yield "</div></details>"

    def _figure(self, fit: Event) -> str:
        call = self._calls.get(fit["frame"])
        if self._last is None or self._last.index != fit["frame"]:
            self._last = self._run.frame(call) if call else None
        side = SIDES.get(fit["kind"], SMALL_SIDE)
        shown = thumbnail(self._last, fit, self._device.names, side) if self._last else {}
        notes = f"call {fit['frame']}"
        if spans := shown.get("spans"):
            notes += f", {' × '.join(f'{span:g}' for span in spans)} mV"
        figures = [
            _figure_text(*one) for one in fit.get("figures", {}).items() if one[1] is not None
        ]
        caption = f"<b>{escape(fit['title'])}</b><br><small>{notes}</small>"
        caption += f"<br>{escape(', '.join(figures))}" if figures else ""
        if (refusal := fit.get("refusal")) and fit["kind"] == "picture":
            # The rest is advice to someone who chose the sweeps.
            caption += f"<br><small>No fit. {escape(refusal.partition('. ')[0])}.</small>"
        elif refusal:
            caption += f'<br><span class="refused">Refused: {escape(refusal)}</span>'
        kind = escape(fit["kind"])
        return f'<figure class="{kind}">{_svg(shown)}<figcaption>{caption}</figcaption></figure>'


def _with_stages(events: list[Event]) -> Iterator[Event]:
    """The fits. Those of a job's own stages, which a fit cannot name, are put under those."""
    stage = None
    for event in events:
        if event["event"] == "progress":
            stage = event["stage"] if event["stage"] in JOB_STAGES else None
        elif event["event"] == "fit":
            yield event | {"stage": stage or event["stage"]}


def _figure_text(name: str, value: float) -> str:
    if name in IN_VOLTS:
        return f"{name} {value * 1e3:z.2g} mV"
    if name in ("g12", "g21"):
        return f"{name} {value:z.3f}"
    return f"{name} {np.format_float_positional(value, 3, fractional=False, trim='-')}"


def _svg(shown: dict[str, Any]) -> str:
    frame = 'viewBox="0 0 100 100" preserveAspectRatio="none"'
    if trace := shown.get("trace"):
        across = np.linspace(0, 100, len(trace))
        points = " ".join(f"{x:.0f},{100 - y}" for x, y in zip(across, trace, strict=True))
        return f'<svg class="trace" {frame}><path d="M{points}"/></svg>'
    if "png" not in shown:
        return "<small>The map is not stored.</small>"
    lines = "".join("M{},{}L{},{}".format(*line) for line in shown["lines"])
    return (
        f'<svg {frame}><image width="100" height="100" preserveAspectRatio="none" '
        f'href="data:image/png;base64,{shown["png"]}"/><path d="{lines}"/></svg>'
    )


def _refused(fits: list[Event]) -> str:
    count = sum(bool(fit["refusal"]) for fit in fits)
    return f'<span class="refused">{count} refused</span>' if count else "none refused"
