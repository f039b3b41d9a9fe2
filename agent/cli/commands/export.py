"""`orthogate export`"""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.terminal import FAILED, WRONG, RunConfig, explained, leave

if TYPE_CHECKING:
    from orthogate.matrix import Matrix


class Format(StrEnum):
    csv = "csv"
    json = "json"
    qtt = "qtt"
    pulse_lib = "pulse_lib"
    core_tools = "core_tools"
    quam = "quam"
    qdac2 = "qdac2"


FIXED = {
    Format.json: "holds both, as g and g_inverse",
    Format.qtt: "always takes G",
    Format.pulse_lib: "always gets the inverse of G",
    Format.core_tools: "always takes G",
    Format.quam: "always takes G",
    Format.qdac2: "always takes the inverse of G",
}


def export(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A config or state folder, for its last good matrix; a JSON file with a matrix "
            "message; a run's folder; or a run's name, with --config.",
        ),
    ],
    to: Annotated[Format, typer.Option(help="The tool or format.")] = Format.json,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: standard output.")
    ] = None,
    inverse: Annotated[bool, typer.Option("--inverse", help="csv: the inverse of G.")] = False,
    prefix: Annotated[str, typer.Option(help="Makes a virtual gate's name from a gate's.")] = "v",
    per_electron: Annotated[
        bool, typer.Option("--per-electron", help="Scale each virtual gate to count electrons.")
    ] = False,
    config: RunConfig = None,
) -> None:
    """Write G for another tool, in that tool's own convention."""
    from agent.records.disk import write_whole
    from agent.records.locating import Unfinished, doubts_about, matrix_at

    if inverse and to is not Format.csv:
        leave(WRONG, f"--inverse is for csv only: {to} {FIXED[to]}. Leave it out.")
    with explained():
        try:
            matrix = matrix_at(source, config)
        except Unfinished as cause:
            leave(FAILED, str(cause))
        for doubt in doubts_about(matrix, source, config):
            typer.echo(f"Warning: the matrix of run {matrix.run} may not hold. {doubt}", err=True)
    try:
        text = _text(matrix, to, inverse, prefix, per_electron)
    except ValueError as error:
        leave(WRONG, str(error))
    if output is None:
        typer.echo(text.encode(), nl=False)
        return
    try:
        if output.exists() and Path(source).exists() and output.samefile(source):
            leave(WRONG, f"{output} is the source. Choose another --output.")
        if output.exists() and not output.is_file():  # a pipe or a device cannot be replaced
            output.write_bytes(text.encode())
        else:
            write_whole(output.resolve(), text.encode())
    except OSError as error:
        leave(WRONG, f"Cannot write {output}: {error.strerror}. Choose another --output.")


def _text(matrix: "Matrix", to: Format, inverse: bool, prefix: str, per_electron: bool) -> str:
    from orthogate import exports

    match to:
        case Format.csv:
            return exports.to_csv(matrix, inverse=inverse, per_electron=per_electron)
        case Format.json:
            return exports.to_json(matrix, per_electron=per_electron)
        case Format.qdac2:
            keys = exports.to_qdac2(matrix, per_electron=per_electron)
        case _:
            keys = getattr(exports, f"to_{to}")(matrix, prefix=prefix, per_electron=per_electron)
    return json.dumps(keys) + "\n"
