"""From reports to order events: each order's price and open quantity through its life.

Logs differ in which quantities they give, so a fill's size is taken from the first of these that a report
has: its last quantity, the rise of its cumulative quantity, the fall of its leaves quantity, its quantity.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.compiled import kernel, part
from spoof_pipeline.diffs import NO_ID, NO_SIDE, SECOND, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.order_log import words as w
from spoof_pipeline.feeds.order_log.chains import Records, chained, records
from spoof_pipeline.feeds.order_log.reports import NO_PRICE, NO_SIZE

PLACE = 0  # the owner set the price and the open quantity. A cancel sets the quantity to 0
TRADE = 1
SYNC = 2  # the open quantity is not what the reports so far add up to, as after a lost message
KNOWN = 3  # an order from before the log is first heard of

ARRIVAL = SECOND  # a fill so soon after its order was placed may have been taken on arrival
UNSEEN_AGE = SECOND // 20  # what is assumed of an order whose first report is a fill

EVENT = np.dtype(
    [
        *(
            (name, np.int64)
            for name in ("time", "row", "report", "order", "price", "open", "traded", "trade_price")
        ),
        ("display", np.int64),  # the most that it shows: 0 if it is not in the visible book; NO_SIZE for all
        ("arrived", np.int64),  # when it took its price
        *((name, np.int8) for name in ("kind", "side", "role")),
    ],
    align=True,
)
_STATE = np.dtype(
    [
        (name, np.int64)
        for name in (
            "events", "report", "known", "price", "quantity", "open", "done", "display", "asleep", "arrived",
            "asked_price", "asked_quantity", "asked_display", "doubtful_row",
        )
    ]
)  # fmt: skip


@dataclass(frozen=True)
class OrderEvents:
    events: Records  # EVENT, order by order
    reports: Records  # `chains.REPORT`, likewise
    size_decimals: int
    # For each order:
    account: pa.Array
    venue: pa.Array
    label: pa.Array  # its id as written

    @classmethod
    def of(cls, table: pa.Table, source: object, size_decimals: int | None = None) -> OrderEvents:
        """From one symbol's REPORTS. `source` names them in a message."""
        decimals = pc.max(table["size_decimals"]).as_py() if size_decimals is None else size_decimals
        accounts = table["account"].combine_chunks().dictionary_encode()
        reports, orders = chained(records(table, accounts.indices.fill_null(NO_ID).to_numpy(), decimals))
        _settle_quantities(reports, orders)
        _check_terms(reports, orders, source)
        events, state = np.zeros(3 * len(reports) + len(orders), EVENT), np.zeros(1, _STATE)
        _follow(reports, orders, not orders["accepted"].any(), events, state[0])
        if row := state["doubtful_row"][0]:
            cause = (
                "no column gives the size of this partial fill; name its last_quantity, cumulative_quantity "
                "or leaves_quantity under [feed.log_columns]"
            )
            raise InputError(source, cause, f"row {row}")
        events = events[: state["events"][0]]

        def first(name: str, among: Any) -> pa.Array:
            rows = np.flatnonzero(among & table[name].is_valid().to_numpy()[reports["place"]])[::-1]
            places = np.full(len(orders), -1)
            places[reports["order"][rows]] = reports["place"][rows]
            return table[name].take(pa.array(places, mask=places < 0)).combine_chunks()

        label = pc.coalesce(first("label", reports["event"] > w.PENDING), first("label", True))
        owners = accounts.dictionary.take(pa.array(orders["account"], mask=orders["account"] == NO_ID))
        return cls(events[events["side"] != NO_SIDE], reports, decimals, owners, first("venue", True), label)

    @property
    def unplaced(self) -> int:
        """How many reports are about older orders, and too bare to say where those rested."""
        is_final = np.isin(self.reports["event"], (w.PARTIAL, w.FILLED, w.CANCELLED))
        priced = self.events["order"][trade_prices(self.events) != NO_PRICE]
        placed = self.reports["order"][self.reports["event"] == w.NEW]
        return int((is_final & ~np.isin(self.reports["order"], np.concatenate([priced, placed]))).sum())


