"""The partitions: one Parquet file per table and symbol-day, replaced by renaming.

Each file's footer holds its stamp, so that the rows and what they were made from change together. A table
that is not partitioned has one file, under the day None.
"""

from __future__ import annotations

import datetime as dt
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow.fs import LocalFileSystem

from spoof_pipeline.diffs import CHUNK_ROWS, SymbolDay
from spoof_pipeline.schemas.table import INT, TIME, Table
from spoof_pipeline.storage.journal import Journal
from spoof_pipeline.util.atomic import Replacement
from spoof_pipeline.util.naming import folder_name

_STAMP = b"spoof_pipeline"
_SMALL_BYTES = 1 << 15
_LOCAL = LocalFileSystem()  # naming it spares pyarrow a search on each opening
Stamp = dict[str, Any]


@dataclass
class Draft:
    """A partition's new rows, validated and written beside the stored ones."""

    table: Table
    day: SymbolDay | None
    stamp: Stamp
    file: Replacement
    rows: int = 0


def _writer(draft: Draft) -> pq.ParquetWriter:
    """Whole numbers and times move in small steps, so their deltas are small and quick. Prices recur."""
    columns = draft.table.columns
    schema = pa.schema(pa.field(column.name, column.type, column.nullable) for column in columns)
    repeating = [c.name for c in columns if pa.types.is_dictionary(c.type) or c.name == "price_nanos"]
    stepping = [c.name for c in columns if c.type in (INT, TIME, pa.int8()) and c.name not in repeating]
    return pq.ParquetWriter(
        str(draft.file.aside),
        schema.with_metadata({_STAMP: json.dumps(draft.stamp)}),
        compression={c.name: "lz4" for c in columns if not pa.types.is_list(c.type)},  # lists barely shrink
        use_dictionary=repeating,
        column_encoding=dict.fromkeys(stepping, "DELTA_BINARY_PACKED"),
        write_statistics=[name for name in schema.names if name in ("seq", "time")],
        write_batch_size=1 << 14,
        filesystem=_LOCAL,
    )


class _File(NamedTuple):
    """One version of a partition's file, by which what was read of it is remembered."""

    path: str
    inode: int
    size: int
    changed: int


def _open(file: _File) -> pq.ParquetFile:
    return pq.ParquetFile(file.path, pre_buffer=False, filesystem=_LOCAL)


@lru_cache(maxsize=1024)
def _read_stamp(file: _File) -> Stamp:
    with _open(file) as opened:
        return json.loads((opened.metadata.metadata or {})[_STAMP]) | {"rows": opened.metadata.num_rows}


@lru_cache(maxsize=128)
def _read_small(file: _File) -> pa.Table:
    """Most steps read a day's one-row tables, and opening a file takes longer than reading those."""
    with _open(file) as opened:
        return opened.read(use_threads=False)


def _row_groups(file: _File, columns: Sequence[str]) -> Iterator[pa.Table]:
    """With those of the columns that the file has, at least."""
    if file.size <= _SMALL_BYTES:
        yield _read_small(file)
        return
    with _open(file) as opened:
        stored = set(opened.schema_arrow.names)
        held = [name for name in columns if name in stored]
        for group in range(opened.num_row_groups):
            yield opened.read_row_group(group, held, use_threads=False)


