"""The compiled pass that follows each order from its placing to its end. `lives.Lives` owns its arrays.

An order is known by its id, or by its side, price and trader where the feed has no ids.
"""

import math
from typing import Any

from spoof_pipeline.book.chains import end_order, give_out_until, mark_dodgers
from spoof_pipeline.book.ladder import KEY, NEVER, SIZE, apply_diff, signed
from spoof_pipeline.book.lives_records import NONE, Book, Context, Found, Rules
from spoof_pipeline.book.order_pool import (
    ENDED,
    PLACED,
    STILL_RESTING,
    count_order,
    find,
    insert,
    mark_taken,
    remember,
    take_partner,
)
from spoof_pipeline.book.replay_kernel import DEPTH_LEVELS
from spoof_pipeline.compiled import kernel, part
from spoof_pipeline.diffs import (
    ADD,
    ASK,
    AUCTION,
    BID,
    CANCEL,
    FILL,
    GAP,
    NO_ID,
    NO_SIDE,
    SNAPSHOT,
    DiffArrays,
    Ints,
)


@part
def _apply(levels: Ints, counts: Ints, diffs: DiffArrays, row: int) -> int:
    now, side = diffs.time[row], diffs.side[row]
    return apply_diff(levels, counts, now, diffs.kind[row], side, diffs.price[row], diffs.change[row])


@part
def _note_book(book: Book, order: Any) -> None:
    """What the order finds on its side. `depth` is that of the five best levels."""
    side, unit = order["side"], book.state[0]["unit"]
    top, depth = book.counts[side] - 1, 0
    for level in range(min(top + 1, DEPTH_LEVELS)):
        depth += book.levels[side, top - level, SIZE]
    order["depth"] = depth / unit
    order["best"] = book.levels[side, top, SIZE] / unit if top >= 0 else 0
    order["behind"] = book.levels[side, top, KEY] - signed(side, order["price"]) if top >= 0 else 0
    order["mid"] = order["price"]
    if book.counts[BID] and book.counts[ASK]:
        bid, ask = book.levels[BID, book.counts[BID] - 1, KEY], -book.levels[ASK, book.counts[ASK] - 1, KEY]
        order["mid"] = (bid + ask) // 2


@part
def _begin(book: Book, rules: Rules, at: int) -> None:
    """Someone has placed this order: update the running means, and see whether it replaces another."""
    state, order = book.state[0], book.pool[at]
    now, own, has_id = state["now"], book.sides[order["side"]], order["order_id"] != NO_ID
    own["adds"] += 1
    own["add_gap"] += (min(now - own["last_add"], rules.pause) - own["add_gap"]) / min(
        own["adds"], rules.memory
    )
    own["last_add"] = now
    state["depths"] += 1
    log_depth = math.log(order["depth"] or order["amount"])
    state["log_depth"] += (log_depth - state["log_depth"]) / min(state["depths"], rules.memory)
    order["epoch"], order["depth"] = state["epoch"], math.exp(state["log_depth"])
    order["took"] = has_id and book.sides[1 - order["side"]]["aggressor"] == order["order_id"]

    last = book.pool[state["last_cancel"]]
    follows = state["last_cancel_seq"] == state["seq"] - 1 and last["cancelled_time"] == now
    if has_id and follows and last["key"] == order["key"] and last["side"] == order["side"]:  # an amendment
        order["earlier"] = state["last_cancel"]
        mark_taken(book, ENDED, last, now)
    else:
        order["earlier"] = take_partner(book, ENDED, at, now, rules.reaction, rules.chance)
    remember(book, PLACED, at)
    if order["earlier"] == NONE:
        count_order(book, order["amount"], PLACED, 1)
    else:
        book.waiting[book.pool[order["earlier"]]["turn"] & (len(book.waiting) - 1)]["order"] = NONE
        mark_taken(book, PLACED, order, STILL_RESTING)


