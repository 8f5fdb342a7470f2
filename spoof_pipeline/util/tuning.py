"""Settings of a whole process that suit a batch run. The library never imposes them on its caller."""

from __future__ import annotations

import atexit
import ctypes
import gc
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's codes for mallopt


def _keep_freed_memory() -> None:
    """Every chunk frees and asks for the same large arrays. Kept, their pages need not be faulted in anew."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_TRIM_THRESHOLD, 512 << 20)
        libc.mallopt(_ARENA_MAX, 1)  # what one thread frees then serves the others
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def tune_process() -> None:
    _keep_freed_memory()
    gc.set_threshold(100_000)  # libraries go on importing as they are first used
    atexit.register(gc.freeze)


@contextmanager
def importing() -> Iterator[None]:
    """Around the heavy imports. Their million objects are permanent, so the collector should skip them."""
    tune_process()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
