"""Numbers and users' names as text."""

from math import floor, log10

COLOURS = ("#e8590c", "#1c7ed6")  # of the two dots; told apart by the colour-blind, and on grey
ENTRIES = ("g12", "g21")


def with_error(value: float, sigma: float) -> str:
    """Both to the error's second digit, or its first if that is 3 or more."""
    digits = max(0, -floor(log10(sigma / 3))) if sigma > 0 else 4
    return f"{value:z.{digits}f} ± {sigma:.{digits}f}"


def printable(text: str) -> str:
    """Control characters and undecodable bytes as escapes, so that they stay text."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def plain(text: str, most: int = 60) -> str:
    """For matplotlib, which reads what stands between two dollar signs as mathematics."""
    text = printable(text)
    return (text if len(text) <= most else f"…{text[1 - most :]}").replace("$", r"\$")


def axis_label(gate: str, unit: str) -> str:
    return plain(gate, 40) + (f" ({plain(unit)})" if unit else "")
