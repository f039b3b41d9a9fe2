"""What `orthogate check` finds out, and how it says so."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import yaml

from agent.config.loading import Config
from hal.calibration.gains import ABOUT_RIGHT, SPOILING, WORTH_MENDING
from hal.calibration.rack import Calibration, calibrate
from hal.calls import BackendFault
from hal.conformance import examine
from hal.guard import Guard
from hal.probing import Sight, first_dots, probe, sight
from hal.racks.settings import QbloxSettings
from hal.ramps import Unsafe, outside_limits
from orthogate.arrays import Floats

FAINT = 3.0  # below this SNR a pixel, a run spends most of its pixels on averaging
BARS, BAR_COUNT = "▁▂▃▄▅▆▇█", 67


async def check_rack(guard: Guard, config: Config, conformance: bool) -> dict[str, Any]:
    """Without `conformance`, scans are taken around where the gates are, and they end there."""
    device = guard.device
    volts = await guard.read()
    inside = np.clip(volts, device.lowest, device.highest)
    if np.abs(volts - inside).max() > guard.tolerance:
        raise Unsafe(
            f"{outside_limits(device, volts)}. Check that the backend reports volts, in the order "
            "of `gates`. If the reading is true, `orthogate park` walks it back"
        )
    centre, dots = device.operating if conformance else inside, first_dots(device)
    found: dict[str, Any] = {
        "status": "failed",
        "gates": dict(zip(device.names, volts.tolist(), strict=True)),
        "resonators": {},
        "conformance": [],
        "undecided": [],
        "advice": [],
    }
    pixel_time, rack = config.tuning.pixel_time, None
    try:
        await guard.ramp(centre)
        try:
            rack = await calibrate(guard, centre, pixel_time, only_dc=config.kind == "qcodes")
            found |= _about(rack, config)
            found["advice"] += getattr(guard.calls.backend, "cautions", [])
        except BackendFault:
            if not conformance:  # which says more exactly what is wrong
                raise
        if rack and not rack.trustworthy:
            return found
        pixel_time = max(pixel_time, rack.pace.pixel_time) if rack else pixel_time
        if conformance:
            findings = await examine(guard, pixel_time)
            found["conformance"] = [vars(finding) for finding in findings]
            if any(finding.problem for finding in findings):
                return found
        began = time.perf_counter()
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
        found["resonators"][name] = _summary(sight(rows, sensor=name in device.sensors))
    if not conformance and (astray := guard.astray(volts)):
        found["advice"].append(f"{astray}. `orthogate park` and `tune` ramp the gates there.")
    seen = all(one["sees"] == "lines" for one in found["resonators"].values())
    spoiled = rack is None or any(gain.off_by(SPOILING) for gain in rack.gains.values())
    late = rack is not None and any(delay.late for delay in rack.delays.values())
    sound = seen and not (spoiled or late or found["undecided"])
    return found | {"status": "ok" if sound else "failed"}


def _about(rack: Calibration, config: Config) -> dict[str, Any]:
    """What was measured, the config's lines that follow from it, and what they cannot mend."""
    lines: dict[str, Any] = {}
    if rack.lag:
        lines["device"] = {"filter_time": _rounded(rack.lag)}
    lines["tuning"] = {key: _rounded(value) for key, value in vars(rack.pace).items()}
    advice = []
    for name, gain in rack.gains.items():
        if gain.lost:
            advice.append(
                f"The fast line of {name} does not undo a step of its DC line. It may be open, "
                "reversed, far too strong or too weak, or swapped with another gate's."
            )
        elif gain.doubted:
            advice.append(
                f"The fast line of {name} seemed far off in one try of three, and its signal is "
                "too faint to be sure. Check its attenuation yourself."
            )
        elif gain.off_by(WORTH_MENDING):
            meant = config.device.gates[name].fast_gain
            advice.append(
                f"The fast line of {name} gives {gain.value * (meant or 1):.3g} times the voltage "
                + (f"asked of it, and its fast_gain is {meant:g}." if meant else "asked of it.")
            )
            if gain.value < 1 - ABOUT_RIGHT:  # a line that is far too strong can read like this
                advice[-1] += " Confirm that with an oscilloscope before you drive it harder."
            elif isinstance(config.backend, QbloxSettings):
                decibels = config.backend.gates[name].attenuation_db - 20 * np.log10(gain.value)
                gates = lines.setdefault("backend", {"gates": {}})["gates"]
                gates[name] = {"attenuation_db": round(float(decibels), 2)}
    if sum(gain.off_by(SPOILING) for gain in rack.gains.values()) > 1:
        advice.append("Several gains are far off. Look for swapped cables before you correct any.")
    if not rack.trustworthy:
        advice.append("No larger scan was taken, since it might overdrive a gate.")
    advice += [delay.in_words(name) for name, delay in rack.delays.items() if delay.late]
    undecided = ["the lag of the DC lines"] * (rack.lag is None)
    undecided += [f"the gain of {name}" for name, gain in rack.gains.items() if not gain.decided]
    undecided += [
        f"the delay of {name}" for name, one in rack.delays.items() if not (one.late or one.cleared)
    ]
    if undecided:
        advice.append(
            f"This check could not tell {', '.join(undecided)}, so it does not pass. That need "
            "not be a fault: test each of these in another way."
        )
    gains = {}
    for name, gain in rack.gains.items():
        meant = config.device.gates[name].fast_gain or 1.0
        scaled = {"value": gain.value * meant, "sigma": gain.sigma * meant, "meant": meant}
        gains[name] = vars(gain) | scaled
    delays = {name: vars(delay) for name, delay in rack.delays.items()}
    measured = {**vars(rack.pace), "filter_time": rack.lag, "gains": gains, "delays": delays}
    return {**measured, "config": lines, "undecided": undecided, "advice": advice}


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _summary(seen: Sight) -> dict[str, Any]:
    sees = "lines" if seen.lines else "noise" if seen.noise else "constant"
    figures = {"snr": seen.snr, "phase": seen.phase} if seen.lines else {}
    return {"sees": sees, **figures, "noise": seen.noise, "trace": seen.trace}


def describe(found: dict[str, Any]) -> Iterator[str]:
    yield "The gates read: " + ", ".join(f"{k} {v:.5g} V" for k, v in found["gates"].items())
    if "call_time" in found:
        yield from _about_the_rack(found)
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
    if "config" in found:
        yield "\nNothing was changed. Put these values in the config:\n"
        yield yaml.safe_dump(found["config"], sort_keys=False, allow_unicode=True).rstrip()


def _about_the_rack(found: dict[str, Any]) -> Iterator[str]:
    yield f"A call takes {found['call_time']:.2g} s, and a pixel {found['pixel_time']:.2g} s."
    if (lag := found["filter_time"]) is None:
        yield "No line was found, so the lag of the DC lines and the gains were not measured."
    elif lag:
        yield f"The DC lines follow a step with a time constant of {lag:.2g} s."
    else:
        yield "The DC lines show no lag."
    if found["gains"]:
        yield "The gain of each fast line against its DC line, which should be 1 or its fast_gain:"
    for name, gain in found["gains"].items():
        unknown = "does not match" if gain["lost"] else "too far from any readout to tell"
        known = np.isfinite(gain["value"] or np.nan)
        yield f"  {name}: " + (f"{gain['value']:.4f} ± {gain['sigma']:.4f}" if known else unknown)
    for name, delay in found["delays"].items():
        if delay["pixels"] is not None and np.isfinite(delay["pixels"]):
            yield f"The delay of {name} is {delay['pixels']:z.1f} pixels."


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
