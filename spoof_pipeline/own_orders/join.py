"""A symbol-day's feed with the firm's accounts on its rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import ADJUST, CANCEL, NO_ID, DayFeed, Diffs, Ints
from spoof_pipeline.feeds.order_log.book_rows import book_rows
from spoof_pipeline.feeds.order_log.chains import Records
from spoof_pipeline.feeds.order_log.events import OrderEvents, surely_taken
from spoof_pipeline.feeds.order_log.reports import NO_ACCOUNT, in_units
from spoof_pipeline.own_orders import findings
from spoof_pipeline.own_orders.by_level import name_levels, within_larger_trades
from spoof_pipeline.own_orders.by_order import name_orders
from spoof_pipeline.own_orders.matching import NOBODY, is_trade
from spoof_pipeline.own_orders.naming import Naming
from spoof_pipeline.own_orders.survey import Survey, survey
from spoof_pipeline.own_orders.trades import date_arrivals, name_aggressors, name_resting_fills, trades_near
from spoof_pipeline.own_orders.units import infer_units
from spoof_pipeline.settings.feed import FeedSettings

UNNAMED_ACCOUNT = "own"  # of orders for which the log gives none
_FITS = 0.95  # with a smaller share of its rows in the feed, a log is tried in other units
_ROWS_OF_A_VENUE = 20  # so many do not fit by chance


class JoinedFeed:
    """A `DayFeed`. Its first reading passes over the feed several times, keeping only rows near the log's."""

    def __init__(
        self, feed: DayFeed, reports: pa.Table, sources: Sequence[tuple[str, str]], settings: FeedSettings
    ) -> None:
        self.info = replace(feed.info)
        self._feed, self._reports, self._sources, self._settings = feed, reports, tuple(sources), settings

    def _surveyed(self, reports: pa.Table) -> tuple[OrderEvents, Survey]:
        info = self._feed.info
        log = OrderEvents.of(reports, None, info.size_decimals)
        venue = pc.equal(log.venue, info.day.symbol.partition("@")[2])
        if pc.any(venue).as_py():
            log = replace(log, events=log.events[np.asarray(venue.fill_null(True))[log.events["order"]]])
        return log, survey(self._feed, log)

    def _in_feeds_units(self) -> tuple[OrderEvents, Survey, dict[str, int]]:
        """The log in the units that fit best, and the counts that say which were inferred."""
        given = self._settings.log_price_scale, self._settings.log_size_scale
        reports = in_units(self._reports, *given, ", ".join(name for name, _ in self._sources))
        log, found = self._surveyed(reports)
        if found.share < _FITS and (other := infer_units(self._feed, reports, found, *given)):
            other_log, other_found = self._surveyed(other.reports)
            if other_found.share > found.share:
                return other_log, other_found, findings.scale_counts(other.price, other.size)
        return log, found, {}

    @cached_property
    def _joined(self) -> tuple[Naming | None, pa.Array, dict[str, int]]:
        """What was found, the accounts' names, and the counts."""
        log, found, counts = self._in_feeds_units()
        accounts = log.account.fill_null(UNNAMED_ACCOUNT).dictionary_encode()
        names = pc.if_else(pc.equal(accounts.dictionary, NO_ACCOUNT), None, accounts.dictionary)
        counts |= dict.fromkeys(("own_matched", "own_ambiguous", "own_offset_ns", "own_rows_matched"), 0)
        counts["own_misfit"] = found.misfit
        if found.clock is None:
            orders = len(np.unique(log.events["order"]))
            return None, names, counts | {"own_orders": orders, "own_rows": len(log.events)}

        events = log.events.copy()
        events["time"] = found.clock.to_feed(events["time"])
        events["arrived"] += events["time"] - log.events["time"]
        ids = log.reports[found.id_field][events["report"]] if found.id_field else np.full(len(events), NO_ID)
        naming = Naming(events, accounts.indices.to_numpy().astype(np.int64), ids, found.clock, found.span)
        order, is_named, rested = _name_rows(self._feed, naming, found)

        # An order that neither showed nor traded, such as a missed IOC, cannot be in the feed.
        rows, named = (np.bincount(own, minlength=len(log.account)) for own in (order, order[is_named]))
        is_ambiguous = naming.doubted & (named < rows)
        venues = log.venue.fill_null("").dictionary_encode().indices.to_numpy()
        is_poor = rested and _is_poor(rows, np.where(is_ambiguous, rows, named), venues, bool(found.id_field))
        more: dict[str, Any] = {
            "own_orders": np.count_nonzero(rows),
            "own_matched": np.count_nonzero((rows > 0) & (named == rows)),
            "own_ambiguous": np.count_nonzero(is_ambiguous),
            "own_rows": len(order),
            "own_rows_matched": np.count_nonzero(is_named),
            "own_offset_ns": found.clock.offset,
            "own_withheld": is_poor,
        }
        return None if is_poor else naming, names, counts | {name: int(count) for name, count in more.items()}

    def __iter__(self) -> Iterator[Diffs]:
        naming, accounts, counts = self._joined
        start, since = 0, 0
        for diffs in filter(len, self._feed):
            named = diffs
            if naming:
                named = _named(diffs, start, naming, accounts)
                named = _in_pieces(named, start, since, naming.pieces, accounts)
            start, since = start + len(diffs), int(diffs.time[-1])
            yield named
        info = self._feed.info
        vars(self.info).update(vars(info), counts=info.counts | counts, sources=info.sources + self._sources)


