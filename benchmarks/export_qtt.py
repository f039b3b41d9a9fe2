"""Step each virtual gate of an export in qtt's own `VirtualGates`, and print what each dot feels.

qtt needs numpy 1 and an old QCoDeS, so this runs in an environment of its own, from the checkout:

    pip install qtt "qcodes<0.43" "numpy<2" "scipy<1.13" "matplotlib<3.9" "setuptools<80"
    python -m benchmarks.export_qtt
"""

import numpy as np
from qcodes import Instrument
from qtt.instrument_drivers.virtual_gates import VirtualGates

from orthogate import Matrix, exports

GATES = ["P3", "P1", "P2"]
G = np.array([[1, 0.41, 0.07], [0.18, 1, 0.33], [0.02, 0.26, 1]])


def main() -> None:
    gates = Instrument("gates")
    for name in GATES:
        gates.add_parameter(name, unit="mV", set_cmd=None, initial_value=110.0)
    matrix = Matrix(GATES, G, 0 * G, [["measured"] * 3] * 3)
    virtual = VirtualGates("virtual", gates, exports.to_qtt(matrix))
    felt = []
    for name in GATES:
        before = np.array([gates[gate]() for gate in GATES])
        virtual[f"v{name}"].increment(1.0)
        felt.append(G @ (np.array([gates[gate]() for gate in GATES]) - before))
        print(f"1 mV on v{name} moves the dots {GATES} by {np.round(felt[-1], 9) + 0} mV")
    error = np.abs(np.array(felt) - np.eye(3)).max()
    print(f"largest error: {error:.1e} mV")
    raise SystemExit(int(error > 1e-9))


if __name__ == "__main__":
    main()
