"""The join to a feed without order ids: the orders are the log's, and the book is the feed's.

Each change that the log made to a level is looked for among that level's rows. Where someone else's row is
alike within the clocks' slack, the order is ambiguous. A row that nets several changes is split into the
firm's and the rest.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from spoof_pipeline.compiled import kernel
from spoof_pipeline.diffs import ADD, ADJUST, CANCEL, FILL, HIDDEN, SNAPSHOT, DayFeed, Ints
from spoof_pipeline.feeds.order_log.book_rows import ROW
from spoof_pipeline.feeds.order_log.chains import Records, mixed
from spoof_pipeline.feeds.order_log.events import may_take, trade_prices
from spoof_pipeline.own_orders.matching import (
    NOBODY,
    Pairs,
    Timeline,
    gather,
    is_trade,
    match_probabilities,
    owners,
)
from spoof_pipeline.own_orders.naming import PIECE, Naming

_OF_THIS_VENUE = 0.7  # with fewer of the log's rows at a moment when their level moved, only exact rows count
_NETTED = 0.9  # with fewer of those exactly in the feed, the feed is taken to net its changes
_LISTS_ALL = 0.99  # with so many, it is taken to list every event, and none of its rows is split
_AGREES = 1e3  # the odds that a row with a change's level, size and time is that change


def _window(naming: Naming) -> int:
    return min(naming.clock.slack * 5 // 4, naming.clock.reach)


def _levels(rows: Any) -> Ints:
    return mixed(rows["side"], rows["price"], is_trade(rows["kind"]))


def _amounts(rows: Records) -> Ints:
    return np.where(is_trade(rows["kind"]), rows["size"], rows["change"])


def within_larger_trades(naming: Naming, trades: Records) -> Any:
    """The fills at whose price and time only the other side's orders traded."""
    events, timeline = naming.events, Timeline(mixed(trades["side"], trades["price"]), trades["time"])
    own, other = (
        timeline.count(mixed(side, trade_prices(events)), events["time"], _window(naming))
        for side in (events["side"], 1 - events["side"])
    )
    return may_take(events) & (other > 0) & (own == 0)


@kernel
def _closest_first(left: Ints, right: Ints, host: Ints, is_used: Any) -> None:
    for at in range(len(left)):
        if host[left[at]] < 0 and not is_used[right[at]]:
            host[left[at]], is_used[right[at]] = right[at], True


def _alike(rows: Records, found: Records, reach: int) -> Pairs:
    """The log's rows, paired with the feed's that have the very same change."""
    timeline = Timeline(mixed(_levels(found), _amounts(found)), found["time"])
    return timeline.pairs(mixed(_levels(rows), _amounts(rows)), rows["time"], reach)


def _closest(rows: Records, found: Records, left: Ints, right: Ints) -> Ints:
    """For each of the log's rows, the nearest free one of its partners, or -1."""
    order, host = (
        np.abs(rows["time"][left] - found["time"][right]).argsort(kind="stable"),
        np.full(len(rows), -1),
    )
    _closest_first(left[order], right[order], host, np.zeros(len(found), np.bool_))
    return host


def _certain(naming: Naming, rows: Records, found: Records) -> tuple[Ints, Any]:
    """The same, among partners that are surely the account's; and which rows have only other partners."""
    left, right, doubted = _alike(rows, found, naming.clock.reach)
    accounts = naming.account[rows["order"][left]]
    odds = _AGREES * naming.clock.fit(rows["time"][left] - found["time"][right])
    chances = match_probabilities(left, right, odds)
    sure = owners(right, accounts, chances, len(found))[right] == accounts
    host = _closest(rows, found, left[sure], right[sure])
    doubted[left] = True
    return host, doubted & (host < 0)


def name_levels(feed: DayFeed, naming: Naming, rows: Records, unnamed_takes: Any) -> tuple[Any, Any]:
    """Sets `trader` for the log's book `rows`, and `other_trader` for the marked events.

    Gives which of the rows, and which of all events, were named.
    """
    events, takes = naming.events[unnamed_takes], np.zeros(unnamed_takes.sum(), ROW)
    takes["order"], takes["time"], takes["side"] = events["order"], events["time"], 1 - events["side"]
    takes["kind"], takes["price"], takes["size"] = FILL, trade_prices(events), events["traded"]
    count, rows, reach = len(rows), np.concatenate([rows, takes]), naming.clock.reach
    due = np.flatnonzero((rows["kind"] != SNAPSHOT) & (rows["kind"] != HIDDEN) & naming.in_span(rows["time"]))
    named, named_takes = np.zeros(len(rows), np.bool_), unnamed_takes.copy()
    rows, is_take = rows[due], due >= count

    ours = Timeline(_levels(rows), rows["time"])
    found = gather(
        feed,
        lambda diffs: (
            (diffs.kind <= ADJUST)
            & (diffs.kind != HIDDEN)
            & (ours.count(_levels(diffs.columns()), diffs.time, reach) > 0)
        ),
    )
    if len(found):
        named[due] = _name(naming, rows, is_take, found)
    named_takes[unnamed_takes] = named[count:]
    return named[:count], named_takes


