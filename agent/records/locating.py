"""From what a user types to a stored run."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from agent.config.guess import MAX_BYTES
from agent.config.loading import load_config
from agent.config.text_file import read_text
from agent.records.history import History
from agent.records.run_folder import HEAD, BadRecord, StoredRun
from agent.records.store import last_good
from agent.records.working_point import WorkingPoint, in_words, moves_between, same_chip
from hal.backend import Misconfigured
from hal.guard import default_tolerance
from orthogate.matrix import Matrix


class Unfinished(Exception):
    """There is no whole matrix where one was looked for."""


def history_at(place: Path) -> History:
    """Of a config, or of a state folder."""
    return History(place if place.is_dir() else load_config(place).state_dir)


def locate(run: str, config: Path | None) -> StoredRun:
    """`run` is a run's folder, name or number, or `last`; a config stands for its last run."""
    place = Path(run)
    found = StoredRun(place) if (place / HEAD).is_file() else None
    if found is None:
        if config is None and place.exists():
            config, run = place, "last"
        history = history_at(config) if config else History(Path("state"))
        found = next(iter(history), None) if run == "last" else history.find(run)
        if found is None:
            raise BadRecord(
                f"There is no run {run!r} in {history.folder}. Give a run's folder, or its name "
                "with --config. `orthogate runs CONFIG` lists them."
            )
    found.check_format()
    return found


def matrix_at(source: str, config: Path | None) -> Matrix:
    """From a matrix message's file, a run that succeeded, or else the last one that did."""
    place = Path(source)
    if config is None and place.is_file() and (matrix := _from_file(place)):
        return matrix
    if config is None and place.exists() and not (place / HEAD).is_file():
        state_dir = history_at(place).folder.parent
        if matrix := last_good(state_dir):
            return matrix
        raise Unfinished(f"No run in {state_dir} has succeeded yet. Run `orthogate tune` first.")
    if config is None and place.suffix and not place.exists():
        raise BadRecord(f"There is no file {place}.")
    run = locate(source, config)
    if run.status != "done" or run.matrix is None:
        raise Unfinished(
            f"Run {run.name} is {run.status}, so its matrix is not whole. `orthogate report` shows "
            "the rows that it measured."
        )
    return run.matrix


def doubts_about(matrix: Matrix, source: str, config: Path | None) -> Iterator[str]:
    """Why a matrix may not hold for the config that it was found through, if there is one."""
    place = config or Path(source)
    if not place.is_file() or (config is None and _from_file(place)):
        return
    settings = load_config(place)
    device, history = settings.device, History(settings.state_dir)
    if (run := history.find(matrix.run)) and not same_chip(run.kind, settings.kind):
        yield f"It was measured with the backend {run.kind}, and the config's is {settings.kind}."
    elif run and run.kind != settings.kind and "python" not in (run.kind, settings.kind):
        yield f"It was measured through {run.kind}, and the config's backend is {settings.kind}."
    if matrix.gates != device.names:
        yield (
            f"It is for the gates {', '.join(matrix.gates)}, and the config has "
            f"{', '.join(device.names)}."
        )
        return
    point = WorkingPoint(settings).fixed
    if point is None:  # as far as is known, the gates stand where the newest run left them
        newest = next(iter(history), None)
        if (
            newest
            and newest.status == "done"
            and newest.matrix
            and newest.matrix.gates == matrix.gates
        ):
            point = newest.matrix.operating
        elif newest and newest.start and list(newest.start) == matrix.gates:
            point = np.array(list(newest.start.values()))
    if point is not None and matrix.operating is not None:
        tolerance = settings.guard.tolerance or default_tolerance(device)
        if moves := moves_between(matrix.gates, matrix.operating, point, tolerance):
            yield (
                f"It was measured at another working point: since then the point has moved "
                f"{in_words(moves)}. `orthogate verify` tests it here."
            )


def _from_file(path: Path) -> Matrix | None:
    """None for a config. A reply and a run's result hold their matrix under `matrix`."""
    try:
        text = read_text(path, MAX_BYTES)
        message: Any = None
        with suppress(*(() if path.suffix.lower() == ".json" else (ValueError,))):
            message = json.loads(text)
        if message is None or (isinstance(message, dict) and "device" in message):
            return None
        if isinstance(message, dict) and "status" in message:
            if message["status"] != "done":
                raise Unfinished(f"{path} is from a run that did not succeed. Run tune again.")
            message = message.get("matrix")
        return Matrix.from_message(message)
    except (json.JSONDecodeError, RecursionError) as error:
        raise BadRecord(f"{path} is not valid JSON: {error}.") from None
    except (Misconfigured, ValueError) as error:
        raise BadRecord(f"{path}: {error}") from None
