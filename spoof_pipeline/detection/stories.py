"""An alert in words: its kind, the rule that it met, and what happened."""

from typing import Any

import numpy as np
import pandas as pd

from spoof_pipeline.detection import boxes
from spoof_pipeline.detection.detector import Episode
from spoof_pipeline.detection.scan import is_wall
from spoof_pipeline.detection.scan_kernel import BY_SIZE, BY_TRADER, LEVELS_PER_HOUR
from spoof_pipeline.diffs import SECOND
from spoof_pipeline.naming import count

_SHOWN = {"buy": "sell", "sell": "buy", "both": "buy and sell"}  # by the side that would gain


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else np.format_float_positional(value, 3, True, False, "-")


def _duration(seconds: float) -> str:
    if seconds < 180:
        return f"{number(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def kind_of(episode: Episode, cycles: pd.DataFrame) -> str:
    if is_wall(cycles.counts):
        return "standing"
    if cycles.dodged.mean() > 0.5:
        return "flipping"
    return {BY_SIZE: "same-size", BY_TRADER: "trader"}.get(episode.peak["by"], "repeated")


def rule_of(episode: Episode, cycles: pd.DataFrame) -> str:
    if episode.peak["by"] == BY_TRADER:
        most = LEVELS_PER_HOUR[episode.peak["box"]]
        rarity = f" of a kind that comes {most:g} an hour at most" if most < np.inf else ""
        return f"one trader's cycles{rarity}, with a fill of their own on the other side"
    one_size = f", all of size {number(cycles.order_size.median())}" if episode.peak["by"] == BY_SIZE else ""
    return boxes.in_words(episode.peak["box"]) + one_size


def _what_happened(row: dict[str, Any], cycles: pd.DataFrame) -> str:
    shown, span = _SHOWN[row["side"]], _duration((row["end_time"] - row["start_time"]) / SECOND)
    unfilled = f"cancelled {'all but ' if cycles.filled_share.any() else ''}unfilled"
    if row["kind"] == "standing":
        main = cycles[cycles.counts > 1]
        covered = pd.Series(np.maximum.accumulate(main.end_time.to_numpy()), main.index)
        stood = (covered - np.maximum(main.start_time, covered.shift().fillna(main.start_time))).sum()
        return (
            f"A wall of {shown} orders, up to {number(main['size'].max())} in all "
            f"({main.size_to_depth.max():.2g} times the usual depth of five levels), stood about "
            f"{main.levels_ahead.median():.0f} levels behind the best price for "
            f"{_duration(stood.total_seconds())}. Its orders were moved "
            f"{count(cycles.replacements.sum(), 'time')} as the price moved, and {unfilled}."
        )
    layers, size = round(cycles.orders.median()), number(cycles["size"].median())
    what = (
        f"a {shown} order of about {size}"
        if layers == 1
        else f"about {layers} {shown} orders of {size} in all"
    )
    ending = ", just before a market order hit their side" if row["kind"] == "flipping" else ""
    text = (
        f"{count(len(cycles), 'time')} in {span}, {what} ({row['size_to_depth']:.2g} times the usual "
        f"depth of five levels) rested for about {_duration(cycles.lifetime_s.median())} and "
        f"{'was' if layers == 1 else 'were'} {unfilled}{ending}."
    )
    if cycles.order_size.nunique() == 1 and len(cycles) > 1:
        text += f" The order size was always {number(cycles.order_size[0])}."
    return text


def reason_for(
    episode: Episode, row: dict[str, Any], cycles: pd.DataFrame, fills: pd.DataFrame | None
) -> str:
    """`fills` are the trader's own on the other side, where one is named."""
    held, usual, text = row["window_cycles"], row["usual_cycles"], _what_happened(row, cycles)
    if episode.peak["by"] == BY_TRADER:
        text += (
            f" Trader {row['trader']} placed them. In {held} of their cycles an order of theirs began to "
            f"trade on the other side, here or in a related symbol, where chance would give {usual:.2g}. "
            "The score also weighs how near to the cancels those trades came."
        )
        return text
    unit = "minutes of such orders" if row["kind"] == "standing" else "such cycles"
    text += f" Its strongest window held {held:,} {unit}, where {usual:.2g} is usual."
    if fills is not None and len(fills):
        during = f"during {fills.cycle.nunique()} of the cycles" if len(cycles) > 1 else "meanwhile"
        text += (
            f" Trader {row['trader']} placed them, and traded {number(fills['size'].sum())} on the other "
            f"side {during}."
        )
    elif fills is not None:
        text += f" Trader {row['trader']} placed them, and made no trade on the other side meanwhile."
    elif cycles.trader.nunique() > 1:
        text += f" No trader placed most of them: {cycles.trader.nunique()} took part."
    return text
