"""Kernels as plain Python, under `NUMBA_DISABLE_JIT=1`, so that a debugger can step through them."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np

R = TypeVar("R")


class SmallIntegers(np.ndarray):
    """As in numba, arithmetic on an element is in 64 bits."""

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return np.int64(item) if isinstance(item, np.integer) else item


class Record(np.record):  # type: ignore[misc]
    """As in numba, a field such as `size` hides numpy's attribute of the same name."""

    def __getattribute__(self, name: str) -> Any:
        fields = np.void.__getattribute__(self, "dtype").names
        return self[name] if name in fields else np.void.__getattribute__(self, name)


def _as_in_numba(value: Any) -> Any:
    """The same memory, in the classes above."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_as_in_numba, value))
    if isinstance(value, np.ndarray | np.void) and value.dtype.names and not isinstance(value, Record):
        records = np.asarray(value).view((Record, value.dtype))
        return records if isinstance(value, np.ndarray) else records[()]
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.itemsize < 8:
        return value.view(SmallIntegers)
    return value


def interpreted(function: Callable[..., R]) -> Callable[..., R]:
    """As in compiled code, integers wrap around and a division by zero gives no warning."""

    @wraps(function)
    def call(*arguments: Any) -> R:
        with np.errstate(all="ignore"):
            return function(*map(_as_in_numba, arguments))

    return call
