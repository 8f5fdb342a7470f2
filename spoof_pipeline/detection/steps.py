"""Detection on stored days: each step's function from the tables that it reads to its rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book.replay import FOREVER
from spoof_pipeline.calibration.result import Calibration
from spoof_pipeline.detection import leads, pair_test
from spoof_pipeline.detection.alerts import INDICATOR_COLUMNS, TRADE_COLUMNS, AlertWriter, DayRows, leans
from spoof_pipeline.detection.cycles import RESTING_COLUMNS, CycleFinder
from spoof_pipeline.detection.growing import times_of
from spoof_pipeline.detection.habits import habit_rows, habit_sums
from spoof_pipeline.detection.market import MARKET_COLUMNS
from spoof_pipeline.detection.own_fills import FILL_COLUMNS
from spoof_pipeline.detection.pressure import PressureMeter, shapes_of
from spoof_pipeline.detection.scan import Episode, Scan
from spoof_pipeline.detection.thresholds import SCALE_COLUMNS, Observed, Thresholds, threshold_row
from spoof_pipeline.detection.traders import HIDDEN_COLUMNS, trader_rows
from spoof_pipeline.detection.usual import HOUR_S
from spoof_pipeline.runner import Day, Pieces
from spoof_pipeline.schemas.book import DATA_QUALITY, MARKET_ORDERS, TRADING_PERIODS
from spoof_pipeline.schemas.cycles import CYCLE_SHAPES, CYCLES, TRADER_HABITS, WITHDRAWALS
from spoof_pipeline.schemas.detection import ALERT_ORDERS, ALERT_THRESHOLDS, ALERTS, DAY_SCORES, TRADER_SCORES
from spoof_pipeline.schemas.method import CALIBRATED_PARAMETERS, MONITORING_INDICATORS
from spoof_pipeline.schemas.orders import FILLS, ORDERS
from spoof_pipeline.schemas.pressure import PRESSURE, SCORES

REFERENCE_TABLES = (CYCLE_SHAPES, FILLS, MARKET_ORDERS, DATA_QUALITY)
_LEAST_HISTORY_S = 25 * 60


def _with_resting(day: Day) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Each batch of `orders`, with the rows of later ones that had begun by its end."""
    ends, begun = list[int](), [ORDERS.arrow.empty_table().select(RESTING_COLUMNS)]
    for batch in day.batches(ORDERS, RESTING_COLUMNS):
        rows = pa.table(batch)
        begun += [rows.filter(times_of(rows["start_time"]) <= ends[-1])] if ends else []
        ends.append(times_of(rows["end_time"])[-1])
    for number, batch in enumerate(day.batches(ORDERS)):
        later = pa.concat_tables([begun[0], *begun[number + 1 :]])
        yield pa.table(batch), later.filter(times_of(later["start_time"]) <= ends[number])


def find_cycles(day: Day) -> Pieces:
    """The rows of `cycle_shapes`, `withdrawals` and `trader_habits`."""
    finder, periods, habits = CycleFinder(day.settings.related.owners()), day.arrow(TRADING_PERIODS), []
    finder.market.add(day.arrow(MARKET_ORDERS, MARKET_COLUMNS))
    finder.market.periods = np.column_stack([times_of(column) for column in periods.columns])
    for ended, resting in _with_resting(day):
        yield from finder.feed(ended, resting, int(times_of(ended["end_time"])[-1]))
        habits += [habit_sums(ended, finder.market)] if ended["trader"].null_count < len(ended) else []
    yield from finder.feed(ORDERS.arrow.empty_table(), ORDERS.arrow.empty_table(), FOREVER)
    if habits:
        yield TRADER_HABITS, habit_rows(habits)


def _all_fills(day: Day, related: Sequence[Day], columns: Sequence[str]) -> pa.Table:
    """The fills here and in the `related` symbols, where buying the opposite of it counts as selling."""
    parts = []
    for source in (day, *related):
        fills = source.arrow(FILLS, columns)
        if source is not day and day.settings.related.symbols_of(day.key.symbol)[source.key.symbol]:
            turned = pc.if_else(pc.equal(fills["side"], "buy"), "sell", "buy")
            fills = fills.set_column(columns.index("side"), "side", turned)
        parts.append(fills.append_column("related", pa.repeat(source is not day, len(fills))))
    return pa.concat_tables(parts).sort_by("time") if related else parts[0]


