"""Which reports are about one order, and in what sequence.

An order's ids change as it is replaced, and firms use an id again on another day, session or account. So an
id stands for the latest order that bore it, in the same account and session if there is one.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spoof_pipeline.compiled import kernel, part, record
from spoof_pipeline.diffs import NO_ID, NO_SIDE, SECOND, Ints
from spoof_pipeline.feeds.order_log import words as w
from spoof_pipeline.feeds.order_log.layout import IDS, QUANTITIES
from spoof_pipeline.feeds.order_log.reports import CODE_FIELDS, ID_FIELDS, NO_PRICE, NO_SIZE, PLACING

Records = np.ndarray  # with named fields

DISORDER = SECOND  # how far the stamps of one order's reports may contradict their sequence
_NEXT_DAY = 6 * 3600 * SECOND  # after such a silence, a new order under a known id is another order
_ODD = 0x2545F4914F6CDD1D

_COPIED = ("time", "row", "price", "last_price", *QUANTITIES, *ID_FIELDS)
REPORT = np.dtype(
    [(name, np.int64) for name in (*_COPIED, "account", "order")]
    + [("place", np.int64), ("turn", np.int64)]  # its row of the table; its rank by time
    + [(name, np.int8) for name in CODE_FIELDS],
    align=True,
)
ORDER = record(
    "account session order_id side style price quantity latest requested accepted ended "
    "replaced_at replaced_row"  # when an order under other ids took its place
)


def mixed(*columns: Any) -> Ints:
    """A hash of each row."""
    mark = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        mark = (mark ^ mark >> 29) * _ODD + column
    return (mark ^ mark >> 29) * _ODD


def marks(reports: Any) -> Ints:
    """Equal for two tellings of one event, whatever their stamps and accounts."""
    fields = ("event", "side", "price", "order_id", "client_order_id", "exchange_order_id", "execution_id")
    return mixed(*(np.asarray(reports[field]) for field in (*fields, *QUANTITIES)))


def records(table: pa.Table, accounts: Ints, size_decimals: int) -> Records:
    """The table's rows, oldest first, without those that were sent again."""
    reports = np.zeros(len(table), REPORT)
    for name in (*_COPIED, *CODE_FIELDS):
        reports[name] = table[name].to_numpy()
    reports["account"], reports["place"] = accounts, np.arange(len(table))
    finer = size_decimals - reports["size_decimals"].astype(np.int64)
    for name in QUANTITIES if finer.any() else ():
        scaled = reports[name] * 10 ** finer.clip(0) // 10 ** (-finer).clip(0)
        reports[name] = np.where(reports[name] == NO_SIZE, NO_SIZE, scaled)
    steps = np.diff(reports["time"][reports["history"] != PLACING])
    if (steps < 0).sum() > (steps > 0).sum():
        reports = reports[::-1]
    reports = reports[np.lexsort((reports["history"] != PLACING, reports["time"]))]
    event, account = reports["event"], reports["account"]
    submitted, accepted = event == w.SUBMITTED, (event == w.NEW) & (reports["history"] != PLACING)
    acknowledged = np.isin(account[submitted], account[accepted & (reports["style"] != w.DORMANT)])
    event[submitted] = np.where(acknowledged, w.PENDING_NEW, w.NEW)
    reports = _placed_once(reports) if (reports["history"] == PLACING).any() else reports
    reports["turn"] = np.arange(len(reports))

    # Two fills may be alike in everything, so a repeat needs an execution id or a flag to be known by.
    has_id = reports["execution_id"] != NO_ID
    mark = mixed(marks(reports), reports["time"] * ~has_id)
    by_flag = reports["resent"].argsort(kind="stable")
    repeats = np.empty(len(reports), np.bool_)
    repeats[by_flag] = pd.Series(reports["time"][by_flag]).groupby(mark[by_flag]).diff().abs() < _NEXT_DAY
    return reports[~(repeats & (has_id | (reports["resent"] == 1)))]


def _placed_once(reports: Records) -> Records:
    """Each row of a history implies its order's placing. One is kept, unless a report tells of it."""
    is_implied = reports["history"] == PLACING
    is_untouched = np.maximum(reports["cumulative_quantity"], reports["filled_quantity"]) <= 0
    rows = np.flatnonzero((reports["event"] == w.NEW) & is_untouched)
    rows = rows[is_implied[rows].argsort(kind="stable")]
    keys = mixed(*(reports[field][rows] for field in ("time", "account", "side", *IDS)))
    repeats = np.zeros(len(reports), np.bool_)
    repeats[rows] = pd.Series(keys).duplicated().to_numpy()
    return reports[~(repeats & is_implied)]


