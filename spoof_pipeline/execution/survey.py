"""A trial of the steps up to calibration, which keeps nothing but its findings."""

from __future__ import annotations

import datetime as dt
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.diffs import NO_ID, DayFeed, FeedInfo, SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.execution.memory import MemoryTables
from spoof_pipeline.schemas.book import DATA_QUALITY
from spoof_pipeline.schemas.feed import RAW_DIFFS
from spoof_pipeline.schemas.method import CALIBRATED_PARAMETERS
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.settings import FeedSettings, Settings

OpenFeed = Callable[[SymbolDay, FeedSettings], DayFeed]


@dataclass(frozen=True)
class Survey:
    info: FeedInfo
    span: tuple[int, int]  # the first stamp and the last
    has_order_ids: bool
    quality: dict[str, Any]  # its row of `data_quality`
    status: str  # of its calibration


class _TemporaryTables(MemoryTables):
    """One symbol's tables in a temporary folder, so that memory does not grow with a day's size."""

    def __init__(self, open_feed: OpenFeed, folder: Path) -> None:
        super().__init__(())
        self.done: list[dt.date] = []
        self._open_feed, self._folder = open_feed, folder

    def dates(self, symbol: str) -> list[dt.date]:
        return self.done

    def feed(self, day: SymbolDay, settings: Settings) -> DayFeed:
        return self._open_feed(day, settings.feed)

    def batches(self, table: Table, day: SymbolDay, columns: Sequence[str] | None = None) -> Iterator[Any]:
        with pa.OSFile(self._path(table, day)) as file:
            yield from (batch.select(columns) if columns else batch for batch in pa.ipc.open_stream(file))

    def _path(self, table: Table, day: SymbolDay | None) -> str:
        return str(self._folder / f"{day and day.date}.{table.name}")

    def _keep(
        self, tables: Sequence[Table], day: SymbolDay | None, pieces: Iterable[tuple[Table, pa.Table]]
    ) -> None:
        with ExitStack() as stack:
            writers = {}
            for table in tables:
                file = stack.enter_context(pa.OSFile(self._path(table, day), "w"))
                writers[table.name] = stack.enter_context(pa.ipc.new_stream(file, table.arrow))
            for table, rows in pieces:
                if rows.num_rows:
                    writers[table.name].write_table(rows)


def survey(
    open_feed: OpenFeed, days: Sequence[SymbolDay], settings_of: Callable[[str], Settings]
) -> Iterator[tuple[SymbolDay, Survey | UserError]]:
    """Each day's findings, or why it has none. Earlier days among them serve as reference, as in a run."""
    for symbol, own in groupby(sorted(days), lambda day: day.symbol):
        with tempfile.TemporaryDirectory(prefix="spoof-pipeline-") as folder:
            tables = _TemporaryTables(open_feed, Path(folder))
            for day in own:
                try:
                    yield day, _survey(tables, day, settings_of(symbol))
                except UserError as error:
                    yield day, error


def _survey(tables: _TemporaryTables, key: SymbolDay, settings: Settings) -> Survey:
    tables.run(PIPELINE.up_to(CALIBRATED_PARAMETERS.name), key, settings)
    tables.done.append(key.date)
    day = tables.day(key, settings)
    times, has_ids = [], False
    for batch in day.batches(RAW_DIFFS, ("time", "order_number")):
        times += [batch["time"][0].value, batch["time"][-1].value]
        has_ids = has_ids or pc.any(pc.not_equal(batch["order_number"], NO_ID)).as_py()
    quality, status = day.arrow(DATA_QUALITY).to_pylist()[0], day.arrow(CALIBRATED_PARAMETERS)["status"]
    return Survey(day.info(), (times[0], times[-1]), has_ids, quality, status[0].as_py())
