"""The compiled pass that follows each order from its placing to its end. `orders.OrderFollower` runs it.

An order is known by its id, or by its side, price and trader where the feed has no ids. Resting orders are
records in a pool, found through a hash table with doubly linked buckets. Prices and sizes are in the feed's
own units.
"""

from typing import Any, NamedTuple

import numpy as np

from spoof_pipeline import diffs as d
from spoof_pipeline.book.ladder import KEY, NEVER, SIZE, apply_diff, indicative_price, is_crossed, signed
from spoof_pipeline.compiled import kernel, part, record
from spoof_pipeline.diffs import DiffArrays, Ints

# Why a stretch ended, as `schemas.orders.REASONS`.
CANCELLED, REDUCED, FILLED, EXPIRED, UNSEEN, RESTING = range(6)
NONE = -1  # no record
BUCKET_BITS = 18
_NEWEST, _OLDEST = 0, 1
_MOST_COMPARED = 64  # orders at one price that a cancel without an id is matched against

# A row of `orders`.
STRETCH = record(
    "order_id trader side price size filled cancelled placed_seq placed_time start_time end_seq end_time "
    "reason distance levels_ahead best_size mid_price shift",
    "mean_distance",
)
# Beside each resting order. `newer` and `older` link its bucket. `epoch` counts the breaks in the feed before
# it, and is NONE for volume that nobody was seen to place. `best_integral` is that of its side as it came.
ENTRY = record("key left newer older epoch trading", "best_integral")
# One party to one execution. `first` marks its order's first.
PARTY = record("seq time side price size hidden trader order_id placed_seq placed_time passive first")
# `best_integral` is the integral over time of the best price, less `origin`.
SIDE = record("aggressor origin", "best_integral")
STATE = record("seq now epoch in_gap free fresh in_use stretches parties")


class Following(NamedTuple):
    """Everything that is carried from one chunk to the next."""

    state: np.ndarray  # one STATE
    sides: np.ndarray  # SIDE
    levels: Ints  # of a `Ladder`
    counts: Ints
    pool: np.ndarray  # STRETCH
    entries: np.ndarray  # ENTRY, beside the pool
    buckets: np.ndarray  # [bucket, (newest, oldest)]
    last_filled: Ints  # [trader, side]: the key of the last order filled. The last row is for no trader


class Context(NamedTuple):
    """For each row of a chunk: its traders' numbers, and the start of its trading period or NEVER."""

    trader: Ints
    other_trader: Ints
    period: Ints


@part
def bucket_of(key: int) -> Any:
    return np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - BUCKET_BITS))


@part
def _insert(book: Following, key: int) -> int:
    state, bucket = book.state[0], bucket_of(key)
    if state["free"] == NONE:
        at = state["fresh"]
        state["fresh"] += 1
    else:
        at = state["free"]
        state["free"] = book.entries[at]["older"]
    state["in_use"] += 1
    entry, newest = book.entries[at], book.buckets[bucket, _NEWEST]
    entry["key"], entry["newer"], entry["older"] = key, NONE, newest
    if newest == NONE:
        book.buckets[bucket, _OLDEST] = at
    else:
        book.entries[newest]["newer"] = at
    book.buckets[bucket, _NEWEST] = at
    return at


@part
def _release(book: Following, at: int) -> None:
    state, entry = book.state[0], book.entries[at]
    bucket = bucket_of(entry["key"])
    if entry["newer"] == NONE:
        book.buckets[bucket, _NEWEST] = entry["older"]
    else:
        book.entries[entry["newer"]]["older"] = entry["older"]
    if entry["older"] == NONE:
        book.buckets[bucket, _OLDEST] = entry["newer"]
    else:
        book.entries[entry["older"]]["newer"] = entry["newer"]
    entry["older"], state["free"] = state["free"], at
    state["in_use"] -= 1


@part
def _find(book: Following, key: int, size: int, oldest: bool) -> int:
    """The oldest order under the key, or else the nearest in size among the newest. NONE if it has none."""
    at, best = book.buckets[bucket_of(key), _OLDEST if oldest else _NEWEST], NONE
    misfit, compared = np.inf, 0
    while at != NONE and compared < _MOST_COMPARED:
        entry = book.entries[at]
        if entry["key"] == key:
            if oldest or entry["left"] == size:
                return at
            ratio, compared = max(entry["left"] / size, size / entry["left"]), compared + 1
            if ratio < misfit:
                best, misfit = at, ratio
        at = entry["newer"] if oldest else entry["older"]
    return best


@part
def _start(book: Following, at: int, size: int, period: int) -> None:
    """A stretch begins, for a new order or for the rest of a reduced one."""
    order, entry = book.pool[at], book.entries[at]
    order["size"], order["filled"], order["start_time"] = size, 0, book.state[0]["now"]
    order["cancelled"], order["shift"], order["reason"] = 0, NONE, RESTING
    entry["left"], entry["trading"] = size, period != NEVER
    entry["best_integral"] = book.sides[order["side"]]["best_integral"]


