"""One instrument's market-by-order records as diffs.

A match comes as a trade (T), its fills (F), and then the cancels or modifies (C, M) that take the filled size
off the book, all at one stamp. Each fill gets a row, with no change at first. The C or M that follows gives
it its change, so the volume counts once and the book moves only as the feed says. A trade that
comes with no fill is hidden, unless a cancel or modify at its stamp and price shows which order it hit.
"""

from typing import NamedTuple

from spoof_pipeline.compiled import inlined, kernel
from spoof_pipeline.diffs import (
    ADD,
    ADJUST,
    ASK,
    AUCTION,
    BID,
    CANCEL,
    FILL,
    GAP,
    HALT,
    HIDDEN,
    NO_ID,
    NO_SIDE,
    RESUME,
    SECOND,
    SNAPSHOT,
    Ints,
)
from spoof_pipeline.feeds.databento.records import (
    A_ADD,
    A_CANCEL,
    A_CLEAR,
    A_FILL,
    A_HALT,
    A_MODIFY,
    A_ROLL,
    A_TRADE,
    F_LAST,
    F_MAYBE_BAD_BOOK,
    F_SNAPSHOT,
    NO_PRICE,
    R_ACTION,
    R_FLAGS,
    R_ID,
    R_PRICE,
    R_ROW,
    R_SIDE,
    R_SIZE,
    R_TIME,
)
from spoof_pipeline.feeds.databento.venues import Habits
from spoof_pipeline.feeds.diff_rows import (
    AGGRESSOR,
    CHANGE,
    GAPS,
    KIND,
    LEVEL,
    OVERSIZED,
    RESTING,
    REUSED,
    SETTLED,
    SIDE,
    SNAPSHOTS,
    TALLY_SLOTS,
    TRADED,
    UNKNOWN,
    emit,
)
from spoof_pipeline.feeds.order_table import EMPTY, ID, PRICE, SIZE, TAG, find, put, remove

# More slots of `tally`. SPENT_TRADES says that hidden rows may have lost their whole size to fills.
IN_SNAPSHOT, IN_GAP, IS_HALTED, UNSETTLED, SPENT_TRADES, SLOTS = range(TALLY_SLOTS, TALLY_SLOTS + 6)
LONGEST_MESSAGE = SECOND  # after a longer silence, a message is over even if no record said so

# Last axis of `fills`, an order table of the orders filled at one stamp: the first and last of their fill
# rows that still lack a change, and the stamp's number, by which entries expire.
FIRST_FILL, LAST_FILL, STAMP = PRICE, SIZE, TAG
NONE, TOOK = -1, -2  # in place of a row; TOOK marks the aggressor's own resting order
_OPEN_TRADES = 1000  # rows that are searched for the trade that explains a removal


class OrderState(NamedTuple):
    slots: Ints  # an order table
    tally: Ints


class Room(NamedTuple):
    out: Ints
    fills: Ints
    following: Ints  # for each fill's row, the next of the same order


@kernel
def _clear(slots: Ints, tally: Ints, out: Ints, written: int, time: int, source_row: int) -> int:
    written = emit(out, written, time, SNAPSHOT, NO_SIDE, 0, 0, 0, NO_ID, source_row)
    for at in range(len(slots) if tally[RESTING] else 0):
        if slots[at, ID] != EMPTY:
            side, price, size, order = slots[at, TAG], slots[at, PRICE], slots[at, SIZE], slots[at, ID]
            written = emit(out, written, time, SNAPSHOT, side, price, -size, 0, order, source_row)
            slots[at, ID] = EMPTY
    tally[SNAPSHOTS] += 1
    tally[RESTING] = tally[IN_GAP] = 0
    return written


@kernel
def _match(slots: Ints, records: Ints, trade: int, is_nasdaq: bool) -> tuple:
    """The size that a trade's fills leave unexplained, and whether it is an auction's.

    A trade with no aggressor is an auction's if it fills both sides, or an order away from its price.
    So is one on Nasdaq that its fills explain in part. Otherwise it met an implied or a hidden order in
    continuous trading.
    """
    filled, repriced, taker = 0, False, records[trade, R_SIDE]
    for row in range(trade + 1, len(records)):
        if records[row, R_ACTION] != A_FILL or records[row, R_TIME] != records[trade, R_TIME]:
            break
        if taker == NO_SIDE or records[row, R_SIDE] != taker:
            filled += records[row, R_SIZE]
        at = find(slots, records[row, R_ID])
        repriced |= slots[at, ID] != EMPTY and slots[at, PRICE] != records[row, R_PRICE]
    size = records[trade, R_SIZE]
    in_part = is_nasdaq and 0 < filled < size
    return max(size - filled, 0), taker == NO_SIDE and (filled > size or repriced or in_part)


