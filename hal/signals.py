"""Checks on the data that a scan returns."""

import numpy as np
from numpy.typing import NDArray

from hal.calls import BackendFault

# Up to this fraction of a scan may be missing: a dropped sample or row, too little to move a fit.
MOST_MISSING = 0.02


def as_signal(answer: object, shape: tuple[int, int, int]) -> NDArray[np.complex64]:
    """A private, finite copy in single precision, which is finer than any digitiser."""
    try:
        with np.errstate(over="ignore"):
            data = np.array(answer, dtype=np.complex64, order="C")
    except (TypeError, ValueError):
        raise BackendFault("scan returned something that is not an array of numbers") from None
    if data.shape != shape:
        raise BackendFault(
            f"scan returned the wrong shape: {data.shape}, not [resonator, row, column] = {shape}"
        )
    if not np.isfinite(data.view(np.float32)).all():
        _fill_gaps(data)
    return data


def _fill_gaps(data: NDArray[np.complex64]) -> None:
    """Give each missing pixel its resonator's median, which draws no line."""
    for resonator, image in enumerate(data):
        missing = ~np.isfinite(image)
        if missing.mean() > MOST_MISSING:
            raise BackendFault(
                f"scan returned NaN or infinity in {missing.sum()} of {image.size} pixels "
                f"of resonator {resonator}"
            )
        known = image[~missing]
        image[missing] = np.median(known.real) + 1j * np.median(known.imag)