def _check_terms(reports: Records, orders: Records, source: object) -> None:
    """An accepted order has a side and a quantity, and a price unless it acts as a market order."""

    def ever(rows: Any) -> Any:
        return np.bincount(reports["order"], rows) > 0

    placed = reports[reports["event"] == w.NEW]
    seems_limit = (orders["style"] == w.BLANK) & ~ever(reports["event"] > w.REPLACED)
    seems_limit &= orders["latest"] < reports["time"].max() - ARRIVAL
    for what, lacks in {
        "side": orders["side"] == NO_SIDE,
        "quantity": ~ever((reports["quantity"] > 0) | (reports["leaves_quantity"] >= 0)),
        "price": ~ever(reports["price"] != NO_PRICE) & (seems_limit | (orders["style"] == w.LIMIT)),
    }.items():
        if len(rows := placed["row"][lacks[placed["order"]]]):
            raise InputError(source, f"no report on this order gives its {what}", f"row {rows.min()}")


def _settle_quantities(reports: Records, orders: Records) -> None:
    """Decide, for the whole log, what the columns that firms use in more than one way stand for."""
    event, quantity, filled = reports["event"], reports["quantity"], reports["filled_quantity"]
    last, total, leaves = (reports[f"{name}_quantity"] for name in ("last", "cumulative", "leaves"))
    is_fill = (event == w.PARTIAL) | (event == w.FILLED)
    if (filled >= 0).any():
        is_total = (last >= 0).any() or (not (total >= 0).any() and _adds_up(reports, is_fill, orders))
        into = total if is_total else last
        into[:] = np.where(into < 0, filled, into)
    ends = np.flatnonzero(event == w.FILLED)
    if len(ends) and (quantity[ends] == 0).all() and (leaves < 0).all():  # the quantity is what remains
        leaves[:], quantity[:] = quantity, NO_SIZE
    for column in (last, total, leaves):  # a column of zeros was never filled in
        if not (column > 0).any():
            column[:] = NO_SIZE
    shown = reports["display_quantity"]
    if (shown[event == w.NEW] == 0).sum() * 2 > (event == w.NEW).sum():  # 0 is then "no iceberg"
        shown[shown == 0] = NO_SIZE


def _adds_up(reports: Records, is_fill: Any, orders: Records) -> bool:
    """Whether `filled_quantity` is a running total: it then rises, and ends at the order's quantity."""
    fills = reports[is_fill & (reports["filled_quantity"] > 0)]
    order, filled = fills["order"], fills["filled_quantity"]
    later = np.flatnonzero(order[1:] == order[:-1]) + 1
    sums, quantity = np.bincount(order, filled, len(orders)), orders["quantity"]
    several = np.bincount(order, minlength=len(orders)) > 1
    against = (filled[later] <= filled[later - 1]).sum() + (several & (sums == quantity)).sum()
    leaves = fills["leaves_quantity"][later]
    against += ((leaves >= 0) & (leaves + filled[later] < fills["quantity"][later])).sum()
    at_cancel = reports["filled_quantity"][(reports["event"] == w.CANCELLED) & (sums[reports["order"]] > 0)]
    return bool(
        (several & (sums > quantity)).sum() + (at_cancel > 0).sum() >= against + (at_cancel == 0).sum()
    )


@part
def _first(one: int, other: int, none: int) -> int:
    return other if one == none else one


@part
def _emit(events: Records, state: Any, order: Any, report: Any, kind: int, traded: int) -> None:
    event = events[state.events]
    state.events, event.report = state.events + 1, state.report
    event.time, event.row, event.order, event.side = report.time, report.row, report.order, order.side
    event.kind, event.price, event.open, event.traded = kind, state.price, state.open, traded
    event.arrived, event.role, event.trade_price = state.arrived, report.role, report.last_price
    is_immediate = order.style == w.IMMEDIATE or (state.price == NO_PRICE and order.style != w.PEGGED)
    event.display = 0 if is_immediate or state.asleep or order.style == w.PEGGED else state.display
    if event.role == w.BLANK and is_immediate:
        event.role = w.TAKER
    if event.trade_price == NO_PRICE and report.price != state.price:  # one column serves for both prices
        event.trade_price = report.price


