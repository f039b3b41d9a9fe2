"""`orthogate tune`, `verify`, `centre`, `fill`, `couple` and `resume`. None needs a broker."""

from typing import Annotated

import typer

from agent.cli.performing import ELECTRONS, TO, Here, by_gate, perform
from agent.cli.terminal import WRONG, AsJson, ConfigPath, leave


def tune(
    config: ConfigPath,
    as_json: AsJson = False,
    here: Here = False,
    dot: Annotated[
        list[str] | None, typer.Option(help="Measure only this dot's row again. Repeatable.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with an unfinished run.")] = False,
) -> None:
    if resume and (dot or here):
        leave(WRONG, f"Give --resume or {'--dot' if dot else '--here'}, not both.")
    if resume:
        return perform(config, as_json, "resume")
    perform(config, as_json, "tune", dots=dot or None, here=here)


def verify(
    config: ConfigPath,
    as_json: AsJson = False,
    here: Here = False,
    guess: Annotated[
        bool, typer.Option("--guess", help="Test the config's guess, even if a G is stored.")
    ] = False,
) -> None:
    perform(config, as_json, "verify", here=here, guess=guess)


def centre(config: ConfigPath, as_json: AsJson = False, here: Here = False) -> None:
    perform(config, as_json, "centre", here=here)


def fill(
    config: ConfigPath,
    electrons: Annotated[str, typer.Option(help=ELECTRONS, show_default=False)],
    as_json: AsJson = False,
    here: Here = False,
) -> None:
    perform(config, as_json, "fill", electrons=by_gate(electrons, "--electrons", int), here=here)


def couple(
    config: ConfigPath,
    to: Annotated[str | None, typer.Option(help=TO)] = None,
    as_json: AsJson = False,
    here: Here = False,
) -> None:
    perform(config, as_json, "couple", to=by_gate(to, "--to", float), here=here)


def resume(config: ConfigPath, as_json: AsJson = False) -> None:
    """Go on with the last run, if it did not finish."""
    perform(config, as_json, "resume")
