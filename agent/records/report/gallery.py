"""The figures of a report: the pictures of each pair of dots, and then every other scan."""

from collections.abc import Iterator
from html import escape
from itertools import groupby
from typing import Any

import numpy as np

from agent.records.report.pictures import picture
from agent.records.run_folder import StoredRun, calls_among, scan_of
from hal.scan import Frame

Event = dict[str, Any]
# The most pixels a side that are kept. A cloud or a strip holds one line, so few will do.
SIDES = {"picture": 150, "pair": 150}
SMALL_SIDE = 56
LABELS = {
    "pair": "Maps of pairs",
    "cloud": "Rays across a line of {}",
    "search": "Searches for a line of {}",
    "strip": "Strips of {}",
    "hold": "Line scans that hold {}",
}


class Gallery:
    def __init__(self, run: StoredRun) -> None:
        events = list(run.events())
        self._run, self._device = run, run.device
        self._calls = calls_among(events)
        self._fits = [event for event in events if event["event"] == "fit"]
        self._last: Frame | None = None  # several fits in a row are about one frame

    def switch(self) -> Iterator[str]:
        if any(fit["segments"] for fit in self._fits):
            yield '<input type="checkbox" id="lines" checked>'
            yield '<label for="lines">Show fitted lines</label>'

    def pictures(self) -> Iterator[str]:
        if pictures := [fit for fit in self._fits if fit["kind"] == "picture"]:
            yield (
                '<h2>Pictures in the new virtual gates</h2><p class="note">Where G is right, each '
                "dot's lines run straight up or straight across. g12 and g21 are the crosstalk "
                "that is left. A picture whose lines could not be fitted changes nothing.</p>"
            )
            yield from ('<div class="maps">', *map(self._figure, pictures), "</div>")

    def scans(self) -> Iterator[str]:
        if not self._calls:
            yield "<p>No scans are stored: none was taken, or the quota has dropped them.</p>"
            return
        fits = [fit for fit in self._fits if fit["kind"] != "picture"]
        yield (
            f'<p class="note">{len(self._calls)} calls of the rack and {len(fits)} fits, '
            f"{_refused(fits)}. Images are averaged down. Each ray, which is one short sweep, "
            "runs across its image, and the first is at the bottom.</p>"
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
        image = "<small>The map is not stored.</small>"
        if self._last:
            first, end = fit.get("rows") or (0, None)
            data = self._last.data[fit["resonator"], first:end]
            lines = [[a, r - first, b, s - first] for a, r, b, s in fit.get("segments", [])]
            image = picture(data, lines, SIDES.get(fit["kind"], SMALL_SIDE)) if data.size else ""
        notes = ", ".join([f"call {fit['frame']}", *self._spans(fit, call)])
        figures = [
            f"{name} {np.format_float_positional(value, 5, trim='-')}"
            for name, value in fit.get("figures", {}).items()
            if value is not None
        ]
        caption = f"<b>{escape(fit['title'])}</b><br><small>{notes}</small>"
        caption += f"<br>{escape(', '.join(figures))}" if figures else ""
        if fit.get("refusal"):
            caption += f'<br><span class="refused">Refused: {escape(fit["refusal"])}</span>'
        kind = escape(fit["kind"])
        return f'<figure class="{kind}">{image}<figcaption>{caption}</figcaption></figure>'

    def _spans(self, fit: Event, call: Event | None) -> Iterator[str]:
        if call and call["event"] == "scan":
            scan, names = scan_of(call), self._device.names
            axes = zip(fit.get("axes", ()), (scan.fast, scan.slow), scan.shape[::-1], strict=False)
            spans = [
                f"{abs(step[names.index(gate)]) * (count - 1) * 1e3:.3g}"
                for gate, step, count in axes
                if gate in names
            ]
            if spans:
                yield f"{' × '.join(spans)} mV"


def _refused(fits: list[Event]) -> str:
    count = sum(bool(fit["refusal"]) for fit in fits)
    return f'<span class="refused">{count} refused</span>' if count else "none refused"
