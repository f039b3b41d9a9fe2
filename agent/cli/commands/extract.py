"""`orthogate extract`"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from agent.cli.offline.workers import Jobs, Scheduler, workers
from agent.cli.terminal import FAILED, WRONG, AsJson, leave

if TYPE_CHECKING:
    from agent.cli.offline.findings import Finding, Request

STATUS = {"ok": 0, "refused": FAILED, "error": WRONG}


class Method(StrEnum):
    default = "default"
    segments = "segments"
    ensemble = "ensemble"


class Trace(StrEnum):
    polarisation = "polarisation"
    addition = "addition"


def _choice(flag: str, what: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=f"The {what}, where a file holds several.")


def _range(axis: str) -> Any:
    return typer.Option(
        metavar="FIRST LAST", help=f"The voltages of {axis}, for a bare matrix signal[y, x]."
    )


def extract(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Maps, or their folders.")],
    as_json: AsJson = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT",
            help="A picture of the fit, or of how G varies over several maps. "
            "A folder gets all of them.",
        ),
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write a row for each map.")
    ] = None,
    x: Annotated[str | None, _choice("--x", "first gate")] = None,
    y: Annotated[str | None, _choice("--y", "second gate")] = None,
    signal: Annotated[str | None, _choice("--signal", "signal or channel")] = None,
    run: Annotated[str | None, _choice("--run", "run")] = None,
    x_range: Annotated[tuple[float, float] | None, _range("x")] = None,
    y_range: Annotated[tuple[float, float] | None, _range("y")] = None,
    one_dot: Annotated[
        bool,
        typer.Option(
            "--one-dot", help="Give the one slope of x's dot or sensor against a barrier or gate y."
        ),
    ] = False,
    windows: Annotated[
        int | None,
        typer.Option(metavar="N", help="Also fit N windows (4, 9, 16...), and G's trend in them."),
    ] = None,
    at: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="X Y", help="Carry G along that trend, to these voltages."),
    ] = None,
    method: Annotated[
        Method, typer.Option(help="The segment fit, the learned ensemble, or by default both.")
    ] = Method.default,
    models: Annotated[
        Path | None, typer.Option(help="A folder from `orthogate train`, for the ensemble.")
    ] = None,
    trace: Annotated[
        Trace | None,
        typer.Option(help="Fit one sweep instead: across a line between two dots, or a dot's own."),
    ] = None,
    lever_arm: Annotated[
        float | None, typer.Option(help="For --trace: eV for a volt of the swept gate.")
    ] = None,
    temperature: Annotated[
        float | None, typer.Option(help="For --trace: the electrons', in kelvin.")
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Measure the 2×2 G of maps in files, or a tunnel coupling or a temperature from a sweep."""
    from functools import partial

    if trace:
        for_maps = {"--y": y, "--y-range": y_range, "--one-dot": one_dot, "--table": table}
        for_maps |= {"--at": at, "--models": models, "--windows": windows is not None}
        for_maps["--method"] = method != Method.default
        if unused := [flag for flag, given in for_maps.items() if given]:
            leave(WRONG, f"{unused[0]} is for maps. Leave it out with --trace.")
        asked = trace.value, lever_arm, temperature, x, signal, run, x_range
        raise typer.Exit(_traces(files, asked, as_json, plot, jobs, scheduler))
    if lever_arm is not None or temperature is not None:
        leave(WRONG, "--lever-arm and --temperature need --trace polarisation or --trace addition.")

    from agent.cli.offline import paths
    from agent.cli.offline.findings import Request, examine
    from agent.running import kernels

    models = models and models.absolute()
    request = Request(
        x, y, signal, run, cast(Any, method.value), models, windows, at, x_range, y_range, one_dot
    )
    _check(request)
    names = paths.maps_in(files, bare=bool(x_range))
    pictures, variation = paths.plan_pictures(plot, names) if plot else ([None] * len(names), None)
    if table:
        paths.plan_table(table)

    if scheduler is None:
        kernels.load_extractor()
    findings, written = [], True
    with workers(jobs, scheduler) as spread:
        results = spread(
            partial(examine, name, Path(name).absolute(), request, _format(picture))
            for name, picture in zip(names, pictures, strict=True)
        )
        width = max(map(len, names))
        for (finding, drawn), picture in zip(results, pictures, strict=True):
            findings.append(finding)
            _tell(finding, as_json, width if len(names) > 1 and not windows else None)
            if picture and drawn:
                written &= _write(picture, drawn)
    written &= _sum_up(findings, as_json, table, variation)
    raise typer.Exit(max(STATUS[one["status"]] for one in findings) if written else WRONG)