@part
def _place(book: Following, diffs: DiffArrays, context: Context, row: int, key: int) -> int:
    state, side, at = book.state[0], diffs.side[row], _insert(book, key)
    order, top = book.pool[at], book.counts[side] - 1
    order["order_id"], order["side"], order["price"] = diffs.order_id[row], side, diffs.price[row]
    order["trader"], order["placed_seq"], order["placed_time"] = (
        context.trader[row],
        state["seq"],
        state["now"],
    )
    order["best_size"] = book.levels[side, top, SIZE] if top >= 0 else 0
    order["distance"] = book.levels[side, top, KEY] - signed(side, order["price"]) if top >= 0 else 0
    order["mid_price"] = order["price"]
    if book.counts[d.BID] and book.counts[d.ASK]:
        bid, ask = (
            book.levels[d.BID, book.counts[d.BID] - 1, KEY],
            -book.levels[d.ASK, book.counts[d.ASK] - 1, KEY],
        )
        order["mid_price"] = (bid + ask) // 2
    book.entries[at]["epoch"] = state["epoch"] if diffs.kind[row] == d.ADD and not state["in_gap"] else NONE
    _start(book, at, diffs.change[row], context.period[row])
    return at


@part
def _write(book: Following, at: int, stretches: np.ndarray) -> Any:
    """Copy out the order's stretch, as it is now."""
    state, order = book.state[0], book.pool[at]
    own, life = book.sides[order["side"]], state["now"] - order["start_time"]
    order["end_seq"], order["end_time"], order["mean_distance"] = state["seq"], state["now"], 0.0
    if life:
        best = (own["best_integral"] - book.entries[at]["best_integral"]) / life
        order["mean_distance"] = max(best + (own["origin"] - signed(order["side"], order["price"])), 0.0)
    stretches[state["stretches"]] = order
    state["stretches"] += 1
    return stretches[state["stretches"] - 1]


@part
def _remove(
    book: Following, kind: int, key: int, wanted: int, period: int, shift: int, stretches: np.ndarray
) -> None:
    """Take volume from the orders under a key: a fill from the oldest, anything else from the likest."""
    is_trade = kind in (d.FILL, d.AUCTION)
    while wanted > 0:
        at = _find(book, key, wanted, is_trade)
        if at == NONE:  # it is older than the feed
            break
        entry = book.entries[at]
        taken = min(wanted, entry["left"])
        wanted, entry["left"] = wanted - taken, entry["left"] - taken
        book.pool[at]["filled"] += taken * is_trade
        if is_trade and entry["left"]:
            continue
        stretch = _write(book, at, stretches)
        if is_trade:
            stretch["reason"] = FILLED
        elif kind != d.CANCEL or entry["epoch"] != book.state[0]["epoch"]:
            stretch["reason"] = UNSEEN
        else:
            stretch["cancelled"], stretch["shift"] = taken, shift
            stretch["reason"] = REDUCED if entry["left"] else CANCELLED
            if entry["trading"] and period == NEVER:
                stretch["reason"] = EXPIRED
        if entry["left"]:
            _start(book, at, entry["left"], period)
        else:
            _release(book, at)


@part
def _note_parties(
    book: Following, diffs: DiffArrays, context: Context, row: int, key: int, parties: np.ndarray
) -> None:
    """Write an execution's resting party, and its aggressor if it has one."""
    state, side = book.state[0], diffs.side[row]
    own, at = book.sides[side], _find(book, key, 0, True)
    for number in range(1 if diffs.kind[row] == d.AUCTION else 2):
        party = parties[state["parties"]]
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
            aggressor = state["now"] + party["trader"] if party["order_id"] == d.NO_ID else party["order_id"]
            party["first"], own["aggressor"] = aggressor != own["aggressor"], aggressor


@part
def _pass_time(book: Following, now: int) -> None:
    state = book.state[0]
    for side in range(2):
        own = book.sides[side]
        if book.counts[side]:
            best = book.levels[side, book.counts[side] - 1, KEY]
            if own["origin"] == NEVER:
                own["origin"] = best
            own["best_integral"] += float(best - own["origin"]) * (now - state["now"])
    state["now"] = now


@kernel
def follow_orders(
    book: Following, diffs: DiffArrays, context: Context, stretches: np.ndarray, parties: np.ndarray
) -> None:
    """Follow a chunk of rows, and write the stretches that end and the parties to its executions."""
    state = book.state[0]
    for row in range(len(diffs.time)):
        now, kind, side, period = diffs.time[row], diffs.kind[row], diffs.side[row], context.period[row]
        state["seq"] += 1
        if now > state["now"]:
            _pass_time(book, now)
        if kind in (d.GAP, d.SNAPSHOT):
            state["epoch"], state["in_gap"] = state["epoch"] + 1, kind == d.GAP
        if side == d.NO_SIDE:
            continue
        key, price, change = diffs.order_id[row], diffs.price[row], diffs.change[row]
        if key == d.NO_ID:
            key = ((price << 1) + side) ^ (context.trader[row] << 48)
        if d.FILL <= kind <= d.AUCTION:
            _note_parties(book, diffs, context, row, key, parties)
        if change > 0:
            order = book.pool[_place(book, diffs, context, row, key)]
            order["levels_ahead"] = apply_diff(book.levels, book.counts, now, kind, side, price, change)
        elif change:
            in_call = kind == d.CANCEL and period == NEVER and is_crossed(book.levels, book.counts)
            before, shift = indicative_price(book.levels, book.counts) if in_call else 0, NONE
            apply_diff(book.levels, book.counts, now, kind, side, price, change)
            if in_call and book.counts[side] and signed(side, price - before) >= 0:
                shift = max(signed(side, before - indicative_price(book.levels, book.counts)), 0)
            _remove(book, kind, key, -change, period, shift, stretches)


@kernel
def resting_orders(book: Following) -> np.ndarray:
    """The stretches that have not ended, as they are now, in no order."""
    state = book.state[0]
    stretches, state["stretches"] = np.empty(state["in_use"], STRETCH), 0
    for at in range(state["fresh"]):
        if book.entries[at]["left"]:
            _write(book, at, stretches)
    return stretches
