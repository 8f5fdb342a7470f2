"""The instance class that every process of the service loads, and Dagster's services on it."""

from __future__ import annotations

import multiprocessing
import os
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import dagster as dg
from dagster._core.execution import job_backfill
from dagster._core.instance import InstanceRef
from dagster._core.storage.noop_compute_log_manager import NoOpComputeLogManager
from dagster._daemon import controller
from dagster._utils.env import using_dagster_dev

from spoof_pipeline.instance.internals.events import Kind, store_events
from spoof_pipeline.instance.internals.patching import patch, require
from spoof_pipeline.instance.internals.runs import partition_keys
from spoof_pipeline.instance.internals.sqlite import QuickSqliteStorage, reuse_stock_engines
from spoof_pipeline.util.tuning import tune_process

_PLANS = (Kind.ASSET_MATERIALIZATION_PLANNED, Kind.ASSET_CHECK_EVALUATION_PLANNED)
_BACKFILL_POLL_S = 5  # Dagster waits half a minute before it starts a backfill, and again to call it done
_stock_chunk = job_backfill._get_partitions_chunk

# Dagster stores times without a zone and reads them as UTC, but PostgreSQL writes them in the session's zone.
os.environ["PGTZ"] = "UTC"


def _ranges_left(
    instance: dg.DagsterInstance, logger: Any, backfill: Any, size: int, partition_set: Any
) -> tuple[Any, str, bool]:
    """The next ranges of a job's backfill, no checkpoint, and whether more are left.

    After its first 25 ranges, Dagster 1.13 goes on from the last one's place in the list of partitions. With
    two dimensions the ranges are not in that order, so it skips partitions and still reports success.
    """
    policy = partition_set.backfill_policy
    if not policy or policy.max_partitions_per_run == 1:
        return _stock_chunk(instance, logger, backfill, size, partition_set)
    partitions, left = partition_set.get_partitions_definition(), set(backfill.partition_names)
    for run in instance.get_runs(
        dg.RunsFilter(tags=dg.DagsterRun.tags_for_backfill_id(backfill.backfill_id))
    ):
        left.difference_update(partition_keys(run, partitions))
    ranges = [
        part
        for whole in sorted(partitions.subset_with_partition_keys(left).get_partition_key_ranges(partitions))
        for part in job_backfill._subdivide_partition_key_range(
            partitions, whole, policy.max_partitions_per_run
        )
    ]
    # A backfill of what failed passes over ranges without making a run, so they would be left for ever.
    return (ranges, "", False) if backfill.from_failure else (ranges[:size], "", len(ranges) > size)


class Instance(dg.DagsterInstance):
    """Stores a new run's plans, one for each asset and partition, in one transaction.

    It is the first of our code that Dagster's processes load, so it also patches them.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._plans: dict[str, list[dg.EventLogEntry]] = defaultdict(list)
        require(dg.DagsterInstance, "handle_new_event")
        reuse_stock_engines()
        patch(job_backfill, "_get_partitions_chunk", _ranges_left)
        patch(controller, "DEFAULT_DAEMON_INTERVAL_SECONDS", _BACKFILL_POLL_S)
        if multiprocessing.parent_process() and using_dagster_dev():  # the process of a launched run
            tune_process()

    @classmethod
    def config_schema(cls) -> dict[str, Any]:
        """Dagster asks this and `config_defaults` of any instance class."""
        return {}

    config_defaults = staticmethod(InstanceRef.config_defaults)

    def handle_new_event(self, event: dg.EventLogEntry, *, batch_metadata: Any = None) -> None:
        if not batch_metadata or event.dagster_event_type not in _PLANS:
            super().handle_new_event(event, batch_metadata=batch_metadata)
            return
        self._plans[batch_metadata.id].append(event)
        if batch_metadata.is_end:
            store_events(self, self._plans.pop(batch_metadata.id))


def _named(kind: type, **config: str) -> dict[str, Any]:
    return {"module": kind.__module__, "class": kind.__name__} | ({"config": config} if config else {})


def _reference(folder: Path, config: dict[str, Any], **overrides: Any) -> InstanceRef:
    """An instance class that the user's dagster.yaml names stays."""
    ours = {} if "instance_class" in config else {"instance_class": _named(Instance)}
    return InstanceRef.from_dir(str(folder), overrides=ours | overrides)


def instance_in(folder: Path, config: dict[str, Any]) -> dg.DagsterInstance:
    """The instance that `config`, the folder's dagster.yaml, describes, for running jobs in this process."""
    # Capturing the output of each step would take over this process's terminal.
    overrides: dict[str, Any] = {"compute_logs": _named(NoOpComputeLogManager)}
    if not any("storage" in key for key in config):
        overrides["storage"] = {"custom": _named(QuickSqliteStorage, base_dir=str(folder))}
    return dg.DagsterInstance.from_ref(_reference(folder, config, **overrides))


def serve(folder: Path, config: dict[str, Any]) -> None:
    """`dagster dev` with this process's arguments, and with `Instance` even if dagster.yaml lacks it."""
    from dagster._cli import dev

    def opened(*_: Any, **__: Any) -> dg.DagsterInstance:
        return dg.DagsterInstance.from_ref(_reference(folder, config))

    patch(dev, "get_possibly_temporary_instance_for_cli", opened)
    dev.dev_command(sys.argv[1:], prog_name="dagster dev")
