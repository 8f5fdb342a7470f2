"""What the resolver's kernels work on: rows as written, and the book that they have built so far."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spoof_pipeline.compiled import part
from spoof_pipeline.diffs import BID, NO_ID, SECOND, Ints
from spoof_pipeline.feeds.order_table import EMPTY, ID, PRICE, SIZE, TAG, find

# How far apart the reports of one event may lie.
MATCH_SPAN = SECOND // 10  # of one match, where ids or sizes prove the link
SAME_MOMENT = SECOND // 1000  # of one match, where only its price and size suggest the link
JITTER = SECOND  # stamps that fall back by no more than this leave a file's order standing

COUNTS = ("unknown_orders", "oversized_changes", "reused_order_ids", "mended_rows")
# Slots of `ResolverState.tally`. The first are the COUNTS.
UNKNOWN, OVERSIZED, REUSED, MENDED, ORDERS, LEVELS, BY_LEVEL, NEXT_FILL, MOVED, SLOTS = range(10)
UNNAMED = PRICE  # a level's key gives its price, so that column has how much of it came without an id


class Rows(NamedTuple):
    """Columns of `Diffs`, which are changed in place. Only adds are ever moved, and only in `order`."""

    time: Ints
    kind: NDArray[np.int8]
    side: NDArray[np.int8]
    price: Ints
    change: Ints
    size: Ints
    order_id: Ints
    other_order_id: Ints
    order: Ints  # the row at each position
    fills: Ints  # the rows that were given as fills


class ResolverState(NamedTuple):
    orders: Ints  # see `order_table`
    levels: Ints  # the same, by `level_key`; kept only from the first row without an id on
    filled: Ints  # the ids of orders that were lately filled in full, each at its id modulo the length
    tally: Ints


@part
def level_key(side: int, price: int) -> int:
    return 2 * price + (side & 1)


@part
def level_size(levels: Ints, side: int, price: int) -> int:
    at = find(levels, level_key(side, price))
    return 0 if levels[at, ID] == EMPTY else levels[at, SIZE]


@part
def crosses(side: int, price: int, opposite_price: int) -> bool:
    return price >= opposite_price if side == BID else price <= opposite_price


@part
def slot_of(orders: Ints, key: int) -> int:
    """Where an order rests, or -1."""
    at = find(orders, key)
    return -1 if key == NO_ID or orders[at, ID] == EMPTY else at


@part
def find_order(orders: Ints, key: int, side: int, price: int) -> tuple[int, int, int]:
    """The id's slot at this level or the free one for it; its slot elsewhere or -1; and how many those are.

    An id may rest at two prices, as when a replacement is booked before its cancel.
    """
    at, other, others = find(orders, key), -1, 0
    while orders[at, ID] != EMPTY:
        if orders[at, ID] == key:
            if orders[at, PRICE] == price and orders[at, TAG] & 1 == side:
                break
            if other < 0 or orders[at, TAG] & 1 == side:
                other = at
            others += 1
        at = (at + 1) & (len(orders) - 1)
    return at, other, others
