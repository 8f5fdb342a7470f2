"""Which orders seem one hand's. Without names all orders have one owner, nobody, and the same code applies.

Two orders of one owner are taken for one hand's to the degree that chance explains them badly. The measure is
always the number of *strangers*: the owner's unrelated orders that are expected to be as alike in size and as
near in time. So rare sizes and quiet traders match across minutes, and common ones only across moments.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spoof_pipeline.book.orders_kernel import NONE, bucket_of
from spoof_pipeline.compiled import kernel, part, record
from spoof_pipeline.detection.constants import C
from spoof_pipeline.diffs import SECOND, Floats, Ints

BINS = 128  # of sizes and of lifetimes, two to an octave
_FILLED = 2
_NEGLIGIBLE = 7.0  # strangers, at which a match counts for less than a thousandth

# A row of `orders`. `group` numbers its owner and side, so that `group ^ 1` is the owner's other side.
# Prices have the sign of their side: higher is better. `link_orders` writes the fields from `cycle` on:
#   cycle     the day's number of the first order of its cycle to be cancelled; NONE unless it is withdrawn
#   previous  the day's number of the group's withdrawn order before it
#   larger, same   the group's withdrawn orders a second that are larger, and that have its very size
#   popularity     the share of its very size among the traded orders of about that size
#   last      in a cycle's first order: the time of the last cancel so far
ORDER = record(
    "group placed_seq placed_time start_time end_time withdrawn cycle previous last",
    "size filled cancelled price distance levels_ahead larger same alike popularity",
)
# An order that traded in full, or a market order.
EXECUTION = record("group time", "size")


class Counts(NamedTuple):
    """The day's orders so far."""

    at_least: Floats  # withdrawn orders [side, (by size, by lifetime), bin] in this bin or a higher one
    traded: Floats  # filled orders by the bin of their size
    exact: Floats  # [hash of a size, (withdrawn bids, withdrawn offers, filled orders)]
    of_group: Floats  # withdrawn orders
    latest: Ints  # the day's number of each group's last withdrawn order
    opening: Ints  # the time of the first order


@part
def levels_behind(distance: float, placed_distance: float, levels_ahead: float, gap: float) -> float:
    """A distance from the best price in levels: in usual gaps, or in occupied levels if those are fewer."""
    drift = max(distance - max(placed_distance, 0.0), 0.0)
    return min(max(distance, 0.0) / max(gap, 1e-30), levels_ahead + drift / max(gap, 1e-30))


def seen(life_s: Floats, noticed_s: Any = C.reaction_s) -> Floats:
    """From 0 for an order that is gone before anyone can notice it, towards 1."""
    return life_s**2 / (life_s**2 + noticed_s**2)


@part
def depth_weight(levels: Any) -> Any:
    """How much an order so many levels behind the best price counts in the imbalance."""
    return 1 / (1 + (levels / C.half_levels) ** 3)


