"""The log's fills among the feed's trades: those that it took, and those of orders never shown."""

from __future__ import annotations

from typing import Any

import numpy as np

from spoof_pipeline.diffs import ADD, AUCTION, HIDDEN, NO_ID, DayFeed, Floats, Ints
from spoof_pipeline.feeds.order_log.chains import Records, mixed
from spoof_pipeline.feeds.order_log.events import may_take, surely_taken, trade_prices
from spoof_pipeline.feeds.order_log.reports import NO_PRICE
from spoof_pipeline.feeds.order_log.states import PLACE, TRADE
from spoof_pipeline.feeds.order_log.words import MAKER, TAKER
from spoof_pipeline.own_orders.matching import NOBODY, Timeline, gather, is_trade, match_probabilities, owners
from spoof_pipeline.own_orders.naming import Naming

_AGREES, _SAME_ID = (
    1e3,
    1e6,
)  # the odds that a trade with a fill's size, price and time, or its id, is that fill
_BY_AGE = 20.0  # the odds that a fill on arrival was taken, and that a later one was not
_MEAN_PRICE_ERROR = 1e-4  # a mean price is rounded


def date_arrivals(feed: DayFeed, naming: Naming) -> None:
    """Split off, from the fills that an order history sums up, what each order took on arrival.

    The feed shows it as trades, followed at once by the placing of the rest.
    """
    events, reach = naming.events, naming.clock.reach
    own = np.flatnonzero(events["undated"][1:] & _same(events["order"]) & (events["kind"][:-1] == PLACE)) + 1
    if not len(own):
        return
    placed = events[own - 1]
    arrivals = Timeline(np.zeros(len(own), np.int64), placed["time"])
    rows = gather(feed, lambda diffs: arrivals.count(0 * diffs.time, diffs.time, reach) > 0)
    adds = np.flatnonzero(rows["kind"] == ADD)
    left, right, _ = Timeline(mixed(rows["side"][adds], rows["price"][adds]), rows["time"][adds]).pairs(
        mixed(placed["side"], placed["price"]), placed["time"], reach
    )
    right = adds[right]
    took = placed["open"][left] - rows["change"][right]
    volume, others = (np.append(0, values.cumsum()) for values in (rows["size"], rows["size"] == 0))
    first = volume.searchsorted(volume[right] - took, "right").clip(1, len(rows)) - 1
    fits = (took > 0) & (took <= events["traded"][own[left]]) & (volume[right] - volume[first] == took)
    fits &= (others[right] == others[first]) & (rows["side"][first] != rows["side"][right])
    fits &= ~np.isin(left, left[took == 0])
    left, once = np.unique(left[fits], return_index=True)
    own, took = own[left], took[fits][once]

    takes = events[own]
    takes["time"], takes["traded"], takes["open"] = placed["time"][left], took, placed["open"][left] - took
    takes["undated"], takes["role"], takes["trade_price"] = False, TAKER, NO_PRICE
    events["traded"][own] -= took
    events["role"][own] = MAKER
    events, naming.feed_ids = (
        np.insert(events, own, takes),
        np.insert(naming.feed_ids, own, naming.feed_ids[own]),
    )
    kept = (events["kind"] != TRADE) | (events["traded"] > 0)
    naming.events, naming.feed_ids = events[kept], naming.feed_ids[kept]


def trades_near(feed: DayFeed, naming: Naming) -> Records:
    times = naming.events["time"][naming.events["kind"] == TRADE]
    fills = Timeline(np.zeros_like(times), times)

    def wanted(diffs: Any) -> Any:
        near = is_trade(diffs.kind)
        near[near] = fills.count(np.zeros(near.sum(), np.int64), diffs.time[near], naming.clock.reach) > 0
        return near

    return gather(feed, wanted)


_RUN = np.dtype([("first", np.int64), ("size", np.int64), ("price", np.float64), ("is_mean", np.bool_)])


def _runs(goes_on: Any, size: Ints, price: Ints) -> tuple[Records, Ints]:
    """Fills that follow each other, taken as one; and each fill's run.

    `goes_on` says of each fill but the first whether it belongs to the one before.
    """
    starts = np.concatenate([[True], ~goes_on])
    of_row, first = starts.cumsum() - 1, np.flatnonzero(starts)
    runs, excess = np.zeros(len(first), _RUN), price.astype(float) - price[first][of_row]
    runs["first"], runs["size"] = first, np.add.reduceat(size, first)
    runs["price"] = price[first] + np.add.reduceat(excess * size, first) / np.maximum(runs["size"], 1)
    runs["is_mean"] = np.logical_or.reduceat(excess != 0, first)
    return runs, of_row


def _same(column: Any) -> Any:
    return column[1:] == column[:-1]


def _feed_runs(trades: Records, grouping: str, reach: int) -> tuple[Records, Ints, Ints]:
    """The runs; each trade's; and if that has hidden trades, the run without them, or else -1."""
    goes_on = _same(trades["other_order_id"]) & _same(trades["side"])
    goes_on &= np.diff(trades["time"]) <= reach * (trades["other_order_id"][1:] != NO_ID)
    if grouping != "sweep":
        goes_on &= _same(trades["price"]) & (grouping == "price")
    whole, of_row = _runs(goes_on, trades["size"], trades["price"])
    is_visible = trades["kind"] != HIDDEN
    visible, _ = _runs(goes_on, trades["size"] * is_visible, trades["price"])
    differs = (visible["size"] > 0) & (visible["size"] < whole["size"])
    other = np.where(differs[of_row] & is_visible, len(whole) + differs.cumsum()[of_row] - 1, -1)
    return np.concatenate([whole, visible[differs]]), of_row, other


