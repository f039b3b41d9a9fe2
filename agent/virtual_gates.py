"""A QCoDeS instrument whose parameters are the virtual gates. Every set passes the guard."""

import re
import time
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from qcodes.instrument import Instrument
from qcodes.validators import Numbers

from agent.notebook import Source, _explained, _read, _to_its_end
from agent.records.history import History
from agent.records.store import last_good
from agent.records.working_point import by_gate, same_chip
from agent.running.connecting import is_station
from agent.running.locks import exclusive
from agent.running.session import open_rack
from agent.running.standing import READING_ERRORS
from hal.ramps import outside_limits, settling_time
from orthogate.arrays import Floats
from orthogate.matrix import Given, Matrix, usable

ROUNDING = 1e-12  # volts: far above the rounding of a sum of voltages, and far below any DAC's step


class VirtualGates(Instrument):
    """A parameter for each virtual gate and each named axis, in volts from the `origin`.

    `config` and `backend` are as for `orthogate.tune`. `matrix` is by default the last that was
    stored. `axes` gives each axis's step of the virtual gates, such as
    `{"detuning": {"P1": 0.5, "P2": -0.5}}`. The origin is where the gates stand now.
    """

    def __init__(
        self,
        name: str,
        config: Source,
        backend: Any = None,
        matrix: Given | None = None,
        *,
        axes: Mapping[str, Mapping[str, float]] | None = None,
        prefix: str = "v",
    ) -> None:
        super().__init__(name)
        self._open = ExitStack()
        self._set_to: Floats | None = None
        try:
            with _explained():
                self._config = _read(config, backend)
                self._define(prefix, axes or {})
                self._adopt(matrix)
                with exclusive(self._config, stores=False):
                    self._rack = self._open.enter_context(open_rack(self._config, given=backend))
            self.zero()
            if is_station(backend):  # so that each dataset's snapshot has the matrix
                backend.components.pop(name, None)  # one of that name has been closed
                backend.add_component(self, update_snapshot=False)
                self._open.callback(backend.components.pop, name, None)
        except BaseException:
            self.close()
            raise

    @property
    def matrix(self) -> Matrix:
        return self._matrix

    @property
    def origin(self) -> dict[str, float]:
        """The real gates' voltages at which every parameter reads 0."""
        return by_gate(self._config.device, self._origin)

    def update(self, matrix: Given | None = None) -> None:
        """Use this matrix from now on, or else the last that was stored. No gate moves."""
        self._adopt(matrix)
        self._show(self._standing())

    def zero(self) -> None:
        """Make the present voltages the origin. No gate moves."""
        self._origin = self._standing()
        self._show(self._origin)

    def home(self) -> None:
        """Ramp every gate back to the origin."""
        self._go(self._standing(), self._origin, "The way home")

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "Orthogate", "model": "virtual gates", "serial": None, "firmware": None}

    def snapshot_base(self, *arguments: Any, **keys: Any) -> dict[Any, Any]:
        known = {"matrix": self._matrix.to_message(), "run": self._matrix.run, "axes": self._axes}
        return super().snapshot_base(*arguments, **keys) | known | {"origin": self.origin}

    def close(self) -> None:
        """The gates stay where they are, and a backend that was handed in stays open."""
        if hasattr(self, "_open"):  # closing strips an instrument of its attributes
            self._open.close()
        super().close()

    def _define(self, prefix: str, axes: Mapping[str, Mapping[str, float]]) -> None:
        gates = self._config.device.names
        self._axes = {axis: {k: float(v) for k, v in step.items()} for axis, step in axes.items()}
        for axis, step in self._axes.items():
            if unknown := [str(gate) for gate in step if gate not in gates]:
                raise ValueError(
                    f"The axis {axis} names {', '.join(unknown)}. The gates are {', '.join(gates)}."
                )
        along = np.array([[step.get(gate, 0.0) for gate in gates] for step in self._axes.values()])
        along = along.reshape(len(axes), len(gates))
        if axes and not (np.isfinite(along).all() and np.linalg.matrix_rank(along) == len(axes)):
            raise ValueError(
                "An axis is zero, not finite, or a combination of the others, so they cannot be "
                "set one by one. Leave it out."
            )
        # For each parameter: its step of U, and its reading of U, which no other axis changes.
        self._steps = np.vstack([np.eye(len(gates)), along])
        self._readings = np.vstack([np.eye(len(gates)), np.linalg.pinv(along).T])
        self._names = [re.sub(r"\W", "_", prefix + gate) for gate in gates] + list(axes)
        for k, name in enumerate(self._names):
            if not name.isidentifier() or name in dir(self):
                raise ValueError(
                    f"{name!r} is taken, or no name in Python. Rename the axis, or change prefix."
                )
            getting, setting = partial(self._get, k), partial(self._set, k)
            self.add_parameter(name, unit="V", vals=Numbers(), get_cmd=getting, set_cmd=setting)

    def _adopt(self, given: Given | None) -> None:
        matrix = usable(self._stored() if given is None else given, per_electron=False)
        gates = self._config.device.names
        if sorted(matrix.gates) != sorted(gates) or matrix.unit != "volt":
            raise ValueError(
                f"The matrix must be in volts, and have the config's gates {', '.join(gates)}. "
                f"This one is in {matrix.unit}s, and has {', '.join(matrix.gates)}."
            )
        order = [matrix.gates.index(gate) for gate in gates]
        self._matrix, self._g = matrix, matrix.g[np.ix_(order, order)]
        self._moves = self._steps @ np.linalg.inv(self._g).T
        for name, move in zip(self._names, self._moves, strict=True):
            step = by_gate(self._config.device, move)
            self.parameters[name].metadata.update(run=matrix.run, step=step)

    def _stored(self) -> Matrix:
        folder = self._config.state_dir
        if (matrix := last_good(folder)) is None:
            raise ValueError(f"No matrix is stored in {folder}. Call tune first, or pass matrix=.")
        kind = next((run.kind for run in History(folder) if run.name == matrix.run), None)
        if not same_chip(kind, self._config.kind):
            raise ValueError(
                f"The matrix in {folder} is from the backend {kind}, and this one is "
                f"{self._config.kind}. Call tune first, or pass matrix=."
            )
        return matrix

    def _standing(self) -> Floats:
        """The gates' voltages, less the error of reading them, which would add up over a sweep."""
        guard, device = self._rack.guard, self._config.device
        with _explained():
            found = self._rack.do(guard.read())
        if self._set_to is not None and guard.read_back is not None:
            error = READING_ERRORS * np.abs(guard.read_back - self._set_to).max() + ROUNDING
            same = np.abs(found - self._set_to) <= min(error, guard.tolerance)
            found = np.where(same, self._set_to, found)
        inside = np.clip(found, device.lowest, device.highest)
        return np.where(np.abs(inside - found) <= guard.tolerance, inside, found)

    def _values(self, volts: Floats) -> Floats:
        return self._readings @ (self._g @ (volts - self._origin))

    def _show(self, volts: Floats) -> None:
        """Snapshots read the caches, and one parameter's step changes another's value."""
        for name, value in zip(self._names, self._values(volts).tolist(), strict=True):
            self.parameters[name].cache.set(value)

    def _get(self, k: int) -> float:
        return float(self._values(self._standing())[k])

    def _set(self, k: int, value: float) -> None:
        if not np.isfinite(value):
            raise ValueError(f"{self._names[k]} cannot be {value}. Nothing has moved.")
        volts = self._standing()
        target = volts + self._moves[k] * (value - self._values(volts)[k])
        self._go(volts, target, f"{self._names[k]} = {value:.6g} V")

    def _go(self, volts: Floats, target: Floats, what: str) -> None:
        rack, device = self._rack, self._config.device
        inside = np.clip(target, device.lowest, device.highest)
        if np.abs(inside - target).max() > ROUNDING:
            raise ValueError(
                f"{what} is refused: {outside_limits(device, target)}. Nothing has moved."
            )
        # The lock is held for one set only, so that runs can take turns with sweeps.
        with _explained(), exclusive(self._config, stores=False):
            try:
                if self._set_to is not None and (volts != self._set_to).any():
                    # Someone else has moved a gate, perhaps by less than the guard would notice.
                    _to_its_end(rack, rack.start(rack.guard.ramp(volts)))
                self._set_to = None
                _to_its_end(rack, rack.start(rack.guard.ramp(inside)))
            finally:
                rack.guard.proceed()
            self._set_to = inside
            time.sleep(settling_time(device, float(np.abs(inside - volts).max())))
        self._show(inside)
