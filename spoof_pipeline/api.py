"""The Python API: the whole pipeline in memory, and the live monitor. Neither needs Dagster."""

from __future__ import annotations

import datetime as dt
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from spoof_pipeline.assets.graph import TABLES
from spoof_pipeline.book.snapshot import ladder_at
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.execution.memory import MemoryTables, as_shown
from spoof_pipeline.landing import LiveReader
from spoof_pipeline.landing.landing import passing_landing
from spoof_pipeline.live.monitor import (
    Event,
    FeedMonitor,
    Fit,
    Indicators,
    Notice,
    Raised,
    choose_fit,
    stored_fit,
)
from spoof_pipeline.own_orders.store import with_own_orders
from spoof_pipeline.schemas.book import DATA_QUALITY
from spoof_pipeline.schemas.detection import ALERT_ORDERS, ALERTS
from spoof_pipeline.schemas.method import MONITORING_INDICATORS
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.settings import Settings
from spoof_pipeline.settings.file import SettingsFile, merge
from spoof_pipeline.storage.home import Home

FilePath = str | os.PathLike[str]


def _frame(table: Table, parts: Sequence[tuple[SymbolDay, pa.Table]]) -> pd.DataFrame:
    return as_shown(table, parts).to_pandas()


class Results(Mapping[str, pd.DataFrame]):
    """Every table of a `run`, by name: `results["alerts"]`. Times are UTC."""

    def __init__(self, tables: MemoryTables, settings: dict[SymbolDay, Settings]) -> None:
        """Use `run`."""
        self._tables, self._settings = tables, settings

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._tables.shown(TABLES[name]).to_pandas()

    def __iter__(self) -> Iterator[str]:
        return iter(TABLES)

    def __len__(self) -> int:
        return len(TABLES)

    def __repr__(self) -> str:
        return f"<Results of {len(self._settings)} symbol-days: {', '.join(self)}>"

    def book(
        self,
        symbol: str,
        date: dt.date | str,
        *,
        seq: int | None = None,
        at: dt.datetime | str | None = None,
        levels: int = 10,
    ) -> pd.DataFrame:
        """The ladder after row `seq` of `raw_diffs`, or at a moment, which is UTC unless it has a zone."""
        key = SymbolDay(symbol, pd.Timestamp(date).date())
        if key not in self._settings:
            raise UserError(f"these results have no {key}")
        if (seq is None) == (at is None):
            raise UserError("give either `seq` or `at`")
        day, time = self._tables.day(key), None if at is None else pd.Timestamp(at).as_unit("ns").value
        return pd.DataFrame(ladder_at(day.diffs(book_only=True), day.info().size_decimals, levels, seq, time))

    def _fit(self, day: SymbolDay) -> Fit | None:
        def load(stored: SymbolDay) -> Fit:
            return Fit.of(self._tables.day(stored, self._settings[stored]))

        return choose_fit(day, self._tables.dates(day.symbol), load)


def run(
    source: FilePath | Sequence[FilePath] | pd.DataFrame,
    *,
    preset: str | None = None,
    settings: FilePath | Mapping[str, Any] | None = None,
    own_orders: FilePath | Sequence[FilePath] | pd.DataFrame | None = None,
    **feed: Any,
) -> Results:
    """Take files, folders or a DataFrame of diffs through every step, in memory. Nothing is stored.

    `settings` is a settings file, or a mapping laid out like one. `own_orders` are the user's own order
    logs, to be joined with the market's feed. Other keywords are feed settings, such as `timezone`. Raises
    `InputError` for a file that cannot be read, and `UserError` for a bad setting. What was guessed or
    found doubtful is given as warnings.
    """
    if settings is None or isinstance(settings, Mapping):
        common = dict(settings or {})
        symbols = common.pop("symbols", {})
        file = SettingsFile(common, symbols)
    elif Path(settings).is_file():
        file = SettingsFile.read(Path(settings))
    else:
        raise UserError(f"{settings}: there is no such settings file")
    overrides = merge({"preset": preset} if preset else {}, {"feed": feed})
    reading = file.settings(None, overrides).feed
    with passing_landing(source, reading, without=_paths(own_orders)) as (landing, intake):
        feeds, notes = [landing.open(day, reading) for day in intake.days_or_raise()], list[str]()
        if own_orders is not None:
            feeds, notes = with_own_orders(
                feeds, own_orders, reading, lambda symbol: file.settings(symbol, overrides).feed
            )
        tables = MemoryTables(feeds)
        tables.run_all(lambda symbol: file.settings(symbol, overrides))
    for note in (*intake.notes, *notes, *_doubts(tables)):
        warnings.warn(note, stacklevel=2)
    return Results(tables, {day: file.settings(day.symbol, overrides) for day in tables.feeds})


def _paths(source: FilePath | Sequence[FilePath] | pd.DataFrame | None) -> Sequence[FilePath]:
    if source is None or isinstance(source, pd.DataFrame):
        return []
    return [source] if isinstance(source, str | os.PathLike) else source


def _doubts(tables: MemoryTables) -> Iterator[str]:
    for day in tables.feeds:
        quality = tables.day(day)[DATA_QUALITY].row()
        if quality["unsound"]:
            yield f"{day}: its book is unsound, so it has no alerts: {quality['unsound']}"
        if quality["own_orders_warning"]:
            yield f"{day}: {quality['own_orders_warning']}"


class Update(NamedTuple):
    """The rows of three tables that a batch completed."""

    indicators: pd.DataFrame
    alerts: pd.DataFrame
    alert_orders: pd.DataFrame


class Monitor:
    """The live monitor. In any batches, a day gives the rows that a run with the same calibration gives.

    `calibration` is the results of a `run`, or the path of a home. Other keywords are feed settings.
    """

    def __init__(self, calibration: Results | FilePath, **feed: Any) -> None:
        if isinstance(calibration, Results):
            file, names, self._monitor = SettingsFile(), None, FeedMonitor(calibration._fit)
        else:
            home = Home.open(Path(calibration))
            file, names = home.settings_file(), home.landing.book_name
            self._monitor = FeedMonitor(lambda day: stored_fit(home, day))
        self._reader = LiveReader(file.settings(None, {"feed": feed}).feed, "the live feed", names)

    def feed(self, batch: pd.DataFrame | bytes) -> Update:
        """Take the next rows of a diff table, or the next bytes of a feed, cut anywhere."""
        pieces = (
            self._reader.feed_frame(batch) if isinstance(batch, pd.DataFrame) else self._reader.feed(batch)
        )
        return _update(self._monitor.feed(pieces))

    def close(self) -> Update:
        """The feed is over: give what was waiting for later rows."""
        return _update([*self._monitor.feed(self._reader.close()), *self._monitor.finish()])


def _update(events: Iterable[Event]) -> Update:
    events = list(events)
    for event in events:
        if isinstance(event, Notice) and event.warning:
            warnings.warn(f"{event.day}: {event.text}", stacklevel=3)
    raised = [event for event in events if isinstance(event, Raised)]
    return Update(
        _frame(MONITORING_INDICATORS, [event for event in events if isinstance(event, Indicators)]),
        _frame(ALERTS, [(event.day, ALERTS.conform([event.alert.row])) for event in raised]),
        _frame(ALERT_ORDERS, [(event.day, event.alert.orders) for event in raised]),
    )
