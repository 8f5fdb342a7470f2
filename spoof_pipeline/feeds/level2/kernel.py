"""The two compiled passes over a level-2 feed. `book.LevelBook` owns their arrays."""

from typing import Any, NamedTuple

import numpy as np

from spoof_pipeline.book.ladder import KEY, NEVER, SIZE, apply_diff, signed
from spoof_pipeline.compiled import inlined, kernel
from spoof_pipeline.diffs import (
    ADD,
    ADJUST,
    ASK,
    BID,
    CANCEL,
    FILL,
    GAP,
    HIDDEN,
    NO_ID,
    NO_SIDE,
    SECOND,
    SNAPSHOT,
    Ints,
)
from spoof_pipeline.feeds.diff_rows import (
    AGGRESSOR,
    CHANGE,
    GAPS,
    KIND,
    LEVEL,
    ORDER,
    RESTING,
    SIDE,
    SNAPSHOTS,
    TALLY_SLOTS,
    TIME,
    TRADED,
    emit,
)
from spoof_pipeline.feeds.order_table import EMPTY, ID, find

# Last axis of `updates`. U_SIZE is the level's new size, and U_LAST ends a message.
U_TIME, U_WHAT, U_SIDE, U_PRICE, U_SIZE, U_LAST, U_ROW, UPDATE_COLUMNS = range(8)
UPDATE, SNAPSHOT_LEVEL, BREAK = range(3)  # U_WHAT, one for a whole message. NO_SIDE: a row with no level
MESSAGES, IN_GAP, SLOTS = range(TALLY_SLOTS, TALLY_SLOTS + 3)  # more slots of `tally`
SMALLEST_WINDOW = 10

# Until they are released, rows keep their message's number here, and trades that of the message after them.
MESSAGE = AGGRESSOR
# And in this column, whether a drop is where a trade could have made it, and whether one was lost there.
DOUBT, AT_TOUCH, DOUBTED = ORDER, 1, 2
NEXT_UPDATE = 3 * SECOND // 2  # the longest wait for the update that follows a trade
SKEW = SECOND // 2  # how far apart the messages of one event may be stamped

# What is known of one side of a feed that is cut at some depth. Edges are ladder keys.
WINDOW = np.dtype(
    [
        ("depth", "i8"),  # 0 if the side is whole
        ("first_edge", "i8"),  # the snapshot's worst level
        ("edge", "i8"),  # the worst level when the side last had exactly that depth
        ("left_message", "i8"),  # the message in which it stopped having that depth
        ("left_time", "i8"),
        ("is_kept", "i8"),  # whether the feed keeps to the depth, or only its snapshots do
    ]
)


class LevelState(NamedTuple):
    levels: Ints  # a ladder
    counts: Ints
    windows: np.ndarray  # of WINDOW, one for each side
    seen: Ints  # an order table of the levels that have come into view beyond the first edge
    tally: Ints


@kernel
def _clear(book: LevelState, out: Ints, at: int, time: int, source_row: int) -> int:
    levels, counts, _, seen, tally = book
    for side in range(2):
        for level in range(counts[side]):
            price, size = signed(side, levels[side, level, KEY]), levels[side, level, SIZE]
            at = emit(out, at, time, SNAPSHOT, side, price, -size, 0, NO_ID, source_row)
        counts[side] = 0
    for slot in range(len(seen) if tally[RESTING] else 0):
        seen[slot, ID] = EMPTY
    tally[RESTING] = tally[IN_GAP] = 0
    tally[SNAPSHOTS] += 1
    return at


@inlined
def _best(levels: Ints, counts: Ints, side: int) -> int:
    return levels[side, counts[side] - 1, KEY] if counts[side] else NEVER


@inlined
def _is_cut(count: int, other: int) -> bool:
    """Whether a side of a snapshot was cut: both have one round number of levels, or the deeper a rounder."""
    return count >= max(other, SMALLEST_WINDOW) and count % (5 if count == other else 25) == 0


@kernel
def _excuse_edge(out: Ints, end: int, side: int, window: Any, edge: int) -> None:
    """A side is back at its depth. What left beyond its edge was pushed out, and what came there drawn in."""
    for at in range(end - 1, -1, -1):
        if out[at, MESSAGE] < window.left_message:
            break
        beyond = signed(side, out[at, LEVEL]) < (edge if out[at, KIND] == CANCEL else window.edge)
        if beyond and out[at, SIDE] == side and out[at, KIND] <= CANCEL:
            out[at, KIND] = ADJUST