class Store:
    def __init__(self, folder: Path, home_id: str, changes: Journal) -> None:
        self.folder, self.changes = folder, changes
        self.any_layout = f"{home_id}-*.parquet"  # a file of another home is never read

    def file_name(self, table: Table) -> str:
        """For a per-event table it has a hash of the columns, so a view can tell if all files agree."""
        return self.any_layout.replace("*", table.layout if table.per_event else "rows")

    def path(self, table: Table, day: SymbolDay | None) -> Path:
        """The partition's file, which an earlier release may have written with fewer columns."""
        folder = self._folder(table, day)
        path = Path(folder, self.file_name(table))
        return path if path.exists() else next(Path(folder).glob(self.any_layout), path)

    def _folder(self, table: Table, day: SymbolDay | None) -> str:
        partition = f"/symbol={folder_name(day.symbol)}/date={day.date}" if day else ""
        return f"{self.folder}/{table.name}{partition}"

    def _file(self, table: Table, day: SymbolDay | None) -> _File:
        """A day asks this some hundred times, so the usual case does without `pathlib`."""
        try:
            status = os.stat(path := f"{self._folder(table, day)}/{self.file_name(table)}")
        except FileNotFoundError:
            if not os.path.isdir(self._folder(table, day)):
                raise
            status = os.stat(path := str(self.path(table, day)))
        return _File(path, status.st_ino, status.st_size, status.st_ctime_ns)

    def files(self, table: Table) -> Iterator[Path]:
        if not table.partitioned:
            yield from (self.folder / table.name).glob(self.any_layout)
        for symbol in (self.folder / table.name).glob("symbol=*"):
            yield from symbol.glob(f"date=*/{self.any_layout}")

    def folders(self, symbol: str, date: dt.date | None = None) -> Iterator[Path]:
        """Of every table's partitions of a symbol, or of one of its days."""
        return self.folder.glob(f"*/symbol={folder_name(symbol)}/date={date or '*'}")

    def days(self, table: Table) -> list[SymbolDay]:
        """The symbol-days of which the table is stored."""
        named = ([part.partition("=")[2] for part in path.parts[-3:-1]] for path in self.files(table))
        return sorted(SymbolDay(unquote(symbol), dt.date.fromisoformat(date)) for symbol, date in named)

    def stamp(self, table: Table, day: SymbolDay | None) -> Stamp:
        """What a partition was made from, and its count of `rows`. Empty if it is missing or damaged."""
        try:
            return dict(_read_stamp(self._file(table, day)))
        except (FileNotFoundError, pa.ArrowInvalid, KeyError):
            return {}

    def batches(
        self, table: Table, day: SymbolDay | None, columns: Sequence[str] | None = None
    ) -> Iterator[pa.RecordBatch]:
        """A column that the file lacks reads as null."""
        wanted = pa.schema(map(table.arrow.field, columns)) if columns else table.arrow
        for rows in _row_groups(self._file(table, day), wanted.names):
            if len(rows):
                held = dict(zip(rows.column_names, rows.columns, strict=True))
                filled = [held[c.name] if c.name in held else pa.nulls(len(rows), c.type) for c in wanted]
                yield from pa.table(filled, schema=wanted).to_batches(CHUNK_ROWS)

    def first_rows(self, table: Table, day: SymbolDay | None, count: int) -> pa.Table:
        """As they are stored. The partition must have some."""
        if (file := self._file(table, day)).size <= _SMALL_BYTES:
            return _read_small(file).slice(0, count)
        with _open(file) as opened:
            return pa.table(next(opened.iter_batches(count, row_groups=[0], use_threads=False)))

    @contextmanager
    def drafting(
        self,
        tables: Sequence[Table],
        day: SymbolDay | None,
        pieces: Iterable[tuple[Table, pa.Table]],
        stamp: Stamp,
    ) -> Iterator[list[Draft]]:
        """Write the pieces aside. The caller holds the step's lock. What it does not commit is discarded."""
        with ExitStack() as files:
            drafts = {}
            for table in tables:
                path = self.path(table, day)
                file = files.enter_context(Replacement(path, path.with_name(".partial")))
                drafts[table.name] = Draft(table, day, stamp, file)
            with ExitStack() as stack:
                writers = {name: stack.enter_context(_writer(draft)) for name, draft in drafts.items()}
                for table, rows in pieces:
                    if rows.num_rows:
                        writer = writers[table.name]
                        stored = pa.table(rows.columns, schema=writer.schema)
                        writer.write_table(stored, row_group_size=2 * CHUNK_ROWS)
                        drafts[table.name].rows += rows.num_rows
            yield list(drafts.values())

    def commit(self, draft: Draft) -> None:
        """The draft replaces the old file before it takes its own name, so a view never meets both."""
        path = draft.file.path
        with self.changes.announcing([draft.day] if draft.day else []):
            for foreign in set(path.parent.glob("*.parquet")) - {path}:
                foreign.unlink()
            draft.file.commit()
            path.rename(path.with_name(self.file_name(draft.table)))
