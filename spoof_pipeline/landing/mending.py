"""Compiled repairs of events that a feed reports twice or out of turn.

Each looks ahead from the position `at`, with the book as it stands before that row. A row that only repeats
another is kept, as an adjustment of zero.
"""

from spoof_pipeline.compiled import part
from spoof_pipeline.diffs import ADD, ADJUST, CANCEL, FILL, NO_ID
from spoof_pipeline.feeds.order_table import EMPTY, ID, PRICE, SIZE, TAG
from spoof_pipeline.landing.resolve_state import (
    JITTER,
    MATCH_SPAN,
    MENDED,
    MOVED,
    NEXT_FILL,
    SAME_MOMENT,
    UNKNOWN,
    ResolverState,
    Rows,
    crosses,
    find_order,
    level_size,
    slot_of,
)

ROWS_AHEAD = 4096  # the furthest that a repair looks


@part
def void(rows: Rows, row: int) -> None:
    rows.kind[row], rows.change[row], rows.size[row] = ADJUST, 0, 0


@part
def _reach(rows: Rows, at: int, span: int) -> int:
    """The position of the first row that is more than `span` later."""
    limit, end = rows.time[rows.order[at]] + span, min(at + ROWS_AHEAD, len(rows.order))
    while at < end and rows.time[rows.order[at]] <= limit:
        at += 1
    return at


@part
def _move(rows: Rows, book: ResolverState, source: int, target: int) -> None:
    row, step = rows.order[source], 1 if target > source else -1
    for at in range(source, target, step):
        rows.order[at] = rows.order[at + step]
    rows.order[target] = row
    book.tally[MOVED] = 1


@part
def fetch_late_add(rows: Rows, book: ResolverState, at: int) -> bool:
    """Put an order's add before this removal, for which nothing rests, if the add is listed after it.

    An earlier stamp proves it. Without that, the two may be an order older than the file that is replaced or
    refilled, so a cancel must match in size, and a fill counts only in a feed with no such orders so far.
    """
    row = rows.order[at]
    key, amount, now = rows.order_id[row], -rows.change[row], rows.time[row]
    for later in range(at + 1, _reach(rows, at, JITTER)):
        add = rows.order[later]
        if rows.order_id[add] != key or rows.kind[add] != ADD:
            continue
        same_level = rows.price[add] == rows.price[row] and rows.side[add] == rows.side[row]
        is_older, starts_empty = rows.time[add] < now, book.tally[UNKNOWN] == 0
        if key == NO_ID:
            if not same_level:
                continue
            proven = is_older or (starts_empty and rows.time[add] == now and rows.change[add] == amount)
        elif rows.kind[row] == CANCEL:
            matches = (same_level or rows.price[row] == 0) and amount in (0, rows.change[add])
            proven = is_older or matches
        else:
            proven = is_older or (starts_empty and rows.price[add] == rows.price[row])
        if not proven or rows.change[add] < amount:
            return False
        rows.time[add] = min(rows.time[add], now)
        _move(rows, book, later, at)
        book.tally[MENDED] += 1
        return True
    return False


@part
def spare_for_fills(rows: Rows, book: ResolverState, at: int, resting: int) -> None:
    """Cut this cancel down by what the fills just after it need, since that part was traded."""
    row = rows.order[at]
    key, needed = rows.order_id[row], 0
    for later in range(at + 1, _reach(rows, at, SAME_MOMENT if key == NO_ID else MATCH_SPAN)):
        other = rows.order[later]
        same_level = rows.price[other] == rows.price[row] and rows.side[other] == rows.side[row]
        if rows.order_id[other] == key and (key != NO_ID or same_level):
            if rows.change[other] > 0:
                break
            needed -= rows.change[other] * (rows.kind[other] == FILL)
    if needed and needed - rows.change[row] > resting:
        rows.change[row] = min(needed - resting, 0)
        if rows.change[row] == 0:
            void(rows, row)
        book.tally[MENDED] += 1


@part
def _taken_at(rows: Rows, book: ResolverState, row: int, price: int) -> int:
    """What a cancel would take from a known order at this price."""
    slot = slot_of(book.orders, rows.order_id[row]) if rows.kind[row] == CANCEL else -1
    if slot < 0 or book.orders[slot, PRICE] != price:
        return 0
    return min(-rows.change[row], book.orders[slot, SIZE]) if rows.change[row] else book.orders[slot, SIZE]