@kernel
def level_changes(updates: Ints, book: LevelState, out: Ints, written: int) -> int:
    """Turn whole messages of sizes into changes, after the `written` rows still held. Return the end.

    A snapshot may be cut at some depth. What lies beyond is unknown until it is `seen`, and levels may be
    pushed out of such a window, or drawn into it, by the same message or by one just before or after.
    """
    levels, counts, windows, seen, tally = book
    first, opening, best_bid, best_ask = written, True, NEVER, NEVER
    for row in range(len(updates)):
        time, what, side = updates[row, U_TIME], updates[row, U_WHAT], updates[row, U_SIDE]
        source_row = updates[row, U_ROW]
        if opening:
            first = written
            best_bid, best_ask = _best(levels, counts, BID), _best(levels, counts, ASK)
            for which in range(2):
                window = windows[which]
                if counts[which] == window.depth:
                    window.edge = levels[which, 0, KEY]
                    window.left_message, window.left_time = tally[MESSAGES], time
            if what == SNAPSHOT_LEVEL:
                written = _clear(book, out, written, time, source_row)
            elif what == BREAK and not tally[IN_GAP]:
                written = emit(out, written, time, GAP, NO_SIDE, 0, 0, 0, NO_ID, source_row)
                tally[GAPS] += 1
                tally[IN_GAP] = 1

        if side != NO_SIDE:
            price, key = updates[row, U_PRICE], signed(side, updates[row, U_PRICE])
            low, high = 0, counts[side]
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if levels[side, middle, KEY] < key else (low, middle)
            change = updates[row, U_SIZE]
            if low < counts[side] and levels[side, low, KEY] == key:
                change -= levels[side, low, SIZE]
            kind = ADJUST if tally[IN_GAP] else ADD if change > 0 else CANCEL
            if what == SNAPSHOT_LEVEL:
                kind = SNAPSHOT
            elif windows[side].depth and key < windows[side].first_edge:
                at = find(seen, 2 * key + side)
                if seen[at, ID] == EMPTY:
                    seen[at, ID], kind = 2 * key + side, ADJUST
                    tally[RESTING] += 1
            if change:
                apply_diff(levels, counts, time, ADJUST, side, price, change)
                written = emit(out, written, time, kind, side, price, change, 0, NO_ID, source_row)

        opening = updates[row, U_LAST] != 0
        if not opening:
            continue
        if written == first:
            kind = SNAPSHOT if what == SNAPSHOT_LEVEL else ADJUST
            written = emit(out, written, time, kind, NO_SIDE, 0, 0, 0, NO_ID, source_row)
        best_bid, best_ask = (
            min(best_bid, _best(levels, counts, BID)),
            min(best_ask, _best(levels, counts, ASK)),
        )
        for at in range(first, written):
            out[at, MESSAGE] = tally[MESSAGES]
            if out[at, KIND] == CANCEL:
                which = out[at, SIDE]
                at_touch = signed(which, out[at, LEVEL]) >= (best_ask if which else best_bid)
                out[at, DOUBT] = AT_TOUCH if at_touch else NO_ID
        for which in range(2):
            window = windows[which]
            is_recent = window.is_kept and time - window.left_time <= SKEW
            if what == SNAPSHOT_LEVEL:
                window.depth = counts[which] if _is_cut(counts[which], counts[1 - which]) else 0
                window.first_edge, window.is_kept = levels[which, 0, KEY], 1
            elif 0 < window.depth == counts[which]:
                if is_recent or window.left_message == tally[MESSAGES]:
                    _excuse_edge(out, written, which, window, levels[which, 0, KEY])
            elif counts[which] > window.depth and not is_recent:
                window.is_kept = 0
        tally[MESSAGES] += 1
    return written


@kernel
def _first_drop(rows: Ints, drops: Ints, side: int, price: int, time: int) -> int:
    low, high = 0, len(drops)
    while low < high:
        middle = (low + high) >> 1
        row = drops[middle]
        if (rows[row, LEVEL], rows[row, SIDE], rows[row, TIME]) < (price, side, time):
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def match_trades(rows: Ints, drops: Ints, trades: Ints) -> None:
    """Let each trade claim the drops in size at its price: that of the next message, then the nearest.

    `drops` lists the CANCEL rows by price, side and time. What a trade claims from the next message becomes
    its own change. What it claims from any other stays in that message, set apart as the row's TRADED.
    """
    for trade in range(len(trades)):
        time, price, left = trades[trade, TIME], trades[trade, LEVEL], trades[trade, TRADED]
        is_off_book = trades[trade, KIND] == HIDDEN and trades[trade, SIDE] != NO_SIDE
        for side in range(2):
            if is_off_book or trades[trade, SIDE] == 1 - side:
                continue
            start = _first_drop(rows, drops, side, price, time - SKEW)
            end = _first_drop(rows, drops, side, price, time + NEXT_UPDATE)
            later = _first_drop(rows, drops, side, price, time)
            earlier = later - 1
            while left and (earlier >= start or later < end):
                wait = rows[drops[later], TIME] - time if later < end else NEXT_UPDATE
                is_next = later < end and rows[drops[later], MESSAGE] == trades[trade, MESSAGE]
                is_next |= wait == 0 and trades[trade, CHANGE] == 0
                if not is_next and earlier >= start and time - rows[drops[earlier], TIME] < wait:
                    row = drops[earlier]
                    earlier -= 1
                elif is_next or wait <= SKEW:
                    row = drops[later]
                    later += 1
                else:
                    break
                taken = min(left, -rows[row, CHANGE])
                if not taken:
                    continue
                left -= taken
                rows[row, CHANGE] += taken
                trades[trade, KIND], trades[trade, SIDE] = FILL, side
                if is_next:
                    trades[trade, CHANGE] -= taken
                    trades[trade, MESSAGE] = rows[row, MESSAGE]
                else:
                    rows[row, TRADED] += taken
