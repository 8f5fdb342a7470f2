"""Storing many assets' events at once, in the rows that Dagster's SQL storages would write one by one.

A symbol-day has 45 events. The stock storages spend several connections and transactions on each.
"""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeVar

import dagster as dg
import sqlalchemy as sql
from dagster._core.definitions.asset_checks.asset_check_evaluation import (
    AssetCheckEvaluationTargetMaterializationData,
)
from dagster._core.events import AssetMaterializationPlannedData, StepMaterializationData
from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable as CHECKS
from dagster._core.storage.event_log.schema import AssetEventTagsTable as TAGS
from dagster._core.storage.event_log.schema import AssetKeyTable as ASSETS
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable as EVENTS
from dagster._record import replace

T = TypeVar("T")
Kind = dg.DagsterEventType
Place = tuple[dg.AssetKey, str | None]  # an asset, and one of its partitions
_ABOUT_CHECKS = (Kind.ASSET_CHECK_EVALUATION, Kind.ASSET_CHECK_EVALUATION_PLANNED)
DATA_VERSION = "dagster/data_version"
_PER_STATEMENT = 500


def in_batches(values: Sequence[T]) -> Iterator[Sequence[T]]:
    """Few enough at a time for an SQL statement."""
    return (values[start : start + _PER_STATEMENT] for start in range(0, len(values), _PER_STATEMENT))


class Stored(NamedTuple):
    """A materialization in the event log."""

    storage_id: int
    run_id: str
    timestamp: float
    version: str | None


class Log(NamedTuple):
    """Makes the entries of one step of a run."""

    run: dg.DagsterRun
    step_key: str

    def materialized(self, materialization: dg.AssetMaterialization) -> dg.EventLogEntry:
        return self._entry(Kind.ASSET_MATERIALIZATION, StepMaterializationData(materialization))

    def planned(self, asset: dg.AssetKey, partition: str | None) -> dg.EventLogEntry:
        """A partition shows as failed if it was planned in a run that failed without materializing it."""
        data = AssetMaterializationPlannedData(asset, partition)
        return self._entry(Kind.ASSET_MATERIALIZATION_PLANNED, data)

    def checked(self, evaluation: dg.AssetCheckEvaluation, of: Stored | None) -> dg.EventLogEntry:
        target = of and AssetCheckEvaluationTargetMaterializationData(
            storage_id=of.storage_id, run_id=of.run_id, timestamp=of.timestamp
        )
        evaluation = replace(evaluation, target_materialization_data=target)
        return self._entry(Kind.ASSET_CHECK_EVALUATION, evaluation)

    def _entry(self, kind: Kind, data: Any) -> dg.EventLogEntry:
        job, step = self.run.job_name, self.step_key
        event = dg.DagsterEvent(kind.value, job, event_specific_data=data, step_key=step)
        return dg.EventLogEntry(None, logging.DEBUG, "", self.run.run_id, time.time(), step, job, event)


def store_events(instance: dg.DagsterInstance, entries: Sequence[dg.EventLogEntry]) -> None:
    """Entries of one run: materializations and results of checks, or the plans for them."""
    if not entries:
        return
    storage: Any = instance.event_log_storage
    run_id, rows = entries[0].run_id, list(map(storage._event_to_row, entries))
    if storage.is_run_sharded:  # SQLite has a database for each run, beside the index of all
        with storage.run_connection(run_id) as connection:
            connection.execute(EVENTS.insert(), rows)
    with storage.index_transaction() as connection:
        connection.execute(EVENTS.insert(), rows)
        newest = sql.select(EVENTS.c.id).where(EVENTS.c.run_id == run_id).order_by(EVENTS.c.id.desc())
        ours = newest.where(EVENTS.c.dagster_event_type.in_({row["dagster_event_type"] for row in rows}))
        ids = connection.scalars(ours.limit(len(rows))).all()[::-1]
        of_assets, checks = {}, list[dict[str, Any]]()
        for entry, row, storage_id in zip(entries, rows, ids, strict=True):
            if entry.dagster_event_type in _ABOUT_CHECKS:
                checks += _executions(entry, row, storage_id)
            else:
                of_assets[storage_id] = entry
        last = {(e.get_dagster_event().asset_key, e.dagster_event_type): at for at, e in of_assets.items()}
        for storage_id in sorted(last.values()):
            storage._store_asset_event(connection, of_assets[storage_id], storage_id)
        _store_tags(storage, connection, of_assets)
        _store_executions(connection, run_id, checks)


