"""`orthogate plan`"""

import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from agent.cli.terminal import FAILED, WRONG, AsJson, ConfigPath, explained, leave
from orthogate.jobs import JOBS, SPELLINGS


def plan(
    config: ConfigPath,
    job: Annotated[str, typer.Argument(help=f"One of {', '.join(JOBS)}.")] = "tune",
    here: Annotated[
        bool, typer.Option("--here", help="Connect, read the gates, and plan from there.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Print a job's stages and expected time, and each gate's range in each job. Nothing moves."""
    from agent.cli.plan_display import show_plan
    from agent.config.loading import load_config
    from agent.running.planning import planned
    from orthogate.messages import encode
    from policies.steps import Unmeasurable

    if job not in SPELLINGS:
        leave(WRONG, f"There is no job {job!r:.60}. The jobs are {', '.join(JOBS)}.")
    with explained(), redirect_stdout(sys.stderr):
        settings, at = load_config(config), None
        if here:
            from agent.running.locks import exclusive
            from agent.running.session import open_rack
            from agent.running.standing import standing

            with exclusive(settings, stores=False), open_rack(settings) as rack:
                at = standing(rack)
        try:
            found = planned(settings, SPELLINGS[job], at)
        except Unmeasurable as cause:
            leave(FAILED, str(cause))
    if as_json:
        typer.echo(encode(found).decode())
    else:
        show_plan(found, settings)
    for warning in found["warnings"]:
        typer.echo(warning, err=True)
