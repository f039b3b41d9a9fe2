"""Collect a map's distinct families, by starting from one angle after another."""

from collections.abc import Iterable, Sequence

import numpy as np

from orthogate.extraction.directions.orientation import BACKWARD, apart
from orthogate.extraction.kernels.filters import Image
from orthogate.extraction.tracing.families import LOPSIDED, SAME, Family, same_lines, trace
from orthogate.extraction.tracing.masks import claim
from orthogate.extraction.tracing.views import SCALES

# Both dots' lines have about one width, so their filters differ by less than these factors.
FINER, WIDER = 1.6, 2.3


class Tracer:
    def __init__(self, planes: Image, scales: Sequence[float] = SCALES) -> None:
        """`scales` are those of the filters to try."""
        self.families: list[Family] = []
        self._planes, self._scales = planes, scales
        self._anchor: Family | None = None
        self._tried: list[float] = []
        self._claimed = np.zeros(planes.shape[1:], dtype=bool)

    def anchor(self, family: Family) -> None:
        """Start from this family, look only for lines of its kind, and let those claim nothing."""
        self._keep(family)
        self._anchor = family

    def search(self, angles: Iterable[float]) -> list[Family]:
        """Every family so far, after trying these angles too."""
        for angle in angles:
            if not -BACKWARD < angle < np.pi / 2 + BACKWARD:
                continue
            if any(apart(angle, tried) < SAME for tried in self._tried):
                continue
            self._tried.append(angle)
            if family := self._read(angle):
                self._keep(family)
        return self.families

    def _read(self, angle: float) -> Family | None:
        """One sensor shows both dots alike, so the kind of the first family is tried first."""
        steps = [self.families[0].view.step] if self.families else [False, True]
        scales = self._scales
        if known := next((f for f in self.families if not f.artefact and not f.level), None):
            scales = [one for one in scales if 1 / FINER < one / known.scale < WIDER] or scales
        first = trace(self._planes, angle, self._claimed, steps, scales)
        found = [first]
        if not self._anchor and (first is None or first.lopsided > LOPSIDED):
            for step in [not first.view.step] if first else [not step for step in steps]:
                found.append(trace(self._planes, angle, self._claimed, [step], scales))
        return min(filter(None, found), key=lambda family: family.lopsided, default=None)

    def _keep(self, family: Family) -> None:
        # Streaks may outweigh a dot's lines, and only the other dot's lines tell which is which.
        twins = [
            f
            for f in self.families
            if same_lines(f, family)
            and (f.level == family.level or apart(f.angle, family.angle) < SAME / 2)
        ]
        if any(twin is self._anchor or twin.evidence >= family.evidence for twin in twins):
            return
        self._tried.append(family.angle)
        self.families = [*(f for f in self.families if f not in twins), family]
        if not self._anchor:
            claim(self._claimed, family.view.turned, family.segments, family.radius)
