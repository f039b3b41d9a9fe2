"""numba's decorator, with the options that all kernels share."""

from functools import partial
from typing import Any

from numba import njit

# A wrapper for callers in C, or in Python, takes as long to compile as a small kernel does.
kernel: Any = partial(njit, cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
# For one that only other kernels call. It is cached as a part of them.
inner_kernel: Any = partial(kernel, cache=False, no_cpython_wrapper=True)
