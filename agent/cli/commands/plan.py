"""`orthogate plan`"""

import typer

from agent.cli.terminal import FAILED, AsJson, ConfigPath, explained, leave


def plan(config: ConfigPath, as_json: AsJson = False) -> None:
    """Print the stages, each gate's range and the expected time. Nothing is connected or moved."""
    from rich.table import Table

    from agent.cli.display import console
    from agent.config.loading import load_config
    from hal.racks.costs import costs_of, ramping
    from orthogate.messages import encode
    from policies.planning.preview import preview
    from policies.steps import Unmeasurable

    with explained():
        settings = load_config(config)
    device = settings.device
    try:
        expected = preview(device, settings.tuning)
    except Unmeasurable as cause:
        leave(FAILED, str(cause))
    tuning, costs = settings.tuning, costs_of(settings.backend, device)
    # A pixel time that `check` has measured already holds all that the rack adds to it.
    nominal = tuning.pixel_time == getattr(settings.backend, "pixel_time", None)
    pixel_time = tuning.pixel_time + nominal * costs.pixel
    ramps, settling = ramping(device, costs, expected.moves)
    times = {
        "pixels": expected.pixels * pixel_time,
        "calls": expected.calls * tuning.call_time,
        "ramps": ramps,
        "settling": settling,
    }
    if as_json:
        total = {"seconds": sum(times.values()), "seconds_for": times}
        typer.echo(encode({"gates": device.names, **vars(expected), **total}).decode())
        return
    out = console()
    out.print(f"Stages for {device.name}", style="bold")
    for number, stage in enumerate(expected.stages, 1):
        out.print(f"{number:>2}. {stage}", soft_wrap=True)
    table = Table("gate", box=None, pad_edge=False)
    for heading in ("operating", "lowest", "highest", "limits"):
        table.add_column(f"{heading} (V)", justify="right")
    for (name, gate), low, high in zip(
        device.gates.items(), expected.lowest, expected.highest, strict=True
    ):
        volts = (f"{value:.4f}" for value in (gate.operating, low, high))
        table.add_row(name, *volts, f"{gate.limits[0]:g} to {gate.limits[1]:g}")
    out.print("", table, "", sep="\n")
    out.print(f"Expected time: {_duration(sum(times.values()))}", style="bold")
    reasons = {
        "pixels": f"{expected.pixels:,} pixels of {_brief(pixel_time)} (tuning.pixel_time)",
        "calls": f"{expected.calls:,} calls of {tuning.call_time:.2g} s (tuning.call_time)",
        "ramps": f"{expected.moves} ramps",
        "settling": "the DC lines to settle after them",
    }
    for part, reason in reasons.items():
        out.print(f"{_duration(times[part]):>10} for {reason}", soft_wrap=True)
    out.print("`orthogate check` measures the rack's own times.")


def _brief(seconds: float) -> str:
    return f"{seconds * 1e6:.3g} µs" if seconds < 9e-4 else f"{seconds * 1e3:.4g} ms"


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s"
