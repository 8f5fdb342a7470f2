"""What a run is for."""

import dagster as dg
from dagster._core.execution.plan import active
from dagster._core.storage.tags import (
    ASSET_PARTITION_RANGE_END_TAG,
    ASSET_PARTITION_RANGE_START_TAG,
    PARTITION_NAME_TAG,
)

# A check has no output in a run of a range, or without a feed. Dagster would warn that it gated nothing.
active.logger.addFilter(lambda record: ":schema' emitted no result" not in record.getMessage())


def partition_keys(run: dg.DagsterRun, partitions: dg.PartitionsDefinition) -> list[str]:
    """In each run of a job's backfill, Dagster 1.13's `context.partition_keys` has only one key."""
    if PARTITION_NAME_TAG in run.tags:
        return [run.tags[PARTITION_NAME_TAG]]
    ends = run.tags[ASSET_PARTITION_RANGE_START_TAG], run.tags[ASSET_PARTITION_RANGE_END_TAG]
    return list(partitions.get_partition_keys_in_range(dg.PartitionKeyRange(*ends)))


def run_selection(context: dg.AssetExecutionContext) -> tuple[set[str], set[str]]:
    """The partitioned assets of the whole run, not only of this step, and those whose checks it has."""
    graph = context.job_def.asset_layer.asset_graph
    assets = (key for key in graph.materializable_asset_keys if graph.get(key).is_partitioned)
    checked = (key.asset_key for key in graph.asset_check_keys if graph.get(key.asset_key).is_partitioned)
    return {key.path[-1] for key in assets}, {key.path[-1] for key in checked}
