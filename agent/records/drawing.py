"""A measured curve with its fit, as SVG, for the report and for the live page."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

from orthogate.arrays import Floats

WIDTH, HEIGHT = 320, 200
LEFT, RIGHT, TOP, BOTTOM = 52, 310, 20, 160  # of the axes
MOST_POINTS = 260  # one for each pixel of the axes
FEW_POINTS = 30  # are drawn as dots
INK, FAINT, RULE, DATA, FIT = "#14213d", "#566074", "#dde1e8", "#2563c9", "#d9480f"
HEADINGS = {
    "staircase": "Staircases: each numbered step is one electron or hole",
    "addition": "Addition lines, whose widths give the lever arms",
    "polarisation": "Polarisation lines, whose widths give the tunnel couplings",
    "barrier": "Tunnel couplings against the barriers",
}
LEAST_LN_T = 1.0  # the least range of ln t, or noise would look like a barrier's effect


def in_order(traces: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """By kind and then by gates, with P2 before P10. Those of the same thing keep their order."""
    ranks = {kind: n for n, kind in enumerate(HEADINGS)}

    def place(trace: dict[str, Any]) -> Any:
        names = [(len(name), name) for name in trace["gates"]]
        return ranks.get(trace["kind"], len(ranks)), trace["kind"], names

    return sorted(traces, key=place)


def curve_svg(trace: Mapping[str, Any]) -> str:
    """Of a `trace` event. It is a document of its own, and its text is escaped."""
    x, y, fit = (np.array(trace[key], dtype=float) for key in ("x", "y", "fit"))
    marks = [(at, label) for at, label in trace["marks"] if at is not None and np.isfinite(at)]
    across = _Axis(np.append(x, [at for at, _ in marks]), LEFT, RIGHT)
    up = _Axis(np.append(y, fit), BOTTOM, TOP, LEAST_LN_T * (trace["kind"] == "barrier"))
    parts = [*_frame(across, up, trace["x_label"], trace["y_label"])]
    for at, label in marks:
        place = across.place(at)
        parts.append(
            f'<path d="M{place:.1f},{TOP}V{BOTTOM}" stroke="{FAINT}" stroke-dasharray="2 3"/>'
        )
        parts.append(_text(place, TOP - 6, label, f'fill="{INK}" font-weight="600"'))
    points = _points(across.place(x), up.place(y))
    if len(x) <= FEW_POINTS:
        dots = "".join(f"M{point}h0" for point in points)
        parts.append(f'<path d="{dots}" stroke="{DATA}" stroke-width="7" stroke-linecap="round"/>')
    else:
        parts.append(f'<polyline points="{" ".join(points)}" fill="none" stroke="{DATA}"/>')
    if len(fit) == len(x):
        line = " ".join(_points(across.place(x), up.place(fit)))
        parts.append(f'<polyline points="{line}" fill="none" stroke="{FIT}" stroke-width="1.6"/>')
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" fill="{FAINT}" '
        f'font-family="sans-serif" font-size="11" text-anchor="middle">{"".join(parts)}</svg>'
    )


class _Axis:
    """Covers the values with a small margin, from pixel `first` to pixel `last`."""

    def __init__(self, values: Floats, first: float, last: float, least: float = 0.0) -> None:
        finite = values[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
        margin = max(0.04 * (high - low), (least - high + low) / 2) or 0.1 * abs(high) or 1.0
        self._low, self._high, self._first, self._last = low - margin, high + margin, first, last

    def place(self, values: Any) -> Any:
        share = (values - self._low) / (self._high - self._low)
        return self._first + share * (self._last - self._first)

    def ticks(self) -> Floats:
        """Two to five round values."""
        rough = (self._high - self._low) / 5
        steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(rough))
        step = steps[steps >= rough][0]
        return step * np.arange(np.ceil(self._low / step), np.floor(self._high / step) + 1)


def _frame(across: _Axis, up: _Axis, x_label: str, y_label: str) -> Iterator[str]:
    for value in up.ticks():
        yield f'<path d="M{LEFT},{up.place(value):.1f}H{RIGHT}" stroke="{RULE}"/>'
        yield _text(LEFT - 4, up.place(value) + 4, f"{value:z.4g}", 'text-anchor="end"')
    yield f'<path d="M{LEFT},{BOTTOM}H{RIGHT}" stroke="{FAINT}"/>'
    for value in across.ticks():
        yield f'<path d="M{across.place(value):.1f},{BOTTOM}v4" stroke="{FAINT}"/>'
        yield _text(across.place(value), BOTTOM + 15, f"{value:z.5g}")
    yield _text((LEFT + RIGHT) / 2, HEIGHT - 6, x_label)
    yield _text(-(TOP + BOTTOM) / 2, 10, y_label, 'transform="rotate(-90)"')


def _points(x: Floats, y: Floats) -> list[str]:
    """In the order of x. Too many are averaged down."""
    known = np.isfinite(x + y)
    points = np.column_stack([x, y])[known][np.argsort(x[known], kind="stable")]
    if len(points) > MOST_POINTS:
        points = np.array([part.mean(axis=0) for part in np.array_split(points, MOST_POINTS)])
    return [f"{a:.1f},{b:.1f}" for a, b in points]


def _text(x: float, y: float, text: str, style: str = "") -> str:
    shown = "".join(c if c.isprintable() else "?" for c in str(text))
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(shown)}</text>'
