"""The compiled pass over a day's diffs. `replay.Replay` owns its records and explains its results."""

from typing import Any, NamedTuple

import numpy as np

from spoof_pipeline.book.ladder import (
    KEY,
    NEVER,
    SIZE,
    STALE_AFTER,
    STALE_LEVELS,
    apply_diff,
    is_crossed,
    signed,
)
from spoof_pipeline.compiled import kernel, part
from spoof_pipeline.diffs import (
    ADD,
    ASK,
    AUCTION,
    BID,
    CANCEL,
    FILL,
    GAP,
    HALT,
    HIDDEN,
    NO_ID,
    RESUME,
    SECOND,
    SNAPSHOT,
    DiffArrays,
    Ints,
)

TRADING, CROSSED, ONE_SIDED, HALTED, IN_GAP, CLOSED, SILENT = range(7)  # as `schemas.book.STATE_NAMES`
DEPTH_LEVELS = 5  # the occupied levels that make up a side's "depth"
ORDER_SPAN = SECOND // 10  # fills under one aggressor id are one market order for this long
_LOOK_BACK = 16  # market orders whose fills may be interleaved

TOP_ROW, TOP_BID, TOP_BID_SIZE, TOP_ASK, TOP_ASK_SIZE, TOP_STATE = range(6)  # first axis of `tops`

# What carries the replay from one chunk to the next.
MEMORY = np.dtype(
    [
        ("rows", "i8"),  # replayed before this chunk
        ("now", "i8"),
        ("last_row_time", "i8"),
        ("state", "i8"),
        ("is_halted", "?"),
        ("is_in_gap", "?"),
        ("awaits_trade", "?"),  # continuous trading starts with the next trade
        ("was_crossed", "?"),  # at the end of the previous stamp
        ("next_bound", "i8"),  # odd during trading hours
        ("period_start", "i8"),
        ("crosser_side", "i8"),  # of the order that crossed the book at this stamp; -1 if none did
        ("crosser_price", "i8"),
        ("crosser_id", "i8"),
        ("sound_best", "i8", 2),  # the best prices when the book was last uncrossed
        ("shown", "i8", TOP_STATE + 1),  # the last top of book that was written
        ("tops", "i8"),  # how many of each the output holds
        ("periods", "i8"),
        ("orders", "i8"),
        # The counts of `data_quality`.
        ("time_in_state", "i8", SILENT + 1),
        ("opening_call", "i8"),
        ("placed", "i8", 2),
        ("placed_volume", "f8", 2),
        ("removals", "i8"),
        ("hidden_trades", "i8"),
        ("trades_set_aside", "i8"),
        ("has_traded", "?"),
        ("trades_off_best", "i8"),
        ("off_best_since", "i8", 2),  # the first of a side's run of market orders away from the best price
        ("trades_without_book", "i8"),
        ("last_without_book", "i8"),  # the time of the last of those
    ],
    align=True,
)

# A market order. `side` is the side that was hit, and `best` and `depth` are those of the book that it met.
ORDER = np.dtype(
    [
        *((name, "i8") for name in ("row", "time", "side", "id", "size", "fills", "walk")),
        ("best", "i8", 2),
        ("depth", "i8", 2),
        ("value", "f8"),
        ("level_gap", "f8"),
    ],
    align=True,
)


class Day(NamedTuple):
    """The book, and the rules of one day."""

    levels: Ints
    counts: Ints
    bounds: Ints  # open, close, open, close... and last a time that never comes
    max_silence: int
    unit: float  # size units in one share or contract


class Output(NamedTuple):
    """Room for what a chunk gives. The last two have an element for each row."""

    tops: Ints
    periods: Ints
    orders: np.ndarray  # of ORDER; it starts with those that may still get fills
    period: Ints
    order_of_fill: Ints


