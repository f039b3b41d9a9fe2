"""A result in plain words, for the terminal, a notebook, the report and the live page."""

from collections.abc import Iterator

import numpy as np

from orthogate.matrix import Coupling, Matrix

# Orthogate aims at entries within 0.01, which is two error bars of this size, and at crosstalk
# within 0.02.
GOOD_SIGMA, GOOD_RESIDUAL = 0.005, 0.02
GHZ_PER_EV = 241_798.9242  # 1/h


def verdict(matrix: Matrix) -> tuple[bool, str]:
    """Whether the matrix of a run that succeeded is good, and why."""
    origin = np.array(matrix.origin)
    # A barrier's row is of another quantity, and is never known so well.
    measured = (origin == "measured") & ~matrix.barrier_rows[:, None]
    sigma = np.where(measured, matrix.sigma, 0.0)
    k, j = np.unravel_index(np.argmax(sigma), sigma.shape)
    residual, doubts = matrix.residual, []
    if residual is None:
        doubts.append("it was not tested in its own virtual gates, which verify does")
    elif residual > GOOD_RESIDUAL:
        doubts.append(f"the test still saw crosstalk of {residual:.1%}")
    if sigma[k, j] > GOOD_SIGMA:
        doubts.append(
            f"gate {matrix.gates[j]} on {matrix.gates[k]} is known only to ±{sigma[k, j]:.4f}"
        )
    unseen = 0 if matrix.tested is None else int((measured & ~matrix.tested).sum())
    left = f" The test did not see {unseen} of the {measured.sum()} measured entries." * bool(
        unseen
    )
    if doubts:
        return False, f"Use this G with care: {', and '.join(doubts)}.{left}"
    return True, (
        f"This G is good: the test saw at most {residual:.1%} of crosstalk, and no measured entry "
        f"of a dot has an error bar above {sigma[k, j]:.4f}.{left}"
    )


def coupling_value(coupling: Coupling) -> tuple[str, str]:
    """In µeV, and as t/h in GHz. Both are empty if it has neither a value nor a bound."""
    if coupling.t is not None:
        error = f" ± {coupling.sigma * 1e6:.1f}" if coupling.sigma else ""
        return f"{coupling.t * 1e6:.1f}{error} µeV", f"{coupling.t * GHZ_PER_EV:.2f} GHz"
    if coupling.bound is not None:
        return f"< {coupling.bound * 1e6:.1f} µeV", f"< {coupling.bound * GHZ_PER_EV:.2f} GHz"
    return "", ""


def findings(matrix: Matrix) -> Iterator[str]:
    """A line for each thing that was measured besides G and the spacings."""
    counts = dict(zip(matrix.gates, matrix.electrons or (), strict=False))
    if counted := [f"{gate} {n}" for gate, n in counts.items() if n is not None]:
        yield f"Electrons or holes in each dot: {', '.join(counted)}"
    for values, scale, form, what in (
        (matrix.shift, 1e3, "+z.1f", "Centring moved each virtual gate by, in mV"),
        (matrix.lever_arm, 1, ".3f", "Lever arms, in eV for a volt of each virtual gate"),
    ):
        each = zip(matrix.gates, () if values is None else values, strict=False)
        if known := [f"{gate} {x * scale:{form}}" for gate, x in each if np.isfinite(x) and x]:
            yield f"{what}: {', '.join(known)}"
    for one in matrix.couplings:
        energy, frequency = coupling_value(one)
        line = f"Tunnel coupling of {' and '.join(one.dots)}: "
        line += (
            f"{energy} ({frequency})" if energy else f"not measured. {one.refusal or ''}".strip()
        )
        line += f", at {one.transition}" if energy and one.transition else ""
        if one.e_fold:
            line += f"; {one.e_fold * 1e3:.1f} mV of virtual {one.barrier} multiply it by e"
        yield line