@part
def _key(kind: int, report: Any, number: int, scoped: bool) -> Any:
    odd = np.uint64(_ODD)  # only unsigned numbers may overflow
    owner = np.uint64(report.account) * odd + np.uint64(report.session)
    scope = (owner * odd + np.uint64(1)) * np.uint64(scoped)
    return np.int64(np.uint64(number ^ number >> 29) * odd + (scope << np.uint64(2)) + np.uint64(kind))


@part
def _differ(one: int, other: int, none: int) -> bool:
    return one != none and other != none and one != other


@part
def _continues(report: Any, order: Any, by_client_id: bool) -> bool:
    """Whether a report can be about the order that last had one of its ids."""
    silence = report.time - order.latest
    other_owner = _differ(report.account, order.account, NO_ID)
    if _differ(report.side, order.side, NO_SIDE):
        return False
    is_under_way = report.cumulative_quantity > 0 or (report.history and report.history != PLACING)
    if report.event not in (w.PENDING_NEW, w.NEW) or (is_under_way and not order.ended):
        is_second_half = report.event == w.REPLACED and silence == 0
        is_later = silence > _NEXT_DAY and report.event not in (w.RESTATED, w.STATUS, w.BUSTED)
        return not ((order.ended and (is_second_half or is_later)) or (by_client_id and other_owner))
    if silence > (DISORDER if order.ended else _NEXT_DAY):
        return False
    is_copy = not by_client_id and silence <= DISORDER and not _differ(report.price, order.price, NO_PRICE)
    if _differ(report.session, order.session, NO_ID) and not is_copy:
        return False
    if order.accepted and by_client_id and _differ(report.order_id, order.order_id, NO_ID):
        return False
    if report.event == w.PENDING_NEW:  # the firm's clock may put a request after its answer
        return not (other_owner or (order.ended and order.requested))
    if order.accepted:
        return not (order.ended or other_owner)
    return bool(order.requested or not other_owner)


@part
def _supersedes(report: Any, order: Any) -> bool:
    """Whether a report announces a new order in the place of the one that it names."""
    if report.event != w.NEW or not order.accepted or report.previous_order_id == report.client_order_id:
        return False
    if report.order_id != NO_ID:
        return report.order_id != order.order_id
    return report.price != order.price or report.quantity != order.quantity


@part
def _note(report: Any, order: Any) -> None:
    order.latest = report.time
    if order.account == NO_ID:
        order.account = report.account
    if order.side == NO_SIDE:
        order.side = report.side
    if order.style == w.BLANK:
        order.style = report.style
    if report.order_id != NO_ID:
        order.order_id = report.order_id
    order.requested |= report.event == w.PENDING_NEW
    if report.event in (w.NEW, w.REPLACED):
        order.accepted |= report.event == w.NEW
        order.price, order.quantity, order.ended = report.price, report.quantity, 0
    elif report.event in (w.CANCELLED, w.FILLED):
        is_partial = report.event == w.FILLED and 0 < report.cumulative_quantity < order.quantity
        leaves = report.leaves_quantity
        order.ended = not (0 < leaves < order.quantity or (is_partial and leaves < 0))
    elif report.event == w.REJECTED and not order.accepted:
        order.ended = 1


@kernel
def _link(reports: Records, orders: Records) -> int:
    """Number the orders, and give their count."""
    latest, count = {0: 0}, 0
    latest.clear()
    for report in reports:
        # The previous id is a client's where the log has those, and else the order's.
        previous_kind = 2 if report.client_order_id != NO_ID else 0
        kinds = (0, 1, previous_kind, 2)
        ids = (report.order_id, report.exchange_order_id, report.previous_order_id, report.client_order_id)
        found = replaced = -1
        for attempt in range(8):
            which = attempt % 4
            key = _key(kinds[which], report, ids[which], attempt < 4)
            if ids[which] == NO_ID or key not in latest:
                continue
            if which == 2 and _supersedes(report, orders[latest[key]]):
                replaced = latest[key]
                break
            if _continues(report, orders[latest[key]], kinds[which] == 2):
                found = latest[key]
                break
        if found < 0:
            found, count = count, count + 1
            order = orders[found]
            order.account, order.session, order.order_id = report.account, report.session, NO_ID
            order.side, order.style, order.price = NO_SIDE, w.BLANK, NO_PRICE
        if replaced >= 0:
            orders[replaced].replaced_at, orders[replaced].replaced_row = report.time, report.row
            if report.account == NO_ID:
                orders[found].account = orders[replaced].account
        _note(report, orders[found])
        report.order = found
        for which in range(4):
            if ids[which] != NO_ID and not (which == 2 and report.event == w.NEW):
                latest[_key(kinds[which], report, ids[which], True)] = found
                latest[_key(kinds[which], report, ids[which], False)] = found
    return count


