"""A run of assets over a range of partitions, as a backfill launches it.

Dagster would run each asset for the whole range in turn, and mark all of the range as made or as failed.
Instead the run's first step hands whole symbol-days to the workers, and records each by itself.
"""

from collections.abc import Iterator

import dagster as dg

from spoof_pipeline.errors import UserError
from spoof_pipeline.execution.tasks import Task
from spoof_pipeline.instance.internals.runs import partition_keys, run_selection
from spoof_pipeline.instance.partition_keys import day_of
from spoof_pipeline.orchestration.batches import Batch
from spoof_pipeline.orchestration.partitions import SYMBOL_DAYS
from spoof_pipeline.resources.warehouse import WarehouseResource
from spoof_pipeline.resources.workers import WorkersResource
from spoof_pipeline.resources.workspace import WorkspaceResource
from spoof_pipeline.storage.freshness import in_date_order


def goes_to_workers(context: dg.AssetExecutionContext, workers: WorkersResource) -> bool:
    """A single partition is made in the run's own process, step by step, unless there is a cluster."""
    return not context.has_partition_key or bool(workers.cluster())


def on_workers(
    context: dg.AssetExecutionContext,
    workspace: WorkspaceResource,
    warehouse: WarehouseResource,
    workers: WorkersResource,
) -> Iterator[dg.DagsterEvent]:
    """The events of the whole run if this is its first step. Without outputs, the later steps are skipped."""
    if not workers.is_first_step():
        return
    context.log.info("This step makes all of the run's assets, a symbol-day at a time.")
    try:
        with dg.partition_loading_context(dynamic_partitions_store=context.instance):
            days = in_date_order(map(day_of, partition_keys(context.run, SYMBOL_DAYS)))
        assets, checked = map(frozenset, run_selection(context))
        for day in days if assets else ():
            workspace.keep_settings(day)
        batch = Batch(context, workspace.home.open())
        with workers.pool() as pool:
            tasks = [Task(day, assets, checked, workspace.recompute) for day in days]
            yield from batch.run(pool, tasks, warehouse.publishes)
    except UserError as error:
        raise dg.Failure(str(error), allow_retries=False) from error
    batch.raise_failures()
