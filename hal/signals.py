"""Checks on the data that a scan returns."""

import numpy as np
from numpy.typing import NDArray

from hal.calls import BackendFault

# Up to this fraction of a scan may be missing: a dropped sample or row, too little to move a fit.
MOST_MISSING = 0.02


def as_signal(answer: object, shape: tuple[int, int, int], method: str) -> NDArray[np.complex64]:
    """A private, finite copy in single precision, which is finer than any digitiser.

    A real readout, such as a current, becomes a complex one with no quadrature.
    """
    try:
        with np.errstate(over="ignore"):
            data = np.array(answer, dtype=np.complex64, order="C")
    except (TypeError, ValueError):
        raise BackendFault(f"{method} returned something that is not an array of numbers") from None
    if data.shape != shape:
        raise BackendFault(
            f"{method} returned the wrong shape: {data.shape}, not [channel, row, column] = {shape}"
        )
    if not np.isfinite(data.view(np.float32)).all():
        _fill_gaps(data, method)
    return data


def _fill_gaps(data: NDArray[np.complex64], method: str) -> None:
    """Give each missing pixel its channel's median, which draws no line."""
    for channel, image in enumerate(data):
        missing = ~np.isfinite(image)
        if missing.mean() > MOST_MISSING:
            raise BackendFault(
                f"{method} returned NaN or infinity in {missing.sum()} of {image.size} pixels "
                f"of channel {channel}"
            )
        known = image[~missing]
        image[missing] = np.median(known.real) + 1j * np.median(known.imag)