def _fills_to_test(day: Day, shapes: pa.Table, related: Sequence[Day] = ()) -> pa.Table:
    named = shapes["trader"].null_count < len(shapes)
    return _all_fills(day, related, FILL_COLUMNS) if named else FILLS.arrow.empty_table()


def observed(day: Day) -> Observed:
    shapes, scales = day.arrow(CYCLE_SHAPES).combine_chunks(), day.arrow(MARKET_ORDERS, SCALE_COLUMNS)
    columns = np.column_stack([column.to_numpy() for column in scales.columns])
    return Observed(day[DATA_QUALITY].row()["trading_s"], columns, shapes, _fills_to_test(day, shapes))


def _fit(day: Day) -> dict[str, Any]:
    return next(iter(day.arrow(CALIBRATED_PARAMETERS).to_pylist()), {})


def _budget(day: Day) -> float:
    """False alerts an hour. With `per_day`, the symbol is searched as if it had that budget to itself."""
    settings, hours = day.settings.alerts, day[DATA_QUALITY].row()["trading_s"] / HOUR_S
    return settings.budget if settings.per_day is None else settings.per_day / max(hours, settings.per_day)


def set_thresholds(day: Day, earlier: Sequence[Day]) -> dict[str, Any]:
    """A row of `alert_thresholds`: from the sound earlier days if they are enough, else from this one."""
    settings, quality = day.settings.alerts, day[DATA_QUALITY].row()
    sound = [(other, row) for other in earlier if not (row := other[DATA_QUALITY].row())["unsound"]]
    sound = [(other, row) for other, row in sound if row["trading_s"]]
    orders, seconds = (sum(row[name] for _, row in sound) for name in ("market_orders", "trading_s"))
    in_sample = orders < settings.min_market_orders or seconds < _LEAST_HISTORY_S
    days = [day] if in_sample else [other for other, _ in sound]
    if in_sample:
        orders, seconds = quality["market_orders"], quality["trading_s"]
    row = {
        "in_sample": in_sample,
        "reference_dates": [d.key.date for d in days],
        "reference_market_orders": orders,
    }
    if quality["unsound"]:
        return row | {"status": f"unsound book: {quality['unsound']}"}
    if orders < settings.min_market_orders or not seconds:
        return row | {"status": f"too few market orders: has {orders}, needs {settings.min_market_orders}"}
    reference, budget = [observed(other) for other in days], _budget(day)
    return row | threshold_row(reference, _fit(day), day.settings, budget, in_sample)


def _thresholds(day: Day) -> Thresholds | None:
    return Thresholds.from_row(day[ALERT_THRESHOLDS].row())


def measure_pressure(day: Day, related: Sequence[Day]) -> Pieces:
    if thresholds := _thresholds(day):
        shapes, settings = day.arrow(CYCLE_SHAPES).combine_chunks(), day.settings
        meter = PressureMeter(thresholds.usual.scale, settings.related.owners(), settings.alerts.ignore)
        meter.own_fills.add(_fills_to_test(day, shapes, related))
        yield PRESSURE, meter.measure(shapes)


def match_fills(day: Day, related: Sequence[Day]) -> Pieces:
    if (thresholds := _thresholds(day)) and "own-fills" not in day.settings.alerts.ignore:
        names = [source.arrow(FILLS, ["trader"])["trader"] for source in (day, *related)]
        if any(column.null_count < len(column) for column in names):
            pressure = day.arrow(PRESSURE).filter(pc.field("pressure") >= thresholds.usual.smallest)
            shapes = shapes_of(pressure, day.arrow(CYCLE_SHAPES, ("cycle_id", "size", "in_auction")))
            fills = _all_fills(day, related, pair_test.FILL_COLUMNS)
            yield from pair_test.pair_rows(pressure, shapes, fills, day.settings.related.owners())


