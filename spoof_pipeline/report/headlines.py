"""What happened, in one line."""

from collections.abc import Mapping
from typing import Any

from spoof_pipeline.diffs import SECOND
from spoof_pipeline.report.text import duration
from spoof_pipeline.util.naming import count

_OPPOSITE = {"buy": "sell", "sell": "buy"}

Row = Mapping[str, Any]


def headline(alert: Row) -> str:
    """An alert of version 0.1 has no kind, and is told like a repeated one."""
    side, kind = alert["side"], alert["kind"]
    orders = f"{_OPPOSITE.get(side, 'buy and sell').capitalize()} orders"
    if kind == "standing":
        return (
            f"{orders} that stood unfilled for {duration((alert['end_time'] - alert['start_time']) / SECOND)}"
        )
    if kind == "same-size":
        return f"{orders} of one recurring size, shown and withdrawn"
    if kind == "flipping":
        return f"{orders} withdrawn just before a trade the other way"
    if kind == "trader":
        return f"{orders} withdrawn around one trader's own fills"
    if kind == "auction":
        return f"{orders} that moved an auction's price and were withdrawn"
    if kind == "large":
        return f"{orders} of an unusual size, shown and withdrawn"
    around = {"taker": f"around market {side}s", "passive": f"as resting {side} orders were filled"}
    how = "around trades" if side == "both" else around.get(alert["pattern"], "around trades")
    return f"{orders} shown and withdrawn {how}"


def case_headline(case: Row) -> str:
    """Of a row of `items.CASES`."""
    if case["basis"] != "fills":
        return f"Trader {case['trader']}: orders shown and withdrawn"
    trader, times = case["trader"], count(case["cycles_with_fill"], "time")
    if not case["pair"]:
        return f"{trader} showed orders, traded the other way and withdrew them: {times}"
    placer = "others" if case["placer"] is None else case["placer"]
    return f"{trader} traded the other way while {placer} showed orders and withdrew them: {times}"


def item_headline(item: Row) -> str:
    """Of a row of `items.QUEUE`, with its times in nanoseconds."""
    if item["subject"] == "stretch":
        return "A stretch that an analyst added"
    if not item["raised"]:
        return ""
    return case_headline(item) if item["subject"] == "case" else headline(item)
