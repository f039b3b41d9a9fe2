"""The virtual-gate matrix, as a run returns it and as the `g` topic carries it."""

from dataclasses import dataclass

from orthogate.arrays import Floats


@dataclass(frozen=True, eq=False)
class Matrix:
    """U = G·V. Row k is dot k, column j is gate j, both in the order of `gates`."""

    gates: list[str]
    g: Floats
    sigma: Floats
    origin: list[list[str]]  # "measured", "inferred" or "fixed"
    run: str = ""
    operating: Floats | None = None
    residual: float | None = None  # the largest crosstalk that verification saw
