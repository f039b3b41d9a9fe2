"""The virtual-gate matrix, as a run returns it and as the `g` topic carries it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orthogate.arrays import Floats

SCHEMA = 1
# Beyond this condition number, rounding in the sixth digit of G changes G⁻¹ altogether.
WORST_CONDITION = 1e6
MILLIVOLT = 1e-3  # qtt, pulse_lib and core_tools count in these


@dataclass(frozen=True)
class Coupling:
    """The tunnel coupling of two dots. Energies are in eV."""

    dots: list[str]
    barrier: str | None = None
    t: float | None = None  # half the gap at the anticrossing; None with a bound or a refusal
    sigma: float | None = None
    e_fold: float | None = None  # the volts of the virtual barrier that multiply t by e
    transition: str | None = None  # the two charge states between which it was measured
    bound: float | None = None  # t is below this, and the temperature hides how far
    refusal: str | None = None  # why it could not be measured

    def to_message(self) -> dict[str, Any]:
        numbers = {key: _listed(getattr(self, key)) for key in ("t", "sigma", "e_fold", "bound")}
        return vars(self) | numbers | {"dots": list(self.dots)}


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
    carried_to: Floats | None = None  # where G holds, if that is not at `operating`
    # For each gate, the volts of its virtual gate that add one electron; NaN where there is no dot.
    spacing: Floats | None = None
    unit: str = "volt"  # of U: "volt", with a diagonal of 1, or "electron", after `per_electron`
    tested: NDArray[np.bool_] | None = None  # the entries that the final test saw
    electrons: list[int | None] | None = None  # for each gate, its dot's counted electrons or holes
    lever_arm: Floats | None = None  # eV for a volt of each virtual gate; NaN where unknown
    couplings: list[Coupling] = field(default_factory=list)
    shift: Floats | None = None  # the volts by which centring moved each virtual gate

    @property
    def inverse(self) -> Floats:
        """G⁻¹. Column k is the step of every gate that moves dot k alone."""
        return np.asarray(np.linalg.inv(self.g), dtype=np.float64)

    @property
    def barrier_rows(self) -> NDArray[np.bool_]:
        """True for each gate whose row is that of a tunnel coupling."""
        barriers = {coupling.barrier for coupling in self.couplings}
        return np.array([gate in barriers for gate in self.gates])

    def per_electron(self) -> Self:
        """This matrix with each row divided by its `spacing`, so that U counts electrons.

        One unit of a virtual gate then adds one electron to its dot. A barrier's stays in volts.
        """
        if self.unit == "electron":
            return self
        spacing = np.full(len(self.gates), np.nan) if self.spacing is None else self.spacing
        known = spacing > 0
        has_dot = (np.array(self.origin) != "fixed").any(axis=1) & ~self.barrier_rows
        if (has_dot & ~known).any() or not known.any():
            names = ", ".join(np.array(self.gates)[~known & (has_dot | ~known.any())])
            raise ValueError(
                f"This matrix has no spacing for {names}, so it cannot count electrons. Run tune "
                "again, which measures it."
            )
        rows = np.where(known, spacing, 1.0)[:, None]
        return replace(self, g=self.g / rows, sigma=self.sigma / rows, unit="electron")

    def _repr_html_(self) -> str:
        """Jupyter shows a matrix as a table."""
        from orthogate.matrix_html import findings_html, matrix_html

        return matrix_html(self) + findings_html(self)

    @overload
    def to_virtual(self, volts: Mapping[str, float]) -> dict[str, float]: ...
    @overload
    def to_virtual(self, volts: ArrayLike) -> Floats: ...
    def to_virtual(self, volts: Any) -> Any:
        """U = G·V, for voltages or for steps.

        Give an array with gates along its last axis, or a dict that names every gate.
        """
        return self._apply(self.g, volts)

    @overload
    def to_physical(self, virtual: Mapping[str, float]) -> dict[str, float]: ...
    @overload
    def to_physical(self, virtual: ArrayLike) -> Floats: ...
    def to_physical(self, virtual: Any) -> Any:
        """V = G⁻¹·U, which undoes `to_virtual`."""
        return self._apply(self.inverse, virtual)

    def step(self, virtual: Mapping[str, float]) -> dict[str, float]:
        """The step of every real gate that moves the named virtual gates, and holds the rest."""
        if unknown := [str(gate) for gate in virtual if gate not in self.gates]:
            raise ValueError(
                f"There is no gate {', '.join(unknown)}. The gates are {', '.join(self.gates)}."
            )
        return self.to_physical({gate: virtual.get(gate, 0.0) for gate in self.gates})

    def _apply(self, matrix: Floats, values: Any) -> Any:
        wanted = f"Give one value for each of {', '.join(self.gates)}"
        if isinstance(values, Mapping):
            # A gate left out is not taken as 0: that would be a jump for an absolute voltage.
            if set(values) != set(self.gates):
                raise ValueError(f"{wanted}, not for {', '.join(map(str, values))}.")
            result = matrix @ np.array([values[gate] for gate in self.gates], dtype=np.float64)
            return dict(zip(self.gates, result.tolist(), strict=True))
        array = np.asarray(values, dtype=np.float64)
        if array.shape[-1:] != (len(self.gates),):
            raise ValueError(f"{wanted}, not an array of shape {array.shape}.")
        return array @ matrix.T

    def to_message(self) -> dict[str, Any]:
        """Plain JSON. What is not known is null."""
        try:
            inverse = _listed(self.inverse)
        except np.linalg.LinAlgError:
            inverse = None
        unknown = np.full(len(self.gates), np.nan)
        counts = self.electrons or [None] * len(self.gates)
        return {
            "schema": SCHEMA,
            "run": self.run,
            "gates": list(self.gates),
            "g": _listed(self.g),
            "sigma": _listed(self.sigma),
            "origin": [[str(word) for word in row] for row in self.origin],
            "g_inverse": inverse,
            "operating": _listed(self.operating),
            "residual": _listed(self.residual),
            "carried_to": _listed(self.carried_to),
            "spacing": _listed(unknown if self.spacing is None else self.spacing),
            "unit": self.unit,
            "tested": None if self.tested is None else np.asarray(self.tested, bool).tolist(),
            "electrons": [None if count is None else int(count) for count in counts],
            "lever_arm": _listed(unknown if self.lever_arm is None else self.lever_arm),
            "couplings": [coupling.to_message() for coupling in self.couplings],
            "shift": _listed(self.shift),
        }

    @classmethod
    def from_message(cls, message: Mapping[str, Any]) -> Self:
        """Read a matrix message, or raise a ValueError that says what is wrong with it."""
        if not isinstance(message, Mapping) or "schema" not in message:
            raise ValueError("This is not a matrix message: it has no schema.")
        if message["schema"] != SCHEMA:
            raise ValueError(
                f"The matrix has schema {message['schema']!r}, and this Orthogate reads {SCHEMA}. "
                "Upgrade Orthogate."
            )
        gates = message.get("gates")
        if not isinstance(gates, list) or not all(isinstance(gate, str) for gate in gates):
            raise ValueError("The matrix's gates must be a list of names.")
        if not gates or len(set(gates)) < len(gates):
            raise ValueError("The matrix's gates must be one or more different names.")
        square = (len(gates), len(gates))
        g = _array(message, "g", square)
        if not np.isfinite(g).all():
            raise ValueError("The matrix's g has an entry that is not a number.")
        has = {key for key, value in message.items() if value is not None}
        if (unit := message.get("unit", "volt")) not in ("volt", "electron"):
            raise ValueError(f"The matrix's unit must be volt or electron, not {unit!r:.40}.")
        return cls(
            gates=gates,
            g=g,
            sigma=_array(message, "sigma", square),
            origin=_array(message, "origin", square, str).tolist(),
            run=str(message.get("run", "")),
            operating=_array(message, "operating", square[:1]) if "operating" in has else None,
            residual=float(_array(message, "residual", ())) if "residual" in has else None,
            carried_to=_array(message, "carried_to", square[:1]) if "carried_to" in has else None,
            spacing=_array(message, "spacing", square[:1]) if "spacing" in has else None,
            unit=unit,
            tested=_array(message, "tested", square, bool) if "tested" in has else None,
            electrons=_counts(_array(message, "electrons", square[:1]))
            if "electrons" in has
            else None,
            lever_arm=_array(message, "lever_arm", square[:1]) if "lever_arm" in has else None,
            couplings=_couplings(message.get("couplings") or []),
            shift=_array(message, "shift", square[:1]) if "shift" in has else None,
        )


Given = Matrix | Mapping[str, Any]  # a matrix, or its message


def usable(given: Given, per_electron: bool, volts: float = 1.0) -> Matrix:
    """The matrix for a tool whose unit of voltage is so many `volts`."""
    matrix = given if isinstance(given, Matrix) else Matrix.from_message(given)
    if not np.isfinite(matrix.g).all() or np.linalg.cond(matrix.g) > WORST_CONDITION:
        raise ValueError("This G has no inverse, so it defines no virtual gates. Run tune again.")
    if per_electron or matrix.unit == "electron":
        matrix = matrix.per_electron()
        rows = np.where(np.asarray(matrix.spacing) > 0, volts, 1.0)[:, None]
        return replace(matrix, g=matrix.g * rows, sigma=matrix.sigma * rows)
    return matrix


def _counts(values: Floats) -> list[int | None]:
    return [int(value) if np.isfinite(value) else None for value in values]


def _couplings(listed: Any) -> list[Coupling]:
    if not listed:
        return []
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(list[Coupling]).validate_python(listed)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        raise ValueError(
            f"The matrix's couplings are damaged at {where}: {problem['msg']}."
        ) from None


def _listed(values: Floats | float | None) -> Any:
    array = np.asarray(values, dtype=np.float64)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()


def _array(message: Mapping[str, Any], key: str, shape: tuple[int, ...], kind: type = float) -> Any:
    try:
        array: Any = np.array(message[key], dtype=kind)
        if array.shape == shape:
            return array
    except (KeyError, TypeError, ValueError):
        pass
    raise ValueError(f"The matrix's {key} is missing, or is not an array of shape {shape}.")