def _cancelled_in_mass(masses: Records, orders: Records) -> Records:
    """For each order that is still open after its last report, the next mass cancel that covers it."""
    covering = np.full(len(orders), len(masses))
    scopes = np.array([masses[field] for field in ("session", "account", "side")])
    for scope in np.unique(scopes, axis=1).T:
        within = (orders["accepted"] == 1) & (orders["ended"] == 0)
        for field, value, any_ in zip(
            ("session", "account", "side"), scope, (NO_ID, NO_ID, NO_SIDE), strict=True
        ):
            within &= (value == any_) | (orders[field] == value)
        own = np.flatnonzero((scopes == scope[:, None]).all(0))
        following = np.append(own, len(masses))[masses["time"][own].searchsorted(orders["latest"])]
        covering = np.where(within, np.minimum(covering, following), covering)
    ended = np.flatnonzero(covering < len(masses))
    cancels = masses[covering[ended]]
    cancels["order"], cancels["event"], cancels["leaves_quantity"] = ended, w.CANCELLED, 0
    return cancels


def chained(reports: Records) -> tuple[Records, Records]:
    """The reports order by order, each order's in the sequence in which they happened; and the orders."""
    is_mass = reports["event"] == w.MASS_CANCEL
    masses, reports = reports[is_mass], reports[~is_mass]
    orders = np.zeros(len(reports), ORDER)
    orders = orders[: _link(reports, orders)].copy()
    if len(masses):
        reports = np.concatenate([reports, _cancelled_in_mass(masses, orders)])
    order, event, time = reports["order"], reports["event"], reports["time"]

    # An order is accepted before all else, and a fill that is stamped just after its cancel came before it.
    rank = time.copy()
    opens = np.flatnonzero(event == w.NEW)
    rank[opens[np.unique(order[opens], return_index=True)[1]]] = 1
    rank[event == w.PENDING_NEW] = 0
    is_whole = (reports["quantity"] <= 0) | (reports["quantity"] >= orders["quantity"][order])
    leaves = reports["leaves_quantity"]
    rank[(event == w.CANCELLED) & ((leaves == 0) | (leaves < 0) & is_whole)] += DISORDER
    reports = reports[np.lexsort((rank, order))]
    _sort_fills(reports)
    return reports, orders


@part
def _came_earlier(fill: Any, other: Any) -> bool:
    if min(fill.cumulative_quantity, other.cumulative_quantity) > 0:
        return fill.cumulative_quantity < other.cumulative_quantity
    return 0 <= other.leaves_quantity < fill.leaves_quantity


@kernel
def _sort_fills(reports: Records) -> None:
    """Put each run of an order's fills in the sequence of their running totals, and its stamps in order."""
    held = reports[:1].copy()
    for start in range(1, len(reports)):
        at = start
        while at and start - at < 1000:
            fill, before = reports[at], reports[at - 1]
            are_fills = fill.event in (w.PARTIAL, w.FILLED) and before.event in (w.PARTIAL, w.FILLED)
            if not (are_fills and fill.order == before.order and fill.quantity == before.quantity):
                break
            if not _came_earlier(fill, before):
                break
            fill.time, before.time = before.time, fill.time
            held[0] = reports[at]
            reports[at] = reports[at - 1]
            reports[at - 1] = held[0]
            at -= 1
    later = -1  # a request's stamp is by another clock, and is left out of this
    for at in range(len(reports) - 1, -1, -1):
        if reports[at].event > w.PENDING:
            if later >= 0 and reports[later].order == reports[at].order:
                reports[at].time = min(reports[at].time, reports[later].time)
            later = at
