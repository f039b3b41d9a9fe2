"""What a measurement asks of the rack, and how several measurements share its calls.

A measurement is a generator. It yields a list of `Sweeps` and is sent a `Reading` of each.
"""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from orthogate.arrays import Complexes, Floats
from policies.steps import Fitted, Trace


@dataclass(frozen=True, eq=False)
class Sweeps:
    """Parallel rays. Each runs through `points + t·direction`, for t from `first` to `last`."""

    points: Floats  # [group, ray, gate]
    direction: Floats
    first: float
    last: float
    columns: int  # that are wanted, at least
    pixels: float  # for each ray, over all its columns
    channel: int
    lined: bool = True  # each group's points are evenly spaced along a line, so a scan takes them
    whole: bool = False  # a picture: its rays must not be cut up
    # The points move by `drift` for each pixel that the rack takes after its pixel `since`.
    drift: Floats | None = None
    since: float = 0.0

    @property
    def cost(self) -> float:
        return self.points.shape[0] * self.points.shape[1] * max(self.pixels, self.columns)


@dataclass(frozen=True, eq=False)
class Reading:
    data: Complexes  # [group, ray, column]
    volts: Floats  # t of each column
    averaged: int  # pixels in each
    pitch: float  # t from one pixel of a ray to the next, before any were averaged
    channel: int
    clock: float  # pixels that the rack had taken by the middle of it
    frame: int  # the call in which it began
    rows: tuple[int, int]  # its rays in that call

    @property
    def density(self) -> float:
        """Pixels for each unit of t."""
        return self.averaged / float(self.volts[1] - self.volts[0])


T = TypeVar("T")
U = TypeVar("U")
Work = Generator[list[Sweeps] | Fitted | Trace, Any, T]


def together(works: Iterable[Work[T]]) -> Work[list[T]]:
    """Run measurements side by side. What they ask for at each turn is asked for at once."""
    running = list(works)
    results: list[Any] = [None] * len(running)
    answers: dict[int, list[Reading] | None] = dict.fromkeys(range(len(running)))
    while True:
        asked: dict[int, list[Sweeps]] = {}
        for n, answer in answers.items():
            try:
                step = running[n].send(answer)
                while not isinstance(step, list):
                    yield step
                    step = next(running[n])
                asked[n] = step
            except StopIteration as end:
                results[n] = end.value
        if not asked:
            return results
        readings = iter((yield [one for wanted in asked.values() for one in wanted]))
        answers = {n: [next(readings) for _ in wanted] for n, wanted in asked.items()}


def both(first: Work[T], second: Work[U]) -> Work[tuple[T, U]]:
    """Two measurements of different kinds, side by side."""
    works: list[Work[Any]] = [first, second]
    one, other = yield from together(works)
    return one, other
