"""The work on one symbol-day, which any process can do. It needs the home, but not Dagster."""

from __future__ import annotations

import threading
import traceback
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.compiled.ahead import usable_cores
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.execution.drafts import Inputs, due_drafts
from spoof_pipeline.execution.previews import Link, desk_link, partition_metadata
from spoof_pipeline.report.folder import Reports
from spoof_pipeline.report.paths import day_path
from spoof_pipeline.runner.overlap import LARGE_ROWS
from spoof_pipeline.runner.step import Step, one_blas_thread
from spoof_pipeline.schemas.table import InvalidTable, Table
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.store import Draft, Store
from spoof_pipeline.storage.stored_day import StoredDay
from spoof_pipeline.util.files import digest

REPORT = "report"
COMPUTED, ON_DEMAND, CURRENT = "computed", "computed on demand", "up to date already"
NO_FEED: dict[str, Any] = {"rows": 0, "outcome": "no feed for this symbol on this date"}
NO_VERSION = "none"

_one_at_a_time = threading.Lock()  # a Dask worker may have several threads


class Task(NamedTuple):
    """Assets to bring up to date, and tables to check. The day None stands for the tables over all days."""

    day: SymbolDay | None
    assets: frozenset[str]
    checks: frozenset[str]
    recompute: bool = False


class Update(NamedTuple):
    """A partition that is up to date once its draft, if it has one, is committed."""

    table: Table
    day: SymbolDay | None
    outcome: str  # ON_DEMAND for a table that was not asked for: an input, or another of the same function
    draft: Draft | None = None


class Materialized(NamedTuple):
    asset: str
    day: SymbolDay | None
    version: str
    metadata: dict[str, Any]


class Checked(NamedTuple):
    table: str
    day: SymbolDay | None
    rows: int
    problem: str | None = None


@dataclass
class Outcome:
    """What a task did, up to its error if it had one. It includes the inputs that it had to make."""

    made: list[Materialized] = field(default_factory=list)
    checked: list[Checked] = field(default_factory=list)
    error: Exception | None = None
    trace: str = ""  # of an error that is a defect


def load_libraries() -> None:
    """Tasks import these on first use. Loaded before a fork, they are loaded once for all workers."""
    for name in ("pandera.pandas", "scipy.optimize"):
        import_module(name)


def perform(root: Path, run_file: Path, task: Task) -> Outcome:
    """The task stops before its next step once `run_file` is gone, as it is when its run has ended."""
    outcome = Outcome()
    try:
        with _one_at_a_time, one_blas_thread():  # the limit is the process's, so it spans all the steps
            _Work(Home.open(root), task, run_file, outcome).run()
    except UserError as error:
        outcome.error = UserError(str(error))  # plain, so that any process can unpickle it
    except Exception as error:
        if isinstance(error, InvalidTable):
            outcome.checked.append(Checked(error.table, task.day, error.rows, str(error)))
        first_line = str(error).partition("\n")[0]
        outcome.error = RuntimeError(f"{type(error).__name__}: {first_line}")
        outcome.trace = traceback.format_exc()
    return outcome


