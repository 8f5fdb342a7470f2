"""Each order's price and open quantity, followed report by report.

The quantities say what happened, and the status is a hint. Logs differ in which quantities they give, so a
fill's size is taken from the first of these that a report has: its last quantity, the rise of its cumulative
quantity, the fall of its leaves quantity, its quantity.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spoof_pipeline.compiled import kernel, part, record
from spoof_pipeline.diffs import NO_ID, SECOND
from spoof_pipeline.feeds.order_log import words as w
from spoof_pipeline.feeds.order_log.chains import Records
from spoof_pipeline.feeds.order_log.reports import NO_PRICE, NO_SIZE, SUMMARY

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
        ("undated", np.bool_),  # a trade that sums up fills made at any time since the event before
    ],
    align=True,
)
STATE = record(
    "events report known price quantity open done display asleep arrived "
    "asked_price asked_quantity asked_display doubtful_row style first_price may_rest corrected"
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
    is_market = state.style == w.MARKET or (state.style == w.BLANK and state.price == NO_PRICE)
    is_immediate = state.style == w.IMMEDIATE or (
        is_market and not (state.may_rest and state.price != NO_PRICE)
    )
    event.display = 0 if is_immediate or state.asleep or state.style == w.PEGGED else state.display
    if event.role == w.BLANK and (is_immediate or (is_market and report.time - state.arrived <= ARRIVAL)):
        event.role = w.TAKER
    is_summed = report.history == SUMMARY or report.event in (w.CANCELLED, w.RESTATED)
    event.undated = traded > 0 and is_summed and report.last_quantity <= 0 and report.time > state.arrived
    if event.trade_price == NO_PRICE and report.price != state.price:  # one column serves for both prices
        event.trade_price = report.price


@part
def _fill_in_passing(report: Any, state: Any) -> int:
    """What a report that does not call itself a fill shows to have been filled since the last."""
    event, last, total = report.event, report.last_quantity, report.cumulative_quantity
    if not state.known or event in (w.STATUS, w.BUSTED, w.REJECTED):
        return 0
    if total >= 0:  # a request may run ahead of the fill's own report
        return max(total - state.done, 0) if event > w.PENDING or last > 0 else 0
    if event != w.NEW:
        return 0
    if report.leaves_quantity < 0:
        return min(max(last, 0), state.open)
    is_same = report.quantity == state.quantity and (report.quantity > 0 or last > 0)
    return max(state.open - report.leaves_quantity, 0) if is_same and last else 0


@part
def _fill_size(report: Any, state: Any, order: Any) -> int:
    """What a report adds to the fills that are known. 0 if it repeats one."""
    last, total, leaves = report.last_quantity, report.cumulative_quantity, report.leaves_quantity
    if report.event not in (w.PARTIAL, w.FILLED):
        return _fill_in_passing(report, state)
    if order.accepted and state.open == 0 and state.done >= state.quantity > 0 and total <= state.done:
        return 0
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
    if state.style == w.MARKET and state.price == NO_PRICE and report.last_price != NO_PRICE:
        state.price = report.price  # the limit that the venue gave to a market order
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
def _next_style(report: Any, state: Any) -> tuple[int, bool]:
    """How the order meets the book after a report on its terms, and whether it waits for a trigger."""
    style = _first(report.style, state.style, w.BLANK)
    if not state.known and state.style in (w.IMMEDIATE, w.PEGGED):  # the answer need not repeat the request
        style = state.style
    if not state.known:
        return style, style in (w.STOP_LIMIT, w.DORMANT) and report.event != w.TRIGGERED
    if report.style == w.DORMANT:
        return w.DORMANT, True
    if state.style == w.DORMANT and state.asleep:
        return (style, False) if report.event in (w.NEW, w.TRIGGERED) else (w.DORMANT, True)
    is_woken = report.event == w.TRIGGERED or (state.style in (w.STOP_LIMIT, w.DORMANT) and not state.asleep)
    waits = style == w.STOP_LIMIT and not is_woken
    return style, waits


@part
def _place(events: Records, state: Any, order: Any, report: Any, kind: int, is_last: bool) -> None:
    """A report that gives the order's terms. What it leaves out is as the request had it, or as before."""
    price = _first(_first(report.price, state.asked_price, NO_PRICE), state.price, NO_PRICE)
    price = _first(price, state.first_price, NO_PRICE)
    quantity = _first(_first(report.quantity, state.asked_quantity, NO_SIZE), state.quantity, NO_SIZE)
    display = _first(_first(report.display_quantity, state.asked_display, NO_SIZE), state.display, NO_SIZE)
    is_same = state.known and price == state.price and quantity == state.quantity
    style, asleep = _next_style(report, state)
    is_same = is_same and asleep == state.asleep and (style == state.style or state.style == w.BLANK)
    if is_same and report.event == w.NEW:
        return
    if price != state.price or asleep != state.asleep or not state.known:
        state.arrived = report.time
    state.done = _first(report.cumulative_quantity, state.done, NO_SIZE)
    state.known, state.price, state.quantity, state.style, state.asleep = 1, price, quantity, style, asleep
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
def _recount(report: Any, state: Any) -> None:
    """After a bust or a correction, the running total may change without a trade."""
    total, state.corrected = report.cumulative_quantity, 0
    if report.event not in (w.PARTIAL, w.FILLED):
        state.done = total
    elif report.last_quantity > 0:
        state.done = max(total - report.last_quantity, 0)
    elif total <= state.done:
        state.done = 0


