"""The decorators for compiled code.

`cache` keeps the machine code on disk, under the name that `identity` gives it. `ahead` compiles on all cores
the kernels that `listing` names.
"""

from collections.abc import Callable
from typing import TypeVar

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


def record(whole: str, real: str = "") -> np.dtype:
    """A record for kernels, from the names of its integer fields and of its real ones."""
    return np.dtype([*((n, np.int64) for n in whole.split()), *((n, np.float64) for n in real.split())])
