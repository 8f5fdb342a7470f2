"""The pipeline without a home: every table is kept in memory."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.assets.graph import PIPELINE, TABLES
from spoof_pipeline.diffs import CHUNK_ROWS, DayFeed, SymbolDay
from spoof_pipeline.runner import Day, Step
from spoof_pipeline.runner.inputs import inputs_of
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.settings import Settings
from spoof_pipeline.storage import day_budget
from spoof_pipeline.storage.relations import selected
from spoof_pipeline.storage.sql import OFFLINE


def as_shown(table: Table, parts: Sequence[tuple[SymbolDay, pa.Table]]) -> pa.Table:
    """Partitions as one table, with the columns that SQL shows."""
    rows = pa.concat_tables(
        part.add_column(0, "date", pa.repeat(pa.scalar(day.date), len(part))).add_column(
            0, "symbol", pa.repeat(pa.scalar(day.symbol), len(part))
        )
        for day, part in parts or [(SymbolDay("", dt.date.min), table.arrow.empty_table())]
    )
    if not table.view:
        return rows
    with duckdb.connect(config=OFFLINE) as connection:
        return connection.from_arrow(rows).select(selected(table)).to_arrow_table()


class MemoryTables:
    """`stored` holds each partition under its table's name and its day, which is None if it has none."""

    def __init__(self, feeds: Iterable[DayFeed]) -> None:
        self.feeds = {feed.info.day: feed for feed in feeds}
        self.stored: dict[tuple[str, SymbolDay | None], pa.Table] = {}

    def dates(self, symbol: str) -> list[dt.date]:
        return sorted(day.date for day in self.feeds if day.symbol == symbol)

    def feed(self, day: SymbolDay, settings: Settings) -> DayFeed:
        return self.feeds[day]

    def batches(
        self, table: Table, day: SymbolDay, columns: Sequence[str] | None = None
    ) -> Iterator[pa.RecordBatch]:
        stored = self.stored[table.name, day]
        return iter((stored.select(columns) if columns else stored).to_batches(CHUNK_ROWS))

    def all_days(self, table: Table) -> pa.Table:
        days = sorted(day for name, day in self.stored if name == table.name and day)
        return as_shown(table, [(day, self.stored[table.name, day]) for day in days])

    def shown(self, table: Table) -> pa.Table:
        """The rows that SQL on a home would show."""
        if not table.partitioned:
            return self.stored[table.name, None]
        rows = self.all_days(table)
        if table.name not in day_budget.TABLES:
            return rows
        with duckdb.connect(config=OFFLINE) as connection:
            for name in ("alerts", "day_scores"):
                connection.register(name, self.all_days(TABLES[name]))
            held = connection.sql(day_budget.over_budget("alerts")).to_arrow_table()["alert_id"]
        return rows.filter(pc.invert(pc.is_in(rows["alert_id"], held.cast(pa.string()))))

    def run(
        self, steps: Iterable[Step], day: SymbolDay | None, settings: Settings, check_large: bool = True
    ) -> None:
        """Run the steps in the order given. What they read of other days must have been run."""
        for step in steps:
            inputs = inputs_of(PIPELINE.inputs(step), day, self)
            self._keep(step.outputs, day, step.run(inputs, self, day, settings, check_large))

    def run_all(self, settings_of: Callable[[str | None], Settings]) -> None:
        """Run every step on every feed, given the settings of a symbol or, for None, the common ones."""
        for steps in (PIPELINE.day_steps, PIPELINE.history_steps):
            for day in sorted(self.feeds):
                self.run(steps, day, settings_of(day.symbol))
        self.run(PIPELINE.home_steps, None, settings_of(None))

    def _keep(
        self, tables: Sequence[Table], day: SymbolDay | None, pieces: Iterable[tuple[Table, pa.Table]]
    ) -> None:
        parts: dict[str, list[pa.Table]] = {table.name: [] for table in tables}
        for table, rows in pieces:
            parts[table.name] += [rows] if rows.num_rows else []
        for table in tables:
            self.stored[table.name, day] = pa.concat_tables(parts[table.name] or [table.arrow.empty_table()])

    def day(self, day: SymbolDay, settings: Settings | None = None) -> Day:
        """A view of every table of one day."""
        return Day.stored(self, day, settings or Settings(), TABLES.values())

    def frame(self, name: str, day: SymbolDay | None = None) -> pd.DataFrame:
        return self.stored[name, day].to_pandas()


def run_in_memory(feeds: Iterable[DayFeed], settings: Settings | None = None) -> MemoryTables:
    """Run every step on every feed."""
    tables = MemoryTables(feeds)
    tables.run_all(lambda _: settings or Settings())
    return tables
