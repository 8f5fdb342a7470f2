"""A symbol-day as it is stored, for those who only read. An earlier release may have made it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.runner import Day
from spoof_pipeline.schemas.detection import ALERTS
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.storage.freshness import Freshness
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.store import Stamp

# A stamp lists the tables that its release had. Those of the first release do not.
_FIRST_TABLES = (
    "raw_diffs", "feed_summaries", "books", "market_orders", "trading_periods", "withdrawals", "data_quality",
    "sampling_grids", "sampled_series", "order_windows", "calibrated_parameters", "spoof_maps",
    "monitoring_indicators", "alert_thresholds", "alerts", "alert_orders",
)  # fmt: skip
_TABLES = [table for step in PIPELINE.symbol_day_steps for table in step.outputs]


class StoredDay:
    """A table that is not stored reads as empty, and a column that is not stored as null."""

    def __init__(self, home: Home, key: SymbolDay) -> None:
        self.home, self.key = home, key

    def batches(
        self, table: Table, day: SymbolDay, columns: Sequence[str] | None = None
    ) -> Iterator[pa.RecordBatch]:
        store = self.home.store
        return store.batches(table, day, columns) if store.path(table, day).exists() else iter(())

    def tables(self) -> Day:
        return Day.stored(self, self.key, self.home.settings(self.key), _TABLES)

    @cached_property
    def stamps(self) -> dict[str, Stamp]:
        """By table, in the order of the pipeline, for those that are stored."""
        return {table.name: stamp for table in _TABLES if (stamp := self.home.store.stamp(table, self.key))}

    def is_whole(self) -> bool:
        """Whether every table is stored that the release which made the day's alerts would store."""
        expected = self.stamps.get(ALERTS.name, {}).get("tables", _FIRST_TABLES)
        return all(table.name in self.stamps for table in _TABLES if table.name in expected)

    def is_outdated(self) -> bool:
        """Whether a run would make any table anew, since the feed, the settings or the code have changed."""
        freshness = Freshness(self.home)
        return not freshness.has_feed(self.key) or bool(freshness.stale(self.key))

    def settings_used(self) -> dict[str, Any]:
        """Each section of the settings as the last step that depends on it had it."""
        used = dict(self.stamps[ALERTS.name]["settings"])
        for table, stamp in self.stamps.items():
            sections = {name.partition(".")[0] for name in PIPELINE.maker(table).settings}
            used |= {name: values for name, values in stamp["settings"].items() if name in sections}
        return used
