"""The join to a feed that has order ids.

Both the log's orders and the feed's are cut into *stays*: the spells that an order rests at one price,
unchanged by its owner. Two stays are compared at their start, their first fill and their end. Once a stay is
matched, all rows of the feed's order are the account's.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spoof_pipeline.compiled import inlined, kernel
from spoof_pipeline.diffs import ADD, ADJUST, CANCEL, FILL, HIDDEN, NO_ID, SNAPSHOT, DayFeed, Floats, Ints
from spoof_pipeline.feeds.order_log.book_rows import ROW
from spoof_pipeline.feeds.order_log.chains import Records, mixed
from spoof_pipeline.own_orders.matching import (
    ANY_TIME,
    NOBODY,
    Timeline,
    gather,
    is_trade,
    match_probabilities,
    owners,
)
from spoof_pipeline.own_orders.naming import Naming

_START, _FIRST_FILL, _END = range(3)  # the moments of a stay
_NEVER, _UNSEEN = 0, 1  # in place of a time
_STAY = np.dtype(
    [
        *((name, np.int64) for name in ("order", "side", "price")),
        ("time", np.int64, 3),
        ("amount", np.int64, 3),  # its size, all that was filled, and what was withdrawn
    ]
)
_EVIDENCE = 100.0  # a moment that agrees raises the odds so many times, and one that does not lowers them
_BEST_PRIOR_ODDS = 20.0  # that an order of the log is in the feed at all


@kernel
def _lives(rows: Records) -> Ints:
    """Number the orders among rows sorted by id. An id booked again after it left is another order."""
    life, held, count = np.empty(len(rows), np.int64), 0, -1
    for at in range(len(rows)):
        row, before = rows[at], rows[at - 1]
        if (
            at == 0
            or row.order_id != before.order_id
            or (held <= 0 and row.kind == ADD and row.time > before.time)
        ):
            held, count = 0, count + 1
        held += row.change
        life[at] = count
    return life


@inlined
def _open(stays: Records, count: int, row: Any, time: int, size: int) -> int:
    stay = stays[count]
    stay.order, stay.side, stay.price = row.order, row.side, row.price
    stay.time[_START], stay.amount[_START] = time, size
    return count + 1


@kernel
def _cut(rows: Records, undated: Any, stays: Records) -> int:
    count, held, is_open = 0, 0, False
    for at in range(len(rows)):
        row = rows[at]
        if at == 0 or row.order != rows[at - 1].order or row.price != rows[at - 1].price:
            held, is_open = 0, False
        enters = row.change > 0 and row.kind != SNAPSHOT
        if not is_open and not enters:
            count, is_open = _open(stays, count, row, _UNSEEN, 0), True
        stay, was, held = stays[count - 1], held, max(held + row.change, 0)
        if enters or row.kind == CANCEL:
            if is_open:
                stay.time[_END], stay.amount[_END] = row.time, was
            is_open = held > 0
            count = _open(stays, count, row, row.time, held) if is_open else count
        elif row.kind in (SNAPSHOT, ADJUST):
            stay.time[_END] = _NEVER if held else _UNSEEN
        else:
            stay.time[_FIRST_FILL] = stay.time[_FIRST_FILL] or (_UNSEEN if undated[at] else row.time)
            stay.amount[_FIRST_FILL] += row.size
            stay.time[_END], is_open = (_NEVER if held else row.time), held > 0
    return count


def _stays(rows: Records, undated: Any) -> Records:
    """From ROWs, each order's in sequence. `undated` marks fills that may be older than their stamps."""
    kept = np.flatnonzero((rows["kind"] != HIDDEN) & ((rows["change"] != 0) | (rows["size"] != 0)))
    kept, stays = kept[np.lexsort((rows["price"][kept], rows["order"][kept]))], np.zeros(2 * len(kept), _STAY)
    return stays[: _cut(rows[kept], undated[kept], stays)].copy()


def _anchors(stays: Records) -> tuple[Ints, Ints, Ints]:
    """The moments at which a stay can be looked for: the stay, a key and a time for each."""
    stay, moment = np.nonzero((stays["time"] > _UNSEEN) & (stays["amount"] > 0) & [True, False, True])
    keys = mixed(stays["side"][stay], stays["price"][stay], stays["amount"][stay, moment])
    return stay, keys, stays["time"][stay, moment]


def _candidates(feed: DayFeed, naming: Naming, stays: Records) -> Records:
    """All rows of those orders of the feed that may be the log's, sorted by id."""
    anchors, ids = Timeline(*_anchors(stays)[1:]), [np.unique(naming.feed_ids)]
    for diffs in feed if len(stays) else ():
        near = anchors.count(
            mixed(diffs.side, diffs.price, np.abs(diffs.change)), diffs.time, naming.clock.reach
        )
        ids.append(np.unique(diffs.order_id[near > 0]))
    known = np.setdiff1d(np.concatenate(ids), NO_ID)
    wanted = Timeline(mixed(known), np.zeros_like(known))
    rows = gather(feed, lambda diffs: wanted.count(mixed(diffs.order_id), diffs.time, ANY_TIME) > 0)
    return rows[rows["order_id"].argsort(kind="stable")]