@dataclass
class _Work:
    home: Home
    task: Task
    run_file: Path
    outcome: Outcome

    def run(self) -> None:
        home, day = self.home, self.task.day
        if lacks_feed(home, day):
            self.outcome.made += (Materialized(name, day, NO_VERSION, NO_FEED) for name in self.task.assets)
        elif day and home.landing.rows(day) >= LARGE_ROWS and usable_cores() > 1:
            self._on_two_threads(PIPELINE.symbol_day_steps)
        else:
            for step in PIPELINE.symbol_day_steps if day else PIPELINE.home_steps:
                self._step(step)
            self._pages()
            home.landing.compress_copies()

    def _on_two_threads(self, steps: Sequence[Step]) -> None:
        """Each step starts once its inputs are stored, so the model runs beside the detector."""
        threads, started = ThreadPoolExecutor(2), dict[Step, Future[None]]()
        try:
            for step in steps:
                started[step] = threads.submit(self._step, step, [started[s] for s in PIPELINE.parents(step)])
            compressed = threads.submit(self.home.landing.compress_copies)  # beside the last step
            for future in started.values():
                future.result()
            self._pages()
            compressed.result()
        finally:
            threads.shutdown(cancel_futures=True)

    def _step(self, step: Step, after: Iterable[Future[None]] = ()) -> None:
        for future in after:
            future.result()
        self._check_running()
        with closing(run_step(self.home, step, self.task, run=self.run_file.stem)) as results:
            for result in results:
                if isinstance(result, Update):
                    if result.draft:
                        self.home.store.commit(result.draft)
                    self.outcome.made.append(describe(self.home, result))
                    continue
                self.outcome.checked.append(result)
                if result.problem:  # the checks are blocking
                    raise RuntimeError(result.problem)

    def _pages(self) -> None:
        if self.task.day and REPORT in self.task.assets:
            self._check_running()
            self.outcome.made.append(write_pages(self.home, self.task.day, self.task.recompute))

    def _check_running(self) -> None:
        if not self.run_file.exists():
            raise UserError("its run was stopped")


def lacks_feed(home: Home, day: SymbolDay | None) -> bool:
    """Such a partition gets an event with `NO_FEED`, since a backfill does not end until each has one."""
    return day is not None and day.date not in home.landing.dates(day.symbol)


def run_step(
    home: Home, step: Step, task: Task, inputs: Inputs = None, run: str = ""
) -> Generator[Update | Checked, None, None]:
    """Bring the task's tables of one step up to date. Workers and Dagster's steps both run a step this way.

    The caller commits each draft before it asks for the next result.
    """
    day, drafted = task.day, set()
    if selected := task.assets & {table.name for table in step.outputs}:
        again = selected if task.recompute else ()
        with closing(due_drafts(home, step, day, inputs, again, run)) as drafts:
            for draft in drafts:
                drafted.add((draft.table.name, draft.day))
                asked = draft.day == day and draft.table.name in selected
                yield Update(draft.table, draft.day, COMPUTED if asked else ON_DEMAND, draft)
                # A draft is validated as it is written, and exists only if every piece passed.
                yield Checked(draft.table.name, draft.day, draft.rows)
    for table in (table for table in step.outputs if (table.name, day) not in drafted):
        if table.name in selected:
            yield Update(table, day, CURRENT)
        if table.name in task.checks:
            yield check_stored(home.store, table, day)


def describe(home: Home, update: Update) -> Materialized:
    """The version and metadata of a partition, once it is stored."""
    table, day = update.table, update.day
    version = home.store.stamp(table, day)["fingerprint"]
    return Materialized(table.name, day, version, partition_metadata(home, table, day, update.outcome))


def check_stored(store: Store, table: Table, day: SymbolDay | None) -> Checked:
    """Read the partition back and validate it."""
    rows = 0
    try:
        for batch in store.batches(table, day):
            rows += len(batch)
            table.validate(pa.Table.from_batches([batch]))
    except (InvalidTable, OSError, pa.ArrowInvalid) as error:
        return Checked(table.name, day, rows, str(error))
    return Checked(table.name, day, rows)


def write_pages(home: Home, day: SymbolDay, again: bool) -> Materialized:
    reports = Reports(home)
    page = reports.write_day(day, again)
    if page is None:
        return Materialized(REPORT, day, NO_VERSION, {"outcome": "no tables for this symbol on this date"})
    metadata: dict[str, Any] = {"desk": desk_link(home, day_path(day)), "queue": desk_link(home)}
    # Browsers refuse a link from a web page to a file, so each path is also there to copy.
    for name, path in (("page", page), ("overview", reports.index)):
        metadata |= {name: Link(path.as_uri()), f"{name}_path": path}
    version = digest([stamp["fingerprint"] for stamp in StoredDay(home, day).stamps.values()])
    return Materialized(REPORT, day, version, metadata)
