"""Detection on stored days: from their tables to the detector, and from its findings to rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book.replay import FOREVER
from spoof_pipeline.calibration.result import Calibration
from spoof_pipeline.detection import leads
from spoof_pipeline.detection.alerts import TRADE_COLUMNS, Evidence, Teller
from spoof_pipeline.detection.constants import SHORTEST_S
from spoof_pipeline.detection.detector import INDICATOR_COLUMNS, Detector, Episode
from spoof_pipeline.detection.own_fills import FILL_COLUMNS
from spoof_pipeline.detection.thresholds import Observed, Thresholds, threshold_row
from spoof_pipeline.detection.traders import HIDDEN_COLUMNS, trader_rows
from spoof_pipeline.detection.usual import HOUR_S, SHAPE_COLUMNS
from spoof_pipeline.diffs import Ints
from spoof_pipeline.runner import Day, Pieces
from spoof_pipeline.schemas.book import DATA_QUALITY, MARKET_ORDERS
from spoof_pipeline.schemas.cycles import CYCLE_SHAPES, CYCLES, FILLS, TRADER_HABITS, WITHDRAWALS
from spoof_pipeline.schemas.detection import ALERT_ORDERS, ALERT_THRESHOLDS, ALERTS, DAY_SCORES, TRADER_SCORES
from spoof_pipeline.schemas.method import CALIBRATED_PARAMETERS, MONITORING_INDICATORS

REFERENCE_TABLES = (CYCLE_SHAPES, FILLS, MARKET_ORDERS, DATA_QUALITY)
_LEAST_HISTORY_S = 25 * SHORTEST_S


def _has_names(day: Day) -> bool:
    return any(batch["trader"].null_count < len(batch) for batch in day.batches(CYCLE_SHAPES, ["trader"]))


def observed(day: Day) -> Observed:
    orders = day.arrow(MARKET_ORDERS, ("bid_depth", "ask_depth"))
    return Observed(
        day[DATA_QUALITY].row()["trading_s"],
        np.column_stack([column.to_numpy() for column in orders.columns]),
        day.arrow(CYCLE_SHAPES, SHAPE_COLUMNS).combine_chunks(),  # which `traits_of` need not copy
        day.arrow(FILLS, FILL_COLUMNS) if _has_names(day) else None,
    )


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
    return row | threshold_row(map(observed, days), settings, day.settings.related.owners(), _has_names(day))


def _trades(day: Day, related: Sequence[Day]) -> pa.Table:
    """The first fills here and in the related symbols, where buying the opposite of it counts as selling."""
    parts, opposite = [day.arrow(FILLS, FILL_COLUMNS)], day.settings.related.symbols_of(day.key.symbol)
    for other in related:
        fills = other.arrow(FILLS, FILL_COLUMNS)
        if opposite[other.key.symbol]:
            turned = pc.if_else(pc.equal(fills["side"], "buy"), "sell", "buy")
            fills = fills.set_column(FILL_COLUMNS.index("side"), "side", turned)
        parts.append(fills)
    return pa.concat_tables(parts).sort_by("time") if related else parts[0]


def _orders_of(day: Day, cycle_ids: Ints) -> pa.Table:
    """The rows of `withdrawals`, which is in the order of the cycles, for some of them."""
    found = []
    for batch in day.batches(WITHDRAWALS):
        found.append(batch.filter(pc.is_in(batch["cycle_id"], pa.array(cycle_ids))))
        if batch["cycle_id"][-1].as_py() > cycle_ids.max():
            break
    return pa.Table.from_batches(found)


def _alerts(
    day: Day, teller: Teller, episodes: Sequence[Episode], evidence: Evidence, ids: np.ndarray
) -> Pieces:
    """`ids` is given each cycle's alert."""
    evidence = evidence._replace(
        withdrawals=_orders_of(day, np.concatenate([e.cycles for e in episodes]) + 1)
    )
    if any(episode.trader is not None for episode in episodes):
        evidence = evidence._replace(fills=day.arrow(FILLS))
    alerts = [teller.tell(episode, evidence) for episode in episodes]
    for episode, alert in zip(episodes, alerts, strict=True):
        ids[episode.cycles] = alert.row["alert_id"]
    yield ALERTS, [alert.row for alert in alerts]
    yield ALERT_ORDERS, pa.concat_tables(alert.orders for alert in alerts)


def detect(day: Day, earlier: Sequence[Day], related: Sequence[Day]) -> Pieces:
    """The day's alerts with their orders, its cycles, its score, and its traders' scores."""
    row, settings, seconds = day[ALERT_THRESHOLDS].row(), day.settings, day[DATA_QUALITY].row()["trading_s"]
    shapes, trades = day.arrow(CYCLE_SHAPES).combine_chunks(), day.arrow(MARKET_ORDERS, TRADE_COLUMNS)
    score = {"hours": 0.0, "budget": settings.alerts.budget, "cycles": len(shapes), "alerts": 0}
    columns: dict[str, Any] = {}
    if thresholds := Thresholds.from_row(row):
        detector = Detector(thresholds, row["in_sample"], settings)
        indicators = day.arrow(MONITORING_INDICATORS, INDICATOR_COLUMNS)
        if _has_names(day):
            detector.scan.own_fills.add(_trades(day, related))
        traits = detector.add(shapes, indicators)
        episodes, ids = list(detector.advance(FOREVER)), np.full(len(shapes), None)
        if episodes:
            evidence = Evidence(
                shapes, WITHDRAWALS.arrow.empty_table(), FILLS.arrow.empty_table(), trades, indicators
            )
            yield from _alerts(
                day, Teller(day.key, thresholds, row["in_sample"], settings), episodes, evidence, ids
            )
        columns = leads.evidence_columns(traits, thresholds.usual, detector.scan.cycles)
        columns["alert_id"] = pa.array(ids, pa.string())
        best = float(columns["group_score"].max(initial=0))
        score |= {"hours": seconds / HOUR_S, "alerts": len(episodes), "score": best}
        score["p_value"] = float(thresholds.p_value(best, seconds))
        past = [TRADER_HABITS.arrow.empty_table(), *(other.arrow(TRADER_HABITS) for other in earlier)]
        habits = day.arrow(TRADER_HABITS), pa.concat_tables(past)
        if len(habits[0]):
            yield (
                TRADER_SCORES,
                trader_rows(detector, traits, episodes, day.arrow(FILLS, HIDDEN_COLUMNS), habits, seconds),
            )
    yield DAY_SCORES, [score]

    fits = day.arrow(CALIBRATED_PARAMETERS).to_pylist()
    calibration = Calibration.from_row(fits[0]) if fits else None
    traded = float(np.median(trades["size"].to_numpy())) if len(trades) else 0.0
    for rows in leads.cycle_rows(
        shapes, day.arrow(WITHDRAWALS, leads.ORDER_COLUMNS), columns, calibration, traded
    ):
        yield CYCLES, rows
