"""What a cycle looks like, from the chains of orders that it is made of."""

from typing import Any

import numpy as np
import pyarrow as pa

from spoof_pipeline.book.traders import TraderNumbers
from spoof_pipeline.compiled import kernel, part, record
from spoof_pipeline.detection.constants import REACTION, SLIGHT
from spoof_pipeline.diffs import SECOND, Ints
from spoof_pipeline.schemas.book import SIDES
from spoof_pipeline.schemas.cycles import EXCUSES

# `last` and `typical` are the places of two of its chains: the last to end, and the one of the median size.
SHAPE = record(
    "start_time orders legs last typical", "size depth best life filled_share ahead opposite took improved"
)


@part
def _most_at_once(chains: np.ndarray, members: Ints) -> float:
    """The most volume that rested together, which is so just before one of the chains ends."""
    most = 0.0
    for ending in members:
        moment, volume = chains[ending]["end_time"], 0.0
        for other in members:
            volume += chains[other]["size"] * (
                chains[other]["start_time"] <= moment <= chains[other]["end_time"]
            )
        most = max(most, volume)
    return most


@kernel
def summarise(chains: np.ndarray, members: Ints, edges: Ints) -> np.ndarray:
    """Cycle n is `members[edges[n] : edges[n + 1]]`, sorted by size. Its means are weighted by size."""
    shapes = np.zeros(len(edges) - 1, SHAPE)
    for number in range(len(shapes)):
        shape, own = shapes[number], members[edges[number] : edges[number + 1]]
        total, below = 0.0, 0.0
        for at in own:
            total += chains[at]["size"]
        shape["start_time"], shape["depth"] = chains[own[0]]["end_time"], np.inf
        for at in own:
            chain = chains[at]
            weight = chain["size"] / total
            if below <= 0.5:
                shape["typical"] = at
            below += weight
            if chain["start_time"] <= shape["start_time"]:  # the book as it was before the cycle
                shape["start_time"], shape["depth"], shape["best"] = (
                    chain["start_time"],
                    chain["depth"],
                    chain["best"],
                )
            shape["last"], shape["legs"] = max(shape["last"], at), shape["legs"] + chain["legs"]
            shape["life"] += weight * (chain["end_time"] - chain["start_time"])
            shape["filled_share"] += weight * chain["filled_share"]
            shape["ahead"] += weight * chain["ahead"]
            shape["opposite"] += weight * chain["opposite"]
            shape["took"] += weight * chain["took"]
            shape["improved"] += weight * chain["improved"]
        shape["orders"], shape["size"] = len(own), _most_at_once(chains, own)
    return shapes


def _is_two_sided(shapes: np.ndarray) -> np.ndarray:
    return shapes["opposite"] > SLIGHT * shapes["size"]


def _excuses(shapes: np.ndarray, typical: np.ndarray) -> pa.Array:
    """The first of EXCUSES that each cycle has."""
    is_worked = (typical["chased"] > 0) | (typical["like_fill_chance"] < 1)
    reasons = np.array(
        [
            _is_two_sided(shapes),
            shapes["filled_share"] > SLIGHT,
            (shapes["took"] > SLIGHT) | ((shapes["improved"] > 1 - SLIGHT) & (shapes["life"] < REACTION)),
            (shapes["orders"] == 1) & (shapes["ahead"] < 2) & is_worked,
        ]
    )
    return pa.array(EXCUSES).take(pa.array(reasons.argmax(axis=0), mask=~reasons.any(axis=0)))


def shape_rows(
    shapes: np.ndarray, chains: np.ndarray, totals: Ints, traders: TraderNumbers
) -> dict[str, Any]:
    """Rows of `cycle_shapes`. `totals` counts the cycles so far, their orders and the two-sided ones."""
    last, typical = chains.take(shapes["last"]), chains.take(shapes["typical"])

    def delay(trade: str) -> np.ndarray:
        return np.where(
            last[trade] >= shapes["start_time"], (last["end_time"] - last[trade]) / SECOND, np.nan
        )

    steps = np.column_stack([np.ones(len(shapes), np.int64), shapes["legs"], _is_two_sided(shapes)])
    running = totals + np.cumsum(steps, axis=0)
    totals[:] = running[-1]
    return {
        "cycle_id": running[:, 0],
        "side": pa.array(SIDES).take(last["side"]),
        "trader": traders.names(last["owner"]),
        "start_time": shapes["start_time"],
        "end_time": last["end_time"],
        "in_auction": last["trading"] == 0,
        "orders": shapes["orders"],
        "replacements": shapes["legs"] - shapes["orders"],
        "size": shapes["size"],
        "order_size": typical["size"],
        "order_size_share": typical["popularity"],
        "recent_depth": shapes["depth"],
        "best_size": shapes["best"],
        "lifetime_s": shapes["life"] / SECOND,
        "levels_ahead": shapes["ahead"],
        "filled_share": shapes["filled_share"],
        "opposite_size": shapes["opposite"],
        "own_side_delay_s": delay("own_trade"),
        "other_side_delay_s": delay("other_trade"),
        "dodged": last["dodged"] > 0,
        "excuse": _excuses(shapes, typical),
        "trading_s": last["trading_time"] / SECOND,
        "trades_before": last["trades"],
        "other_orders_before": np.maximum(last["ended"] - running[:, 1], 0),
        "two_sided_before": running[:, 2],
    }
