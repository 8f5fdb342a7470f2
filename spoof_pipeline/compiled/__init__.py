"""The decorators for compiled code.

cache.py, identity.py   machine code on disk. numba's own cache misses an edit to a helper or constant in
                        another file, and so runs stale code
ahead.py, listing.py    compiling on all cores, which shortens the first run from 45 s to 26 s on two
interpreted.py          kernels as plain Python, for debugging
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from spoof_pipeline.compiled.cache import Kernel
from spoof_pipeline.compiled.interpreted import interpreted

R = TypeVar("R")  # numba converts the arguments, so only the result keeps its declared type


def kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile on first use, and cache on disk. Division follows numpy: no exception on zero."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return interpreted(function)
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return Kernel(function, {}, options)


def inlined(function: Callable[..., R]) -> Callable[..., R]:
    """A small helper of a hot loop. Inlining it spares the reference counting of its array arguments."""
    return numba.njit(inline="always", error_model="numpy")(function)


def part(function: Callable[..., R]) -> Callable[..., R]:
    """A helper too large to inline. It may not allocate, which spares counting references to its arrays."""
    options = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True}
    vars(function)["jit_options"] = options  # for `identity`
    return register_jitable(**options)(function)


def read_only(values: Any, dtype: Any = None) -> np.ndarray:
    """A contiguous view. numba compiles a kernel anew for each mix of writable and read-only arrays."""
    view = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


def record(whole: str, real: str = "") -> np.dtype:
    """A record for kernels, from the names of its integer fields and of its real ones."""
    return np.dtype([*((n, np.int64) for n in whole.split()), *((n, np.float64) for n in real.split())])
