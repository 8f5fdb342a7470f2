"""Symbol-days as Dagster partitions. Both dimensions are dynamic: a key exists once a file has brought it."""

from __future__ import annotations

import warnings
from collections.abc import Collection

import dagster as dg
from sqlalchemy.exc import IntegrityError

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.instance.internals.removal import wipe_partitions
from spoof_pipeline.instance.partition_keys import partition_key

SYMBOL_DAYS = dg.MultiPartitionsDefinition(
    {name: dg.DynamicPartitionsDefinition(name=name) for name in ("symbol", "date")}
)
warnings.filterwarnings("ignore", message="Parameter `backfill_policy` of function")  # it is in beta
# Dagster cuts a backfill into ranges along one dimension. Each range's run takes some seconds to start.
IN_RANGES = dg.BackfillPolicy.multi_run(max_partitions_per_run=500)


def _keys(days: Collection[SymbolDay]) -> dict[str, set[str]]:
    keys = [partition_key(day).keys_by_dimension for day in days]
    return {name: {key[name] for key in keys} for name in ("symbol", "date")}


def register(instance: dg.DagsterInstance, days: Collection[SymbolDay]) -> None:
    """Add the keys that are new."""
    for name, keys in _keys(days).items() if days else ():
        new = keys - set(instance.get_dynamic_partitions(name))
        while new:
            try:
                instance.add_dynamic_partitions(name, sorted(new))
                break
            except IntegrityError:
                if not (taken := new & set(instance.get_dynamic_partitions(name))):
                    raise
                new -= taken  # another process has just added these


def unregister(
    instance: dg.DagsterInstance,
    days: Collection[SymbolDay],
    assets: Collection[dg.AssetKey],
    kept: Collection[SymbolDay],
) -> None:
    """Wipe the days' partitions of the assets, and delete the keys that no `kept` day has."""
    wipe_partitions(instance, assets, list(map(partition_key, days)))
    still_used = _keys(kept)
    for name, keys in _keys(days).items():
        for key in keys - still_used[name]:
            instance.delete_dynamic_partition(name, key)
