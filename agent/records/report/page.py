"""The page: outcome, chip, traces, pictures, G and scans. All of a user's text is escaped."""

from collections.abc import Iterator
from html import escape
from importlib.resources import files

from agent.records.drawing import HEADINGS, curve_svg, in_order
from agent.records.report.chip import chip
from agent.records.report.gallery import Gallery
from agent.records.run_folder import StoredRun
from orthogate.matrix_html import findings_html, matrix_html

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
    whole = matrix if run.status == "done" else None
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>",
            f"<style>{files(__package__).joinpath('style.css').read_text('utf-8')}</style>",
            f'<h1>{title}</h1><p class="note">{escape(" · ".join(facts))}</p>',
            f'<p class="status{" done" * (run.status == "done")}">{outcome}</p>',
            findings_html(whole) if whole else "",
            "<h2>The chip</h2>",
            *chip(device, whole),
            *_traces(run),
            *gallery.switch(),
            *gallery.pictures(),
            "<h2>G</h2>" if run.status == "done" else "<h2>G, as far as the run came</h2>",
            matrix_html(matrix) if matrix else "<p>No row was measured.</p>",
            "<h2>Scans</h2>",
            *gallery.scans(),
            "</html>\n",
        ]
    )


def _traces(run: StoredRun) -> Iterator[str]:
    traces = in_order(run.events("trace"))
    for kind in dict.fromkeys(trace["kind"] for trace in traces):
        yield f'<h2>{HEADINGS.get(kind, "Traces")}</h2><div class="maps">'
        for trace in (one for one in traces if one["kind"] == kind):
            caption = f"<figcaption>{escape(trace['title'])}</figcaption>"
            yield f'<figure class="curve">{curve_svg(trace)}{caption}</figure>'
        yield "</div>"
