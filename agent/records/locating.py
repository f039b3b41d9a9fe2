"""From what a user types to a stored run."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from agent.config.guess import MAX_BYTES
from agent.config.loading import load_config
from agent.config.text_file import read_text
from agent.records.history import History
from agent.records.run_folder import HEAD, BadRecord, StoredRun
from agent.records.store import last_good
from hal.backend import Misconfigured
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
