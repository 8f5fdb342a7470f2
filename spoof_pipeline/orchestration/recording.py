"""Dagster's events for what tasks did: each partition's materialization, its check, or its failure."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import dagster as dg

from spoof_pipeline.assets.graph import PIPELINE, TABLES
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.execution.tasks import NO_FEED, REPORT, Materialized, Outcome, Task
from spoof_pipeline.instance.internals import events
from spoof_pipeline.instance.internals.removal import drop_checks
from spoof_pipeline.instance.partition_keys import partition_key
from spoof_pipeline.orchestration import checks
from spoof_pipeline.resources.io_manager import typed
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.files import lock

# Each asset's inputs, in an order that has it after them.
INPUTS: dict[str, list[str]] = {
    table.name: list(dict.fromkeys((*step.inputs, *step.other_days_inputs)))
    for step in PIPELINE.steps
    for table in step.outputs
} | {REPORT: [name for name, table in TABLES.items() if table.partitioned]}
_LAYERS = [*([table.name for table in step.outputs] for step in PIPELINE.steps), [REPORT]]
ASSET_KEYS = {name: dg.AssetKey(name) for name in INPUTS}
SYMBOL_DAY_ASSETS = [*INPUTS[REPORT], REPORT]


@lru_cache(maxsize=4096)
def _key(day: SymbolDay | None) -> str | None:
    return day and str(partition_key(day))


def recorded_versions(
    instance: dg.DagsterInstance, days: Sequence[SymbolDay]
) -> dict[tuple[str, SymbolDay], str | None]:
    """The data version of each asset's last materialization on each of these days, where it has one."""
    by_key = {_key(day): day for day in days}
    latest = events.latest_materializations(instance, ASSET_KEYS.values(), by_key)
    return {(asset.path[-1], by_key[key]): event.version for (asset, key), event in latest.items()}


class Recorder:
    """Collects the outcomes of a run's tasks, and stores their events in a few transactions."""

    def __init__(self, home: Home, instance: dg.DagsterInstance, run: dg.DagsterRun, step_key: str) -> None:
        self._instance, self._log = instance, events.Log(run, step_key)
        # The UI's cache of statuses would miss events that are committed after others with higher ids.
        self._events_lock = lock(home.state / "events.lock")
        self._waiting: list[tuple[Task, Outcome]] = []

    def add(self, task: Task, outcome: Outcome) -> None:
        self._waiting.append((task, outcome))

    def flush(self) -> list[dg.DagsterEvent]:
        """Store what has been added. An event names the events of its inputs, so those go first."""
        waiting, self._waiting = self._waiting, []
        made = [one for _, outcome in waiting for one in outcome.made]
        checked = [one for _, outcome in waiting for one in outcome.checked]
        stored: list[dg.EventLogEntry] = []

        def store(entries: list[dg.EventLogEntry]) -> None:
            events.store_events(self._instance, entries)
            stored.extend(entries)

        with self._events_lock:
            for names in _LAYERS:
                if layer := [one for one in made if one.asset in names]:
                    inputs = self._latest(INPUTS[names[0]], [one.day for one in layer])
                    store([self._log.materialized(_materialization(one, inputs)) for one in layer])
            latest = self._latest([one.table for one in checked], [one.day for one in checked])
            targets = (latest.get((ASSET_KEYS[one.table], _key(one.day))) for one in checked)
            results = list(map(self._log.checked, map(checks.evaluation, checked), targets))
            store(results + [entry for pair in waiting for entry in self._failures(*pair)])
            # In a run that fails, a check that is still planned would count as failed.
            empty = {_key(one.day) for one in made if one.metadata == NO_FEED}
            drop_checks(self._instance, self._log.run.run_id, ASSET_KEYS.values(), list(empty))
        return [entry.get_dagster_event() for entry in stored]

    def _latest(
        self, assets: Sequence[str], days: Sequence[SymbolDay | None]
    ) -> dict[events.Place, events.Stored]:
        keys = {ASSET_KEYS[name] for name in assets}
        return events.latest_materializations(self._instance, keys, set(map(_key, set(days)))) if keys else {}

    def _failures(self, task: Task, outcome: Outcome) -> Iterator[dg.EventLogEntry]:
        done = {one.asset for one in outcome.made if one.day == task.day}
        for name in sorted(task.assets - done) if outcome.error else ():
            yield self._log.planned(ASSET_KEYS[name], _key(task.day))


def _materialization(
    made: Materialized, inputs: Mapping[events.Place, events.Stored]
) -> dg.AssetMaterialization:
    """With the tags by which the UI tells whether a partition is older than its code or its inputs."""
    key = _key(made.day)
    tags = {events.DATA_VERSION: made.version, "dagster/data_version_is_user_provided": "true"}
    tags["dagster/code_version"] = (
        PIPELINE.maker(made.asset).version if made.asset in TABLES else made.version
    )
    for name in INPUTS[made.asset]:
        read = inputs.get((ASSET_KEYS[name], key))
        tags[f"dagster/input_event_pointer/{name}"] = str(read.storage_id) if read else "NULL"
        tags[f"dagster/input_data_version/{name}"] = (read and read.version) or "INITIAL"
    partition = made.day and partition_key(made.day)
    for dimension, part in partition.keys_by_dimension.items() if partition else ():
        tags[f"dagster/partition/{dimension}"] = part
    return dg.AssetMaterialization(ASSET_KEYS[made.asset], None, typed(made.metadata), partition, tags)
