"""From the chosen arrays to the axes and pixels of one map."""

import numpy as np

from orthogate.alternate_rows import straightened
from orthogate.arrays import Floats
from orthogate.files.channels import combined, with_lines
from orthogate.files.choosing import FULL, Pair
from orthogate.files.gridding import best_grid, gridded, levels_of
from orthogate.files.parallelogram import as_swept, lattice_of, upright
from orthogate.files.quantities import BadFile, Quantity, listed
from orthogate.files.readings import unwrapped
from orthogate.files.signals import is_phase


def assembled(
    pair: Pair, channels: list[Quantity], notes: list[str]
) -> tuple[Floats, Floats, np.ndarray]:
    """The map of the one channel, or of those that show lines."""
    maps, remarks = [], [list[str]() for _ in channels]
    for one, own in zip(channels, remarks, strict=True):
        axes = [next((a for a in one.axes if a.name == axis.name), axis) for axis in pair]
        maps.append(_image(axes[0], axes[1], one, own))
    used = with_lines([image for _, _, image in maps]) if len(maps) > 1 else [0]
    used = [at for at in used if maps[at][2].shape == maps[used[0]][2].shape]
    if len(maps) > 1:
        names = [one.channel for one in channels]
        best, verb = listed([names[at] for at in used]), "are combined" if used[1:] else "is used"
        notes.append(
            f"Of the channels {listed(names)}, lines show best in {best}, which {verb}. "
            f"To pick one, add --signal {names[used[0]]}, for example."
        )
    notes += [note for at in used for note in remarks[at]]
    return *maps[used[0]][:2], combined([maps[at][2] for at in used])


def _image(
    x: Quantity, y: Quantity, signal: Quantity, notes: list[str]
) -> tuple[Floats, Floats, np.ndarray]:
    def unwrap(image: np.ndarray) -> np.ndarray:
        return unwrapped(image, signal.name, is_phase(signal), notes)

    shape = signal.values.shape
    if len(shape) == 2 and sorted([x.values.size, y.values.size]) == sorted(shape):
        for axis in (x, y):
            if not axis.varies:
                raise BadFile(f"{axis.name} never changes. Save the voltages of the sweep.")
        # An array does not say which of its sides was swept fast.
        image = straightened(straightened(unwrap(signal.values), notes).T, notes).T
        xs, ys = x.values.ravel(), y.values.ravel()
        image = image if x.values.shape[0] == 1 else image.T
        columns, rows = np.isfinite(xs), np.isfinite(ys)
        if np.isfinite(image[~rows]).any() or np.isfinite(image[:, ~columns]).any():
            notes.append("Rows or columns whose voltage is not a number are left out.")
        return xs[columns], ys[rows], image[np.ix_(rows, columns)]
    xs, ys = (np.broadcast_to(axis.values, shape).ravel() for axis in (x, y))
    known = np.isfinite(xs) & np.isfinite(ys)
    if lost := np.count_nonzero(np.isfinite(signal.values).ravel() & ~known):
        notes.append(f"Points whose voltage is not a number are left out: {lost}.")
    grid = best_grid(levels_of(xs[known]), levels_of(ys[known]))
    values = signal.values.ravel()[known]
    if (grid is None or grid[0] < FULL) and (lattice := lattice_of(xs[known], ys[known])):
        crossed = np.abs(lattice.steps) * (lattice.places.max(axis=1) + 1)
        if (crossed.min(axis=1) > np.abs(lattice.steps).max(axis=1) / 2).any():
            notes.append(
                f"The scan is a parallelogram in {x.name} and {y.name}, as in virtual gates. "
                "It was interpolated onto their grid, and G is in those gates."
            )
            return upright(lattice, straightened(unwrap(as_swept(lattice, values)), notes))
    if grid is None:
        raise BadFile(
            f"The points of {signal.name} do not lie on a grid of {x.name} and {y.name}. "
            "Choose the two swept setpoints with --x and --y, or interpolate onto a grid first."
        )
    xs, ys, image = gridded(grid[1], grid[2], values, notes)
    return xs, ys, unwrap(image)
