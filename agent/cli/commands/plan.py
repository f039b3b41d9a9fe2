"""`orthogate plan`"""

import typer

from agent.cli.terminal import FAILED, AsJson, ConfigPath, explained, leave


def plan(config: ConfigPath, as_json: AsJson = False) -> None:
    """Print the stages, each gate's range and the expected time. Nothing is connected or moved."""
    from rich.table import Table

    from agent.cli.display import console
    from agent.config.loading import load_config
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
    if as_json:
        typer.echo(encode({"gates": device.names, **vars(expected)}).decode())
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
    out.print(
        f"Expected time: {_duration(expected.seconds)}, for {expected.pixels:,} pixels at "
        f"{settings.tuning.pixel_time * 1e6:g} µs each (tuning.pixel_time).",
        soft_wrap=True,
    )


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s"
