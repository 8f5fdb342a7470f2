"""Chains of orders for compiled code. An order that replaces another points back to it, and so a chain forms.

When an order leaves the book, its chain waits a moment for a replacement. If none comes, it is given out.
"""

import math
from typing import Any

from spoof_pipeline.book.ladder import NEVER, signed
from spoof_pipeline.book.lives_records import NONE, Book, Found, Rules
from spoof_pipeline.book.order_pool import (
    ENDED,
    PLACED,
    count_order,
    mark_taken,
    octave_of,
    opposite_volume,
    release,
    remember,
    share,
    size_bucket,
    take_partner,
    unlink,
)
from spoof_pipeline.book.traders import NOBODY
from spoof_pipeline.compiled import part
from spoof_pipeline.diffs import SECOND


@part
def end_order(book: Book, rules: Rules, at: int, cancelled: int, period: int) -> None:
    """The order has left the book, `cancelled` of it by a cancel."""
    state, order = book.state[0], book.pool[at]
    now, own, other = state["now"], book.sides[order["side"]], book.sides[1 - order["side"]]
    unlink(book, order)
    order["left"] = 0
    mark_taken(book, PLACED, order, now)
    if order["epoch"] == state["epoch"] and (cancelled or order["filled"]):
        order["cancelled"] = cancelled
        remember(book, ENDED, at)
        state["ended"] += 1
        habit = book.habits[order["trader"], int(order["amount"] >= rules.smallest * order["depth"])]
        habit["orders"] += 1
        if order["trader"] != NOBODY:
            habit["filled"] += order["filled"] > 0
            habit["log_lifetime_sum"] += math.log((now - order["placed_time"] + state["resolution"]) / SECOND)
        if order["filled"] > cancelled:
            book.like_fills[size_bucket(order["amount"], 2 * order["owner"] + order["side"])] = now
    if order["cancelled"]:
        order["cancelled_seq"], order["cancelled_time"] = state["seq"], now
        order["own_trade"] = own["last_fill_time"] if own["last_fill_seq"] > order["placed_seq"] else NEVER
        order["other_trade"] = (
            other["last_fill_time"] if other["last_fill_seq"] > order["placed_seq"] else NEVER
        )
        order["opposite"] = opposite_volume(book, order, rules.chance)
        state["last_cancel"], state["last_cancel_seq"] = at, state["seq"]
    order["turn"] = state["waiting_to"]
    state["waiting_to"] += 1
    entry = book.waiting[order["turn"] & (len(book.waiting) - 1)]
    entry["order"], entry["side"], entry["period"], entry["end_time"] = at, order["side"], period, now
    entry["own_trade"], entry["other_trade"], entry["dodged"] = (
        own["last_fill_time"],
        other["last_fill_time"],
        0,
    )
    entry["trading_time"], entry["trades"], entry["ended"] = (
        state["trading_time"],
        state["trades"],
        state["ended"],
    )


@part
def mark_dodgers(book: Book, rules: Rules, side: int) -> None:
    """A market order hits this side: note it on the chains that have only just left."""
    state = book.state[0]
    for turn in range(state["waiting_to"] - 1, state["waiting_from"] - 1, -1):
        entry = book.waiting[turn & (len(book.waiting) - 1)]
        if state["now"] - entry["end_time"] > rules.flip + state["resolution"]:
            break
        if entry["side"] == side:
            if entry["dodged"]:
                break
            entry["dodged"] = 1


@part
def _copy_leg(order: Any, leg: Any) -> None:
    leg["order_id"], leg["trader"], leg["price"] = order["order_id"], order["trader"], order["price"]
    leg["size"], leg["filled"], leg["cancelled"] = order["size"], order["filled"], order["cancelled"]
    leg["ahead"], leg["behind"], leg["mid"] = order["ahead"], order["behind"], order["mid"]
    leg["placed_seq"], leg["placed_time"] = order["placed_seq"], order["placed_time"]
    leg["cancelled_seq"], leg["cancelled_time"] = order["cancelled_seq"], order["cancelled_time"]
    leg["own_trade"], leg["other_trade"] = order["own_trade"], order["other_trade"]
    leg["period"] = order["period"]


