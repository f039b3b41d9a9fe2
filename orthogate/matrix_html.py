"""A matrix as an HTML table, for a notebook and for the report. Names are escaped."""

from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from orthogate.matrix import Matrix

DEEPEST = 0.5  # the entry with the deepest colour: about the strongest crosstalk on a chip
NOTE = (
    "U = G·V, with a row for each dot and a column for each gate. Error bars are one standard "
    "deviation. An entry in italics is inferred, and a dash stands for one that was not measured."
)


def matrix_html(matrix: "Matrix") -> str:
    counted = " U counts electrons." if matrix.unit == "electron" else ""
    return (
        f'<p class="note">{NOTE}{counted}</p>'
        f'<div class="wide"><table class="g">{"".join(_rows(matrix))}</table></div>'
    )


def findings_html(matrix: "Matrix") -> str:
    """Whether it is good, and what was measured beside it."""
    from orthogate.wording import findings, verdict

    judged = [verdict(matrix)[1]] if matrix.unit == "volt" else []
    return f"<p>{'<br>'.join(map(escape, [*judged, *findings(matrix)]))}</p>"


def _rows(matrix: "Matrix") -> Iterator[str]:
    names = [escape(name) for name in matrix.gates]
    spacing = np.full(len(names), np.nan) if matrix.spacing is None else matrix.spacing
    spaced = np.isfinite(spacing).any()
    yield "<tr><td></td>"
    yield from (f'<th scope="col">{name}</th>' for name in names)
    yield '<th scope="col">mV for one<br>electron</th></tr>' if spaced else "</tr>"
    for k, name in enumerate(names):
        yield f'<tr><th scope="row">{name}</th>'
        for value, sigma, origin in zip(
            matrix.g[k], matrix.sigma[k], matrix.origin[k], strict=True
        ):
            if origin == "fixed":
                yield f'<td class="fixed">{f"{value:.4g}" if value else "–"}</td>'
                continue
            colour = "70,130,220" if value >= 0 else "230,110,40"
            depth = 0.6 * min(1.0, abs(value / (matrix.g[k, k] or 1.0)) / DEEPEST) ** 0.5
            slant = ";font-style:italic" if origin == "inferred" else ""
            yield (
                f'<td class="{escape(origin)}" '
                f'style="background:rgba({colour},{depth:.2f}){slant}">'
                f'{value:z.4f}<small style="display:block">± {sigma:.4f}</small></td>'
            )
        if spaced:
            yield f"<td>{spacing[k] * 1e3:.2f}</td>" if np.isfinite(spacing[k]) else "<td>–</td>"
        yield "</tr>"
