"""The findings of many files as one CSV table."""

import codecs
import csv
import io
from pathlib import Path

from agent.cli.offline.findings import SCHEMA, Finding
from orthogate.exports import FORMULA_MARKS

COLUMNS = (
    *("file", "status", "x_gate", "y_gate", "g12", "sigma12", "g21", "sigma21"),
    *("second_opinion_agrees", "reason", "message", "schema"),
)


def table(findings: list[Finding]) -> bytes:
    """UTF-8 with a byte-order mark, without which spreadsheets garble the names."""
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, extrasaction="ignore")
    writer.writeheader()
    for finding in findings:
        row = finding | dict(zip(("x_gate", "y_gate"), finding.get("gates", ()), strict=False))
        if "g" in finding:
            g, sigma = finding["g"], finding["sigma"]
            row |= {"g12": g[0][1], "sigma12": sigma[0][1], "g21": g[1][0], "sigma21": sigma[1][0]}
        row["message"] = " ".join([finding.get("message", ""), *finding.get("notes", ())]).strip()
        writer.writerow({key: _inert(cell) for key, cell in row.items()} | {"schema": SCHEMA})
    return text.getvalue().encode("utf-8-sig", errors="backslashreplace")


def is_table(path: Path) -> bool:
    """Whether `table` wrote this file, so that it is no map and may be written again."""
    try:
        with path.open("rb") as file:
            head = file.read(100).removeprefix(codecs.BOM_UTF8)
    except OSError:
        return False
    return head.startswith(",".join(COLUMNS[:5]).encode())


def _inert(cell: object) -> object:
    """A spreadsheet shows text after an apostrophe as it is, and never runs it."""
    risky = isinstance(cell, str) and any(s.startswith(FORMULA_MARKS) for s in (cell, cell.strip()))
    return f"'{cell}" if risky else cell