def _store_tags(storage: Any, connection: sql.Connection, entries: Mapping[int, dg.EventLogEntry]) -> None:
    """The stock method would ask whether the table exists on a second connection, which SQLite blocks."""
    rows = [
        {
            "event_id": storage_id,
            "asset_key": entry.get_dagster_event().asset_key.to_string(),  # type: ignore[union-attr]
            "key": key,
            "value": value,
            "event_timestamp": storage._event_insert_timestamp(entry),
        }
        for storage_id, entry in entries.items()
        for key, value in storage._tags_for_asset_event(entry).items()
    ]
    if rows:
        connection.execute(TAGS.insert(), rows)


def _executions(entry: dg.EventLogEntry, row: dict[str, Any], storage_id: int) -> Iterator[dict[str, Any]]:
    """A check's rows in the table of their statuses: one for a result, and one for each planned partition."""
    data: Any = entry.get_dagster_event().event_specific_data
    common = {
        "asset_key": data.asset_key.to_string(),
        "check_name": data.check_name,
        "run_id": entry.run_id,
        "evaluation_event": row["event"],
        "evaluation_event_timestamp": row["timestamp"],
        "evaluation_event_storage_id": storage_id,
        "materialization_event_storage_id": None,
    }
    if entry.dagster_event_type == Kind.ASSET_CHECK_EVALUATION:
        target = data.target_materialization_data
        common["materialization_event_storage_id"] = target and target.storage_id
        status = "SUCCEEDED" if data.passed else "FAILED"
        yield common | {"partition": data.partition and str(data.partition), "execution_status": status}
        return
    # Each row would otherwise list all of the run's partitions.
    event = entry.get_dagster_event()._replace(event_specific_data=replace(data, partitions_subset=None))
    common["evaluation_event"] = dg.serialize_value(entry._replace(dagster_event=event))
    for key in data.partitions_subset.get_partition_keys() if data.partitions_subset else [None]:
        yield common | {"partition": key and str(key), "execution_status": "PLANNED"}


def _store_executions(connection: sql.Connection, run_id: str, rows: list[dict[str, Any]]) -> None:
    """Each takes the place of the run's earlier row for that check and partition."""
    latest = {(row["asset_key"], row["check_name"], row["partition"]): row for row in rows}
    partitions = defaultdict(list)
    for asset, check, partition in latest:
        partitions[asset, check].append(partition)
    for (asset, check), keys in partitions.items():
        same = (CHECKS.c.asset_key == asset) & (CHECKS.c.check_name == check) & (CHECKS.c.run_id == run_id)
        for some in in_batches(keys):
            connection.execute(CHECKS.delete().where(same, _among(CHECKS.c.partition, some)))
    if latest:
        connection.execute(CHECKS.insert(), list(latest.values()))


def _among(column: Any, keys: Collection[str | None]) -> Any:
    named = column.in_([str(key) for key in keys if key])
    return named | column.is_(None) if None in keys else named


def latest_materializations(
    instance: dg.DagsterInstance, assets: Collection[dg.AssetKey], partitions: Collection[str | None]
) -> dict[Place, Stored]:
    """Of each of these assets in each of these partitions that has had one since the asset was wiped."""
    storage: Any = instance.event_log_storage
    names, found = {asset.to_string(): asset for asset in assets}, {}
    made = (EVENTS.c.dagster_event_type == Kind.ASSET_MATERIALIZATION.value) & EVENTS.c.asset_key.in_(names)
    columns = EVENTS.c.asset_key, EVENTS.c.partition, EVENTS.c.id, EVENTS.c.run_id, EVENTS.c.timestamp
    versions = EVENTS.outerjoin(TAGS, (TAGS.c.event_id == EVENTS.c.id) & (TAGS.c.key == DATA_VERSION))
    wipes = sql.select(ASSETS.c.asset_key, ASSETS.c.wipe_timestamp).where(
        ASSETS.c.wipe_timestamp.is_not(None)
    )
    with storage.index_connection() as connection:
        wiped = dict(connection.execute(wipes).all())
        for some in in_batches(list(partitions)):
            last = sql.select(sql.func.max(EVENTS.c.id)).where(made, _among(EVENTS.c.partition, some))
            ids = last.group_by(EVENTS.c.asset_key, EVENTS.c.partition).correlate(None)
            query = sql.select(*columns, TAGS.c.value).select_from(versions).where(EVENTS.c.id.in_(ids))
            for name, key, storage_id, run_id, moment, version in connection.execute(query):
                if moment > wiped.get(name, datetime.min):
                    seconds = moment.replace(tzinfo=UTC).timestamp()
                    found[names[name], key] = Stored(storage_id, run_id, seconds, version)
    return found