@kernel
def _claim_trades(out: Ints, start: int, at: int, side: int, price: int, size: int) -> tuple:
    """Take up to `size` from the hidden rows at this level, from `start` to `at`.

    Return what was taken, the aggressor, and the row from which the next search may start.
    """
    left, aggressor = size, NO_ID
    for row in range(start, min(at, start + _OPEN_TRADES)):
        is_open = out[row, KIND] == HIDDEN and out[row, SIDE] != NO_SIDE and out[row, TRADED] > 0
        if is_open and left and out[row, SIDE] == side and out[row, LEVEL] == price:
            taken, aggressor = min(left, out[row, TRADED]), out[row, AGGRESSOR]
            out[row, TRADED] -= taken
            left -= taken
            is_open = out[row, TRADED] > 0
        start += row == start and not is_open
    return size - left, aggressor, start


@inlined
def _is_booked_again(records: Ints, row: int, side: int, price: int, size: int) -> bool:
    """Whether the next record adds just this, as ICE does with the rest of an order that traded in part."""
    after = row + 1
    return (
        after < len(records)
        and records[after, R_ACTION] == A_ADD
        and records[after, R_TIME] == records[row, R_TIME]
        and records[after, R_SIDE] == side
        and records[after, R_PRICE] == price
        and records[after, R_SIZE] == size
    )


@kernel
def _mark(records: Ints, row: int, tally: Ints, out: Ints, at: int) -> int:
    """The rows of a halt, a resumption or a roll. No trading period goes on into another contract."""
    time, action, source_row = records[row, R_TIME], records[row, R_ACTION], records[row, R_ROW]
    if action == A_ROLL:
        if tally[RESTING]:
            at = emit(out, at, time, GAP, NO_SIDE, 0, 0, 0, NO_ID, source_row)
    elif (action == A_HALT) != (tally[IS_HALTED] != 0):
        tally[IS_HALTED] = action == A_HALT
        at = emit(out, at, time, HALT if action == A_HALT else RESUME, NO_SIDE, 0, 0, 0, NO_ID, source_row)
    return at


@kernel
def _charge_fills(fills: Ints, entry: int, following: Ints, out: Ints, size: int) -> int:
    """Give up to `size` of an order's removal to its fill rows. Return how much they took."""
    left, row = size, fills[entry, FIRST_FILL]
    while row >= 0 and left:
        taken = min(left, out[row, TRADED] + out[row, CHANGE])
        out[row, CHANGE] -= taken
        left -= taken
        if out[row, TRADED] + out[row, CHANGE] == 0:
            row = following[row]
    fills[entry, FIRST_FILL] = row
    return size - left


