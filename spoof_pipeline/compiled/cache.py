"""Machine code on disk, compiled by one process while the others wait. It uses numba's private modules.

It lies where numba would put it: under NUMBA_CACHE_DIR, else beside the source, else in the user's cache
folder. Each signature has one file, named by a hash of all that it depends on, so none is ever stale.
"""

from __future__ import annotations

import pickle
import sys
import time
import zlib
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import llvmlite
import numba
import numpy as np
from filelock import Timeout
from numba.core import serialize, sigutils, types
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from spoof_pipeline.compiled.identity import code_hash, short_hash, type_name
from spoof_pipeline.util.atomic import replacing
from spoof_pipeline.util.files import lock

Signature = tuple[Any, ...]  # the numba types of the arguments

_MAX_WAIT_S = 300  # for another process, which may have been suspended
_POLL_S = 0.05


class Watcher(Protocol):
    def waiting_for(self, kernel: Kernel) -> None:
        """This process cannot go on until the kernel is compiled."""

    def do_other_work(self) -> bool:
        """Another process is compiling it. Do something else of use, and say whether there was any."""

    def done_waiting(self) -> None:
        """The wait is over."""


watchers: list[Watcher] = []  # only the last one is called


class _Files(NullCache):
    """One kernel's files. A file that cannot be read or written costs only the time to compile."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @cached_property
    def _place(self) -> CompileResultCacheImpl | None:
        try:
            return CompileResultCacheImpl(self._kernel.py_func)
        except RuntimeError:  # no folder can be written
            return None

    @property
    def cache_path(self) -> str | None:
        return self._place.locator.get_cache_path() if self._place else None

    @cached_property
    def _name(self) -> tuple[str, str]:
        """The part that all versions of the kernel share, and this version's own."""
        function = self._kernel.py_func
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{sys.implementation.cache_tag}"
        tools = numba.__version__, llvmlite.__version__, np.__version__
        return name, short_hash(code_hash(self._kernel), tools)

    def path(self, signature: Any) -> Path | None:
        if (folder := self.cache_path) is None:
            return None
        kinds = [type_name(kind) for kind in sigutils.normalize_signature(signature)[0]]
        switches = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")]
        own = short_hash(kinds, self._kernel.targetctx.codegen().magic_tuple(), switches)
        return Path(folder, ".".join((*self._name, own, "nbc")))

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        """numba's own cache first imports all that it needs for compiling, which takes half a second."""
        if (path := self.path(sig)) is None:
            return None
        try:
            saved = zlib.decompress(path.read_bytes())  # which checks that it is whole
        except (OSError, zlib.error):
            return None
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *pickle.loads(saved))

    def save_overload(self, sig: Any, cres: CompileResult) -> None:
        if not (self._place and (path := self.path(sig)) and self._place.check_cachable(cres)):
            return
        with suppress(OSError):
            with replacing(path) as aside:
                aside.write_bytes(zlib.compress(serialize.dumps(cres._reduce()), 1))
            name, version = self._name
            for other in path.parent.glob(f"{name}.*"):
                if not other.name.startswith(f"{name}.{version}."):
                    other.unlink()


class Kernel(CPUDispatcher):
    _nesting = 0  # the depth of kernels being compiled for a calling kernel. numba's lock guards it

    def __init__(self, function: Any, local_types: dict[str, Any], options: dict[str, Any]) -> None:
        super().__init__(function, local_types, options)
        self._cache = _Files(self)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A call with a constant number shares the code of any other call."""
        numbers = types.IntegerLiteral | types.BooleanLiteral
        plain = [kind.literal_type if isinstance(kind, numbers) else kind for kind in args]
        return super().get_call_template(plain, kws)

    def is_missing(self, signature: Signature) -> bool:
        """Whether compiling it would spare another process the work."""
        path = self._cache.path(signature)
        return not (path is None or signature in self.overloads or path.exists())

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, ExitStack() as stack:
            signature = tuple(sigutils.normalize_signature(sig)[0])
            if signature not in self.overloads and not self._is_cached(signature):
                # Compile other kernels only while holding no lock, so that two processes cannot deadlock.
                watcher = watchers[-1] if watchers and not Kernel._nesting else None
                if watcher:
                    stack.callback(watcher.done_waiting)
                    watcher.waiting_for(self)
                deadline = time.monotonic() + _MAX_WAIT_S
                while not self._try_lock(signature, stack) and time.monotonic() < deadline:
                    if not (watcher and watcher.do_other_work()):
                        time.sleep(_POLL_S)
                    if watcher:
                        watcher.waiting_for(self)
            return self._load_or_compile(sig)

    def compile_unless_taken(self, signature: Signature) -> bool:
        """Compile it, unless it is cached or another process is compiling it."""
        with global_compiler_lock, ExitStack() as stack:
            if self.is_missing(signature) and self._try_lock(signature, stack) and self.is_missing(signature):
                self._load_or_compile(signature)
                return True
        return False

    def _is_cached(self, signature: Signature) -> bool:
        path = self._cache.path(signature)
        return path is not None and path.exists()

    def _try_lock(self, signature: Signature, stack: ExitStack) -> bool:
        """Take the signature's lock until the stack closes. On a file system without locks, go ahead."""
        try:
            if path := self._cache.path(signature):
                stack.enter_context(lock(path.with_suffix(".lock")).acquire(blocking=False))
        except Timeout:
            return False
        except (OSError, NotImplementedError):
            pass
        return True

    def _load_or_compile(self, signature: Any) -> Any:
        Kernel._nesting += 1
        try:
            return super().compile(signature)
        finally:
            Kernel._nesting -= 1
