"""What a policy may yield to whoever runs it, and how it ends.

A policy is a generator. `Scan` and `Rays` are answered with a `Frame`, everything else with
None. It starts with the gates at `operating`, and the runner brings them back however it ends.
"""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeVar

from hal.scan import Rays, Scan
from orthogate.arrays import Floats
from orthogate.matrix import Matrix

Stage = Literal["outer", "sensed", "extended", "verify"]


@dataclass(frozen=True, eq=False)
class Move:
    """Ramp the set voltages here."""

    volts: Floats


@dataclass(frozen=True)
class Entry:
    dot: str
    gate: str
    value: float
    sigma: float


@dataclass(frozen=True)
class Update:
    """Entries of G that changed. Applied in order to the identity, updates give the result."""

    stage: Stage
    entries: list[Entry]


@dataclass(frozen=True)
class Fitted:
    """What a frame showed. One frame may be reported once for each block that shared it."""

    frame: int  # Frame.index
    stage: Stage
    kind: Literal["picture", "search", "cloud", "hold", "pair", "strip", "test"]
    resonator: int
    title: str  # such as "P3 against P5, P1 held"
    axes: tuple[str, str]  # the gates whose (virtual) voltages run along a row, and up a column
    segments: list[tuple[float, float, float, float]] = field(default_factory=list)  # c0 r0 c1 r1
    refusal: str | None = None
    figures: dict[str, float] = field(default_factory=dict)  # finite: slope, sigma, trim, ...
    rows: tuple[int, int] | None = None  # its rays within the frame, as for a slice


@dataclass(frozen=True)
class Trace:
    """A curve that a job measured, with its fit, for the page and the report."""

    kind: Literal["staircase", "addition", "polarisation", "barrier"]
    gates: list[str]
    title: str
    x: list[float]
    y: list[float]
    fit: list[float]  # as long as x, or empty
    marks: list[tuple[float, str]]  # x and a label, such as the number of a step
    x_label: str
    y_label: str


@dataclass(frozen=True)
class Progress:
    stage: Stage | Literal["centre", "fill", "couple"]
    message: str
    fraction: float  # of the run, 0 to 1


@dataclass(frozen=True)
class Checkpoint:
    """A stage has finished. A policy resumes from `memory`, plain JSON with its own version."""

    memory: dict[str, Any]
    matrix: Matrix  # what is known so far


@dataclass(frozen=True)
class Outcome:
    """What a policy returns when it succeeds."""

    matrix: Matrix
    memory: dict[str, Any]
    message: str  # one line for the reply


class Unmeasurable(Exception):
    """The run cannot give G. The text names the dot, the cause and what to try."""

    def __init__(self, message: str, partial: Matrix | None = None, dot: str | None = None) -> None:
        super().__init__(message)
        self.dot = dot  # the gate of the dot or sensor at fault
        self.partial = partial  # the rows measured before it failed


Step = Scan | Rays | Move | Update | Fitted | Trace | Progress | Checkpoint
T = TypeVar("T")
Plan = Generator[Step, Any, T]


def part(plan: Plan[T], first: float, last: float, without: tuple[type, ...] = ()) -> Plan[T]:
    """A plan as the part of a longer job between these two fractions."""
    answer = None
    while True:
        try:
            step = plan.send(answer)
        except StopIteration as end:
            return end.value
        if isinstance(step, Progress):
            step = replace(step, fraction=first + (last - first) * step.fraction)
        answer = None if isinstance(step, without) else (yield step)
