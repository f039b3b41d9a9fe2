"""What `orthogate check` finds out, and how it says so."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from hal.conformance import examine
from hal.guard import Guard
from hal.probing import Sight, first_dots, probe, sight
from hal.ramps import Unsafe, outside_limits
from orthogate.arrays import Floats

# A pixel time that is wrong by more than this factor spoils the plan's size and its deadlines.
MISJUDGED = 3.0
# Seconds. A shorter scan is mostly the rack's overhead, and says nothing about its pixels.
TELLING = 0.5
FAINT = 3.0  # below this SNR a pixel, a run spends most of its pixels on averaging
BARS, BAR_COUNT = "▁▂▃▄▅▆▇█", 67


async def check_rack(guard: Guard, pixel_time: float, conformance: bool) -> dict[str, Any]:
    """Without `conformance`, the scan is taken where the gates are, and they end there."""
    device = guard.device
    volts = await guard.read()
    inside = np.clip(volts, device.lowest, device.highest)
    if np.abs(volts - inside).max() > guard.tolerance:
        raise Unsafe(
            f"{outside_limits(device, volts)}. Check that the backend reports volts, in the order "
            "of `gates`. If the reading is true, `orthogate park` walks it back"
        )
    findings = await examine(guard, pixel_time) if conformance else []
    centre, dots = device.operating if conformance else inside, first_dots(device)
    found: dict[str, Any] = {
        "gates": dict(zip(device.names, volts.tolist(), strict=True)),
        "resonators": {},
        "conformance": [vars(finding) for finding in findings],
        "advice": [],
    }
    if any(finding.problem for finding in findings):
        return {"status": "failed", **found}
    await guard.ramp(centre)
    began = time.perf_counter()
    try:
        scan, data = await guard.scan(probe(device, centre, dots, pixel_time))
        seconds = time.perf_counter() - began
    finally:
        guard.proceed()
        await guard.ramp(centre)
    found["scan"] = {
        "swept": [device.names[dot] for dot in dict.fromkeys(dots)],
        "span": float(np.abs(scan.fast).max() * (scan.shape[1] - 1)),
        "shape": scan.shape,
        "seconds": seconds,
    }
    for name, rows in zip(device.channels, data, strict=True):
        found["resonators"][name] = _summary(sight(rows))
    if not conformance and (astray := guard.astray(volts)):
        found["advice"].append(f"{astray}. `orthogate park` and `tune` ramp the gates there.")
    found["advice"] += _timing_advice(seconds, scan.pixels, pixel_time)
    seen = all(one["sees"] == "lines" for one in found["resonators"].values())
    return {"status": "ok" if seen else "failed", **found}


def _summary(seen: Sight) -> dict[str, Any]:
    sees = "lines" if seen.lines else "noise" if seen.noise else "constant"
    figures = {"snr": seen.snr, "phase": seen.phase} if seen.lines else {}
    return {"sees": sees, **figures, "noise": seen.noise, "trace": seen.trace}


def _timing_advice(seconds: float, pixels: int, pixel_time: float) -> Iterator[str]:
    expected = pixels * pixel_time
    if max(seconds, expected) > TELLING and not 1 / MISJUDGED < seconds / expected < MISJUDGED:
        yield (
            f"A pixel took {seconds / pixels:.2g} s, and the config expects {pixel_time:.2g} s. "
            f"Set `tuning: {{pixel_time: {seconds / pixels:.2g}}}`, so that runs are sized to fit."
        )


def describe(found: dict[str, Any]) -> Iterator[str]:
    yield "The gates read: " + ", ".join(f"{k} {v:.5g} V" for k, v in found["gates"].items())
    for finding in found["conformance"]:
        yield f"{'FAIL' if finding['problem'] else 'pass'}  {finding['rule']}"
        if finding["problem"]:
            yield f"      {finding['problem']}"
    if scan := found.get("scan"):
        yield (
            f"Swept {' and '.join(scan['swept'])} over {scan['span'] * 1e3:.3g} mV, "
            f"{scan['shape'][0]} times, in {scan['seconds']:.2g} s."
        )
    for name, one in found["resonators"].items():
        yield f"\n{name}: {_verdict(one)}\n  {_bars(one['trace'])}"
    for advice in found["advice"]:
        yield f"\n{advice}"


def _verdict(one: dict[str, Any]) -> str:
    if one["sees"] == "constant":
        return "no line, and no noise. Check that the digitiser is read anew for each pixel."
    if one["sees"] == "noise":
        return (
            f"only noise ({one['noise']:.2g} a pixel). Check its tone, and that the dots hold "
            "electrons at these voltages."
        )
    faint = " That is faint: a run will be slow, and may fail." if one["snr"] < FAINT else ""
    return f"lines, with an SNR of {one['snr']:.1f} a pixel, at {one['phase']:.0f}° in IQ.{faint}"


def _bars(trace: Floats) -> str:
    tops = np.array([part.mean() for part in np.array_split(trace, BAR_COUNT)])
    levels = (tops - tops.min()) / (np.ptp(tops) or 1.0)
    return "".join(BARS[round(level * (len(BARS) - 1))] for level in levels)
