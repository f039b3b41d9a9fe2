"""Names for the array types that the packages pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complexfloating]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