def _scan(day: Day, thresholds: Thresholds, shapes: pa.Table, pressure: pa.Table) -> tuple[Scan, np.ndarray]:
    settings = day.settings
    scan = Scan(thresholds.usual, settings.alerts, settings.related.owners())
    lean = leans(pressure, day.arrow(MONITORING_INDICATORS, INDICATOR_COLUMNS), settings.alerts)
    return scan, scan.add(shapes, pressure, lean)


def score_cycles(day: Day) -> Pieces:
    if thresholds := _thresholds(day):
        scan, lasts = _scan(day, thresholds, day.arrow(CYCLE_SHAPES), day.arrow(PRESSURE))
        yield SCORES, scan.score_rows(lasts)


def _alert_rows(day: Day, writer: AlertWriter, episodes: Sequence[Episode], rows: DayRows) -> Pieces:
    wanted, orders = pa.array(np.concatenate([episode.cycles for episode in episodes])), []
    for batch in day.batches(WITHDRAWALS):
        orders.append(batch.filter(pc.is_in(batch["cycle_id"], wanted)))
    rows = rows._replace(withdrawals=pa.Table.from_batches(orders))
    if any(episode.trader is not None for episode in episodes):
        rows = rows._replace(fills=day.arrow(FILLS))
    alerts = [writer.write(episode, rows) for episode in episodes]
    yield ALERTS, [alert.row for alert in alerts]
    yield ALERT_ORDERS, pa.concat_tables(alert.orders for alert in alerts)


def raise_alerts(day: Day, earlier: Sequence[Day]) -> Pieces:
    """The day's alerts with their orders, its score, its traders' scores, and its cycles as leads."""
    settings, seconds = day.settings, day[DATA_QUALITY].row()["trading_s"]
    shapes, trades = day.arrow(CYCLE_SHAPES).combine_chunks(), day.arrow(MARKET_ORDERS, TRADE_COLUMNS)
    summary: dict[str, Any] = {"hours": 0.0, "budget": _budget(day), "cycles": len(shapes), "alerts": 0}
    summary["per_day"] = settings.alerts.per_day
    columns: dict[str, Any] = {}
    if thresholds := _thresholds(day):
        pressure, scores = day.arrow(PRESSURE), day.arrow(SCORES)
        best, episodes = float(scores["score"].to_numpy().max(initial=0)), []
        if best >= thresholds.threshold:
            scan, _ = _scan(day, thresholds, shapes, pressure)
            episodes = list(scan.episodes(scores, thresholds.threshold, FOREVER))
        writer = AlertWriter(day.key, thresholds, day[ALERT_THRESHOLDS].row()["in_sample"], settings)
        if episodes:
            indicators = day.arrow(MONITORING_INDICATORS, INDICATOR_COLUMNS)
            unread = WITHDRAWALS.arrow.empty_table(), FILLS.arrow.empty_table()
            yield from _alert_rows(
                day, writer, episodes, DayRows(shapes, pressure, *unread, trades, indicators)
            )
        columns = leads.evidence_columns(shapes, pressure, scores, thresholds.usual, writer.alert_of_cycle)
        summary |= {"hours": seconds / HOUR_S, "alerts": len(episodes), "score": best}
        summary["p_value"] = float(thresholds.p_value(best, seconds))
        if len(habits := day.arrow(TRADER_HABITS)):
            past = pa.concat_tables([habits[:0], *(other.arrow(TRADER_HABITS) for other in earlier)])
            tables = shapes, pressure, scores, day.arrow(FILLS, HIDDEN_COLUMNS), habits, past
            rows = trader_rows(*tables, [episode.trader for episode in episodes], settings.related.owners())
            yield TRADER_SCORES, rows | {"p_value": thresholds.p_value(rows["score"], seconds)}
    yield DAY_SCORES, [summary]

    calibration = Calibration.from_row(fit) if (fit := _fit(day)) else None
    traded = float(np.median(trades["size"].to_numpy())) if len(trades) else 0.0
    for leading in leads.cycle_rows(
        shapes, day.arrow(WITHDRAWALS, leads.ORDER_COLUMNS), columns, calibration, traded
    ):
        yield CYCLES, leading
