"""Monitoring a feed as it arrives, with the code that a stored day runs."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spoof_pipeline.book.replay import FOREVER, Replay, Replayed
from spoof_pipeline.book.windows import WindowStream
from spoof_pipeline.calibration.result import Calibration
from spoof_pipeline.detection.alerts import Alert
from spoof_pipeline.detection.thresholds import Thresholds
from spoof_pipeline.diffs import Diffs, FeedInfo, SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.indicators.stream import IndicatorStream
from spoof_pipeline.live.alerting import Alerting, stored_thresholds
from spoof_pipeline.runner import Day
from spoof_pipeline.schemas.detection import ALERT_THRESHOLDS
from spoof_pipeline.schemas.feed import FEED_SUMMARIES
from spoof_pipeline.schemas.method import CALIBRATED_PARAMETERS, MONITORING_INDICATORS
from spoof_pipeline.settings import Settings
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.stored_day import StoredDay

# A book's unit of size is fixed when its day starts, so it leaves room for finer sizes than were seen so far.
SPARE_DECIMALS = 3
_LARGEST_SIZE = 1 << 60


@dataclass(frozen=True)
class Fit:
    """What a stored day learnt of its symbol."""

    date: dt.date
    settings: Settings
    size_decimals: int
    parameters: dict[str, Any]  # its row of `calibrated_parameters`
    thresholds: dict[str, Any]  # and of `alert_thresholds`

    @classmethod
    def of(cls, day: Day) -> Fit:
        parameters, thresholds = day[CALIBRATED_PARAMETERS].row(), stored_thresholds(day)
        return cls(day.key.date, day.settings, day.info().size_decimals, parameters, thresholds)

    @property
    def usable(self) -> bool:
        return "ok" in (self.parameters["status"], self.thresholds["status"])


def choose_fit(
    day: SymbolDay, dates: Iterable[dt.date], load: Callable[[SymbolDay], Fit | None]
) -> Fit | None:
    """The day's own fit, else the latest earlier one that is of use. A later day's is never taken."""
    fits = (load(SymbolDay(day.symbol, date)) for date in sorted(dates, reverse=True) if date <= day.date)
    return next((fit for fit in fits if fit and fit.usable), None)


def stored_fit(home: Home, day: SymbolDay, date: dt.date | None = None) -> Fit | None:
    """The home's fit of `date`, or else the one that suits the day."""

    def load(stored: SymbolDay) -> Fit | None:
        tables = FEED_SUMMARIES, CALIBRATED_PARAMETERS, ALERT_THRESHOLDS
        if not all(home.store.stamp(table, stored) for table in tables):
            return None
        return Fit.of(StoredDay(home, stored).tables())

    if date:
        return choose_fit(SymbolDay(day.symbol, date), [date], load)
    return choose_fit(day, home.landing.dates(day.symbol), load)


class Indicators(NamedTuple):
    day: SymbolDay
    rows: pa.Table  # of `monitoring_indicators`


class Raised(NamedTuple):
    day: SymbolDay
    alert: Alert
    cut_short: bool  # the feed ended first, so more of it might have extended the episode


class Notice(NamedTuple):
    day: SymbolDay
    text: str
    warning: bool = False


Event = Indicators | Raised | Notice


class DayMonitor:
    """One symbol-day. Each call's events must be taken before the next call."""

    def __init__(self, info: FeedInfo, fit: Fit) -> None:
        self.day, settings = info.day, fit.settings
        self._decimals = min(max(info.size_decimals, fit.size_decimals) + SPARE_DECIMALS, 18)
        info = replace(info, size_decimals=self._decimals)
        self._replay = Replay(info, settings.book)

        def in_sample(row: dict[str, Any]) -> bool:
            return self.day.date in (row["reference_dates"] or ())

        self._model: tuple[WindowStream, IndicatorStream] | None = None
        if calibration := Calibration.from_row(fit.parameters | {"in_sample": in_sample(fit.parameters)}):
            indicators = IndicatorStream(calibration, settings)
            self._model = WindowStream(calibration.grid, indicators.after, self._decimals), indicators
        self._alerting: Alerting | None = None
        self._announced: int | None = None
        if thresholds := Thresholds.from_row(fit.thresholds):
            self._alerting = Alerting(info, thresholds, in_sample(fit.thresholds), settings)

    def feed(self, diffs: Diffs, size_decimals: int) -> Iterator[Event]:
        factor = 10 ** (self._decimals - size_decimals)
        largest = max(abs(diffs.change).max(initial=0), diffs.size.max(initial=0))
        if factor < 1 or largest > _LARGEST_SIZE // factor:
            raise UserError(
                f"{self.day}: a size is far finer or larger than any on the day of its calibration"
            )
        scaled = replace(diffs, change=diffs.change * factor, size=diffs.size * factor)
        return self._events(self._replay.feed(scaled))

    def finish(self) -> Iterator[Event]:
        return self._events(self._replay.finish())

    def _events(self, replayed: Replayed) -> Iterator[Event]:
        rows, known_to = None, replayed.orders_known_to
        if self._model:
            windows, indicators = self._model
            closed = windows.feed(replayed)
            known_to = min(known_to, windows.known_to)
            if len(closed) and len(rows := MONITORING_INDICATORS.conform(indicators.feed(closed))):
                yield Indicators(self.day, rows)
        if self._alerting:
            for alert in self._alerting.feed(replayed, rows, known_to):
                yield Raised(self.day, alert, replayed.now == FOREVER)
            since = self._alerting.under_way_since
            if since is not None and since != self._announced:
                self._announced, moment = since, np.datetime_as_string(np.datetime64(since, "ns"), "s")
                yield Notice(self.day, f"the score passed the threshold at {moment}Z; an alert will follow")


class FeedMonitor:
    """Every symbol of a feed. A symbol's day ends when its next one starts."""

    def __init__(self, find_fit: Callable[[SymbolDay], Fit | None]) -> None:
        self._find_fit = find_fit
        self._days: dict[str, tuple[SymbolDay, DayMonitor | None]] = {}
        self.monitored = 0  # symbol-days that had a fit

    def feed(self, pieces: Iterable[tuple[FeedInfo, Diffs]]) -> Iterator[Event]:
        for info, diffs in pieces:
            day, monitor = self._days.get(info.day.symbol, (None, None))
            if day != info.day:
                if monitor:
                    yield from monitor.finish()
                fit = self._find_fit(info.day)
                monitor = DayMonitor(info, fit) if fit else None
                self._days[info.day.symbol] = info.day, monitor
                self.monitored += fit is not None
                yield _start_note(info.day, fit)
            if monitor:
                yield from monitor.feed(diffs, info.size_decimals)

    def finish(self) -> Iterator[Event]:
        days, self._days = self._days, {}
        for _, monitor in days.values():
            if monitor:
                yield from monitor.finish()


def _start_note(day: SymbolDay, fit: Fit | None) -> Notice:
    if fit is None:
        return Notice(day, "not monitored: run this day or an earlier one first, to calibrate it", True)
    lacks = [
        f"; no {what} ({row['status']})"
        for what, row in (("indicators", fit.parameters), ("alerts", fit.thresholds))
        if row["status"] != "ok"
    ]
    return Notice(day, f"monitored with the calibration of {fit.date}{''.join(lacks)}", bool(lacks))