@part
def _bin(value: float) -> Any:
    """From the exponent and the first binary digit, which is faster than a logarithm."""
    return min(max((np.float64(value).view(np.int64) >> 51) - 2 * 1023 + BINS // 2, 1), BINS - 2)


@part
def _count(order: Any, counts: Counts, elapsed: float) -> float:
    """Count the order, and note its rates. Give the share of its side's orders that lived as long."""
    side, size = order["group"] & 1, _bin(order["size"])
    exact = counts.exact[bucket_of(np.float64(order["size"]).view(np.int64) >> 16)]
    if not order["withdrawn"]:
        counts.traded[size] += order["filled"] > 0
        exact[_FILLED] += order["filled"] > 0
        return 0.0
    life = _bin((order["end_time"] - order["placed_time"]) / SECOND)
    as_large, as_long = counts.at_least[side, 0], counts.at_least[side, 1]
    for lower in range(size + 1):
        as_large[lower] += 1
    for lower in range(life + 1):
        as_long[lower] += 1
    counts.of_group[order["group"]] += 1
    exact[side] += 1
    rate = counts.of_group[order["group"]] / elapsed
    order["larger"] = rate * (max(as_large[size] - exact[side], 0) + 1) / as_large[0]
    order["same"] = rate * exact[side] / as_large[0]
    order["popularity"] = exact[_FILLED] / (counts.traded[size - 1 : size + 2].sum() + 4)
    order["alike"] = order["larger"] + order["same"] * order["popularity"]
    return as_long[life] / as_long[0]


@kernel
def link_orders(orders: np.ndarray, first: int, dropped: int, counts: Counts) -> None:
    """Give each withdrawn order from `first` on its cycle. `dropped` orders of the day came before these.

    It joins the cycle of the earlier cancel with the fewest strangers, if those are under `C.chance` and it
    was resting at that cycle's first cancel:

        strangers = rate of orders as near in size x ratio of the sizes x sqrt(share that live as long)
                    x wait between the cancels x time that they rested apart / time together
    """
    for at in range(first, len(orders)):
        order = orders[at]
        elapsed = (order["end_time"] - counts.opening[0]) / SECOND + 1
        as_long = _count(order, counts, elapsed)
        order["cycle"] = NONE
        if not order["withdrawn"]:
            continue
        order["previous"], counts.latest[order["group"]] = counts.latest[order["group"]], at + dropped
        order["cycle"], fewest, before = at + dropped, C.chance, order["previous"] - dropped
        life, size = order["end_time"] - order["placed_time"], order["size"]
        longest, mean_gap = min(life, int(C.pause_s * SECOND)), elapsed * SECOND / (at + dropped + 1)
        scale = math.sqrt(as_long) / (2 * SECOND)
        for _ in range(C.memory):
            other = orders[max(before, 0)]
            wait = order["end_time"] - other["end_time"]
            if before < 0 or wait >= longest:
                break
            apart = abs(order["placed_time"] - other["placed_time"]) + wait
            together = max(other["end_time"] - max(order["placed_time"], other["placed_time"]), 1)
            small, large = min(size, other["size"]), max(size, other["size"])
            rates = order if size == small else other
            rate = rates["same"] + rates["larger"] * (small < large)
            # The wait is the mean of the time and of the rows between them, since cancels come in bursts.
            above = (
                rate * large * scale * (wait + (at - before) * mean_gap) * (apart + together / C.strictness)
            )
            below = small * together  # dividing is slow, and seldom needed
            if above < fewest * below and order["placed_time"] < orders[other["cycle"] - dropped]["end_time"]:
                order["cycle"], fewest = other["cycle"], above / below
            before = other["previous"] - dropped
        orders[order["cycle"] - dropped]["last"] = order["end_time"]


@kernel
def opposite_sizes(cycles: np.ndarray, orders: np.ndarray, keys: Ints) -> Floats:
    """The weighted size that each cycle's hand showed on the other side, on average over its last minute.

    `orders` are sorted by `keys`: their group, and then their placing.
    """
    found = np.zeros(len(cycles))
    for number, cycle in enumerate(cycles):
        group, end = cycle["group"] ^ 1, cycle["first_cancel"]
        start = min(max(cycle["mean_placed"], end - int(C.minute_s * SECOND)), end - 1)
        middle = np.searchsorted(keys, (group << 40) + cycle["placed_seq"])
        for step in (-1, 1):
            at = middle + min(step, 0)
            while 0 <= at < len(orders) and orders[at]["group"] == group and orders[at]["placed_time"] < end:
                other, at = orders[at], at + step
                strangers = (
                    C.strictness * cycle["alike"] * abs(other["placed_time"] - cycle["placed_time"]) / SECOND
                )
                if strangers > _NEGLIGIBLE:
                    break
                overlap = min(other["end_time"], end) - max(other["start_time"], start)
                if overlap > 0:
                    strangers *= (
                        max(cycle["order_size"] / other["size"], other["size"] / cycle["size"], 1.0) ** 3
                    )
                    distance = cycle["other_best"] - other["price"]
                    levels = levels_behind(distance, other["distance"], other["levels_ahead"], cycle["gap"])
                    shown = min(other["size"], cycle["size"]) * depth_weight(levels)
                    found[number] += math.exp(-strangers) * shown * overlap / (end - start)
    return found


@kernel
def like_fills(cycles: np.ndarray, executions: np.ndarray) -> Floats:
    """The size that each cycle's hand traded on the cycle's own side, in orders of about the same size.

    `executions` are sorted by group, and then by time.
    """
    found, groups, times = np.zeros(len(cycles)), executions["group"].copy(), executions["time"].copy()
    for number, cycle in enumerate(cycles):
        first, stop = np.searchsorted(groups, cycle["group"]), np.searchsorted(groups, cycle["group"] + 1)
        stop = first + np.searchsorted(times[first:stop], cycle["end_time"] + int(C.pause_s * SECOND))
        for at in range(stop - 1, max(first, stop - C.memory) - 1, -1):
            size = executions[at]["size"]
            wait = min(abs(cycle["end_time"] - times[at]), abs(cycle["start_time"] - times[at])) / SECOND
            if cycle["end_time"] - times[at] >= 2 * C.spell_s * SECOND:
                break
            unlike = max(size / cycle["order_size"], cycle["order_size"] / size) - 1
            rate = cycle["alike"] * (1 + 2 * C.strictness * unlike) if unlike < 1 else np.inf
            strangers = C.strictness / 2 * rate * (wait + C.reaction_s)
            if strangers < _NEGLIGIBLE:
                found[number] += size * (1 - unlike) * math.exp(-strangers)
    return found
