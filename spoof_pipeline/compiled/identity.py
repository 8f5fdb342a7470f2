"""A hash of all that a kernel's machine code depends on, which is the same in every process.

numba looks only at the kernel's own file. This follows the names that it uses into other files, and reads the
objects in memory, since the files may have changed since they were imported.
"""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def type_name(kind: Any) -> str:
    """A numba type. Its own name leaves out the fields of a named tuple."""
    if hasattr(kind, "types"):
        return f"{getattr(kind, 'fields', '')}({', '.join(map(type_name, kind.types))}) {kind}"
    return str(kind)


def code_hash(function: Any) -> str:
    """Changes with the function, and with the functions and constants that it reaches. Lines may move."""
    return short_hash(*_Walk(function.__module__.partition(".")[0]).parts(function))


def _names(code: CodeType) -> list[str]:
    inner = (name for const in code.co_consts if isinstance(const, CodeType) for name in _names(const))
    return list(dict.fromkeys([*code.co_names, *inner]))


class _Walk:
    def __init__(self, package: str) -> None:
        self._package, self._seen = package, dict[object, int]()

    def parts(self, value: Any, names: tuple[str, ...] = ()) -> Iterator[object]:
        """`names` are the attributes that the function in hand may take from a module."""
        if hasattr(value, "py_func"):
            yield sorted(value.targetoptions.items())
            value = value.py_func
        if isinstance(value, ModuleType | FunctionType):
            module = value.__name__ if isinstance(value, ModuleType) else value.__module__
            yield module, value.__name__, self._seen.get((value, names))
            if module.partition(".")[0] == self._package and (value, names) not in self._seen:
                self._seen[value, names] = len(self._seen)
                yield from self._function(value) if callable(value) else self._named(vars(value), names)
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable
            yield from self.parts(value.co_consts)
        elif isinstance(value, tuple):
            yield len(value), getattr(value, "_fields", None)
            for item in value:
                yield from self.parts(item)
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, value.tobytes()
        elif isinstance(value, frozenset):
            yield sorted(map(repr, value))
        elif isinstance(value, type):
            yield value, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        elif isinstance(inner := inspect.unwrap(value), FunctionType):  # such as an intrinsic
            yield from self.parts(inner)
        else:
            yield value

    def _function(self, function: Any) -> Iterator[object]:
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        yield from self.parts((function.__code__, function.__defaults__, cells))
        yield sorted(vars(function).get("jit_options", {}).items())
        yield from self._named(function.__globals__, tuple(_names(function.__code__)))

    def _named(self, space: dict[str, Any], names: tuple[str, ...]) -> Iterator[object]:
        for name in (name for name in names if name in space):
            yield name
            yield from self.parts(space[name], names if isinstance(space[name], ModuleType) else ())