def _likeness(ours: Records, theirs: Records, naming: Naming) -> tuple[Floats, Any]:
    """For pairs of stays: how much their moments raise the odds, and whether none speaks against them."""
    log_end, odds, agree = naming.events["time"].max(), np.ones(len(ours)), np.ones(len(ours), np.bool_)
    for moment in (_START, _FIRST_FILL, _END):
        our, their = ours["time"][:, moment], theirs["time"][:, moment]
        alike = naming.clock.fit(our - their) * (ours["amount"][:, moment] == theirs["amount"][:, moment])
        is_moot = (our == _UNSEEN) | (their == _UNSEEN) | (our == _NEVER) & (their == _NEVER)
        is_moot |= (our == _NEVER) & (their > log_end) | (their == _NEVER) & (our > naming.span[1])
        odds *= np.where(is_moot, 1, np.maximum(_EVIDENCE * alike, 1 / _EVIDENCE))
        agree &= is_moot | (alike > 0)
    return odds, agree


def name_orders(feed: DayFeed, naming: Naming, rows: Records) -> Any:
    """Sets `trader` for the log's book `rows`. Gives those that were found among their account's rows."""
    undated = naming.events["undated"][rows["event"]] & is_trade(rows["kind"])
    ours = _stays(rows, undated)
    found = _candidates(feed, naming, ours)
    life = _lives(found)
    owner = np.full(life.max(initial=-1) + 1, NOBODY)

    # By the exchange's id, which stands for the order nearest in time if the feed has used it twice.
    ids = naming.feed_ids[rows["event"]]
    same = Timeline(mixed(found["order_id"], found["side"], found["price"]), found["time"]).nearest(
        mixed(ids, rows["side"], rows["price"]), rows["time"], ANY_TIME
    )
    known = rows[same >= 0]
    owner[life[same[same >= 0]]] = naming.account[known["order"]]

    # Orders that were matched so take part below too: a replace or an iceberg's next part may have a new id.
    theirs = np.zeros(len(found), ROW)
    for name in ("time", "kind", "side", "price", "change", "size"):
        theirs[name] = found[name]
    theirs["order"] = life
    named = _by_likeness(naming, ours, _stays(theirs, np.zeros(len(theirs), np.bool_)), owner)
    holder = np.where(owner == NOBODY, named, owner)[life]
    naming.name("trader", found["seq"], holder)

    def has_like(own: Ints, their: Ints, reach: int) -> Any:
        ours, theirs = (
            mixed(key, some["side"], some["price"], np.where(is_trade(some["kind"]), FILL, some["kind"]))
            for key, some in ((own, rows), (their, found))
        )
        return Timeline(theirs, found["time"]).count(ours, rows["time"], reach) > 0

    # Counted from NOBODY, since a hash that starts with -1 equals one that starts with 0.
    by_time = has_like(naming.account[rows["order"]] - NOBODY, holder - NOBODY, naming.clock.reach)
    return by_time | (same >= 0) & has_like(ids, found["order_id"], ANY_TIME)


def _by_likeness(naming: Naming, ours: Records, theirs: Records, known: Ints) -> Ints:
    """The owner of each of the feed's orders. `known` has those that their ids gave."""
    (our, keys, times), (their, *anchors) = _anchors(ours), _anchors(theirs)
    asked, found, crowded = Timeline(*anchors).pairs(keys, times, naming.clock.reach)
    left, right = np.divmod(np.unique(our[asked] * len(theirs) + their[found]), max(len(theirs), 1))
    accounts, lives = naming.account[ours["order"][left]], theirs["order"][right]
    odds, agree = _likeness(ours[left], theirs[right], naming)

    # The fewer of the log's orders are in the feed, as when some go to other venues, the more it takes.
    present, due = len(np.unique(left[agree])), len(np.unique(our[naming.in_span(times) & ~crowded]))
    odds *= min((present + 1) / (max(due - present, 0) + 1), _BEST_PRIOR_ODDS)
    odds *= np.where(known[lives] == NOBODY, 1, (known[lives] == accounts) * _EVIDENCE**3)
    chances = match_probabilities(left, right, odds)
    of_stay = owners(right, accounts, chances, len(theirs))

    owner, claimed = np.full(len(known), NOBODY), np.flatnonzero(of_stay != NOBODY)
    owner[theirs["order"][claimed]] = of_stay[claimed]
    owner[theirs["order"][claimed[owner[theirs["order"][claimed]] != of_stay[claimed]]]] = (
        NOBODY  # two claim it
    )
    is_matched = np.bincount(left, chances * (owner[lives] == accounts), len(ours)) > 0.5
    naming.doubted[ours["order"][~is_matched & (np.bincount(left, chances, len(ours)) > 0.5)]] = True
    naming.doubted[ours["order"][our[crowded]]] = True
    return owner
