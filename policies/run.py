"""One run at one working point: what it has measured so far, and where its rack stands."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.device import Device
from orthogate.estimation.estimate import Estimate
from orthogate.matrix import Coupling, Matrix
from policies.measuring.axes import Axes, Lost, attempt
from policies.measuring.batching import Rack
from policies.measuring.cell import Cell
from policies.measuring.face import HALF_FACE, Face
from policies.measuring.sweeps import T, Work, together
from policies.planning.route import MOST_COMPENSATION, field_of, home, route
from policies.planning.sizes import Sizes
from policies.settings import Tuning
from policies.steps import Entry, Plan, Stage, Unmeasurable, Update

# The pull of a raised gate is known only roughly until the new sensors show. Too little
# compensation adds an electron or two, and too much could empty a dot.
CAUTION = 0.6
# A gate farther than two sites is stepped if the model's error bar is this many `target_sigma`.
VAGUE = {False: 3.0, True: 5.0}  # by whether the rack is lean
DRIFTED = 0.2  # spacings by which a face may move, and leave its count beyond doubt
SWEEPABLE = 0.3  # spacings that a raised gate needs to each side

Key = TypeVar("Key")


@dataclass(frozen=True)
class Known:
    """What `fill` and `couple` have found. Later jobs hand it on, as far as it still holds."""

    electrons: dict[int, int] = field(default_factory=dict)  # all by gate
    doubted: bool = False  # the chip has moved since those were counted
    lever_arms: dict[int, float] = field(default_factory=dict)
    barrier_rows: dict[int, tuple[list[float], list[float]]] = field(default_factory=dict)  # ± σ
    couplings: list[Coupling] = field(default_factory=list)

    def elsewhere(self) -> "Known":
        """What still holds at another working point."""
        why = "it was measured at another working point."
        couplings = [
            Coupling(c.dots, c.barrier, e_fold=c.e_fold, refusal=why) for c in self.couplings
        ]
        return replace(self, electrons={}, doubted=False, couplings=couplings)


class Run:
    def __init__(self, device: Device, tuning: Tuning, rack: Rack | None = None) -> None:
        self.device, self.tuning, self.levels = device, tuning, route(device)
        depth = dict.fromkeys(self.levels[0].direct, 0)
        depth |= {k: n for n, level in enumerate(self.levels) for k in level.sensed}
        self.estimate = Estimate(device, [level.merged for level in self.levels], depth)
        self.rack = rack or Rack(device, Sizes(tuning), device.operating)
        self._began = self.rack.pixels
        self.bases = {0: home(device, frozenset(), device.operating)}  # set voltages, by level
        self.faces: dict[tuple[int, int], list[Face]] = {}  # by dot and level
        self.shift: Floats | None = None  # by which centring moved each virtual gate
        self.cell: Cell | None = None  # of the dots that charge sensors show
        self.clear: Cell | None = None  # its part through which no stray dot's step runs
        self.known, self.finished = Known(), 0  # and the stages that an earlier run has done
        size = len(device.gates)
        self.tested = np.zeros((size, size), dtype=bool)
        self.crosstalk = np.full((size, size), np.nan)  # that the final test saw
        self.judged = False  # that test was this run's, and not a stored one
        self.remarks: dict[object, str] = {}  # sentences for the reply, by what they are about
        self.sent = np.eye(size), np.zeros((size, size))

    def enter(self, level: int) -> Plan[None]:
        """Ramp to a level. The other gates move against the raised ones, to keep their charge."""
        if level not in self.bases:
            device, merged = self.device, self.levels[level].merged
            base, g = home(device, merged, self.bases[0]), self.estimate.priors.mean[level]
            rest = [k for k in range(len(base)) if k not in merged]
            pull = g[np.ix_(rest, sorted(merged))] @ (base - self.bases[0])[sorted(merged)]
            most = MOST_COMPENSATION * device.additions[rest]
            base[rest] -= np.clip(
                CAUTION * np.linalg.solve(g[np.ix_(rest, rest)], pull), -most, most
            )
            self.bases[level] = home(device, merged, base)
        yield from self.rack.move(self.bases[level])

    def axes(self, level: int, stage: Stage) -> Axes:
        device, estimate, sizes = self.device, self.estimate, self.rack.sizes
        merged, distance = sorted(self.levels[level].merged), estimate.geometry.distance
        rows, vague = estimate.priors.mean[level].copy(), estimate.priors.spread[level]
        measured = {dot for (dot, _), planes in estimate.planes.items() if planes}
        fitted = {dot: estimate.row(dot, level) for dot in measured.difference(merged)}
        for dot, row in fitted.items():
            rows[dot] = estimate.g[dot] if not level and dot in estimate.finished else row.value
        virtual = np.linalg.inv(rows).T
        doubt = np.sqrt(vague**2 @ virtual.T**2)
        for dot, row in fitted.items():
            doubt[dot] = np.sqrt(np.abs(((virtual @ row.covariance) * virtual).sum(axis=1)))
        low, high = field_of(device, self.levels[level].merged, self.bases[level])
        stepped = (distance <= 2) | (vague > VAGUE[sizes.lean] * self.tuning.target_sigma)
        stepped[:, device.sensor_gates] = True
        room = np.minimum(self.bases[level] - low, high - self.bases[level])
        stepped[:, merged] &= (room >= SWEEPABLE * device.additions)[merged]
        stepped[:, merged] &= distance[:, merged] <= (1 if sizes.lean else 2)
        np.fill_diagonal(stepped, False)
        charged = estimate.geometry.dot.copy()
        charged[merged] = False
        known = rows, doubt, stepped, self._deferred(level), self._spacing(charged), charged
        return Axes(device, sizes, level, stage, *known, low, high, seed=2 * self.rack.calls)

    def follow(self, level: int, drift: Floats) -> None:
        """The chip has drifted, and with it the faces of a level, by these volts of the gates."""
        for key in (key for key in self.faces if key[1] == level):
            self.faces[key] = [face.moved(drift) for face in self.faces[key]]

    def move_to(self, point: Floats, shift: Floats) -> None:
        """Take a point in the same cell as the working point. The levels behind move along."""
        for level in self.bases.keys() - {0}:
            merged = self.levels[level].merged
            step = (point - self.device.operating) * ~np.isin(np.arange(len(point)), list(merged))
            self.bases[level] = home(self.device, merged, self.bases[level] + step)
        self.device = self.estimate.device = self.device.at(point)
        self.shift = shift

    def has_jumped(self, before: dict[tuple[int, int], list[Face]]) -> bool:
        """Whether a dot may have gained or lost an electron since its faces were these.

        A jump of a whole spacing leaves that dot's faces where they were, but not its sensor's.
        """
        rows, spacing = self.estimate.g, self.estimate.spacing
        for (dot, level), faces in self.faces.items():
            if level:
                continue
            moves = [
                abs(rows[dot] @ (a.point - b.point))
                for a in faces
                for b in before.get((dot, 0), ())
            ]
            kicks = [
                f.kick * f.hold.width
                for some in self.faces.values()
                for f in some
                if f.hold and f.held == dot
            ]
            sensor = dot in self.device.sensor_gates
            allowed = min(kicks, default=np.inf) / 2 if sensor else DRIFTED * spacing[dot]
            if min(moves, default=np.inf) > allowed:
                return True
        return False

    def serve(self, axes: Axes, work: Work[T]) -> Plan[T]:
        return self.rack.serve(work, (axes.low, axes.high))

    def each(self, axes: Axes, works: dict[Key, Work[T]]) -> Plan[dict[Key, T | Lost]]:
        """Run these side by side. One that is lost does not stop the others."""
        found = yield from self.serve(axes, together(map(attempt, works.values())))
        return dict(zip(works, found, strict=True))

    @property
    def whole(self) -> bool:
        """Whether the last run left all of G, at this working point."""
        return self.finished == 2 * len(self.levels)

    @property
    def spent(self) -> float:
        """The share of the run's budget that is gone."""
        return (self.rack.pixels - self._began) / (
            self.rack.sizes.dot_budget * len(self.estimate.depth)
        )

    def matrix(self) -> Matrix:
        matrix, known, gates = self.estimate.matrix(), self.known, range(len(self.device.gates))
        for gate, (row, sigma) in known.barrier_rows.items():
            matrix.g[gate], matrix.sigma[gate] = row, sigma
            matrix.origin[gate] = ["measured" if one else "fixed" for one in sigma]
        seen = np.abs(self.crosstalk[np.isfinite(self.crosstalk)])
        return replace(
            matrix,
            residual=float(seen.max()) if len(seen) else None,
            tested=self.tested.copy(),
            electrons=[None if known.doubted else known.electrons.get(gate) for gate in gates],
            lever_arm=np.array([known.lever_arms.get(gate, np.nan) for gate in gates]),
            couplings=known.couplings,
            shift=self.shift,
        )

    def publish(self, stage: Stage) -> Plan[None]:
        """Report the entries that have changed since they were last reported."""
        matrix, names = self.matrix(), self.device.names
        g, sigma = matrix.g, matrix.sigma
        changed = np.argwhere((g != self.sent[0]) | (sigma != self.sent[1])).tolist()
        self.sent = g, sigma
        if changed:
            yield Update(
                stage,
                [Entry(names[k], names[j], g.item(k, j), sigma.item(k, j)) for k, j in changed],
            )

    def failure(self, dot: int, cause: str) -> Unmeasurable:
        """Give up on a dot, and keep the rows that are known."""
        if dot in self.estimate.finished:
            self.estimate.withdraw(dot)
        name = self.device.names[dot]
        for sensor, gate in zip(self.device.sensors, self.device.sensor_gates, strict=True):
            name = f"The sensor {sensor} ({name})" if gate == dot else name
        message = f"{name} cannot be measured: {cause}"
        return Unmeasurable(message, self.matrix(), self.device.names[dot])

    def _deferred(self, level: int) -> Mask:
        """A box meets the dots behind it at its own level, and a sensed dot at the next."""
        here, size = self.levels[level], len(self.device.gates)
        deferred = np.zeros((size, size), dtype=bool)
        boxes = [k for k in here.direct if k in self.device.dots]
        deferred[np.ix_(boxes, [k for k in here.sensed if (k, level) not in self.faces])] = True
        for deeper in self.levels[level + 1 : level + 2]:
            deferred[np.ix_([k for k in here.sensed if k in deeper.direct], deeper.sensed)] = True
        return deferred

    def _spacing(self, charged: Mask) -> Floats:
        """As measured, or else as guessed. Close edges on other dots' faces betray a small dot."""
        guess = self.device.additions
        faces = [face for some in self.faces.values() for face in some]
        edges = np.array([np.where(face.edged, face.reach, np.nan) for face in faces])
        for gate in np.flatnonzero(charged & np.isnan(self.estimate.spacing)) if faces else ():
            reach = edges[np.isfinite(edges[:, gate]), gate]
            if len(reach) and np.median(reach) < 0.3 * guess[gate]:
                guess[gate] = max(np.median(reach) / HALF_FACE, guess[gate] / 2)
        return np.where(np.isnan(self.estimate.spacing), guess, self.estimate.spacing)
