"""The inputs of an asset's function. They are handles: no row is read until it is asked for."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd
import pyarrow as pa

from spoof_pipeline.diffs import DayFeed, Diffs, FeedInfo, SymbolDay
from spoof_pipeline.runner.overlap import overlapped
from spoof_pipeline.schemas.feed import (
    BOOK_COLUMNS,
    DIFF_COLUMNS,
    FEED_SUMMARIES,
    RAW_DIFFS,
    diffs_from_rows,
    info_from_table,
)
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.settings import Settings


class Partitions(Protocol):
    def batches(
        self, table: Table, day: SymbolDay, columns: Sequence[str] | None = None
    ) -> Iterator[pa.RecordBatch]:
        """A stored partition in order, in bounded batches, without `symbol` and `date`."""


class Relations(Protocol):
    def all_days(self, table: Table) -> pa.Table:
        """Every stored row, as SQL shows it, ordered by symbol and date."""


class Source(Partitions, Relations, Protocol):
    """Where feeds and tables are kept: a home, or memory."""

    def dates(self, symbol: str) -> list[dt.date]:
        """The dates on which the symbol has a usable feed, ascending."""

    def feed(self, day: SymbolDay, settings: Settings) -> DayFeed: ...


@dataclass(frozen=True)
class Partition:
    """One table's rows for one symbol-day."""

    table: Table
    key: SymbolDay
    store: Partitions

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        return self.store.batches(self.table, self.key, columns)

    def arrow(self, columns: Sequence[str] | None = None) -> pa.Table:
        if batches := list(self.batches(columns)):
            return pa.Table.from_batches(batches)
        return self.table.arrow.empty_table().select(columns or self.table.arrow.names)

    def frame(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return self.arrow(columns).to_pandas(use_threads=False)

    def row(self) -> dict[str, Any]:
        """Of a table that has one row a day."""
        return self.arrow().to_pylist()[0]


@dataclass(frozen=True)
class AllDays:
    """One table's rows for every symbol-day, with `symbol` and `date`, and ordered by them."""

    table: Table
    store: Relations

    def arrow(self) -> pa.Table:
        return self.store.all_days(self.table)

    def frame(self) -> pd.DataFrame:
        return self.arrow().to_pandas(use_threads=False)


def inputs_of(tables: Iterable[Table], day: SymbolDay | None, source: Source) -> dict[str, Any]:
    """The tables by name, for one symbol-day or, without one, for all."""
    return {t.name: Partition(t, day, source) if day else AllDays(t, source) for t in tables}


@dataclass(frozen=True)
class Day:
    """Several tables of one symbol-day. No other can be read through it, which keeps the lineage true."""

    key: SymbolDay
    settings: Settings
    partitions: Mapping[str, Partition]

    @classmethod
    def of(cls, settings: Settings, *partitions: Partition) -> Day:
        return cls(partitions[0].key, settings, {part.table.name: part for part in partitions})

    @classmethod
    def stored(cls, store: Partitions, key: SymbolDay, settings: Settings, tables: Iterable[Table]) -> Day:
        return cls(key, settings, {table.name: Partition(table, key, store) for table in tables})

    def __getitem__(self, table: Table) -> Partition:
        if table.name not in self.partitions:
            raise LookupError(f"{table.name} is not a declared input of this asset")
        return self.partitions[table.name]

    def batches(self, table: Table, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        return self[table].batches(columns)

    def arrow(self, table: Table, columns: Sequence[str] | None = None) -> pa.Table:
        return self[table].arrow(columns)

    def frame(self, table: Table, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return self[table].frame(columns)

    def info(self) -> FeedInfo:
        """Needs `feed_summaries`."""
        return info_from_table(self.key, self.arrow(FEED_SUMMARIES))

    def diffs(self, book_only: bool = False) -> Iterator[Diffs]:
        """Needs `raw_diffs`. `book_only` reads just what rebuilds the book."""
        batches = self.batches(RAW_DIFFS, BOOK_COLUMNS if book_only else DIFF_COLUMNS)
        return overlapped(map(diffs_from_rows, batches), len)
