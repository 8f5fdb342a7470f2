"""An order log read as the whole market."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline import diffs as d
from spoof_pipeline.compiled import kernel, part
from spoof_pipeline.diffs import Diffs, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.calendars import calendar_of_venue
from spoof_pipeline.feeds.diff_rows import groups
from spoof_pipeline.feeds.order_log import words as w
from spoof_pipeline.feeds.order_log.book_rows import book_rows
from spoof_pipeline.feeds.order_log.chains import Records
from spoof_pipeline.feeds.order_log.events import OrderEvents, may_take, surely_taken, trade_prices
from spoof_pipeline.feeds.order_log.files import MAX_REPORTS, LogFile
from spoof_pipeline.feeds.order_log.fix import starts_fix_log
from spoof_pipeline.feeds.order_log.layout import is_order_log, starts_order_log
from spoof_pipeline.feeds.order_log.reports import NO_ACCOUNT, NO_PRICE, in_units
from spoof_pipeline.feeds.order_log.states import TRADE
from spoof_pipeline.feeds.reader import Chunk, Market, Reader
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.feeds.table.cells import Cells, Faults
from spoof_pipeline.feeds.table.numbers import read_ids
from spoof_pipeline.settings.feed import FeedSettings

_ONE_TRADE = d.SECOND // 10  # how far apart the two reports of a trade may be stamped
_NEIGHBOURS = 2000  # and how many other fills may stand between them


class OrderLogReader(Reader):
    format = "orders"
    as_written = True

    @classmethod
    def recognises(cls, name: str, head: bytes) -> bool:
        return starts_order_log(head, FeedSettings())

    @classmethod
    def recognises_columns(cls, names: list[str]) -> bool:
        return is_order_log(names, FeedSettings())

    def read(self, sources: Sequence[Source]) -> Iterator[Chunk]:
        for source in sources:
            file, bad_rows = LogFile(source, self.settings), None
            for symbol, reports in _by_symbol(file):
                symbol = symbol or self.settings.symbol or ""
                if not symbol:
                    raise InputError(source.label, "no column gives the symbol; give --symbol")
                if self.wants(symbol):
                    bad_rows = file.bad_rows if bad_rows is None else 0  # they count on the first day
                    scales = self.settings.log_price_scale, self.settings.log_size_scale
                    reports = in_units(reports, *scales, source.label)
                    yield from _chunks(symbol, OrderEvents.of(reports, source.label), file.zone, bad_rows)
                else:
                    yield Chunk(symbol, Diffs.concat([]))
            self.notes += file.notes


class FixReader(OrderLogReader):
    format = "fix"

    @classmethod
    def recognises(cls, name: str, head: bytes) -> bool:
        return starts_fix_log(head)

    @classmethod
    def recognises_columns(cls, names: list[str]) -> bool:
        return False


def _by_symbol(file: LogFile) -> Iterator[tuple[str, pa.Table]]:
    """A symbol's days together, as orders outlive midnight; but no more than one day may hold."""
    symbol, held = "", list[pa.Table]()
    for day, reports in file.days():
        if held and (day.symbol != symbol or sum(map(len, held)) + len(reports) > MAX_REPORTS):
            yield symbol, pa.concat_tables(held)
            held = []
        symbol = day.symbol
        held.append(reports)
    yield symbol, pa.concat_tables(held)


def _chunks(symbol: str, log: OrderEvents, zone: str, bad_rows: int) -> Iterator[Chunk]:
    named, counts = log.venue.drop_null().unique(), {"bad_rows": bad_rows, "unknown_orders": log.unplaced}
    venues = log.venue.fill_null(named[0] if len(named) == 1 else "").dictionary_encode()
    for code, own in groups(venues.indices.to_numpy()[log.events["order"]]):
        venue, diffs = venues.dictionary[code].as_py(), _diffs(log, log.events[own])
        market = Market(zone, calendar_of_venue(venue), venue)
        for start in range(0, len(diffs), d.CHUNK_ROWS):
            yield Chunk(symbol, diffs[start : start + d.CHUNK_ROWS], market, log.size_decimals, counts)
            counts = {}


@part
def _is_one_trade(taker: Any, maker: Any, whole: bool) -> bool:
    """Whether two fills can be. Unless `whole`, the aggressor's may have a mean price."""
    price = maker.price if maker.trade_price == NO_PRICE else maker.trade_price
    within = taker.price == NO_PRICE or (taker.price - price) * (1 - 2 * taker.side) >= 0
    agrees = taker.trade_price == price if whole and taker.trade_price != NO_PRICE else within
    is_later = (taker.arrived, taker.order) > (maker.arrived, maker.order)
    took = maker.role != w.TAKER and (is_later or taker.role == w.TAKER or maker.role == w.MAKER)
    return agrees and took and maker.side != taker.side


