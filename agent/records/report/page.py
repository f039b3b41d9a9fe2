"""The page: outcome, array, G, and every map. All text from a config or a command is escaped."""

from collections.abc import Iterator
from html import escape
from importlib.resources import files
from itertools import groupby
from typing import Any

import numpy as np

from agent.records.report.pictures import picture
from agent.records.run_folder import StoredRun, scan_of
from orthogate.device import Device
from orthogate.matrix import Matrix

Event = dict[str, Any]
# The most pixels a side that are kept. A strip holds one line, so few will do.
SIDES = {"pair": 150, "strip": 56}
DEEPEST = 0.5  # the entry with the deepest colour: about the strongest crosstalk on a chip
# Nothing on the page may run or be fetched, whatever a name holds.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(run: StoredRun) -> str:
    device, head, result = run.device, run.head, run.result
    title = escape(f"{device.name}: {head.get('action')} {run.name}")
    facts = [f"Started {head.get('started')}", f"Orthogate {head.get('orthogate')}"]
    facts.append(f"backend: {head.get('backend', {}).get('kind')}")
    if "seconds" in result:
        facts.append(f"{result['seconds']:.1f} s, {result['pixels']:,} pixels")
    if head.get("id") is not None:
        facts.append(f"command {head['id']:.200}")
    outcome = escape(f"{run.status.capitalize()}. {result.get('message', '')}")
    matrix = run.matrix
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>",
            f"<style>{files(__package__).joinpath('style.css').read_text('utf-8')}</style>",
            f'<h1>{title}</h1><p class="note">{escape(" · ".join(facts))}</p>',
            f'<p class="status{" done" * (run.status == "done")}">{outcome}</p>',
            "<h2>The array</h2>",
            *_array(device),
            "<h2>G</h2>" if run.status == "done" else "<h2>G, as far as the run came</h2>",
            *(_matrix(matrix) if matrix else ["<p>No row was measured.</p>"]),
            "<h2>Maps</h2>",
            *_maps(run, device),
            "</html>\n",
        ]
    )


def _array(device: Device) -> Iterator[str]:
    yield '<p class="note">From above. A blue dot touches the reservoir named under it.</p>'
    yield '<div class="wide"><table class="array">'
    for row in device.layout:
        yield "<tr>"
        for dot in row:
            if dot is None:
                yield "<td></td>"
                continue
            touched = ", ".join(name for name, dots in device.reservoirs.items() if dot in dots)
            yield (
                f'<td class="dot{" outer" * bool(touched)}"><b>{escape(dot)}</b><small>'
                f"{device.gates[dot].operating:g} V</small><small>{escape(touched)}</small></td>"
            )
        yield "</tr>"
    yield "</table></div>"


def _matrix(matrix: Matrix) -> Iterator[str]:
    yield (
        '<p class="note">U = G·V, with a row for each dot and a column for each gate. Error bars '
        "are one standard deviation. An entry in a dashed box is inferred, and a dash stands "
        "for one that was not measured.</p>"
    )
    names = [escape(name) for name in matrix.gates]
    yield '<div class="wide"><table class="g"><tr><td></td>'
    yield from (f'<th scope="col">{name}</th>' for name in names)
    for k, name in enumerate(names):
        yield f'</tr><tr><th scope="row">{name}</th>'
        for value, sigma, origin in zip(
            matrix.g[k], matrix.sigma[k], matrix.origin[k], strict=True
        ):
            if origin == "fixed":
                yield f'<td class="fixed">{f"{value:g}" if value else "–"}</td>'
                continue
            colour = "70,130,220" if value >= 0 else "230,110,40"
            depth = 0.6 * min(1.0, abs(value) / DEEPEST) ** 0.5
            yield (
                f'<td class="{escape(origin)}" style="background:rgba({colour},{depth:.2f})">'
                f"{value:z.4f}<small>± {sigma:.4f}</small></td>"
            )
    yield "</tr></table></div>"


def _maps(run: StoredRun, device: Device) -> Iterator[str]:
    events = list(run.events())
    scans = {event["index"]: event for event in events if event["event"] == "scan"}
    fits = [event for event in events if event["event"] == "fit"]
    if not scans:
        yield "<p>No maps are stored: none was taken, or the quota has dropped them.</p>"
        return
    yield (
        f'<p class="note">{len(scans)} scans, {_refused(fits)}. Pictures are averaged down, with '
        "the first gate across and the second up. Strips run along virtual gates.</p>"
        '<input type="checkbox" id="lines" checked> <label for="lines">Show fitted lines</label>'
    )
    for stage, run_of_fits in groupby(fits, lambda fit: fit["stage"]):
        groups: dict[tuple[str, str], list[Event]] = {}
        for fit in run_of_fits:
            subject = "" if fit["kind"] == "pair" else fit["axes"][0]
            groups.setdefault((fit["kind"], subject), []).append(fit)
        yield f"<h3>{escape(stage.capitalize())}</h3>"
        for (kind, dot), group in groups.items():
            label = {"pair": "Maps of pairs", "strip": f"Strips of {dot}"}.get(kind)
            label = escape(label or f"Line scans of {dot}")
            yield f"<details{' open' * (kind == 'pair')}><summary>{label}: {len(group)}"
            yield f'({_refused(group)})</summary><div class="maps">'
            yield from (_figure(run, device, fit, scans.get(fit["frame"])) for fit in group)
            yield "</div></details>"
    if others := sorted(scans.keys() - {fit["frame"] for fit in fits}):
        yield f"<h3>Other</h3><details><summary>Scans with no fit: {len(others)}</summary>"
        yield '<div class="maps">'
        for index in others:
            for resonator, name in enumerate(device.reservoirs):
                bare = {"frame": index, "kind": "strip", "resonator": resonator, "title": name}
                yield _figure(run, device, bare, scans[index])
        yield "</div></details>"


def _refused(fits: list[Event]) -> str:
    count = sum(bool(fit["refusal"]) for fit in fits)
    return f'<span class="refused">{count} refused</span>' if count else "none refused"


def _figure(run: StoredRun, device: Device, fit: Event, scan: Event | None) -> str:
    frame = run.frame(scan) if scan else None
    image = "<small>The map is not stored.</small>"
    if frame:
        side = SIDES.get(fit["kind"], SIDES["strip"])
        image = picture(frame.data[fit["resonator"]], fit.get("segments", []), side)
    notes = [f"scan {fit['frame']}"]
    if scan:
        taken = scan_of(scan)
        steps = zip(fit.get("axes", ()), (taken.fast, taken.slow), taken.shape[::-1], strict=False)
        spans = [
            f"{abs(step[device.names.index(gate)]) * (count - 1) * 1e3:.3g}"
            for gate, step, count in steps
            if gate in device.gates
        ]
        notes += [f"{' × '.join(spans)} mV"] if spans else []
    figures = [
        f"{name} {np.format_float_positional(value, 5, trim='-')}"
        for name, value in fit.get("figures", {}).items()
        if value is not None
    ]
    caption = f"<b>{escape(fit['title'])}</b><br><small>{', '.join(notes)}</small>"
    caption += f"<br>{escape(', '.join(figures))}" if figures else ""
    if fit.get("refusal"):
        caption += f'<br><span class="refused">Refused: {escape(fit["refusal"])}</span>'
    return (
        f'<figure class="{escape(fit["kind"])}">{image}<figcaption>{caption}</figcaption></figure>'
    )
