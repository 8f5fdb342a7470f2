"""Running symbol-days as a Dagster run, without its daemon."""

from collections.abc import Callable, Collection, Sequence

import dagster as dg

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.execution.pools import Workers, in_this_process
from spoof_pipeline.execution.tasks import Task
from spoof_pipeline.instance.lifecycle import executing, fail_killed_runs, instance_of, run_tags
from spoof_pipeline.orchestration.batches import Batch, due_tasks, tasks_over_all_days
from spoof_pipeline.orchestration.jobs import catch_up, run_days
from spoof_pipeline.orchestration.partitions import unregister
from spoof_pipeline.orchestration.recording import ASSET_KEYS, SYMBOL_DAY_ASSETS
from spoof_pipeline.report.folder import Reports
from spoof_pipeline.resources.home import HomeResource
from spoof_pipeline.resources.inbox import InboxResource
from spoof_pipeline.storage.forgetting import forgetting
from spoof_pipeline.storage.freshness import Freshness, in_date_order
from spoof_pipeline.storage.home import Home

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
_LISTED_UNDER_JOB = {".dagster/repository": "__repository__@spoof_pipeline.definitions"}


def tasks_for(home: Home, instance: dg.DagsterInstance, days: Collection[SymbolDay]) -> list[Task]:
    """What is left to do on these days, and on the later ones that use them as reference."""
    for day in days:  # one that was refused gets another try, and so counts as reference again
        home.day_file(day, "refused").unlink(missing_ok=True)
    return list(due_tasks(home, instance, in_date_order(Freshness(home).affected_by(days))))


def execute(
    home: Home,
    instance: dg.DagsterInstance,
    tasks: Sequence[Task],
    pool: Workers = in_this_process,
    on_done: Callable[[Task, Exception | None], None] | None = None,
) -> None:
    """One run of the tasks and of the tables over all days. The UI lists it under the job `catch_up`."""
    fail_killed_runs(home, instance)
    if not tasks and not tasks_over_all_days(home):
        return

    @dg.op(name=run_days.name)
    def these_days(context: dg.OpExecutionContext) -> None:
        with executing(home, instance, context.run):
            batch = Batch(context, home, on_done)
            batch.writes_overview = False  # each command does, whether or not it has had a run
            batch.complete(pool, tasks)
            batch.raise_failures()

    job = dg.GraphDefinition(catch_up.name, node_defs=[these_days]).to_job()
    try:
        job.execute_in_process(_QUIET, instance, tags=_LISTED_UNDER_JOB | run_tags(home))
    except dg.Failure:
        if not on_done:  # which has been given each failure
            raise


def forget(home: Home, days: Sequence[SymbolDay]) -> None:
    """Remove days of one symbol from the home and from Dagster's records."""
    InboxResource(home=HomeResource(path=str(home.root))).exclude(days)
    with forgetting(home, days):
        with instance_of(home) as instance:
            unregister(instance, days, [ASSET_KEYS[name] for name in SYMBOL_DAY_ASSETS], home.landing.days())
            execute(home, instance, [])
        home.warehouse.publish()
        Reports(home).forget(days)
