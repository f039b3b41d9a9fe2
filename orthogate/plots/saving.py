"""A figure as the content of a file."""

import io
import warnings

from matplotlib.figure import Figure


def encoded(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; the fit is none the worse.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=kind, dpi=130)
    return content.getvalue()