def new_memory() -> Any:
    memory = np.zeros(1, MEMORY)[0]
    for name in ("now", "period_start", "sound_best", "shown", "last_without_book", "off_best_since"):
        memory[name] = NEVER
    memory["state"], memory["awaits_trade"], memory["crosser_side"] = CLOSED, True, -1
    return memory


@part
def _state(levels: Ints, counts: Ints, memory: Any) -> int:
    if memory.is_in_gap:
        return IN_GAP
    if memory.is_halted:
        return HALTED
    if memory.next_bound % 2 == 0:
        return CLOSED
    if is_crossed(levels, counts):
        return CROSSED
    if memory.awaits_trade:
        return CLOSED
    return TRADING if counts[BID] > 0 and counts[ASK] > 0 else ONE_SIDED


@part
def _end_period(memory: Any, periods: Ints) -> None:
    if memory.period_start != NEVER:
        periods[memory.periods, 0] = memory.period_start
        periods[memory.periods, 1] = memory.now
        memory.periods += 1
        memory.period_start = NEVER


@part
def _open_order(levels: Ints, counts: Ints, memory: Any, order: Any) -> None:
    """Note the prices, the depth and the spacing of the book that a market order meets."""
    spans, gaps = 0.0, 0
    for which in range(2):
        top = counts[which] - 1
        shown = min(top + 1, DEPTH_LEVELS)
        order.best[which] = memory.sound_best[which]
        for level in range(shown):
            order.depth[which] += levels[which, top - level, SIZE]
        if shown > 1:
            spans += levels[which, top, KEY] - levels[which, top - shown + 1, KEY]
            gaps += shown - 1
    order.level_gap = spans / gaps if gaps else np.nan


@part
def _check_price(memory: Any, time: int, side: int, price: int) -> None:
    """Count a market order that starts away from the best price, if those before it have for a while.

    A feed that shows the book at intervals lags its trades, but catches up. A wrong book does not.
    """
    if price == memory.sound_best[side]:
        memory.off_best_since[side] = NEVER
    elif memory.off_best_since[side] == NEVER:
        memory.off_best_since[side] = time
    else:
        memory.trades_off_best += time - memory.off_best_since[side] >= STALE_AFTER


@part
def _order_under_way(orders: np.ndarray, count: int, time: int, side: int, aggressor: int) -> int:
    """The market order that a fill continues, or `count` if it starts one."""
    earliest = time if aggressor == NO_ID else time - ORDER_SPAN
    for at in range(count - 1, max(count - _LOOK_BACK, 0) - 1, -1):
        if orders[at].time < earliest:
            break
        if orders[at].side == side and orders[at].id == aggressor:
            return at
    return count


