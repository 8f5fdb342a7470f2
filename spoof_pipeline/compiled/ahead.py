"""Compiling on all cores what a run is going to need, and saying so.

The run itself compiles its reader's kernels as it meets them. Helper processes meanwhile take the listed
ones, and so does any process of the run that would otherwise wait.
"""

from __future__ import annotations

import mmap
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from spoof_pipeline.compiled import listing
from spoof_pipeline.compiled.cache import Kernel, watchers

_MAX_HELPERS = 5  # each takes 300 MB, and with more the largest kernel alone sets the time
_LOG_EVERY_S = 10


@contextmanager
def compiling(cores: int | None = None, kernels: Path = listing.LISTING) -> Iterator[None]:
    """Around a run. With everything compiled, it starts nothing and says nothing.

    By default it uses all cores. With one, it starts no helper, which suits one of many workers.
    """
    jobs = listing.read(kernels)
    missing = sum(kernel.is_missing(signature) for kernel, signature in jobs)
    progress = _Progress(jobs)
    with ExitStack() as stack:
        watchers.append(progress)
        stack.callback(watchers.remove, progress)
        with suppress(OSError):  # the run can do without them
            for _ in range(min((cores or usable_cores()) - 1, missing, _MAX_HELPERS)):
                stack.callback(stack.enter_context(_helper(kernels)).kill)
        yield


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _helper(kernels: Path) -> subprocess.Popen[bytes]:
    """It imports from where this process does. What fails there fails again here, and is then shown."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(kernels)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


def _compile_one(jobs: list[listing.Job]) -> bool:
    """Compile the first that nobody has taken. False if there is none."""
    for job in list(jobs):
        try:
            if job.kernel.compile_unless_taken(job.signature):
                return True
        except Exception:  # the listing is out of date, or the run will meet this error itself
            jobs.remove(job)
    return False


class _Progress:
    """On a terminal, one line that is written over and then wiped. In a log, a line now and then."""

    def __init__(self, jobs: list[listing.Job]) -> None:
        self._jobs, self._shown = jobs, ""
        self._next_line = memoryview(mmap.mmap(-1, 8)).cast("d")  # shared with forked workers

    def waiting_for(self, kernel: Kernel) -> None:
        if sys.stderr.isatty():
            self._show(self._line(kernel))
        elif time.monotonic() >= self._next_line[0]:
            self._next_line[0] = time.monotonic() + _LOG_EVERY_S
            print(f"{self._line(kernel)}\n", end="", file=sys.stderr, flush=True)

    def _line(self, kernel: Kernel) -> str:
        ready, total = sum(not job.kernel.is_missing(job.signature) for job in self._jobs), len(self._jobs)
        doing = (
            f"{ready} of {total} kernels ready" if ready < total else f"the kernel {kernel.py_func.__name__}"
        )
        return f"Compiling for this machine, only once: {doing}"

    def do_other_work(self) -> bool:
        return _compile_one(self._jobs)

    def done_waiting(self) -> None:
        self._show("")

    def _show(self, line: str) -> None:
        if line != self._shown:
            self._shown = line
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)


def _help(kernels: Path) -> None:
    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # nothing is written, and the pipe closes however the parent ends
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    jobs = listing.read(kernels)
    while _compile_one(jobs):
        pass


if __name__ == "__main__":
    _help(Path(sys.argv[1]))
