"""The detector on a feed that is still arriving."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.book.orders import OrderFollower
from spoof_pipeline.book.replay import FOREVER, Replay, Replayed, market_order_rows
from spoof_pipeline.detection.alerts import (
    INDICATOR_COLUMNS,
    TRADE_COLUMNS,
    Alert,
    AlertWriter,
    DayRows,
    leans,
)
from spoof_pipeline.detection.cycles import CycleFinder
from spoof_pipeline.detection.growing import GrowingTable, times_of
from spoof_pipeline.detection.pressure import PressureMeter
from spoof_pipeline.detection.scan import Scan
from spoof_pipeline.detection.thresholds import Thresholds
from spoof_pipeline.diffs import SECOND, Diffs, FeedInfo, MemoryFeed
from spoof_pipeline.execution.memory import MemoryTables
from spoof_pipeline.runner import Day
from spoof_pipeline.schemas.book import MARKET_ORDERS
from spoof_pipeline.schemas.cycles import CYCLE_SHAPES, WITHDRAWALS
from spoof_pipeline.schemas.detection import ALERT_THRESHOLDS
from spoof_pipeline.schemas.method import CALIBRATED_PARAMETERS, MONITORING_INDICATORS
from spoof_pipeline.schemas.orders import FILLS, ORDERS
from spoof_pipeline.schemas.pressure import PRESSURE, SCORES
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.settings import Settings

_BATCH = 5 * SECOND  # of the feed, taken at a time


def stored_thresholds(day: Day) -> dict[str, Any]:
    """The day's row of `alert_thresholds`. One that an earlier detector wrote is fitted anew, on that day."""
    row = day[ALERT_THRESHOLDS].row()
    if row["status"] != "ok" or row["pressure_rates"] is not None:
        return row
    tables = MemoryTables([MemoryFeed(day.info(), Diffs.concat(list(day.diffs())))])
    tables.stored[CALIBRATED_PARAMETERS.name, day.key] = day.arrow(CALIBRATED_PARAMETERS)
    tables.run([*PIPELINE.day_steps, PIPELINE.maker(ALERT_THRESHOLDS.name)], day.key, day.settings, False)
    return tables.day(day.key)[ALERT_THRESHOLDS].row()


def _kept_tables() -> dict[str, GrowingTable]:
    """In the order of `DayRows`."""

    def some(table: Table, names: tuple[str, ...]) -> GrowingTable:
        return GrowingTable(pa.schema(map(table.arrow.field, names)))

    return {
        table.name: GrowingTable(table.arrow) for table in (CYCLE_SHAPES, PRESSURE, WITHDRAWALS, FILLS)
    } | {
        MARKET_ORDERS.name: some(MARKET_ORDERS, TRADE_COLUMNS),
        MONITORING_INDICATORS.name: some(MONITORING_INDICATORS, INDICATOR_COLUMNS),
    }


class Alerting:
    """It has a replay of its own, and takes rows a few seconds at a time, so as to hold up few indicators.

    Evidence adds up over the day, so it keeps the day's cycles and trades.
    """

    def __init__(self, info: FeedInfo, thresholds: Thresholds, in_sample: bool, settings: Settings) -> None:
        owners, self._settings, self._threshold = (
            settings.related.owners(),
            settings.alerts,
            thresholds.threshold,
        )
        self._replay, self._follower = Replay(info, settings.book), OrderFollower(info.size_decimals)
        self._finder = CycleFinder(owners)
        self._meter = PressureMeter(thresholds.usual.scale, owners, settings.alerts.ignore)
        self._scan = Scan(thresholds.usual, settings.alerts, owners)
        self._writer = AlertWriter(info.day, thresholds, in_sample, settings)
        self._tables = _kept_tables()
        self._diffs: list[Diffs] = []
        self._periods = np.empty((0, 2), np.int64)  # of trading, that have ended
        self._unscored = CYCLE_SHAPES.arrow.empty_table()

    @property
    def under_way_since(self) -> int | None:
        return self._scan.under_way_since

    def feed(self, replayed: Replayed, indicators: pa.Table | None, known_to: int) -> Iterator[Alert]:
        """`known_to` is the time before which every indicator has been given."""
        last, tables = replayed.now == FOREVER, self._tables
        self._diffs += [replayed.diffs] if len(replayed.diffs) else []
        if indicators:
            tables[MONITORING_INDICATORS.name].append(indicators)
        if not last and (not self._diffs or replayed.now - self._diffs[0].time[0] < _BATCH):
            return
        own, self._diffs = self._replay.feed(Diffs.concat(self._diffs), last), []
        self._find_cycles(own)
        known_to = min(known_to, self._finder.known_to)
        ends = times_of(self._unscored["end_time"])
        # A cycle in an auction waits for the uncrossing, and those after it wait with it.
        uncrossings = self._meter.own_fills.next_trades(ends)
        waits = self._unscored["in_auction"].to_numpy() & ((uncrossings == ends) | (uncrossings >= known_to))
        known_to = known_to if last else int(ends[waits].min(initial=known_to))
        scores = self._score(int(ends.searchsorted(known_to)))
        for episode in self._scan.episodes(scores, self._threshold, known_to):
            if not self._replay.quality()["unsound"]:
                yield self._writer.write(episode, DayRows(*(table.rows for table in tables.values())))

    def _find_cycles(self, replayed: Replayed) -> None:
        market, ended = self._finder.market, [ORDERS.arrow.empty_table()]
        market.periods = np.concatenate([self._periods, replayed.periods])
        self._periods = np.concatenate([self._periods, replayed.ended_periods])
        if len(replayed.orders):
            market.add(trades := MARKET_ORDERS.conform(market_order_rows(replayed)))
            self._tables[MARKET_ORDERS.name].append(trades)
        for table, rows in self._follower.feed(replayed):
            if table is ORDERS:
                ended.append(rows)
            elif len(rows):
                self._tables[FILLS.name].append(rows)
                self._meter.own_fills.add(rows)
        resting = ended[0] if replayed.now == FOREVER else self._follower.resting()
        for table, made in self._finder.feed(pa.concat_tables(ended), resting, replayed.orders_known_to):
            self._tables[table.name].append(rows := table.conform(made))
            if table is CYCLE_SHAPES:
                self._unscored = pa.concat_tables([self._unscored, rows]).combine_chunks()

    def _score(self, count: int) -> pa.Table:
        """The rows of `scores` for so many of the waiting cycles."""
        shapes, self._unscored = self._unscored[:count], self._unscored[count:]
        if not count or not len(pressure := self._meter.measure(shapes)):
            return SCORES.arrow.empty_table()
        self._tables[PRESSURE.name].append(pressure)
        lean = leans(pressure, self._tables[MONITORING_INDICATORS.name].rows, self._settings)
        return SCORES.conform(self._scan.score_rows(self._scan.add(shapes, pressure, lean)))
