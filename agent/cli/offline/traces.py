"""One file's sweep, from loading it to the object that `extract --trace --json` prints."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from scipy.constants import Boltzmann, Planck, elementary_charge

from orthogate.estimation.traces import Transition, fit_addition, fit_polarisation
from orthogate.extraction import Refused
from orthogate.files.sweeps import Sweep, load_sweep
from orthogate.plots.labels import printable, with_error

SCHEMA = 1
KELVIN, GIGAHERTZ = Boltzmann / elementary_charge, 1e9 * Planck / elementary_charge  # in eV
WARMEST = 20.0  # kelvin; a higher number is in mK

Finding = dict[str, Any]


@dataclass(frozen=True)
class TraceRequest:
    """What is asked of every file. A ValueError names a flag that is wrong or missing."""

    kind: Literal["polarisation", "addition"]
    lever_arm: float | None
    temperature: float | None
    x: str | None
    signal: str | None
    run: str | None
    x_range: tuple[float, float] | None

    def __post_init__(self) -> None:
        if self.lever_arm is not None and not 0 < self.lever_arm <= 2:
            raise ValueError(
                f"--lever-arm is in eV/V, above 0 and typically 0.1, not {self.lever_arm:g}. "
                "Divide µeV/mV by 1,000."
            )
        if self.temperature is not None and not 0 < self.temperature <= WARMEST:
            raise ValueError(
                f"--temperature is in kelvin, above 0 and at most {WARMEST:g}, not "
                f"{self.temperature:g}. Give 100 mK as 0.1."
            )
        given = [self.lever_arm, self.temperature]
        if self.kind == "polarisation" and None in given:
            raise ValueError(
                "--trace polarisation needs --lever-arm and --temperature. Given one of them, "
                "--trace addition measures the other on a dot's line."
            )
        if self.kind == "addition" and given.count(None) != 1:
            raise ValueError(
                "--trace addition takes either --lever-arm or --temperature, and gives the other."
            )


def examine_trace(
    name: str, path: Path, request: TraceRequest, picture: str | None
) -> tuple[Finding, bytes | None]:
    """The finding, and its plot in the format `picture`. This may run on another machine."""
    finding: Finding = {"file": name, "status": None, "trace": request.kind}
    fit: Transition | None = None
    try:
        sweep = load_sweep(path, request.x, request.signal, request.run, request.x_range)
        fit, found = _fitted(sweep, request)
        finding |= {"status": "ok", **found, "centre": fit.centre, "shape": fit.shape}
    except Refused as refusal:
        finding |= {"status": "refused", "reason": refusal.reason, "message": refusal.message}
    except (ValueError, ImportError, MemoryError) as error:
        message = str(error) or "The file does not fit in memory. Save the sweep by itself."
        return finding | {"status": "error", "message": message, "schema": SCHEMA}, None
    finding |= {"gate": sweep.gate, "notes": list(sweep.notes), "schema": SCHEMA}
    if picture is None:
        return finding, None
    from orthogate.plots.saving import encoded
    from orthogate.plots.traces import trace_figure

    return finding, encoded(trace_figure(name, sweep, fit, verdict(finding)), picture)


def _fitted(sweep: Sweep, request: TraceRequest) -> tuple[Transition, Finding]:
    arm, kt = request.lever_arm or 0.0, KELVIN * (request.temperature or 0.0)
    if request.kind == "polarisation":
        hop = fit_polarisation(arm * sweep.x, sweep.signal, kt)
        in_volts = replace(hop, x=hop.x / arm, centre=hop.centre / arm)
        return in_volts, {"t": hop.t, "sigma": hop.sigma, "bound": hop.bound}
    line = fit_addition(sweep.x, sweep.signal)
    key, value = (
        ("temperature", arm * line.width / KELVIN) if arm else ("lever_arm", kt / line.width)
    )
    return line, {key: value, "sigma": value * line.sigma / line.width}


def verdict(finding: Finding) -> str:
    """The result in words."""
    if "message" in finding:
        kind = f"refused ({finding['reason']})" if "reason" in finding else "error"
        return f"{kind}: {printable(finding['message'])}"
    sigma = finding["sigma"]
    if "temperature" in finding:
        return f"temperature = {with_error(finding['temperature'], sigma)} K"
    if "lever_arm" in finding:
        return f"lever arm = {with_error(finding['lever_arm'], sigma)} eV/V"
    if (t := finding["t"]) is None:
        bound = finding["bound"]
        return (
            f"t < {1e6 * bound:.3g} µeV ({bound / GIGAHERTZ:.3g} GHz). "
            "The temperature or the noise hides it."
        )
    frequency = with_error(t / GIGAHERTZ, sigma / GIGAHERTZ)
    return f"t = {with_error(1e6 * t, 1e6 * sigma)} µeV ({frequency} GHz)"