def _traces(
    files: list[str],
    asked: tuple[Any, ...],
    as_json: bool,
    plot: Path | None,
    jobs: int,
    scheduler: str | None,
) -> int:
    """Returns the exit status."""
    import json
    from functools import partial

    from agent.cli.offline import paths
    from agent.cli.offline.traces import TraceRequest, examine_trace, verdict
    from orthogate.plots.labels import printable

    try:
        request = TraceRequest(*asked)
    except ValueError as error:
        leave(WRONG, str(error))
    names, status = paths.maps_in(files, bare=bool(request.x_range)), 0
    pictures = paths.plan_pictures(plot, names)[0] if plot else [None] * len(names)
    if plot and not all(pictures):
        leave(WRONG, "Each sweep gets a picture of its own. Give --plot a folder.")
    with workers(jobs, scheduler) as spread:
        results = spread(
            partial(examine_trace, name, Path(name).absolute(), request, _format(picture))
            for name, picture in zip(names, pictures, strict=True)
        )
        for (finding, drawn), picture in zip(results, pictures, strict=True):
            name, status = printable(finding["file"]), max(status, STATUS[finding["status"]])
            if as_json:
                typer.echo(json.dumps(finding, allow_nan=False))
            else:
                typer.echo(f"{name}: {verdict(finding)}", err=finding["status"] == "error")
            for note in finding.get("notes", ()):
                typer.echo(f"{name}: {printable(note)}", err=True)
            if picture and drawn and not _write(picture, drawn):
                status = WRONG
    return status


def _check(request: "Request") -> None:
    from math import isfinite

    from orthogate.ensemble import load_ensemble
    from orthogate.windows import layout

    if request.one_dot and (request.windows is not None or request.method == "ensemble"):
        leave(
            WRONG, "--windows and --method ensemble need two dots. Leave them out with --one-dot."
        )
    if request.at and request.windows is None:
        leave(WRONG, "--at needs the trend from --windows. Add --windows 9, for example.")
    if request.at and not all(map(isfinite, request.at)):
        leave(WRONG, "--at takes two voltages, in the unit of the map's axes.")
    try:
        if request.windows is not None:
            layout(request.windows)
        if request.method != "segments" and not request.one_dot:
            load_ensemble(request.models)
    except ValueError as error:
        leave(WRONG, str(error))


def _format(picture: Path | None) -> str | None:
    return picture.suffix[1:].lower() if picture else None


def _tell(finding: "Finding", as_json: bool, width: int | None) -> None:
    import json

    from agent.cli.offline import wording
    from orthogate.plots.labels import printable

    if as_json:
        typer.echo(json.dumps(finding, allow_nan=False))
    elif width:
        typer.echo(wording.line(finding, width))
    else:
        typer.echo(wording.in_full(finding), err=finding["status"] == "error")
    for note in finding.get("notes", ()):
        typer.echo(printable(f"{finding['file']}: {note}"), err=True)


def _sum_up(
    findings: list["Finding"], as_json: bool, csv: Path | None, variation: Path | None
) -> bool:
    from agent.cli.offline import wording
    from agent.cli.offline.table import table

    if len(findings) > 1:
        typer.echo(wording.summary(findings), err=as_json)
        if not (as_json or csv or variation):
            typer.echo("To keep this, add --table g.csv --plot variation.png", err=True)
    written = csv is None or _write(csv, table(findings))
    if variation:
        from orthogate.plots.saving import encoded
        from orthogate.plots.variation import variation_figure

        fitted = [(one["file"], one["g"], one["sigma"]) for one in findings if "g" in one]
        figure = variation_figure(fitted, len(findings))
        written &= _write(variation, encoded(figure, variation.suffix[1:].lower()))
    return written


def _write(path: Path, content: bytes) -> bool:
    """A result that cannot be written is told of, and does not stop the others."""
    try:
        path.write_bytes(content)
    except OSError as error:
        typer.echo(f"Cannot write {path}: {error.strerror}. Choose another place.", err=True)
        return False
    return True
