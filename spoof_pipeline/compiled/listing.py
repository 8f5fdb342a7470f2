"""The kernels that a run needs whatever its format, with the types of their arguments.

`kernels.toml` is written from a real run by `tests/list_kernels.py`, and a test fails when it is out of date.
It only lets compiling start early: a kernel that it lacks is compiled on first use.
"""

from __future__ import annotations

import pkgutil
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype
from numba.core import types

from spoof_pipeline.compiled.cache import Kernel, Signature

LISTING = Path(__file__).with_name("kernels.toml")


class Job(NamedTuple):
    kernel: Any  # a Kernel, which type checkers would take for a method here
    signature: Signature


def read(path: Path) -> list[Job]:
    jobs = []
    for entry in tomllib.loads(path.read_text(encoding="utf-8")).get("kernel", ()):
        with suppress(ImportError, AttributeError, TypeError):  # an entry that is out of date
            kernel, signature = pkgutil.resolve_name(entry["name"]), tuple(map(_type, entry["arguments"]))
            jobs += [Job(kernel, signature)] if isinstance(kernel, Kernel) else []
    return jobs


def _type(text: Any) -> Any:
    """A tuple is a list that starts with its class, and an array is as in `int64 2 C readonly`."""
    if isinstance(text, list):
        return types.BaseTuple.from_types([_type(item) for item in text[1:]], pkgutil.resolve_name(text[0]))
    name, *shape = text.split()
    item = from_dtype(pkgutil.resolve_name(name) if ":" in name else np.dtype(name))
    return types.Array(item, int(shape[0]), shape[1], readonly="readonly" in shape) if shape else item
