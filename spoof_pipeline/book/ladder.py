"""The price ladder that every replay uses, on integers.

Each side is a sorted array with its best level last, so the usual change, near the top, moves little.
Asks are kept under their negated price: on both sides a larger key is a better price. Memory depends on the
number of occupied levels, never on the price range.
"""

import numpy as np

from spoof_pipeline.compiled import part
from spoof_pipeline.diffs import ASK, BID, FILL, SECOND, Ints
from spoof_pipeline.errors import UserError

MAX_LEVELS = 250_000  # occupied levels a side
NEVER = np.iinfo(np.int64).min

# An auction uncrosses at one moment. If fills go on for this long and the book is still crossed, the market
# is trading, and the levels that it trades through are left over from lost deletes.
STALE_AFTER = 2 * SECOND

KEY, SIZE = 0, 1  # last axis of `levels`
# Slots of `counts`, after the number of levels of each side.
CROSSED_FILL_TIME, STALE_LEVELS, OVERFLOW = 2, 3, 4


class Ladder:
    """The arrays of one book. The kernels take them as they are."""

    def __init__(self) -> None:
        self.levels = np.empty((2, MAX_LEVELS, 2), np.int64)  # pages cost nothing until they are used
        self.counts = np.array([0, 0, NEVER, 0, 0], np.int64)

    def check(self) -> None:
        if self.counts[OVERFLOW]:
            raise UserError(f"the book has more than {MAX_LEVELS:,} price levels on one side, the limit")


@part
def signed(side: int, value: int) -> int:
    """A price as its side's key, or the reverse."""
    return value if side == BID else -value


@part
def is_crossed(levels: Ints, counts: Ints) -> bool:
    """Crossed or locked."""
    bids, asks = counts[BID], counts[ASK]
    if bids == 0 or asks == 0:
        return False
    return levels[BID, bids - 1, KEY] + levels[ASK, asks - 1, KEY] >= 0


@part
def indicative_price(levels: Ints, counts: Ints) -> int:
    """The price at which an auction would uncross the book, or else the mid price. Neither side is empty.

    The best bids and offers are matched while they cross. The level left partly filled sets the price.
    """
    bid, ask = counts[BID] - 1, counts[ASK] - 1
    price, surplus = (levels[BID, bid, KEY] - levels[ASK, ask, KEY]) // 2, 0  # of demand
    while bid >= 0 and ask >= 0 and levels[BID, bid, KEY] + levels[ASK, ask, KEY] >= 0:
        high, low = levels[BID, bid, KEY], -levels[ASK, ask, KEY]
        surplus += levels[BID, bid, SIZE] * (surplus <= 0) - levels[ASK, ask, SIZE] * (surplus >= 0)
        price = high if surplus > 0 else low if surplus < 0 else (high + low) // 2
        bid, ask = bid - (surplus <= 0), ask - (surplus >= 0)
    return price


@part
def _drop_stale(levels: Ints, counts: Ints, side: int, key: int) -> None:
    """Drop the levels that cannot exist if an order at `key` on `side` has just traded."""
    for which in range(2):
        limit = key + 1 if which == side else -key
        while counts[which] and levels[which, counts[which] - 1, KEY] >= limit:
            counts[which] -= 1
            counts[STALE_LEVELS] += 1


@part
def apply_diff(levels: Ints, counts: Ints, time: int, kind: int, side: int, price: int, change: int) -> int:
    """Apply a row whose change is not zero. Return how many occupied levels are ahead of it.

    A level never goes below zero. After dropping stale levels the answer is 0, as the top has changed.
    """
    key = signed(side, price)
    repaired = False
    if kind == FILL and is_crossed(levels, counts):
        if counts[CROSSED_FILL_TIME] == NEVER:
            counts[CROSSED_FILL_TIME] = time
        elif time - counts[CROSSED_FILL_TIME] >= STALE_AFTER:
            _drop_stale(levels, counts, side, key)
            repaired = True

    count = counts[side]
    at = count  # ends as the first level with a better price
    floor = max(count - 12, 0)
    while at > floor and levels[side, at - 1, KEY] > key:
        at -= 1
    if at == floor:
        low = 0
        while low < at:
            middle = (low + at) >> 1
            if levels[side, middle, KEY] > key:
                at = middle
            else:
                low = middle + 1

    if at and levels[side, at - 1, KEY] == key:
        size = levels[side, at - 1, SIZE] + change
        if size > 0:
            levels[side, at - 1, SIZE] = size
        else:
            for index in range(at, count):
                levels[side, index - 1, KEY] = levels[side, index, KEY]
                levels[side, index - 1, SIZE] = levels[side, index, SIZE]
            counts[side] = count - 1
    elif change > 0:
        if count == MAX_LEVELS:
            counts[OVERFLOW] = 1
        else:
            for index in range(count, at, -1):
                levels[side, index, KEY] = levels[side, index - 1, KEY]
                levels[side, index, SIZE] = levels[side, index - 1, SIZE]
            levels[side, at, KEY] = key
            levels[side, at, SIZE] = change
            counts[side] = count + 1

    if counts[CROSSED_FILL_TIME] != NEVER and not is_crossed(levels, counts):
        counts[CROSSED_FILL_TIME] = NEVER
    return 0 if repaired else count - at