@kernel
def resolve(records: Ints, next_time: int, book: OrderState, habits: Habits, room: Room) -> int:
    """Write the rows of whole stamps' records, and return how many. `next_time` is the next record's."""
    slots, tally = book
    out, fills, following = room
    written = stamp = stamp_start = 0
    aggressor, taker, auction, announced = NO_ID, NO_SIDE, False, False
    open_trades = booked_again = NONE  # the stamp's first hidden row with size left; a record
    for row in range(len(records)):
        time, action, side = records[row, R_TIME], records[row, R_ACTION], records[row, R_SIDE]
        price, size, order = records[row, R_PRICE], records[row, R_SIZE], records[row, R_ID]
        flags, source_row, first = records[row, R_FLAGS], records[row, R_ROW], written
        if row and time != records[row - 1, R_TIME]:
            stamp, stamp_start = row, written
            aggressor, taker, auction, announced = NO_ID, NO_SIDE, False, False
            open_trades = NONE
        if action >= A_HALT:
            written = _mark(records, row, tally, out, written)

        in_snapshot = flags & F_SNAPSHOT != 0 and action in (A_ADD, A_CLEAR)
        if action == A_CLEAR or (in_snapshot and not tally[IN_SNAPSHOT]):
            written = _clear(slots, tally, out, written, time, source_row)
            stamp = row
        if action < A_HALT:
            tally[IN_SNAPSHOT] = flags & F_SNAPSHOT != 0 or action == A_CLEAR
        if flags & F_MAYBE_BAD_BOOK and not tally[IN_GAP] and not in_snapshot:
            written = emit(out, written, time, GAP, NO_SIDE, 0, 0, 0, NO_ID, source_row)
            tally[GAPS] += 1
            tally[IN_GAP] = 1

        announced = action == A_TRADE or (action == A_FILL and announced)
        if action == A_TRADE:
            in_cross = habits.is_nasdaq and auction and side == NO_SIDE
            aggressor, taker = order if habits.names_aggressor else NO_ID, side
            hidden, auction = _match(slots, records, row, habits.is_nasdaq)
            auction |= in_cross
            side = NO_SIDE if taker == NO_SIDE else BID + ASK - taker
            if habits.is_ice and side == NO_SIDE and slots[find(slots, order), ID] != EMPTY:
                side = slots[find(slots, order), TAG]
            if hidden:
                kind = AUCTION if auction else HIDDEN
                written = emit(out, written, time, kind, side, price, 0, hidden, NO_ID, source_row)
                out[written - 1, AGGRESSOR] = aggressor
                if open_trades == NONE and side != NO_SIDE:
                    open_trades = written - 1
        elif action == A_FILL and habits.is_nasdaq and not announced:
            aggressor, taker, auction = NO_ID, NO_SIDE, True

        at, entry = find(slots, order), find(fills, order)
        known = slots[at, ID] != EMPTY
        was_filled = fills[entry, ID] != EMPTY and fills[entry, STAMP] == stamp
        old_side, old_price, old_size = slots[at, TAG], slots[at, PRICE], slots[at, SIZE] if known else 0
        if action == A_FILL:
            if not was_filled:
                put(fills, entry, order, NONE, NONE, stamp)
            if taker != NO_SIDE and (side == taker or order == aggressor != NO_ID):
                if fills[entry, FIRST_FILL] == NONE:
                    fills[entry, FIRST_FILL] = TOOK
            else:
                if known:
                    side, price = old_side, old_price
                elif side == NO_SIDE and taker != NO_SIDE:
                    side = BID + ASK - taker
                tally[UNKNOWN] += not known and not auction
                kind = AUCTION if auction else HIDDEN if side == NO_SIDE else FILL
                following[written] = NONE
                if known:
                    if fills[entry, FIRST_FILL] < 0:
                        fills[entry, FIRST_FILL] = written
                    else:
                        following[fills[entry, LAST_FILL]] = written
                    fills[entry, LAST_FILL] = written
                written = emit(out, written, time, kind, side, price, 0, size, order, source_row)
                out[written - 1, AGGRESSOR] = aggressor
        elif action <= A_MODIFY:
            # The order goes from (old_side, old_price, old_size) to (side, price, size).
            leaves, enters = CANCEL, SNAPSHOT if in_snapshot else ADD
            traded = 0
            if open_trades != NONE and not was_filled and action != A_ADD:
                at_side, at_price = (old_side, old_price) if known else (side, price)
                gone = min(size, old_size) if known else size
                if action == A_MODIFY:
                    gone = max(old_size - size, 0) if price == at_price else 0
                traded, by, open_trades = _claim_trades(out, open_trades, written, at_side, at_price, gone)
                if traded:
                    change = -traded if known else 0
                    written = emit(
                        out, written, time, FILL, at_side, at_price, change, traded, order, source_row
                    )
                    out[written - 1, AGGRESSOR] = by
                    tally[SPENT_TRADES] = 1
            if action == A_CANCEL:
                tally[OVERSIZED] += known and size > old_size
                if not known and not was_filled:
                    tally[UNKNOWN] += 1
                    if not traded:
                        shown = 0 if price == NO_PRICE else price
                        written = emit(out, written, time, CANCEL, side, shown, 0, 0, order, source_row)
                side, price, size = old_side, old_price, max(old_size - size, 0)
            elif price == NO_PRICE:  # a market order waiting for an auction has no level
                size = 0
            elif side == NO_SIDE:
                side, size = old_side, size if known else 0
            if action == A_ADD and known:
                tally[REUSED] += 1
                leaves = ADJUST
            elif action == A_MODIFY and not known:
                tally[UNKNOWN] += not was_filled
                enters = ADJUST
            stays = known and action != A_ADD and side == old_side and price == old_price
            if was_filled and known and action != A_ADD:
                # A modify states what is left after all the fills, which an iceberg has refilled.
                removed = old_size - size if action == A_CANCEL else old_size
                if fills[entry, FIRST_FILL] == TOOK:
                    leaves = ADJUST  # it was moved across the spread and traded: not withdrawn
                old_size -= _charge_fills(fills, entry, following, out, removed)
                if stays and size > old_size:
                    enters = ADJUST
            old_size -= traded if known else 0
            if habits.is_ice:
                if row == booked_again:
                    enters = ADJUST
                elif (was_filled or traded) and _is_booked_again(records, row, old_side, old_price, old_size):
                    leaves, booked_again = ADJUST, row + 1
            kept = min(old_size, size) if stays and (size <= old_size or enters == ADJUST) else 0
            if old_size > kept:
                change = kept - old_size
                written = emit(out, written, time, leaves, old_side, old_price, change, 0, order, source_row)
            if size > kept:
                written = emit(out, written, time, enters, side, price, size - kept, 0, order, source_row)
            if size:
                put(slots, at, order, price, size, side)
            elif known:
                remove(slots, at)
            tally[RESTING] += int(size > 0) - int(known)

        for unsettled in range(first, written):
            out[unsettled, SETTLED] = 0
            tally[UNSETTLED] = 1
        last = row + 1 == len(records)
        later = next_time if last else records[row + 1, R_TIME]
        if later - time > LONGEST_MESSAGE:
            tally[IN_SNAPSHOT] = 0
        if flags & F_LAST or later - time > LONGEST_MESSAGE or (in_snapshot and later != time):
            if tally[UNSETTLED] and written == stamp_start:
                written = emit(out, written, time, ADJUST, NO_SIDE, 0, 0, 0, NO_ID, source_row)
            if written > stamp_start:
                out[written - 1, SETTLED] = 1
            tally[UNSETTLED] = 0
    return written
