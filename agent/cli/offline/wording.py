"""Findings as text for the terminal."""

from collections import Counter

import numpy as np

from agent.cli.offline.findings import Finding
from orthogate.plots.labels import printable, with_error


def line(finding: Finding, width: int) -> str:
    """One row of the table of several files."""
    return f"{printable(finding['file']):{width}}  {_entries(finding)}"


def in_full(finding: Finding) -> str:
    lines = [f"{printable(finding['file'])}: {_entries(finding)}"]
    if finding["status"] == "error":
        return lines[0]
    x, y, unit = map(printable, (*finding["gates"], finding["unit"]))
    if finding["status"] == "ok":
        lines.append(f"  virtual {x} = {x} + g12·{y}")
        lines += [] if "one_dot" in finding else [f"  virtual {y} = g21·{x} + {y}"]
    if "windows" in finding:
        lines.append(f"Windows, by their middle in {x} and {y}:")
    for window in finding.get("windows", ()):
        found = _entries(window) if "g" in window else f"refused: {window['reason']}"
        lines.append(f"  {np.mean(window['x']):10.5g} {np.mean(window['y']):10.5g}  {found}")
    for gate, change in zip((x, y), finding.get("trend", {}).values(), strict=False):
        lines.append(f"Change per {unit or 'unit'} of {gate}: {_entries(change)}")
    if carried := finding.get("carried"):
        lines.append(
            f"At {x} = {carried['at'][0]:g}, {y} = {carried['at'][1]:g}: {_entries(carried)}"
        )
    return "\n".join(lines)


def summary(findings: list[Finding]) -> str:
    counts = Counter(finding["status"] for finding in findings)
    text = f"{counts['ok']} fitted, {counts['refused']} refused, {counts['error']} not read."
    if counts["ok"] > 1:
        g = np.array([finding["g"] for finding in findings if finding["status"] == "ok"])
        mean, spread = g.mean(axis=0), g.std(axis=0, ddof=1)
        alone = {"one_dot": True} if any("one_dot" in finding for finding in findings) else {}
        text += f" Mean and standard deviation: {_entries({'g': mean, 'sigma': spread} | alone)}"
    return text


def _entries(found: Finding) -> str:
    if "message" in found:
        kind = f"refused ({found['reason']})" if "reason" in found else "error"
        return f"{kind}: {printable(found['message'])}"
    g, sigma = found["g"], found["sigma"]
    first = f"g12 = {with_error(g[0][1], sigma[0][1])}"
    return first if "one_dot" in found else f"{first}  g21 = {with_error(g[1][0], sigma[1][0])}"
