"""The compiled pass that resolves rows as written. `resolve.Resolver` owns its arrays."""

import numpy as np

from spoof_pipeline.compiled import kernel, part
from spoof_pipeline.diffs import ADD, ASK, BID, CANCEL, FILL, NO_ID, SNAPSHOT, Ints
from spoof_pipeline.feeds.order_table import EMPTY, ID, PRICE, SIZE, TAG, find, put, remove
from spoof_pipeline.feeds.reader import RESIZED
from spoof_pipeline.landing import mending
from spoof_pipeline.landing.resolve_state import (
    BY_LEVEL,
    JITTER,
    LEVELS,
    MATCH_SPAN,
    MENDED,
    NEXT_FILL,
    ORDERS,
    OVERSIZED,
    REUSED,
    SAME_MOMENT,
    UNKNOWN,
    UNNAMED,
    ResolverState,
    Rows,
    crosses,
    find_order,
    level_key,
    level_size,
    slot_of,
)

MAX_PRICES_OF_AN_ID = 1000
FOLLOW, MEND, MEND_LAST = range(3)  # rows that are resolved already; as written; and the last of those
DONE, WAITS, NEEDS_ROOM, NEEDS_LEVELS, CROWDED = range(5)  # why the pass stopped
_CARRIED = 2  # in TAG, above the side: the order is known from a snapshot only
_FILLS_AHEAD = 200  # that each add and cancel is compared with, at most
_FAR = np.iinfo(np.int64).max


@part
def _find_best_prices(book: ResolverState, best: Ints) -> None:
    best[BID], best[ASK] = -_FAR, _FAR
    table = book.levels if book.tally[BY_LEVEL] else book.orders
    for slot in range(len(table)):
        if table[slot, ID] != EMPTY:
            side, price = (
                table[slot, TAG] & 1,
                table[slot, ID] >> 1 if book.tally[BY_LEVEL] else table[slot, PRICE],
            )
            best[side] = max(best[side], price) if side == BID else min(best[side], price)


@part
def _must_wait(rows: Rows, book: ResolverState, row: int, ahead: int, best: Ints) -> bool:
    """Whether rows that are still to come may change this one. Those at hand reach `ahead` beyond it."""
    kind, side, price = rows.kind[row], rows.side[row] & 1, rows.price[row]
    if kind == ADD:
        best[side] = max(best[side], price) if side == BID else min(best[side], price)
        return ahead <= MATCH_SPAN and crosses(side, price, best[ASK - side])
    if kind == FILL and rows.order_id[row] == NO_ID and book.tally[ORDERS] and ahead <= SAME_MOMENT:
        return True
    if kind in (CANCEL, RESIZED) and ahead <= MATCH_SPAN:
        return True
    wanted = 1 if rows.order_id[row] != NO_ID else -rows.change[row]
    return kind in (CANCEL, FILL) and mending.resting_for(rows, book, row) < wanted


@part
def _mend(rows: Rows, book: ResolverState, at: int, fill: int) -> bool:
    """Mend a row that may be one event with `fill`, or with a later row if that is -1.

    Returns whether the position must be looked at again.
    """
    row = rows.order[at]
    kind, key = rows.kind[row], rows.order_id[row]
    if kind == ADD:
        return mending.unbook_aggressor(rows, book, at)
    if kind == FILL and key == NO_ID and book.tally[ORDERS] and mending.name_fills(rows, book, at, row):
        return False
    resting = mending.resting_for(rows, book, row)
    if resting < (1 if key != NO_ID else -rows.change[row]):
        if kind == CANCEL and key != NO_ID and book.filled[key % len(book.filled)] == key:
            mending.void(rows, row)
            book.tally[MENDED] += 1
            return False
        return mending.fetch_late_add(rows, book, at)
    if kind == CANCEL and key != NO_ID and rows.change[row] == 0:
        rows.change[row] = -resting
    if kind == CANCEL and fill >= 0:
        if rows.order_id[fill] == key:
            mending.spare_for_fills(rows, book, at, resting)
        elif rows.time[fill] <= rows.time[row] + SAME_MOMENT:
            mending.name_fills(rows, book, at, fill)
    return False


@part
def _change_level(levels: Ints, tally: Ints, side: int, price: int, amount: int, source: int) -> int:
    """Apply what a level can take, and return that. `source` is 0 for a known order, 1 for none, else 2."""
    level = find(levels, level_key(side, price))
    if levels[level, ID] == EMPTY:
        if amount <= 0:
            return 0
        put(levels, level, level_key(side, price), 0, 0, side)
        tally[LEVELS] += 1
    # An unknown order can only be among the volume that came without ids, as an opening book may.
    amount = max(amount, -levels[level, UNNAMED if source == 2 else SIZE])
    levels[level, SIZE] += amount
    levels[level, UNNAMED] = min(max(levels[level, UNNAMED] + amount * (source > 0), 0), levels[level, SIZE])
    if levels[level, SIZE] == 0:
        remove(levels, level)
        tally[LEVELS] -= 1
    return amount


