"""The page: outcome, pictures, G, array and scans. Text from a config or a command is escaped."""

from collections.abc import Iterator
from html import escape
from importlib.resources import files

from agent.records.report.gallery import Gallery
from agent.records.run_folder import StoredRun
from orthogate.device import Device
from orthogate.matrix_html import matrix_html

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
    matrix, gallery = run.matrix, Gallery(run)
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>",
            f"<style>{files(__package__).joinpath('style.css').read_text('utf-8')}</style>",
            f'<h1>{title}</h1><p class="note">{escape(" · ".join(facts))}</p>',
            f'<p class="status{" done" * (run.status == "done")}">{outcome}</p>',
            *gallery.switch(),
            *gallery.pictures(),
            "<h2>G</h2>" if run.status == "done" else "<h2>G, as far as the run came</h2>",
            matrix_html(matrix) if matrix else "<p>No row was measured.</p>",
            "<h2>The array</h2>",
            *_array(device),
            "<h2>Scans</h2>",
            *gallery.scans(),
            "</html>\n",
        ]
    )


def _array(device: Device) -> Iterator[str]:
    blue = " A blue dot touches the reservoir named under it." if device.reservoirs else ""
    yield f'<p class="note">From above.{blue}</p>'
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
    others = [
        f"Sensor {name}, on gate {sensor.gate}, sees {', '.join(sensor.sees)}."
        for name, sensor in device.sensors.items()
    ]
    if beside := [f"{gate} ({', '.join(dots)})" for gate, dots in device.barriers.items()]:
        others.append(f"Barriers, and the dots beside them: {', '.join(beside)}.")
    yield from (f'<p class="note">{escape(line)}</p>' for line in others)