@part
def _place_before_fills(events: Records, state: Any, order: Any, report: Any) -> None:
    """An order's first report may call it open, and tell of what it took on arrival."""
    last, total, leaves = report.last_quantity, report.cumulative_quantity, report.leaves_quantity
    is_restated = last == 0 or (last < 0 and report.execution_id != NO_ID)
    if total > 0 and not is_restated and report.quantity >= total:
        report.cumulative_quantity, report.leaves_quantity = total - last if last > 0 else 0, NO_SIZE
        _place(events, state, order, report, PLACE, False)
        report.cumulative_quantity, report.leaves_quantity = total, leaves


@part
def _apply(events: Records, state: Any, order: Any, report: Any, is_last: bool) -> None:
    event, leaves = report.event, report.leaves_quantity
    if state.corrected and event != w.BUSTED and report.cumulative_quantity >= 0:
        _recount(report, state)
    if event == w.NEW and not state.known and report.previous_order_id == NO_ID:
        _place_before_fills(events, state, order, report)
    size = _fill_size(report, state, order)
    if size:
        _trade(events, state, order, report, size)
    # Where a working order is said to be held, a change to it is on its way.
    is_changing = report.style == w.DORMANT and state.known and not state.asleep
    if event in (w.PENDING_NEW, w.PENDING) or is_changing:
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
            state.corrected = 1
            if leaves > 0 or report.cumulative_quantity > 0:  # some venues send zeros for both
                state.done = _first(report.cumulative_quantity, state.done, NO_SIZE)
                left = _first(leaves, left, NO_SIZE)
        else:
            left = min(_first(leaves, left, NO_SIZE), left)
        if left != state.open:
            state.open = left
            _emit(events, state, order, report, SYNC, 0)


@part
def _look_ahead(reports: Records, order: Any, state: Any) -> None:
    """What only later reports tell: a price that the first leaves out, and whether a market order rests.

    It rests where the venue gives it a limit, and it outlives its arrival without trading at another price.
    """
    state.style, state.first_price, start = order.style, NO_PRICE, reports[0].time
    outlives, strays = not order.ended, False
    for at in range(len(reports)):
        report = reports[at]
        is_fill = report.event in (w.PARTIAL, w.FILLED)
        if order.style == w.LIMIT or (order.style == w.BLANK and not is_fill):
            state.first_price = _first(state.first_price, report.price, NO_PRICE)
        if report.time > start + ARRIVAL or report.role == w.MAKER:
            outlives = True
            strays |= is_fill and (
                report.role == w.TAKER or report.last_price not in (NO_PRICE, report.price)
            )
    state.may_rest = outlives and not strays


@kernel
def follow(reports: Records, orders: Records, unanswered: bool, events: Records, state: Any) -> None:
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
        state.known, state.open, state.done, state.asleep, state.corrected = 0, 0, 0, 0, 0
        _look_ahead(reports[start:stop], order, state)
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
