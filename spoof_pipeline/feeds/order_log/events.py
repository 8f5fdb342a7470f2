"""From one symbol's reports to the events of its orders."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import NO_ID, NO_SIDE, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.order_log import words as w
from spoof_pipeline.feeds.order_log.chains import Records, chained, records
from spoof_pipeline.feeds.order_log.reports import NO_PRICE, NO_SIZE
from spoof_pipeline.feeds.order_log.states import ARRIVAL, EVENT, STATE, TRADE, follow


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
        """From one symbol's REPORTS. `source` names them in a message, if they cannot be followed.

        Reports that were accepted before have no `source`, and are followed as far as they go.
        """
        decimals = pc.max(table["size_decimals"]).as_py() if size_decimals is None else size_decimals
        accounts = table["account"].combine_chunks().dictionary_encode()
        reports, orders = chained(records(table, accounts.indices.fill_null(NO_ID).to_numpy(), decimals))
        _settle_quantities(reports, orders)
        if source:
            _check_terms(reports, orders, source)
        events, state = np.zeros(3 * len(reports) + 2 * len(orders), EVENT), np.zeros(1, STATE)
        follow(reports, orders, not orders["accepted"].any(), events, state[0])
        if source and (row := state["doubtful_row"][0]):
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
    # A market order does not wait to be cancelled, or to the end of the log.
    is_silent = ~ever(reports["event"] > w.REPLACED) & (
        orders["latest"] < reports["time"].max(initial=0) - ARRIVAL
    )
    placed_at = np.zeros(len(orders), np.int64)
    placed_at[placed["order"]] = placed["time"]
    is_late = reports["time"] > placed_at[reports["order"]] + ARRIVAL
    waits = is_silent | ever((reports["event"] == w.CANCELLED) & is_late)
    seems_limit = (orders["style"] == w.BLANK) & waits
    for what, lacks in {
        "side": orders["side"] == NO_SIDE,
        "quantity": ~ever((reports["quantity"] > 0) | (reports["leaves_quantity"] >= 0)),
        "price": ~ever(reports["price"] != NO_PRICE) & (seems_limit | (orders["style"] == w.LIMIT)),
    }.items():
        if len(rows := placed["row"][lacks[placed["order"]]]):
            hint = ", and none calls it a market order" * (what == "price")
            raise InputError(source, f"no report on this order gives its {what}{hint}", f"row {rows.min()}")


def _settle_quantities(reports: Records, orders: Records) -> None:
    """Decide, for the whole log, what the columns that firms use in more than one way stand for."""
    event, quantity, filled = reports["event"], reports["quantity"], reports["filled_quantity"]
    last, total, leaves = (reports[f"{name}_quantity"] for name in ("last", "cumulative", "leaves"))
    is_fill = (event == w.PARTIAL) | (event == w.FILLED) | (event == w.NEW) & (filled > 0)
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
