"""From what a user types to a stored run."""

from pathlib import Path

from agent.config import load_config
from agent.records.history import History
from agent.records.run_folder import HEAD, BadRecord, StoredRun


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