@kernel
def _pair(fills: Records, takers: Ints, starts: Ints, stops: Ints) -> Ints:
    """For each fill of a resting order, the aggressor's fill of the same trade, or -1.

    Each of the possible `takers` looks among the fills from its start to its stop, the nearest first.
    """
    taker_of, left = np.full(len(fills), -1), fills["traded"].copy()
    for whole in (True, False):  # an aggressor may have one report for several resting orders
        for turn, at in enumerate(takers):
            for step in range(2, min(2 * max(at - starts[turn], stops[turn] - at) + 2, _NEIGHBOURS)):
                other = at + step // 2 * (1 if step % 2 else -1)
                if not left[at] or taker_of[at] >= 0:
                    break
                if not starts[turn] <= other < stops[turn] or taker_of[other] >= 0:
                    continue
                size = fills[other].traded
                fits = left[other] == size and (size == left[at] if whole else size <= left[at])
                if fits and _is_one_trade(fills[at], fills[other], whole):
                    taker_of[other], left[at] = at, left[at] - size
    return taker_of


def _aggressors(events: Records, sequence: Ints) -> tuple[Any, Ints]:
    """Which events are an aggressor's fills; and for each other fill, its aggressor's event or -1."""
    trades = sequence[events["kind"][sequence] == TRADE]
    time, takers = events["time"][trades], np.flatnonzero(may_take(events)[trades])
    window = (time.searchsorted(time[takers] + shift) for shift in (-_ONE_TRADE, _ONE_TRADE))
    fills, taken = events[trades], surely_taken(events)
    fills["role"][taken[trades]] = w.TAKER
    paired = _pair(fills, takers, *window)
    taker_of = np.full(len(events), -1)
    taker_of[trades[paired >= 0]] = trades[paired[paired >= 0]]
    taken[taker_of[taker_of >= 0]] = True
    # An order takes before it rests, so what it traded on arrival before a taken fill was taken too.
    takes_later = (
        pd.Series(taken[::-1]).groupby([events[name][::-1] for name in ("order", "arrived")]).cummax()
    )
    taken |= may_take(events) & takes_later.to_numpy()[::-1]
    return taken, np.where(taken, -1, taker_of)


def _diffs(log: OrderEvents, events: Records) -> Diffs:
    sequence = np.lexsort((log.reports["turn"][events["report"]], events["time"]))
    taken, taker_of = _aggressors(events, sequence)
    rows = book_rows(events, taken)
    # The cancel of an order from before the log leaves the book alone, as in any other feed.
    is_old = rows["kind"] == d.SNAPSHOT
    only_cancelled = (
        is_old & np.roll(rows["kind"] == d.CANCEL, -1) & (np.roll(rows["order"], -1) == rows["order"])
    )
    rows["kind"][is_old] = d.ADJUST
    rows = rows[~only_cancelled]

    # A trade whose resting order the log lacks was against no visible order.
    alone = np.setdiff1d(np.flatnonzero(taken), taker_of)
    lone = np.zeros(len(alone), rows.dtype)
    lone["event"], lone["order"], lone["time"], lone["kind"] = alone, -1, events["time"][alone], d.HIDDEN
    lone["side"], lone["price"] = 1 - events["side"][alone], trade_prices(events[alone])
    lone["size"], taker_of[alone] = events["traded"][alone], alone
    rows = np.concatenate([lone, rows])
    rows = rows[rows["price"] != NO_PRICE]
    rows = rows[_turns(events, sequence, taker_of)[rows["event"]].argsort(kind="stable")]

    takers = taker_of[rows["event"]]
    takers = np.where((rows["size"] > 0) & (takers >= 0), events["order"][takers], -1)
    maker, taker = (pa.array(orders, mask=orders < 0) for orders in (rows["order"].copy(), takers))
    ids, written = read_ids(Cells.of(_distinct(log.label)), Faults("ids", len(log.label), str))
    accounts = pc.if_else(pc.equal(log.account, NO_ACCOUNT), None, log.account)
    has_accounts = accounts.null_count < len(accounts)
    return Diffs.of(
        np.maximum.accumulate(_delayed(events["time"], events, taker_of)[rows["event"]]),
        rows["kind"], rows["side"], rows["price"], rows["change"],
        size=rows["size"],
        order_id=np.append(ids, d.NO_ID)[rows["order"]],
        other_order_id=np.append(ids, d.NO_ID)[takers],
        source_row=events["row"][rows["event"]],
        order_label=None if written is None else written.take(maker),
        trader=accounts.take(maker) if has_accounts else None,
        other_trader=accounts.take(taker) if has_accounts else None,
    )  # fmt: skip


def _delayed(values: Ints, events: Records, taker_of: Ints) -> Ints:
    """An aggressor's fill waits for those of the resting orders, and its order's later events wait for it."""
    values, makers = values.copy(), np.flatnonzero(taker_of >= 0)
    np.maximum.at(values, taker_of[makers], values[makers])
    return pd.Series(values).groupby(events["order"]).cummax().to_numpy()


def _turns(events: Records, sequence: Ints, taker_of: Ints) -> Ints:
    """Each event's place in the sequence, such that what an aggressor leaves does not cross the book."""
    turns = np.arange(len(events))
    turns[sequence] = turns.copy()
    delayed = _delayed(turns, events, taker_of)
    return 2 * delayed + (delayed > turns)


def _distinct(labels: pa.Array) -> pa.Array:
    """An id that several orders bore is numbered from its second use on: `17`, `17#2`."""
    codes = labels.fill_null("").dictionary_encode().indices.to_numpy()
    use = pd.Series(codes).groupby(codes).cumcount().to_numpy() + 1
    numbered = pc.binary_join_element_wise(labels, pa.array(use).cast(pa.string()), "#")
    return pc.if_else(use > 1, numbered, labels)