@part
def name_fills(rows: Rows, book: ResolverState, at: int, trade: int) -> bool:
    """If cancels at the price of a trade that names no order add up to its size, they are its fills."""
    left, end, reach = -rows.change[trade], at, _reach(rows, at, SAME_MOMENT)
    while left > 0 and end < reach:
        left -= _taken_at(rows, book, rows.order[end], rows.price[trade])
        end += 1
    if left or end == at:
        return False
    for row in rows.order[at:end]:
        taken = _taken_at(rows, book, row, rows.price[trade])
        if taken:
            rows.kind[row], rows.change[row], rows.size[row] = FILL, -taken, taken
            rows.other_order_id[row] = rows.other_order_id[trade]
    void(rows, trade)
    book.tally[MENDED] += 1
    return True


@part
def resize_level(rows: Rows, book: ResolverState, at: int) -> None:
    """Turn a level's new size into a change. A fall leaves out the trades that are reported just after it."""
    row = rows.order[at]
    side, price = rows.side[row], rows.price[row]
    change = rows.change[row] - level_size(book.levels, side, price)
    for fill in rows.fills[book.tally[NEXT_FILL] :][:ROWS_AHEAD]:
        if change >= 0 or rows.time[fill] > rows.time[row] + MATCH_SPAN:
            break
        if rows.price[fill] == price and rows.side[fill] == side and rows.change[fill] >= change:
            change -= rows.change[fill]
    rows.kind[row], rows.change[row] = ADD if change > 0 else CANCEL if change < 0 else ADJUST, change


@part
def _is_hit(rows: Rows, book: ResolverState, add: int, fill: int) -> bool:
    """Whether a fill is of resting volume that the add would trade with."""
    side, price = rows.side[fill], rows.price[fill]
    if rows.order_id[fill] == NO_ID:
        rests = level_size(book.levels, side, price) > 0
    else:
        slot = slot_of(book.orders, rows.order_id[fill])
        rests, side, price = slot >= 0, book.orders[slot, TAG] & 1, book.orders[slot, PRICE]
    named = rows.other_order_id[fill] in (NO_ID, rows.order_id[add])
    return rests and named and side != rows.side[add] and crosses(rows.side[add], rows.price[add], price)


@part
def _is_own(rows: Rows, book: ResolverState, add: int, fill: int) -> bool:
    """Whether a fill is the add's own side of a trade with resting volume."""
    if rows.order_id[fill] != rows.order_id[add]:
        return False
    if rows.order_id[add] != NO_ID:
        return rows.other_order_id[fill] == NO_ID or slot_of(book.orders, rows.other_order_id[fill]) >= 0
    side, price = rows.side[fill], rows.price[fill]
    return side == rows.side[add] and (price == rows.price[add] or not level_size(book.levels, side, price))


@part
def unbook_aggressor(rows: Rows, book: ResolverState, at: int) -> bool:
    """If this add trades on arrival, book only what is left of it, and only after its fills."""
    add, end = rows.order[at], _reach(rows, at, MATCH_SPAN)
    key, first, last, hit, named = rows.order_id[add], -1, at, 0, 0
    for later in range(at + 1, end):
        row = rows.order[later]
        if rows.kind[row] != FILL:
            continue
        if min(slot_of(book.orders, rows.order_id[row]), slot_of(book.orders, rows.other_order_id[row])) >= 0:
            return False  # two resting orders trade with each other: an auction
        is_named = key != NO_ID and rows.other_order_id[row] == key
        if _is_hit(rows, book, add, row) and (is_named or first in (-1, rows.time[row])):
            first = rows.time[row] if first < 0 else first
            last, hit, named = later, hit + rows.size[row], named + rows.size[row] * is_named
    own = 0
    for later in range(at + 1, end):
        row = rows.order[later]
        fits = own + rows.size[row] <= min(hit, rows.change[add])
        if hit and fits and rows.kind[row] == FILL and _is_own(rows, book, add, row):
            last, own = max(last, later), own + rows.size[row]
            void(rows, row)
    if not own and not named:
        return False
    # An add of less than it traded is the remainder already.
    rows.change[add] -= max(own, named) if named <= rows.change[add] else own
    if rows.change[add] == 0:
        void(rows, add)
        book.filled[key % len(book.filled)] = key
    rows.time[add] = rows.time[rows.order[last]]
    _move(rows, book, at, last)
    book.tally[MENDED] += 1
    return True


@part
def resting_for(rows: Rows, book: ResolverState, row: int) -> int:
    """The most that a removal can take: its order's size, or without an id its level's."""
    if rows.order_id[row] == NO_ID:
        return level_size(book.levels, rows.side[row], rows.price[row])
    slot, other, _ = find_order(book.orders, rows.order_id[row], rows.side[row], rows.price[row])
    slot = slot if book.orders[slot, ID] != EMPTY else other
    return book.orders[slot, SIZE] if slot >= 0 else 0