@part
def _fill_size(report: Any, state: Any) -> int:
    """What a report adds to the fills that are known. 0 if it repeats one."""
    last, total, leaves = report.last_quantity, report.cumulative_quantity, report.leaves_quantity
    if report.event not in (w.PARTIAL, w.FILLED):  # another report may tell of a fill in passing
        tells = report.event in (w.CANCELLED, w.REPLACED, w.REDUCED) or (
            report.event == w.PENDING and last > 0
        )
        return max(total - state.done, 0) if tells and state.known else 0
    if last > 0:
        repeats = 0 < total <= state.done and not 0 <= leaves < state.open
        return 0 if state.known and (repeats or (total < 0 and 0 < leaves == state.open)) else last
    if total > 0:
        return max(total - state.done, 0)
    if not state.known:
        return max(report.quantity - max(leaves, 0), 0)
    if leaves >= 0:
        is_resized = 0 < report.quantity != state.quantity and report.quantity != state.open - leaves
        return max(report.quantity - leaves - state.done if is_resized else state.open - leaves, 0)
    if last == 0:
        return 0
    if report.event == w.PARTIAL and not 0 < report.quantity < state.open:
        state.doubtful_row = _first(state.doubtful_row, report.row, 0)
    return min(report.quantity, state.open) if report.quantity > 0 else state.open


@part
def _stated_open(report: Any, state: Any) -> int:
    """In FIX an order's quantity includes what was filled."""
    if report.leaves_quantity >= 0:
        return report.leaves_quantity
    return max(_first(report.quantity, state.quantity, NO_SIZE) - state.done, 0)


@part
def _trade(events: Records, state: Any, order: Any, report: Any, size: int) -> None:
    total, is_fill = report.cumulative_quantity, report.event in (w.PARTIAL, w.FILLED)
    if not state.known:
        state.known, state.price, state.quantity, state.done = (
            1,
            report.price,
            report.quantity,
            max(total, size),
        )
        state.open, state.arrived = _stated_open(report, state) + size, report.time - UNSEEN_AGE
        state.display, state.asleep, state.done = report.display_quantity, 0, state.done - size
        _emit(events, state, order, report, KNOWN, 0)
    if state.asleep:
        state.asleep, state.arrived = 0, report.time
        _emit(events, state, order, report, PLACE, 0)
    missed = max(total - state.done - size, 0)
    state.open, state.done = max(state.open - size, 0), _first(total, state.done + size, NO_SIZE)
    _emit(events, state, order, report, TRADE, size)
    stated = _first(report.leaves_quantity, max(state.open - missed, 0), NO_SIZE)
    if is_fill and stated != state.open:
        state.open = stated
        _emit(events, state, order, report, SYNC, 0)


@part
def _place(events: Records, state: Any, order: Any, report: Any, kind: int, is_last: bool) -> None:
    """A report that gives the order's terms. What it leaves out is as the request had it, or as before."""
    price = _first(_first(report.price, state.asked_price, NO_PRICE), state.price, NO_PRICE)
    quantity = _first(_first(report.quantity, state.asked_quantity, NO_SIZE), state.quantity, NO_SIZE)
    display = _first(_first(report.display_quantity, state.asked_display, NO_SIZE), state.display, NO_SIZE)
    is_same = state.known and price == state.price and quantity == state.quantity
    wakes = state.asleep and report.event == w.TRIGGERED
    if is_same and report.event == w.NEW:
        return
    if price != state.price or wakes or not state.known:
        state.arrived = report.time
    state.done = _first(report.cumulative_quantity, state.done, NO_SIZE)
    state.known, state.price, state.quantity, state.asleep = 1, price, quantity, state.asleep and not wakes
    state.open, state.display = _stated_open(report, state), NO_SIZE if display >= quantity > 0 else display
    state.asked_price, state.asked_quantity, state.asked_display = NO_PRICE, NO_SIZE, NO_SIZE
    # Some logs close an order with "replaced", and list its successor as a new one.
    closes = report.event == w.REPLACED and report.leaves_quantity < 0 and report.previous_order_id == NO_ID
    if closes and is_same and is_last:
        state.open = 0
    _emit(events, state, order, report, kind, 0)


@part
def _cancel(events: Records, state: Any, order: Any, report: Any) -> None:
    leaves, quantity = report.leaves_quantity, report.quantity
    if not state.known:
        state.known, state.price, state.asleep = 1, report.price, 0
        state.open = max(quantity - max(report.cumulative_quantity, 0), 0)
        _emit(events, state, order, report, KNOWN, 0)
    if leaves >= 0:  # some venues give as `leaves` what they have just cancelled
        left = leaves if leaves < state.open or report.event == w.REDUCED else 0
    else:
        is_part = 0 < quantity < state.open and report.cumulative_quantity < 0
        left = state.open - quantity if is_part else 0
    state.quantity -= (state.open - left) * (left > 0)
    state.open = left
    _emit(events, state, order, report, PLACE, 0)