def _name_rows(feed: DayFeed, naming: Naming, found: Survey) -> tuple[Ints, Any, bool]:
    """Aggressors first, as what an order took on arrival tells how much of it rested.

    For each placing, cancel and fill that the feed should have, gives its order and whether it was named.
    Then whether any is a placing or a cancel: fills alone accuse nobody.
    """
    date_arrivals(feed, naming)
    events, trades = naming.events, trades_near(feed, naming)
    took, doubted = name_aggressors(naming, trades)
    taken = took | doubted | surely_taken(events)
    if not found.has_ids:
        taken |= within_larger_trades(naming, trades)
    rows = book_rows(events, taken)
    is_undated = events["undated"][rows["event"]] & is_trade(rows["kind"])  # a sum of fills at unknown times
    if found.has_ids:
        named = name_orders(feed, naming, rows)
        named |= name_resting_fills(naming, trades, rows, ~is_undated | (rows["change"] == 0))
    else:
        named, took_part = name_levels(feed, naming, rows, taken & ~took & ~doubted)
        named |= name_resting_fills(naming, trades[trades["change"] == 0], rows, rows["change"] == 0)
        took |= took_part
    due = (rows["kind"] < ADJUST) & naming.in_span(rows["time"]) & (named | ~is_undated)
    taken &= naming.in_span(events["time"])
    rested = bool((rows["kind"][due] <= CANCEL).any())
    return np.append(rows["order"][due], events["order"][taken]), np.append(named[due], took[taken]), rested


def _is_poor(rows: Ints, fitting: Ints, venues: Ints, by_id: bool) -> bool:
    """Whether too few rows fit to trust the names, from each order's count of rows and of those that fit.

    Orders may have gone elsewhere, so one venue that fits is enough, and an id that the feed lacks is fine.
    """
    rows = rows * (fitting > 0) if by_id else rows
    due, fit = np.bincount(venues, rows), np.bincount(venues, fitting)
    is_good = (fit >= findings.LEAST_SHARE * due) & (due >= _ROWS_OF_A_VENUE)
    return bool(fit.sum() < findings.LEAST_SHARE * due.sum() and not is_good.any())


def _over(column: pa.Array | None, codes: Ints, accounts: pa.Array) -> pa.Array | None:
    """The column, with these accounts in the place of the feed's own names."""
    if (codes == NOBODY).all():
        return column
    names = accounts.take(pa.array(codes, mask=codes == NOBODY))
    return names if column is None else pc.coalesce(names, column.cast(pa.string()))


def _named(diffs: Diffs, start: int, naming: Naming, accounts: pa.Array) -> Diffs:
    columns = diffs.columns()
    for column, (seq, account) in naming.names.items():
        own, codes = slice(*seq.searchsorted([start, start + len(diffs)])), np.full(len(diffs), NOBODY)
        codes[seq[own] - start] = account[own]
        columns[column] = _over(columns[column], codes, accounts)
    return Diffs(**columns)


def _in_pieces(diffs: Diffs, start: int, since: int, pieces: Records, accounts: pa.Array) -> Diffs:
    """With netted rows split. The book is not to be read between the pieces of one."""
    is_part = (pieces["seq"] >= start) & (pieces["seq"] < start + len(diffs))
    pieces = pieces[
        is_part | (pieces["seq"] < 0) & (pieces["time"] >= since) & (pieces["time"] < diffs.time[-1])
    ]
    if not len(pieces):
        return diffs
    is_part = pieces["seq"] >= 0
    at = np.where(is_part, pieces["seq"] - start, diffs.time.searchsorted(pieces["time"], "right"))
    # Additions go first, so that no level falls below zero on the way.
    order = np.lexsort((pieces["change"] <= 0, pieces["time"], at))
    pieces, at, is_part = pieces[order], at[order], is_part[order]
    copies = np.bincount(at, minlength=len(diffs)) + 1
    copies[at[is_part]] -= 1
    ends = copies.cumsum()
    rows = (ends - copies)[at] + np.arange(len(at)) - at.searchsorted(at)
    columns = diffs[np.repeat(np.arange(len(diffs)), copies)].columns()
    for name in ("time", "kind", "side", "price", "change", "size"):
        columns[name][rows] = pieces[name]
    columns["settled"][rows] &= rows == ends[at] - 1
    is_new = np.zeros(ends[-1], np.bool_)
    is_new[rows[~is_part]] = True
    columns["order_id"][is_new] = columns["other_order_id"][is_new] = NO_ID
    for name in ("trader", "other_trader"):
        codes = np.full(ends[-1], NOBODY)
        codes[rows] = pieces[name]
        copied = None if columns[name] is None else pc.if_else(is_new, None, columns[name])
        columns[name] = _over(copied, codes, accounts)
    return Diffs(**columns)
