"""Write `spoof_pipeline/compiled/kernels.toml` from a real run. A path as argument is written instead."""

import datetime as dt
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from numba.core import types
from numba.core.compiler_lock import global_compiler_lock

from spoof_pipeline.cli import main
from spoof_pipeline.compiled import listing
from spoof_pipeline.compiled.cache import Kernel
from spoof_pipeline.simulation.market import MarketLaws, Simulation, Spoof
from spoof_pipeline.simulation.market_files import write_day

DEPEND_ON_THE_INPUT = ("feeds", "landing", "simulation")


def as_toml(jobs):
    lines = ["# Written by tests/list_kernels.py, in the order of first use."]
    for kernel, signature in jobs:
        package = kernel.__module__.partition(".")[0]
        arguments = (f"    {json.dumps(_text(kind, package))}," for kind in signature)
        lines += ["", "[[kernel]]", f'name = "{_name(kernel)}"', "arguments = [", *arguments, "]"]
    return "\n".join(lines) + "\n"


def _name(definition):
    return f"{definition.__module__}:{definition.__name__}"


def _text(kind, package):
    """As `listing._type` reads it."""
    if hasattr(kind, "types"):
        return [_name(getattr(kind, "instance_class", tuple)), *(_text(item, package) for item in kind.types)]
    if isinstance(kind, types.Array):
        return f"{_text(kind.dtype, package)} {kind.ndim} {kind.layout}{' readonly' * (not kind.mutable)}"
    if isinstance(kind, types.Record):  # by name, so that a new field leaves the listing true
        modules = [(name, one) for name, one in sys.modules.items() if name.partition(".")[0] == package]
        return min(
            f"{name}:{constant}"
            for name, module in modules
            for constant, value in vars(module).items()
            if isinstance(value, np.dtype) and value == kind.dtype
        )
    return str(kind)


def called_in_a_run():
    """The kernels that Python calls, on a day with an alert and a fitted model."""
    jobs, compile = {}, Kernel.compile

    def noting(kernel, signature):
        with global_compiler_lock:  # so that another thread's kernel is not taken for this one's caller
            if not Kernel._nesting:
                jobs[listing.Job(kernel, tuple(signature))] = None
            return compile(kernel, signature)

    Kernel.compile = noting
    Kernel.compile_unless_taken = lambda *_: False  # one compiled ahead in this process would not be noted
    spoofs = [Spoof(600, "taker", "buy", cycles=60, size=12)]
    with tempfile.TemporaryDirectory() as folder:
        day = Simulation("SIM", dt.date(2024, 3, 4), MarketLaws(length_s=1800), 0, spoofs)
        path = write_day(day, Path(folder))[0]
        if main(["run", "--home", f"{folder}/home", str(path)], standalone_mode=False):
            sys.exit("the run failed")
    return [job for job in jobs if job.kernel.__module__.split(".")[1] not in DEPEND_ON_THE_INPUT]


if __name__ == "__main__":
    jobs = called_in_a_run()
    # A kernel that was compiled for another's sake is not noted when Python calls it too.
    if any(job.kernel.stats.cache_misses for job in jobs) and "LISTING_AGAIN" not in os.environ:
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | {"LISTING_AGAIN": "1"})
    Path(sys.argv[1] if sys.argv[1:] else listing.LISTING).write_text(as_toml(jobs), encoding="utf-8")