@kernel
def resolve(rows: Rows, book: ResolverState, at: int, mode: int) -> tuple[int, int]:
    """Resolve the rows from position `at` on. Returns the position to go on from, and why it stopped."""
    time, kind, side, price, change, _, order_id, other_order_id, order, fills = rows
    orders, levels, filled, tally = book
    count, latest = len(order), time[-1]
    best, knows_best = np.empty(2, np.int64), False
    while at < count:
        row = order[at]
        key = order_id[row]
        if 2 * tally[ORDERS] >= len(orders) or 2 * tally[LEVELS] >= len(levels):
            return at, NEEDS_ROOM
        if key == NO_ID and not tally[BY_LEVEL] and (change[row] or kind[row] == RESIZED):
            return at, NEEDS_LEVELS

        if mode == MEND and latest - time[row] <= JITTER and count - at < mending.ROWS_AHEAD:
            if kind[row] == ADD and not knows_best:
                _find_best_prices(book, best)
                knows_best = True
            if _must_wait(rows, book, row, latest - time[row], best):
                return at, WAITS
        if mode != FOLLOW and kind[row] == RESIZED:
            mending.resize_level(rows, book, at)
        elif mode != FOLLOW and kind[row] <= FILL:
            # Nearly all rows are in order, so only a quick look is taken here.
            related = -1
            for ahead in range(tally[NEXT_FILL], min(tally[NEXT_FILL] + _FILLS_AHEAD, len(fills))):
                fill = fills[ahead]
                if kind[row] == FILL or time[fill] > time[row] + MATCH_SPAN:
                    break
                if kind[row] == ADD:
                    is_related = side[fill] != side[row] and crosses(side[row], price[row], price[fill])
                    is_related |= other_order_id[fill] == key != NO_ID
                elif order_id[fill] == NO_ID:
                    is_related = price[fill] == price[row] or (price[row] == 0 and key != NO_ID)
                else:
                    is_related = order_id[fill] == key
                if is_related and kind[fill] == FILL:
                    related = fill
                    break
            doubtful = related >= 0
            if kind[row] != ADD and key != NO_ID:
                doubtful |= change[row] == 0 or slot_of(orders, key) < 0
            elif kind[row] != ADD:
                doubtful |= level_size(levels, side[row], price[row]) < -change[row]
                doubtful |= kind[row] == FILL and tally[ORDERS] > 0
            if doubtful and _mend(rows, book, at, related):
                continue
        at += 1
        tally[NEXT_FILL] += tally[NEXT_FILL] < len(fills) and fills[tally[NEXT_FILL]] == row

        amount = change[row]
        if amount == 0:
            tally[UNKNOWN] += mode != FOLLOW and kind[row] == CANCEL
            continue
        slot, other, others = (0, 0, 0) if key == NO_ID else find_order(orders, key, side[row], price[row])
        rests = orders[slot, ID] != EMPTY
        unknown = key != NO_ID and amount < 0 and not rests and other < 0
        if key != NO_ID and not unknown:
            if amount < 0 and not rests:
                slot = other
                side[row], price[row] = orders[slot, TAG] & 1, orders[slot, PRICE]
            elif not rests:
                if others >= MAX_PRICES_OF_AN_ID:
                    return at - 1, CROWDED
                put(orders, slot, key, price[row], 0, side[row] + _CARRIED * (kind[row] == SNAPSHOT))
                tally[ORDERS] += 1
                tally[REUSED] += others > 0
            elif amount > 0 and kind[row] == ADD and orders[slot, TAG] & _CARRIED:
                # A day's file may book again what it took over from the day before.
                amount, kind[row] = amount - orders[slot, SIZE], SNAPSHOT
                orders[slot, TAG] -= _CARRIED
            elif amount > 0:
                tally[REUSED] += kind[row] == ADD
            amount = max(amount, -orders[slot, SIZE])
            orders[slot, SIZE] += amount
            if orders[slot, SIZE] == 0:
                remove(orders, slot)
                tally[ORDERS] -= 1
                if kind[row] == FILL:
                    filled[key % len(filled)] = key
        if amount and (tally[BY_LEVEL] or unknown):
            amount = _change_level(levels, tally, side[row], price[row], amount, (key == NO_ID) + 2 * unknown)
        if kind[row] != SNAPSHOT or key == NO_ID:
            tally[OVERSIZED if amount else UNKNOWN] += amount > change[row]
        change[row] = amount
    return at, DONE
