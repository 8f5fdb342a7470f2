"""Removing events. Dagster's own methods remove only whole assets or whole runs."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy as sql

from spoof_pipeline.instance.internals.events import CHECKS, EVENTS, TAGS, Kind, in_batches

_MADE, _PLANNED = Kind.ASSET_MATERIALIZATION.value, Kind.ASSET_MATERIALIZATION_PLANNED.value


def wipe_partitions(
    instance: dg.DagsterInstance, assets: Collection[dg.AssetKey], keys: Sequence[str]
) -> None:
    """Drop the partitions' events and check results."""
    storage: Any = instance.event_log_storage
    names = [asset.to_string() for asset in assets]
    with storage.index_connection() as connection:
        for some in in_batches(list(map(str, keys))):
            _delete_events(connection, EVENTS.c.asset_key.in_(names) & EVENTS.c.partition.in_(some))
            connection.execute(
                CHECKS.delete().where(CHECKS.c.asset_key.in_(names) & CHECKS.c.partition.in_(some))
            )
    instance.wipe_asset_cached_status(list(assets))


def drop_checks(
    instance: dg.DagsterInstance, run_id: str, assets: Collection[dg.AssetKey], keys: Sequence[str | None]
) -> None:
    """Those that the run has for these partitions."""
    storage: Any = instance.event_log_storage
    ours = CHECKS.c.asset_key.in_([asset.to_string() for asset in assets]) & (CHECKS.c.run_id == run_id)
    for some in in_batches(keys):
        with storage.index_connection() as connection:
            connection.execute(CHECKS.delete().where(ours, CHECKS.c.partition.in_(some)))


def _delete_events(connection: sql.Connection, which: Any) -> None:
    connection.execute(TAGS.delete().where(TAGS.c.event_id.in_(sql.select(EVENTS.c.id).where(which))))
    connection.execute(EVENTS.delete().where(which))


def prune(instance: dg.DagsterInstance, assets: Collection[dg.AssetKey], run_ids: Collection[str]) -> None:
    """Of these runs, keep only what gives a partition its status, its metadata or its check's result.

    A run that has none of that left is deleted.
    """
    storage: Any = instance.event_log_storage
    runs, kept = set(run_ids), set[str]()
    for name in (asset.to_string() for asset in assets):
        with storage.index_transaction() as connection:
            kept |= _prune_events(connection, name, runs) | _prune_checks(connection, name, runs)
    with storage.index_transaction() as connection:
        for some in in_batches(sorted(runs)):
            connection.execute(EVENTS.delete().where(EVENTS.c.run_id.in_(some), EVENTS.c.asset_key.is_(None)))
    for run_id in runs:
        instance.compute_log_manager.delete_logs(prefix=[run_id])
        if run_id not in kept:
            instance.run_storage.delete_run(run_id)
        for ending in ("", "-wal", "-shm") if storage.is_run_sharded else ():
            Path(storage.path_for_shard(run_id) + ending).unlink(missing_ok=True)


def _prune_events(connection: sql.Connection, asset: str, runs: set[str]) -> set[str]:
    """A partition keeps its last materialization, and a later plan. Gives the runs of what is kept."""
    columns = EVENTS.c.id, EVENTS.c.run_id, EVENTS.c.partition, EVENTS.c.dagster_event_type
    query = sql.select(*columns).where(EVENTS.c.asset_key == asset, columns[-1].in_([_MADE, _PLANNED]))
    seen, kept, replaced = set[tuple[str, str]](), set[str](), []
    for storage_id, run_id, key, kind in connection.execute(query.order_by(EVENTS.c.id.desc())).all():
        if seen.isdisjoint({(key, kind), (key, _MADE)}):
            kept.add(run_id)
        elif run_id in runs:
            replaced.append(storage_id)
        seen.add((key, kind))
    for some in in_batches(replaced):
        _delete_events(connection, EVENTS.c.id.in_(some))
    return kept


def _prune_checks(connection: sql.Connection, asset: str, runs: set[str]) -> set[str]:
    """A partition keeps the last result of each check. Gives the runs of what is kept."""
    query = sql.select(CHECKS.c.id, CHECKS.c.run_id, CHECKS.c.check_name, CHECKS.c.partition)
    rows = connection.execute(query.where(CHECKS.c.asset_key == asset).order_by(CHECKS.c.id)).all()
    last = {(row.check_name, row.partition): row for row in rows}
    replaced = [
        row.id for row in rows if row.run_id in runs and row is not last[row.check_name, row.partition]
    ]
    for some in in_batches(replaced):
        connection.execute(CHECKS.delete().where(CHECKS.c.id.in_(some)))
    return {row.run_id for row in last.values()}