@part
def _note_parties(book: Book, diffs: DiffArrays, context: Context, row: int, key: int, found: Found) -> bool:
    """Write an execution's resting party, and its aggressor if it has one. Say whether that one is new."""
    state, side = book.state[0], diffs.side[row]
    own, at, is_new = book.sides[side], find(book, key, 0, True), False
    own["last_fill_time"], own["last_fill_seq"] = state["now"], state["seq"]
    for number in range(1 if diffs.kind[row] == AUCTION else 2):
        party = found.parties[state["parties"]]
        state["parties"] += 1
        party["seq"] = party["placed_seq"] = state["seq"]
        party["time"] = party["placed_time"] = state["now"]
        party["price"], party["size"], party["passive"] = diffs.price[row], diffs.size[row], number == 0
        if party["passive"]:
            party["side"], party["hidden"] = side, max(diffs.size[row] + diffs.change[row], 0)
            party["trader"], party["order_id"], untouched = context.trader[row], diffs.order_id[row], True
            if at != NONE:
                order = book.pool[at]
                party["placed_seq"], party["placed_time"] = order["placed_seq"], order["placed_time"]
                party["trader"], untouched = max(party["trader"], order["trader"]), order["filled"] == 0
            party["first"] = untouched and book.last_filled[party["trader"], side] != key
            book.last_filled[party["trader"], side] = key
        else:
            party["side"], party["hidden"] = 1 - side, 0
            party["trader"], party["order_id"] = context.other_trader[row], diffs.other_order_id[row]
            aggressor = state["now"] + party["trader"] if party["order_id"] == NO_ID else party["order_id"]
            party["first"] = is_new = aggressor != own["aggressor"]
            own["aggressor"] = aggressor
    return is_new


@part
def _remove(book: Book, rules: Rules, kind: int, key: int, wanted: int, period: int) -> None:
    """Take volume from the orders under a key: a fill from the oldest, anything else from the likest."""
    is_trade = kind in (FILL, AUCTION)
    while wanted > 0:
        at = find(book, key, wanted, is_trade)
        if at == NONE:  # it is older than the feed
            break
        order = book.pool[at]
        taken = min(wanted, order["left"])
        wanted, left = wanted - taken, order["left"] - taken
        order["left"], order["filled"] = left, order["filled"] + taken * is_trade
        if left and (kind != CANCEL or taken < left):
            continue
        if left:  # most of it is withdrawn, and the rest stays as volume without a history
            rest = book.pool[insert(book, key, left)]
            rest["side"], rest["trader"], rest["filled"] = order["side"], order["trader"], order["filled"]
            rest["placed_seq"], rest["placed_time"] = order["placed_seq"], order["placed_time"]
        end_order(book, rules, at, taken * (kind == CANCEL), period)


@kernel
def follow_orders(book: Book, rules: Rules, diffs: DiffArrays, context: Context, found: Found) -> None:
    """Follow a chunk of rows. A chunk without rows ends the day, and with it the chains that still rest."""
    state, rows = book.state[0], len(diffs.time)
    for row in range(rows):
        now, kind, side, period = diffs.time[row], diffs.kind[row], diffs.side[row], context.period[row]
        state["seq"] += 1
        if now > state["now"]:
            if period != NEVER:
                state["trading_time"] += now - max(state["now"], period)
            state["resolution"], state["now"] = min(state["resolution"], now - state["now"]), now
            give_out_until(book, rules, now - rules.reaction, found)
        if kind in (GAP, SNAPSHOT):
            state["epoch"], state["in_gap"] = state["epoch"] + 1, kind == GAP
        if side == NO_SIDE:
            continue
        key, change, trader = diffs.order_id[row], diffs.change[row], context.trader[row]
        if key == NO_ID:
            key = ((diffs.price[row] << 1) + side) ^ (trader << 48)
        if FILL <= kind <= AUCTION and _note_parties(book, diffs, context, row, key, found):
            state["trades"] += 1
            mark_dodgers(book, rules, side)
        at = NONE
        if change > 0:
            at = insert(book, key, change)
            order = book.pool[at]
            order["order_id"], order["side"], order["price"] = diffs.order_id[row], side, diffs.price[row]
            order["trader"], order["owner"] = trader, book.owners[trader]
            order["placed_seq"], order["placed_time"], order["period"] = state["seq"], now, period
            _note_book(book, order)
        ahead = _apply(book.levels, book.counts, diffs, row) if change else 0
        if change < 0:
            _remove(book, rules, kind, key, -change, period)
        elif change and kind == ADD and not state["in_gap"]:
            book.pool[at]["ahead"] = ahead
            _begin(book, rules, at)
    if not rows:
        give_out_until(book, rules, STILL_RESTING, found)
        for at in context.resting:
            end_order(book, rules, at, 0, book.pool[at]["period"])
        give_out_until(book, rules, STILL_RESTING, found)
