"""A run of many symbol-days. Each is one task for the workers, and gets its own events."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial

import dagster as dg

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.execution.pools import Workers
from spoof_pipeline.execution.tasks import REPORT, Outcome, Task, load_libraries, perform
from spoof_pipeline.instance.internals.events import in_batches
from spoof_pipeline.instance.lifecycle import prune_history, run_file
from spoof_pipeline.orchestration.partitions import register
from spoof_pipeline.orchestration.recording import ASSET_KEYS, INPUTS, Recorder, recorded_versions
from spoof_pipeline.report.folder import Reports
from spoof_pipeline.storage.freshness import Freshness
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.naming import count

_RECORD_S, _PUBLISH_S = 5, 60  # how often a long run shows what it has finished: in the UI, and in SQL
_LISTED = 20
Context = dg.OpExecutionContext | dg.AssetExecutionContext


def due_tasks(home: Home, instance: dg.DagsterInstance, days: Sequence[SymbolDay]) -> Iterator[Task]:
    """A task for each of these days with a table that is stale, or whose version Dagster has not recorded."""
    for some in in_batches(days):
        freshness, recorded = Freshness(home), recorded_versions(instance, some)
        for day in some:
            try:
                if not freshness.has_feed(day) or freshness.refusal(day):  # which has failed a run already
                    continue
                due = frozenset(_due_tables(freshness, recorded, day))
            except (UserError, ValueError):  # a damaged note, which is for the day's own task to report
                due = frozenset(INPUTS[REPORT])
            if due or (REPORT, day) not in recorded:
                yield Task(day, due | {REPORT}, due)


def _due_tables(
    freshness: Freshness, recorded: Mapping[tuple[str, SymbolDay], str | None], day: SymbolDay
) -> Iterator[str]:
    for step in PIPELINE.symbol_day_steps:
        version = freshness.fingerprint(step, day)
        yield from (table.name for table in step.outputs if recorded.get((table.name, day)) != version)
        yield from freshness.stale_tables(step, day)


def tasks_over_all_days(home: Home) -> list[Task]:
    """One for the stale tables that are made from every day, if there are any."""
    names = frozenset(table.name for step in Freshness(home).stale(None) for table in step.outputs)
    return [Task(None, names, names)] if names else []


class Batch:
    """The tasks of one step of a run. `on_done` is called as each ends, with its error if it had one."""

    writes_overview = True

    def __init__(
        self, context: Context, home: Home, on_done: Callable[[Task, Exception | None], None] | None = None
    ) -> None:
        self._context, self._home, self._on_done = context, home, on_done
        self._recorder = Recorder(
            home, context.instance, context.run, context.op_execution_context.op_handle.name
        )
        self._perform = partial(perform, home.root, run_file(home, context.run.run_id))
        self._problems: list[str] = []

    def run(self, pool: Workers, tasks: Sequence[Task], publishes: bool = True) -> Iterator[dg.DagsterEvent]:
        """Gives the events, which are stored already. Stopping it stops the tasks."""
        register(self._context.instance, [task.day for task in tasks if task.day])
        self._context.log.info(f"{count(len(tasks), 'symbol-day')} to run.")
        load_libraries()
        recorded = published = time.monotonic()
        try:
            with closing(pool(self._perform, tasks)) as results:
                for position, result in results:
                    outcome = result if isinstance(result, Outcome) else Outcome(error=result)
                    self._add(tasks[position], outcome)
                    if time.monotonic() - recorded > _RECORD_S:
                        yield from self._recorder.flush()
                        recorded = time.monotonic()
                    if publishes and time.monotonic() - published > _PUBLISH_S:
                        self._home.warehouse.publish()
                        published = time.monotonic()
            for task in tasks_over_all_days(self._home) if publishes else ():
                self._add(task, self._perform(task))
        finally:
            last = self._recorder.flush()
        yield from last
        if publishes:
            self._home.warehouse.publish()
            if self.writes_overview and any(REPORT in task.assets for task in tasks):
                Reports(self._home).write_overview()
        prune_history(self._home, self._context.instance, ASSET_KEYS.values())

    def complete(self, pool: Workers, tasks: Sequence[Task], publishes: bool = True) -> None:
        """`run`, for a caller that has no use for the events."""
        for _ in self.run(pool, tasks, publishes):
            pass

    def raise_failures(self, others: Iterable[str] = ()) -> None:
        """The run fails only now, so that a bad day holds up no other."""
        if problems := [*others, *self._problems]:
            more = [f"and {len(problems) - _LISTED:,} more, in the log"] * (len(problems) > _LISTED)
            raise dg.Failure("\n".join(problems[:_LISTED] + more), allow_retries=False)

    def _add(self, task: Task, outcome: Outcome) -> None:
        self._recorder.add(task, outcome)
        if outcome.error:
            self._problems.append(f"{task.day or 'The tables over all days'} failed: {outcome.error}")
            self._context.log.error(f"{self._problems[-1]}\n{outcome.trace}".strip())
        if self._on_done:
            self._on_done(task, outcome.error)
