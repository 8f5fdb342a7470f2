"""Where tasks run: in this process, in local worker processes, or on a Dask cluster."""

import errno
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar, cast

from filelock import BaseFileLock, Timeout

from spoof_pipeline.compiled.ahead import usable_cores
from spoof_pipeline.errors import UserError
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.files import lock

T = TypeVar("T")

_DEATHS = 3  # a task fails once this many workers have died running it
_CONNECT_S = 15
_WORKER_BYTES = 4 << 30  # the most that one task should need
_AT_THE_SCHEDULER = 1024  # tasks at a time. More would only take its memory.

# Each task's position, with its result or the error that it raised, as they finish. Closing it stops
# the tasks that are left.
Results = Generator[tuple[int, Any], None, None]
Workers = Callable[[Callable[[Any], Any], Sequence[Any]], Results]  # runs a function on each task


class WorkerDied(Exception):
    def __str__(self) -> str:
        return "its worker process kept dying, perhaps for lack of memory"


def _attempt(function: Callable[[Any], Any], task: Any) -> Any:
    try:
        return function(task)
    except Exception as error:
        return error


def in_this_process(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Results:
    return ((position, _attempt(function, task)) for position, task in enumerate(tasks))


def _serve(function: Callable[[Any], Any], pipe: Connection) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    threading.Thread(target=end_with_parent, daemon=True).start()
    while True:
        try:
            pipe.send(_attempt(function, pipe.recv()))
        except (EOFError, ConnectionError):
            return


def machine_limit() -> int:
    """A worker for each core, as far as the memory goes."""
    cores = usable_cores()
    if not hasattr(os, "sysconf"):
        return cores
    return max(1, min(cores, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // _WORKER_BYTES))


class _Worker:
    def __init__(
        self, function: Callable[[Any], Any], slot: BaseFileLock | None = None, forks: bool = False
    ) -> None:
        # Forking spares each worker seconds of imports, but only Linux's libraries are safe with it.
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self.pipe, child_pipe = context.Pipe()
        self.process = context.Process(target=_serve, args=(function, child_pipe), daemon=not forks)
        self.process.start()
        child_pipe.close()
        self.slot = slot
        self.position: int | None = None  # of its task

    def submit(self, position: int, task: Any) -> None:
        self.position = position
        with suppress(ConnectionError):  # it shows as a death when the result is read
            self.pipe.send(task)

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()
        if self.slot:
            self.slot.release()


class Processes:
    """Local workers, of which one that is killed costs only a retry of its own task.

    In `concurrent.futures` that fails every task, and a local Dask cluster takes 4.5 s to start, not 0.04 s.
    Pools with the same folder of `slots` share `count` workers between them, but each has at least one.
    Work that would not be spread stays in this process, unless it is to be `isolated`.
    """

    def __init__(self, count: int, slots: Path | None = None, isolated: bool = False) -> None:
        self.count, self.slots, self.isolated = count, slots, isolated

    def __call__(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Results:
        if not self.isolated and min(self.count, len(tasks)) < 2:
            yield from in_this_process(function, tasks)
            return
        waiting, deaths = deque(range(len(tasks))), [0] * len(tasks)
        workers: dict[Any, _Worker] = {}
        finished: list[tuple[int, Any]] = []
        try:
            while True:
                while waiting and (worker := self._free_worker(function, workers)):
                    worker.submit(waiting[0], tasks[waiting.popleft()])
                for pipe in [pipe for pipe, worker in workers.items() if worker.position is None]:
                    workers.pop(pipe).stop()
                yield from finished  # only now, so that the workers are busy while the caller is
                if not workers:
                    return
                finished = []
                for pipe in wait(list(workers)):
                    worker = workers[pipe]
                    position, worker.position = cast(int, worker.position), None
                    try:
                        finished.append((position, worker.pipe.recv()))
                    except (EOFError, ConnectionError):
                        workers.pop(pipe).stop()
                        deaths[position] += 1
                        if deaths[position] < _DEATHS:
                            waiting.appendleft(position)
                        else:
                            finished.append((position, WorkerDied()))
        finally:
            for worker in workers.values():
                worker.stop()

    def _free_worker(self, function: Callable[[Any], Any], workers: dict[Any, _Worker]) -> _Worker | None:
        """One that is idle, or a new one if there is room for it."""
        idle = next((worker for worker in workers.values() if worker.position is None), None)
        if idle or len(workers) >= self.count:
            return idle
        slot = self._free_slot()
        if self.slots and workers and not slot:
            return None
        worker = _Worker(function, slot)
        workers[worker.pipe] = worker
        return worker

    def _free_slot(self) -> BaseFileLock | None:
        for number in range(self.count) if self.slots else ():
            with suppress(Timeout):
                (slot := lock(Path(self.slots or "", f"{number}.lock"))).acquire(blocking=False)
                return slot
        return None


def alongside(work: Callable[[], T], meanwhile: Callable[[], object]) -> T:
    """The result of `work`. Given a spare core, a forked process does it while this one is at `meanwhile`."""
    if sys.platform != "linux" or usable_cores() < 2:
        return work()
    worker = _Worker(lambda _: work(), forks=True)
    try:
        worker.submit(0, None)
        meanwhile()
        result = worker.pipe.recv()
    except (EOFError, ConnectionError):
        raise OSError(errno.EIO, "a worker process died, perhaps for lack of memory") from None
    finally:
        worker.stop()
    if isinstance(result, Exception):
        raise result
    return result


class Cluster:
    """An existing Dask cluster, whose scheduler itself hands a dead worker's tasks to another."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise UserError('a Dask scheduler needs the extra `cluster`: pip install ".[cluster]"') from None
        try:
            self.client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UserError(f"no Dask scheduler answers at {address}: {error}") from None

    def __call__(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Results:
        """Dask blames a worker's death on every task that it held. So those are tried again, one by one."""
        blamed = []
        with closing(self._run(function, tasks, range(len(tasks)), _AT_THE_SCHEDULER)) as results:
            for position, result in results:
                if isinstance(result, WorkerDied):
                    blamed.append(position)
                else:
                    yield position, result
        yield from self._run(function, tasks, blamed, 1)

    def _run(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], positions: Sequence[int], at_once: int
    ) -> Results:
        from distributed import KilledWorker

        waiting, sent, done = deque(positions), dict[Any, int](), SimpleQueue[Any]()
        try:
            while waiting or sent:
                while waiting and len(sent) < at_once:
                    position = waiting.popleft()
                    # pure=False gives each task a key of its own, so that two runs never share a result.
                    future = self.client.submit(function, tasks[position], pure=False, priority=-position)
                    sent[future] = position
                    future.add_done_callback(done.put)
                future = done.get()
                try:
                    result = future.result()
                except KilledWorker:
                    result = WorkerDied()
                except Exception as error:
                    result = error
                position = sent.pop(future)
                future.release()
                yield position, result
        finally:
            for future in sent:
                future.release()

    def has_workers(self) -> bool:
        return bool(self.client.nthreads())

    def close(self) -> None:
        self.client.close()


@contextmanager
def open_pool(
    home: Home, processes: int | None, scheduler: str | None, isolated: bool = False
) -> Iterator[Processes | Cluster]:
    """The cluster at `scheduler`, or without one local workers, which the home's runs share."""
    if not scheduler:
        count = processes or home.settings().service.workers or machine_limit()
        yield Processes(count, home.state / "workers", isolated)
        return
    with closing(Cluster(scheduler)) as cluster:
        yield cluster
