"""Which files to read, and where the results may go."""

import os
from pathlib import Path
from tempfile import TemporaryFile

from agent.cli.offline.table import is_table
from agent.cli.terminal import WRONG, leave
from orthogate.files import SUFFIXES
from orthogate.files.formats import spyview

PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")
VARIATION = "variation.png"


def maps_in(given: list[str], *, bare: bool) -> list[str]:
    """Each file as it was named, and the maps in and below each folder.

    With `bare`, the user has given the axes' ranges, and so an .npy file is a map too.
    """
    names, suffixes = [], (*SUFFIXES, ".npy") if bare else SUFFIXES
    for name in given:
        if not os.path.isdir(name):
            names.append(name)
            continue
        found = [
            str(path)
            for path in sorted(Path(name).rglob("*"))
            if path.suffix.lower() in suffixes
            and not path.name.endswith(spyview.SUFFIX)
            and not any(part.startswith((".", "~$")) for part in path.relative_to(name).parts)
            and path.is_file()
            and not is_table(path)
        ]
        if not found:
            leave(WRONG, f"{name} holds no maps: no file in it ends in {', '.join(suffixes)}.")
        names += found
    return names


def plan_pictures(plot: Path, names: list[str]) -> tuple[list[Path | None], Path | None]:
    """Where each file's plot goes, and the plot of their variation."""
    if plot.is_dir() or not plot.suffix:
        require_writable(plot / VARIATION, "--plot")
        taken, each = {VARIATION}, list[Path | None]()
        for name in names:
            stem = Path(name).stem
            free = (f"{stem}{f'-{n}' * (n > 1)}.png" for n in range(1, len(names) + 2))
            chosen = next(one for one in free if one.casefold() not in taken)
            taken.add(chosen.casefold())
            each.append(plot / chosen)
        return each, plot / VARIATION if len(names) > 1 else None
    if plot.suffix[1:].lower() not in PICTURES:
        leave(WRONG, f"--plot {plot} must be a folder, or end in .{', .'.join(PICTURES)}.")
    require_writable(plot, "--plot")
    return ([plot], None) if len(names) == 1 else ([None] * len(names), plot)


def plan_table(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        leave(WRONG, f"--table {path} must end in .csv.")
    require_writable(path, "--table")
    if path.exists() and path.stat().st_size and not is_table(path):
        leave(WRONG, f"{path} exists, and is not a table of results. Choose another --table.")


def require_writable(path: Path, flag: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path.parent).close()
    except OSError as error:
        leave(WRONG, f"Cannot write in {path.parent}: {error.strerror}. Choose another {flag}.")