@kernel
def replay_rows(rows: DiffArrays, day: Day, memory: Any, out: Output) -> None:
    """Apply the rows to the book, and fill `out`. `memory` is a MEMORY record."""
    levels, counts, bounds, max_silence, unit = day
    tops, periods, orders, period, order_of_fill = out
    time, kind, side, prices, changes, size, order_id, other_order_id, settled = rows
    sound_best, shown, time_in_state = memory.sound_best, memory.shown, memory.time_in_state
    for row in range(len(time)):
        now, what, which, price, change = time[row], kind[row], side[row], prices[row], changes[row]

        # Let time pass, stopping at each open and close. A state counts only if it lasts.
        if now > memory.now:
            if memory.now == NEVER:
                memory.now = memory.last_row_time = now
            silent = now - memory.last_row_time > max_silence
            while True:
                bound = bounds[memory.next_bound]
                until = min(now, bound)
                if until > memory.now:
                    state = SILENT if silent and memory.state == TRADING else memory.state
                    if state != TRADING:
                        _end_period(memory, periods)
                    elif memory.period_start == NEVER:
                        memory.period_start = memory.now
                    time_in_state[state] += until - memory.now
                    memory.now = until
                if bound > now:
                    break
                memory.next_bound += 1
                memory.awaits_trade = True
                memory.state = _state(levels, counts, memory)
            memory.was_crossed = is_crossed(levels, counts)
            memory.last_row_time = now
            memory.crosser_side = -1

        if what == FILL:
            order_of_fill[row] = -1
            is_open = memory.next_bound % 2 == 1 and not memory.is_halted
            if memory.was_crossed or memory.is_in_gap or not is_open:
                memory.trades_set_aside += 1
                memory.awaits_trade = True
                if is_open and now - ORDER_SPAN > memory.last_without_book:
                    memory.trades_without_book += 1
                    memory.last_without_book = now
            elif not (
                # Some feeds book an aggressor before they match it. Its own fills are no market order.
                which == memory.crosser_side
                and price == memory.crosser_price
                and order_id[row] == memory.crosser_id
            ):
                memory.awaits_trade, memory.has_traded = False, True
                at = _order_under_way(orders, memory.orders, now, which, other_order_id[row])
                order = orders[at]
                if at == memory.orders:
                    memory.orders += 1
                    order.row, order.time = memory.rows + row, now
                    order.side, order.id = which, other_order_id[row]
                    _open_order(levels, counts, memory, order)
                    _check_price(memory, now, which, price)
                order.size += size[row]
                order.fills += 1
                order.value += price * (size[row] / unit)
                order_of_fill[row] = order.row
                first_best = order.best[which]
                if change and counts[which] and first_best != NEVER:
                    walk = signed(which, first_best) - levels[which, counts[which] - 1, KEY]
                    order.walk = max(order.walk, walk)
        elif what >= HIDDEN:
            if what == HIDDEN:
                memory.hidden_trades += 1
            elif what == SNAPSHOT:
                memory.is_in_gap = False
            elif what == RESUME:
                memory.is_halted = False
            elif what in (AUCTION, GAP, HALT):
                _end_period(memory, periods)
                memory.awaits_trade = True
                memory.trades_set_aside += what == AUCTION
                memory.is_in_gap |= what == GAP
                memory.is_halted |= what == HALT
        memory.removals += (what == CANCEL) | (what == FILL)

        ahead = apply_diff(levels, counts, now, what, which, price, change) if change else 0
        period[row] = memory.period_start
        if what == ADD and memory.state == TRADING:
            memory.placed[which] += 1
            memory.placed_volume[which] += change / unit

        bid, bid_size, ask, ask_size = NEVER, 0, NEVER, 0
        if counts[BID]:
            bid, bid_size = levels[BID, counts[BID] - 1, KEY], levels[BID, counts[BID] - 1, SIZE]
        if counts[ASK]:
            ask, ask_size = -levels[ASK, counts[ASK] - 1, KEY], levels[ASK, counts[ASK] - 1, SIZE]
        if bid_size == 0 or ask_size == 0 or bid < ask:
            sound_best[BID], sound_best[ASK] = bid, ask
            if not memory.has_traded and memory.trades_set_aside and not counts[STALE_LEVELS]:
                memory.opening_call = time_in_state[CROSSED]  # an auction has uncrossed the book
        elif what == ADD and ahead == 0:
            memory.crosser_side, memory.crosser_price, memory.crosser_id = which, price, order_id[row]
        if not settled[row]:
            continue
        state = memory.state = _state(levels, counts, memory)
        if (
            bid_size != shown[TOP_BID_SIZE]
            or ask_size != shown[TOP_ASK_SIZE]
            or bid != shown[TOP_BID]
            or ask != shown[TOP_ASK]
            or state != shown[TOP_STATE]
        ):
            top = memory.tops
            memory.tops += 1
            tops[TOP_ROW, top] = row
            tops[TOP_BID, top] = shown[TOP_BID] = bid
            tops[TOP_BID_SIZE, top] = shown[TOP_BID_SIZE] = bid_size
            tops[TOP_ASK, top] = shown[TOP_ASK] = ask
            tops[TOP_ASK_SIZE, top] = shown[TOP_ASK_SIZE] = ask_size
            tops[TOP_STATE, top] = shown[TOP_STATE] = state
    memory.rows += len(time)