def _can_be(fill: Records, ours: Records, trade: Records, theirs: Records) -> Any:
    """By side and price. A fill without a price of its own was at its order's limit or better."""
    gain = (ours["price"] - theirs["price"]) * (1 - 2 * fill["side"])
    error = _MEAN_PRICE_ERROR * np.abs(theirs["price"]) * (ours["is_mean"] | theirs["is_mean"])
    is_within = (fill["trade_price"] == NO_PRICE) & ((gain > 0) | (fill["price"] == NO_PRICE))
    return (fill["side"] != trade["side"]) & ((np.abs(gain) <= error) | is_within)


def _resting_odds(naming: Naming, trades: Records) -> Floats:
    """For each event, the odds that it is the fill of a resting order, where the log does not say."""
    events = naming.events
    timeline = Timeline(mixed(trades["side"], trades["price"], trades["size"]), trades["time"])
    keys = mixed(events["side"], trade_prices(events), events["traded"])
    nearest = timeline.nearest(keys, events["time"], naming.clock.reach)
    odds, rivalled = np.zeros(len(events)), (nearest >= 0) & ~surely_taken(events)
    events = events[rivalled]
    on_arrival = events["time"] - events["arrived"] <= 2 * naming.clock.slack
    fit = naming.clock.fit(events["time"] - trades["time"][nearest[rivalled]])
    odds[rivalled] = _AGREES * fit * np.where(on_arrival, 1 / _BY_AGE, _BY_AGE)
    return odds


def name_aggressors(naming: Naming, trades: Records) -> tuple[Any, Any]:
    """Sets `other_trader`. Gives the events that were named, and those that fit several trades.

    Log and feed may each report an order's sweep whole, by price or by resting order, so all three are tried.
    """
    named, doubted = np.zeros((2, len(naming.events)), np.bool_)
    resting = _resting_odds(naming, trades)
    trades, reach = trades[trades["kind"] != AUCTION], naming.clock.reach
    for grouping in ("sweep", "price", "fill"):
        own = np.flatnonzero(may_take(naming.events) & ~named & ~doubted)
        if not len(own) or not len(trades):
            break
        fills, prices = naming.events[own], trade_prices(naming.events[own])
        goes_on = _same(fills["order"]) & (np.diff(fills["time"]) <= reach)
        if grouping != "sweep":
            goes_on &= _same(prices) & (grouping == "price")
        ours, of_fill = _runs(goes_on, fills["traded"], prices)
        theirs, of_trade, of_visible = _feed_runs(trades, grouping, reach)
        fill, trade = fills[ours["first"]], trades[theirs["first"]]
        timeline = Timeline(mixed(theirs["size"]), trade["time"])
        left, right, crowded = timeline.pairs(mixed(ours["size"]), fill["time"], reach)
        possible = _can_be(fill[left], ours[left], trade[right], theirs[right])
        left, right = left[possible], right[possible]
        odds = _AGREES * naming.clock.fit(fill["time"][left] - trade["time"][right])
        odds /= 1 + resting[own[ours["first"]]][left]
        ids = naming.feed_ids[own[ours["first"]]][left]
        odds[(ids != NO_ID) & (ids == trade["other_order_id"][right])] *= _SAME_ID

        owner, found, unsure = _settle(naming, fill["order"], left, right, odds, len(trade))
        owner = np.where(owner[of_trade] == NOBODY, np.append(owner, NOBODY)[of_visible], owner[of_trade])
        naming.name("other_trader", trades["seq"], owner)
        named[own], doubted[own] = found[of_fill], (unsure | crowded)[of_fill]
        trades = trades[owner == NOBODY]
    return named, doubted


def name_resting_fills(naming: Naming, trades: Records, rows: Records, among: Any) -> Any:
    """Sets `trader` on trades alone, for the marked book rows of the log. Gives those that were named."""
    named = among & is_trade(rows["kind"])
    rows = rows[named]
    prices, reach = trade_prices(naming.events[rows["event"]]), naming.clock.reach
    left, right, _ = Timeline(mixed(trades["price"], trades["size"]), trades["time"]).pairs(
        mixed(prices, rows["size"]), rows["time"], reach
    )
    seq, account = naming.names["trader"]
    holder = np.where(
        np.isin(trades["seq"], seq), np.append(account, NOBODY)[seq.searchsorted(trades["seq"])], NOBODY
    )
    agrees = trades["side"][right] != 1 - rows["side"][left]
    is_own = agrees & (holder[right] == naming.account[rows["order"][left]])
    agrees &= (holder[right] == NOBODY) & ~np.isin(left, left[is_own])
    known, left, right = left[is_own], left[agrees], right[agrees]
    odds = _AGREES * naming.clock.fit(rows["time"][left] - trades["time"][right])
    owner, found, _ = _settle(naming, rows["order"], left, right, odds, len(trades))
    naming.name("trader", trades["seq"], owner)
    found[known] = True
    named[named.copy()] = found
    return named


def _settle(
    naming: Naming, orders: Ints, left: Ints, right: Ints, odds: Floats, count: int
) -> tuple[Ints, Any, Any]:
    """The owner of each of `count` trades; and for each fill, whether it was found, or is in doubt."""
    accounts, chances = naming.account[orders[left]], match_probabilities(left, right, odds)
    owner = owners(right, accounts, chances, count)
    found = np.bincount(left, chances * (owner[right] == accounts), len(orders)) > 0.5
    unsure = ~found & (np.bincount(left, chances, len(orders)) > 0.5)
    naming.doubted[orders[unsure]] = True
    return owner, found, unsure
