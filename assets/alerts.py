"""From orders to cycles, their pressure, scores and alerts, and from traders' days to cases."""

from spoof_pipeline.detection import cases, steps
from spoof_pipeline.detection.links import best_links
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.runner import AllDays, Day, OtherDays, Partition, Pieces, earlier_days, table_asset
from spoof_pipeline.runner.step import Dates
from spoof_pipeline.schemas.cycles import CYCLE_SHAPES, CYCLES, TRADER_HABITS, WITHDRAWALS
from spoof_pipeline.schemas.detection import (
    ALERT_ORDERS,
    ALERT_THRESHOLDS,
    ALERTS,
    DAY_SCORES,
    TRADER_CASES,
    TRADER_SCORES,
)
from spoof_pipeline.schemas.orders import FILLS
from spoof_pipeline.schemas.pairs import PAIR_FILLS, PLACED_PRESSURE, TRADER_PAIRS
from spoof_pipeline.schemas.pressure import PRESSURE, SCORES
from spoof_pipeline.schemas.table import Rows
from spoof_pipeline.settings import Settings


def _related_days(day: SymbolDay, settings: Settings, dates: Dates) -> list[SymbolDay]:
    related = settings.related.symbols_of(day.symbol)
    return [SymbolDay(symbol, day.date) for symbol in related if day.date in dates(symbol)]


@table_asset(CYCLE_SHAPES, WITHDRAWALS, TRADER_HABITS, settings=["related.accounts"])
def cycle_shapes(
    orders: Partition, market_orders: Partition, trading_periods: Partition, settings: Settings
) -> Pieces:
    """Group the withdrawn orders that seem one hand's into cycles."""
    return steps.find_cycles(Day.of(settings, orders, market_orders, trading_periods))


@table_asset(
    ALERT_THRESHOLDS, earlier=earlier_days(*steps.REFERENCE_TABLES), settings=["alerts", "related.accounts"]
)
def alert_thresholds(
    cycle_shapes: Partition,
    fills: Partition,
    market_orders: Partition,
    data_quality: Partition,
    calibrated_parameters: Partition,
    earlier: list[Day],
    settings: Settings,
) -> Rows:
    """What is usual on the reference days, and the score at which they would have kept to the budget."""
    day = Day.of(settings, cycle_shapes, fills, market_orders, data_quality, calibrated_parameters)
    return [steps.set_thresholds(day, earlier)]


@table_asset(PRESSURE, related=OtherDays(_related_days, (FILLS,)), settings=["alerts.ignore", "related"])
def pressure(
    alert_thresholds: Partition,
    cycle_shapes: Partition,
    fills: Partition,
    related: list[Day],
    settings: Settings,
) -> Pieces:
    """How far each cycle moved the imbalance, and whether its owner traded against that."""
    return steps.measure_pressure(Day.of(settings, alert_thresholds, cycle_shapes, fills), related)


@table_asset(SCORES, settings=["alerts", "related.accounts"])
def scores(
    alert_thresholds: Partition,
    cycle_shapes: Partition,
    pressure: Partition,
    monitoring_indicators: Partition,
    settings: Settings,
) -> Pieces:
    """Score each cycle with the earlier ones that seem the same hand's."""
    return steps.score_cycles(
        Day.of(settings, alert_thresholds, cycle_shapes, pressure, monitoring_indicators)
    )


@table_asset(
    *(CYCLES, ALERTS, ALERT_ORDERS, DAY_SCORES, TRADER_SCORES),
    earlier=earlier_days(TRADER_HABITS),
    settings=["alerts", "related"],
)
def alerts(
    alert_thresholds: Partition,
    cycle_shapes: Partition,
    pressure: Partition,
    scores: Partition,
    withdrawals: Partition,
    fills: Partition,
    trader_habits: Partition,
    market_orders: Partition,
    data_quality: Partition,
    calibrated_parameters: Partition,
    monitoring_indicators: Partition,
    earlier: list[Day],
    settings: Settings,
) -> Pieces:
    """The groups above the threshold are the alerts. Every cycle, the day and its traders get a row too."""
    seen = cycle_shapes, pressure, scores, withdrawals, fills, trader_habits, market_orders, data_quality
    day = Day.of(settings, alert_thresholds, *seen, calibrated_parameters, monitoring_indicators)
    return steps.raise_alerts(day, earlier)


@table_asset(
    *(PLACED_PRESSURE, PAIR_FILLS),
    related=OtherDays(_related_days, (FILLS,)),
    settings=["alerts.ignore", "related"],
)
def pair_fills(
    alert_thresholds: Partition,
    cycle_shapes: Partition,
    pressure: Partition,
    fills: Partition,
    related: list[Day],
    settings: Settings,
) -> Pieces:
    """Who traded against whose pressure, and how much more than their share of the trading explains."""
    return steps.match_fills(Day.of(settings, alert_thresholds, cycle_shapes, pressure, fills), related)


@table_asset(TRADER_CASES, TRADER_PAIRS, settings=["alerts.case_budget"])
def trader_cases(
    trader_scores: AllDays, placed_pressure: AllDays, pair_fills: AllDays, settings: Settings
) -> Pieces:
    """The evidence on each trader, and on each pair of accounts, over all days and symbols."""
    if len(scores := trader_scores.frame()):
        links = best_links(placed_pressure.arrow(), pair_fills.arrow())
        yield TRADER_CASES, cases.case_rows(scores, links, settings.alerts.case_budget)
        yield TRADER_PAIRS, cases.pair_rows(links, settings.alerts.case_budget)