def _name(naming: Naming, rows: Records, is_take: Any, found: Records) -> Any:
    nearest = Timeline(_levels(found), found["time"]).nearest(_levels(rows), rows["time"], _window(naming))
    host = _closest(rows, found, *_alike(rows, found, _window(naming))[:2])
    dated = is_take | ~(naming.events["undated"][rows["event"]] & is_trade(rows["kind"]))
    nearest[~dated] = -1
    is_here = (nearest >= 0).sum() >= _OF_THIS_VENUE * dated.sum()
    exact = (host[dated] >= 0).sum() / max((nearest >= 0).sum(), 1)
    is_netted, lists_all = is_here and exact < _NETTED, exact >= _LISTS_ALL
    doubted = np.zeros(len(rows), np.bool_)
    if not is_netted:
        host, doubted = _certain(naming, rows, found)
    if is_here and not lists_all:
        host = _with_shared_rows(rows, found, host, np.where(doubted, -1, nearest), is_netted)
    elif not is_here:
        host[np.isin(rows["order"], rows["order"][(host < 0) & dated])] = -1
    naming.doubted[rows["order"][doubted]] = True
    # A placing without its cancel would seem to rest for ever, so both go unnamed if either is in doubt.
    is_act = ~is_trade(rows["kind"])
    host[is_act & np.isin(rows["order"], rows["order"][doubted & is_act])] = -1
    resting = np.flatnonzero(~is_take & (host >= 0))  # an order cannot leave before it came
    latest = (
        pd.Series(host[resting]).groupby(mixed(rows["order"], rows["price"])[resting]).cummax().to_numpy()
    )
    host[resting[(host[resting] < latest) & (found["time"][host[resting]] < found["time"][latest])]] = -1

    netted_away = (
        is_netted & (host < 0) & ~is_trade(rows["kind"]) & np.isin(rows["order"], rows["order"][host >= 0])
    )
    kept = (host >= 0) | netted_away
    _split(naming, rows[kept], is_take[kept], host[kept], found)
    return kept


def _with_shared_rows(rows: Records, found: Records, exact: Ints, nearest: Ints, is_netted: bool) -> Ints:
    """Put the rows without an exact match into their level's nearest row, where that can hold them."""
    host = np.where(exact >= 0, exact, nearest)
    whole, placed = _amounts(found), host >= 0
    rest = whole.copy()
    np.subtract.at(rest, host[placed], _amounts(rows)[placed])
    # In a feed that lists every event, a rest of the other sign would be an order that nobody placed.
    overdrawn = (np.sign(rest) * np.sign(whole) < 0) & (is_trade(found["kind"]) | (not is_netted))
    return np.where(overdrawn[host] & (exact < 0), -1, host)


def _split(naming: Naming, rows: Records, is_take: Any, host: Ints, found: Records) -> None:
    own, hosted = np.zeros(len(rows), PIECE), host >= 0
    for name in ("kind", "side", "price", "change", "size"):
        own[name] = rows[name]
    account = naming.account[rows["order"]]
    own["trader"], own["other_trader"] = (
        np.where(is_take, NOBODY, account),
        np.where(is_take, account, NOBODY),
    )
    own["seq"] = np.where(hosted, found["seq"][host], -1)
    # A row that was netted away keeps its time, within those of its order's other rows.
    shown = pd.Series(found["time"][host], dtype="Int64").where(hosted).groupby(rows["order"])
    earliest, latest = (
        shown.ffill().to_numpy(np.int64, na_value=0),
        shown.bfill().to_numpy(np.int64, na_value=2**62),
    )
    own["time"] = np.where(
        hosted, found["time"][host], np.maximum(np.minimum(rows["time"], latest - 1), earliest)
    )

    # A trade's share of the level's change, which is less than its size if some of it was hidden.
    fills = np.flatnonzero(is_trade(own["kind"]))
    before = pd.Series(own["size"][fills]).groupby(host[fills]).cumsum().to_numpy() - own["size"][fills]
    own["change"][fills] = -np.clip(-found["change"][host[fills]] - before, 0, own["size"][fills])
    own["kind"][fills] = found["kind"][host[fills]]

    # The rest: of each row of the feed that holds some of the firm's, and the opposite of each netted row.
    hosts, first, where = np.unique(host[hosted], return_index=True, return_inverse=True)
    rest, opposite = own[hosted][first], own[~hosted]
    for name in ("change", "size"):
        rest[name], opposite[name] = found[name][hosts], -opposite[name]
        np.subtract.at(rest[name], where, own[name][hosted])
    is_whole = (rest["change"] == 0) & (rest["size"] == 0)
    is_exact = is_whole & (np.bincount(where, minlength=len(hosts)) == 1)
    for column in ("trader", "other_trader"):
        naming.name(column, rest["seq"][is_exact], rest[column][is_exact])
    own = own[~np.isin(own["seq"], rest["seq"][is_exact])]
    rest["kind"] = found["kind"][hosts]
    rest = np.concatenate([rest[~is_whole], opposite])
    rest["trader"] = rest["other_trader"] = NOBODY
    is_act = (rest["kind"] == ADD) | (rest["kind"] == CANCEL)
    rest["kind"][is_act] = np.where(rest["change"][is_act] > 0, ADD, CANCEL)
    naming.pieces = np.concatenate([own, rest])