@part
def _apply(events: Records, state: Any, order: Any, report: Any, is_last: bool) -> None:
    event, leaves = report.event, report.leaves_quantity
    size = _fill_size(report, state)
    if size:
        _trade(events, state, order, report, size)
    if event in (w.PENDING_NEW, w.PENDING):
        state.asked_price, state.asked_quantity = report.price, report.quantity
        state.asked_display = report.display_quantity
    elif event in (w.NEW, w.REPLACED, w.TRIGGERED):
        _place(events, state, order, report, PLACE, is_last)
    elif event in (w.CANCELLED, w.REDUCED):
        _cancel(events, state, order, report)
    elif event == w.RESTATED or (event == w.STATUS and not state.known):
        _place(events, state, order, report, PLACE if state.known else KNOWN, is_last)
    elif event in (w.PARTIAL, w.FILLED):
        # With statuses alone, the replace of a partly filled order reads as a fill of nothing.
        is_new = report.price != state.price or report.quantity != state.quantity
        if not size and is_new and state.open and report.last_quantity <= 0:
            _place(events, state, order, report, PLACE, is_last)
    elif state.known:
        left = state.open
        if event == w.REJECTED:  # of a cancel or a replace, unless it has the last word on these very terms
            is_request = report.previous_order_id != NO_ID or state.asked_quantity != NO_SIZE or leaves > 0
            is_same = report.price == state.price and report.quantity == state.quantity
            left = 0 if is_last and is_same and not is_request else left
            state.asked_price, state.asked_quantity, state.asked_display = NO_PRICE, NO_SIZE, NO_SIZE
        elif event == w.BUSTED:  # the trade did happen in the book, so it stays
            state.done, left = (
                _first(report.cumulative_quantity, state.done, NO_SIZE),
                _first(leaves, left, NO_SIZE),
            )
        else:
            left = min(_first(leaves, left, NO_SIZE), left)
        if left != state.open:
            state.open = left
            _emit(events, state, order, report, SYNC, 0)


@kernel
def _follow(reports: Records, orders: Records, unanswered: bool, events: Records, state: Any) -> None:
    """`unanswered`: the log accepts no order at all, so its requests stand for the orders."""
    start = 0
    while start < len(reports):
        order, stop, is_active, is_refused = orders[reports[start].order], start, unanswered, False
        while stop < len(reports) and reports[stop].order == reports[start].order:
            is_active |= w.REPLACED <= reports[stop].event <= w.REDUCED
            is_refused |= reports[stop].event == w.REJECTED and not is_active
            stop += 1
        if reports[start].event == w.PENDING_NEW and not order.accepted and is_active and not is_refused:
            reports[start].event = w.NEW
            reports[start].time = min(reports[start].time, reports[min(start + 1, stop - 1)].time)
        state.known, state.open, state.done, state.asleep = 0, 0, 0, order.style == w.STOP_LIMIT
        state.price, state.quantity, state.display = NO_PRICE, NO_SIZE, NO_SIZE
        state.asked_price, state.asked_quantity, state.asked_display = NO_PRICE, NO_SIZE, NO_SIZE
        for at in range(start, stop):
            state.report = at
            _apply(events, state, order, reports[at], at == stop - 1)
        if state.open and order.replaced_row:
            state.open = 0
            _emit(events, state, order, reports[stop - 1], PLACE, 0)
            event = events[state.events - 1]
            event.time, event.row = max(order.replaced_at, event.time), order.replaced_row
        start = stop


def may_take(events: Records) -> Any:
    """The trades in which the order may have been the aggressor."""
    is_early = (events["role"] == w.BLANK) & (events["time"] - events["arrived"] <= ARRIVAL)
    return (events["kind"] == TRADE) & (is_early | (events["role"] == w.TAKER))


def trade_prices(events: Records) -> Ints:
    """As stated, else the order's limit."""
    return np.where(events["trade_price"] == NO_PRICE, events["price"], events["trade_price"])


def surely_taken(events: Records) -> Any:
    """Those in which it was: the log says so, or the price was better than its limit."""
    improved = (trade_prices(events) - events["price"]) * (1 - 2 * events["side"].astype(np.int64)) < 0
    return may_take(events) & ((events["role"] == w.TAKER) | improved)
