"""`orthogate train`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from agent.cli.offline.workers import Jobs, Scheduler, workers
from agent.cli.terminal import WRONG, leave

FEWEST = 100  # maps, which leaves ten to hold out
BATCH = 50  # maps a task: a third of a second, against a few milliseconds to hand it out


def train(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder to write the models to.")
    ] = Path("models"),
    maps: Annotated[int, typer.Option(min=FEWEST, help="How many maps to emulate.")] = 48_000,
    seed: Annotated[int, typer.Option(min=0, max=2**31)] = 0,
    ranges: Annotated[
        Path | None, typer.Option(help="A YAML file with lines such as `mutual: [0.1, 0.5]`.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the folder's models.")] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Train the ensemble on emulated maps, score it on a held-out tenth, and export it."""
    from dataclasses import asdict
    from functools import partial

    import numpy as np
    from rich.progress import Progress

    from agent.cli.display import console
    from agent.cli.offline.training_maps import DEFAULT, examples, read_ranges
    from hal.backend import Misconfigured

    try:
        from orthogate.ensemble import regressors, training
    except ImportError as error:
        leave(WRONG, f'Training needs {error.name}. In the checkout, run: pip install ".[train]"')
    try:
        drawn = read_ranges(ranges) if ranges else DEFAULT
    except Misconfigured as error:
        leave(WRONG, f"{ranges}: {error}")
    _prepare(output, force)

    batches = [range(first, min(first + BATCH, maps)) for first in range(0, maps, BATCH)]
    with Progress(console=console(stderr=True)) as progress:
        with workers(jobs, scheduler) as spread:
            made = spread(partial(examples, seed, batch, drawn) for batch in batches)
            parts = list(progress.track(made, len(batches), description="Emulating maps"))
        histograms, angles = (np.concatenate(part) for part in zip(*parts, strict=True))
        advance = partial(progress.advance, progress.add_task("Training", total=regressors.STEPS))
        files, card = training.train(histograms, angles, seed, {"ranges": asdict(drawn)}, advance)
    try:
        training.write(files, output)
    except OSError as error:
        leave(WRONG, f"Cannot write to {output}: {error.strerror}. Choose another --output.")
    _show(card)
    typer.echo(f"The models are in {output}. Use them with: orthogate extract --models {output}")


def _prepare(folder: Path, force: bool) -> None:
    """Find out now, and not after the training, that the result has nowhere to go."""
    from tempfile import TemporaryFile

    from orthogate.ensemble.inference import FILES

    try:
        if not force and any((folder / name).exists() for name in FILES):
            leave(WRONG, f"{folder} already holds models. Choose another --output, or add --force.")
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        leave(WRONG, f"Cannot write to {folder}: {error.strerror}. Choose another --output.")


def _show(card: dict[str, Any]) -> None:
    typer.echo(f"{card['maps']['held_out']} held-out maps\n{'':14}R²      accuracy of θ1, θ2")
    for name, score in card["held_out"].items():
        first, second = score["accuracy"]
        typer.echo(f"{name:14}{score['r2']:.4f}  {first:.2%}  {second:.2%}")
    typer.echo(f"ONNX differs from scikit-learn by at most {card['onnx_difference']:.1e} rad.")