@part
def _describe(book: Book, first: Any, entry: Any, chain: Any) -> None:
    """What a chain takes from its first order, from the moment that it ended, and from the day so far.

    - `popularity`: the share of its exact size among the orders of its octave that were not withdrawn.
    - `like_fill_chance`: how many strangers' orders of its size are expected since one like it was filled.
    """
    state, side, amount = book.state[0], first["side"], first["amount"]
    chain["side"], chain["owner"], chain["start_time"] = side, first["owner"], first["placed_time"]
    chain["best"], chain["depth"] = first["best"], first["depth"]
    chain["took"], chain["improved"] = first["took"], first["behind"] < 0
    chain["end_time"], chain["dodged"], chain["resolution"] = (
        entry["end_time"],
        entry["dodged"],
        state["resolution"],
    )
    chain["own_trade"], chain["other_trade"] = entry["own_trade"], entry["other_trade"]
    chain["trading_time"], chain["trades"], chain["ended"] = (
        entry["trading_time"],
        entry["trades"],
        entry["ended"],
    )

    count_order(book, amount, ENDED, 1)
    exact, near = size_bucket(amount, 0), octave_of(amount)
    chain["exact_share"] = share(book, book.by_size[exact, PLACED])
    chain["octave_share"] = share(book, book.by_octave[near, PLACED])
    kept = max(book.by_size[exact, PLACED] - book.by_size[exact, ENDED], 0) + 1
    chain["popularity"] = kept / max(book.by_octave[near, PLACED] - book.by_octave[near, ENDED] + 2, kept)
    owned = book.habits[first["trader"], 0]["orders"] + book.habits[first["trader"], 1]["orders"]
    chain["owner_share"] = (owned + 1) / (state["ended"] + 1)
    since = entry["end_time"] - book.like_fills[size_bucket(amount, 2 * first["owner"] + side)]
    chain["like_fill_chance"] = (
        since * chain["octave_share"] * chain["popularity"] / (book.sides[side]["add_gap"] + 1)
    )


@part
def _give_out(book: Book, entry: Any, found: Found) -> None:
    """Write a chain and its cancelled orders, unless most of it was filled."""
    state, last = book.state[0], book.pool[entry["order"]]
    at, legs, placed, filled = entry["order"], 0, 0.0, 0.0
    while at != NONE:
        order = book.pool[at]
        legs += order["cancelled"] > 0
        placed, filled = placed + order["amount"], filled + order["filled"] / state["unit"]
        at = order["earlier"]
    # An order that is taken out after trading has stopped was withdrawn from nobody's sight.
    expired = legs == 1 and last["period"] != NEVER and entry["period"] == NEVER
    if not legs or 2 * filled > placed or expired:
        return

    at, place, first, chased = entry["order"], state["legs"] + legs, last, False
    volume = ahead = opposite = lived = 0.0
    while at != NONE:
        order = book.pool[at]
        if order["cancelled"]:
            place, first = place - 1, order
            _copy_leg(order, found.legs[place])
            life = order["cancelled_time"] - order["placed_time"] + 1.0
            volume, lived = volume + order["amount"], lived + life
            ahead, opposite = ahead + life * order["ahead"], opposite + life * order["opposite"]
        at = order["earlier"]
        if at != NONE:  # it chased the price if it moved up, and further than it came nearer to the best
            step = signed(order["side"], order["price"] - book.pool[at]["price"])
            chased |= step > max(book.pool[at]["behind"] - order["behind"], 0)

    chain = found.chains[state["chains"]]
    state["chains"], state["legs"] = state["chains"] + 1, state["legs"] + legs
    chain["legs"], chain["chased"], chain["size"] = legs, chased, volume / legs
    chain["trading"] = entry["period"] != NEVER or last["period"] != NEVER
    chain["filled_share"], chain["ahead"], chain["opposite"] = (
        filled / placed,
        ahead / lived,
        opposite / lived,
    )
    _describe(book, first, entry, chain)


@part
def give_out_until(book: Book, rules: Rules, until: int, found: Found) -> None:
    """Settle the chains that ended before this time."""
    state = book.state[0]
    while state["waiting_from"] < state["waiting_to"]:
        entry = book.waiting[state["waiting_from"] & (len(book.waiting) - 1)]
        if entry["end_time"] >= until:
            break
        state["waiting_from"] += 1
        at, later = entry["order"], NONE
        if at != NONE and book.pool[at]["cancelled"]:
            # The new order may have come first. Then the two overlap only briefly, or they would be layers.
            overlap = min(
                rules.reaction, int(rules.chance * (entry["end_time"] - book.pool[at]["placed_time"]))
            )
            later = take_partner(book, PLACED, at, entry["end_time"], overlap, rules.chance)
        if later != NONE:
            book.pool[later]["earlier"] = at
            count_order(book, book.pool[later]["amount"], PLACED, -1)
        elif at != NONE:
            _give_out(book, entry, found)
            while at != NONE:
                release(book, at)
                at = book.pool[at]["earlier"]
