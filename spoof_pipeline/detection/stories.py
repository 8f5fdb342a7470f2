"""An alert in words: its kind, what was counted, and what happened.

`cycles` are the alert's rows of `cycle_shapes`, with those of `pressure` beside them.
"""

from typing import Any

import numpy as np
import pandas as pd

from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.scan import Episode
from spoof_pipeline.diffs import SECOND
from spoof_pipeline.util.naming import count

_SHOWN = {"buy": "sell", "sell": "buy", "both": "buy or sell"}  # by the side that would gain


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else np.format_float_positional(value, 3, True, False, "-")


def rough(value: float) -> str:
    """Two significant digits, without an exponent."""
    return "less than 0.01" if value < 0.01 else number(float(f"{value:.2g}"))


def _duration(seconds: float) -> str:
    if seconds < 180:
        return f"{number(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def kind_of(episode: Episode, cycles: pd.DataFrame) -> str:
    terms = episode.terms
    if cycles.in_auction.mean() > 0.5:
        return "auction"
    if len(cycles) > 1 and (cycles.standing_s > cycles.lifetime_s + C.minute_s / 2).mean() > 0.5:
        return "standing"
    if len(cycles) > 1 and cycles.dodged.mean() > 0.5:
        return "flipping"
    if terms["owner_score"] > max(terms["size_score"], terms["repeat_score"] + terms["trade_score"]):
        return "trader"
    if len(cycles) == 1:
        return "large"
    return (
        "same-size" if cycles.order_size.value_counts().iloc[0] > max(0.75 * len(cycles), 2) else "repeated"
    )


def rule_of(episode: Episode, cycles: pd.DataFrame) -> str:
    whose = "cycles" if episode.trader is None else "one trader's cycles"
    return (
        f"{whose} with a pressure of about {rough(cycles.pressure.median())}, alike in size, distance, "
        "lifetime and timing around trades"
    )


def _what_happened(row: dict[str, Any], cycles: pd.DataFrame) -> str:
    shown, span = _SHOWN[row["side"]], _duration((row["end_time"] - row["start_time"]) / SECOND)
    unfilled = f"cancelled {'all but ' if cycles.filled_share.any() else ''}unfilled"
    layers, size = round(cycles.orders.median()), number(cycles["size"].median())
    what = f"a {shown} order of about {size}"
    if layers > 1:
        what = f"about {layers} {shown} orders of {size} in all"
    what += f" ({rough(row['size_to_depth'])} times the usual depth of five levels)"
    was = "was" if layers == 1 else "were"
    if row["kind"] == "standing":
        return (
            f"Within {span}, {what} stood about {count(round(cycles.levels_ahead.median()), 'level')} behind "
            f"the best price, {was} placed anew {count(len(cycles) - 1, 'time')}, and {was} {unfilled}."
        )
    often = "Once" if len(cycles) == 1 else f"{len(cycles):,} times in {span}"
    text = f"{often}, {what} rested for about {_duration(cycles.lifetime_s.median())} and {was} {unfilled}"
    if row["kind"] == "flipping":
        text += ", just before a market order hit that side"
    elif row["kind"] == "auction":
        shift = number(cycles.auction_shift.max())
        text += f" before the auction. That moved its indicative price by up to {shift}"
    if cycles.order_size.nunique() == 1 and len(cycles) > 1:
        text += f". The order size was always {number(cycles.order_size[0])}"
    return text + "."


def _whose(trader: str | None, cycles: pd.DataFrame, fills: pd.DataFrame | None) -> str:
    if fills is None:
        accounts = cycles.trader.nunique()
        return f" The evidence points to no one trader: {accounts} took part." if accounts > 1 else ""
    text, filled = f" Trader {trader} placed them, and ", int(cycles.own_fill.sum())
    if not filled:
        return text + "began no trade on the other side meanwhile."
    where = (
        f"traded {number(fills['size'].sum())} on the other side" if len(fills) else "traded a related symbol"
    )
    chance = rough(cycles.own_fill_chance.sum())
    return text + f"{where} during {filled:,} of {count(len(cycles), 'cycle')}; chance would give {chance}."


def reason_for(
    episode: Episode, row: dict[str, Any], cycles: pd.DataFrame, fills: pd.DataFrame | None
) -> str:
    """`fills` are the trader's own on the other side, where one is named."""
    usual = f" The symbol usually has {rough(episode.per_hour)} cycles of such pressure an hour"
    if len(cycles) > 1:
        usual += f", and chance would bring {rough(episode.by_chance)} as alike as these"
    return f"{_what_happened(row, cycles)}{usual}.{_whose(episode.trader, cycles, fills)}"
