"""From a reader's chunks to pieces of single symbol-days. Files and live feeds both go this way."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from spoof_pipeline.diffs import CHUNK_ROWS, FILL, GAP, HALT, RESUME, SECOND, SNAPSHOT, Diffs, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import zones
from spoof_pipeline.feeds.calendars import next_session, settle_market
from spoof_pipeline.feeds.reader import MAX_SYMBOLS, SKIPPED, Chunk, Market, rescaled
from spoof_pipeline.landing.clock import Clock, StampGuard
from spoof_pipeline.landing.resolve import Resolver, status_row
from spoof_pipeline.settings.feed import FeedSettings
from spoof_pipeline.util.naming import MAX_SYMBOL_BYTES

_LONGEST_DAY = 4 * zones.DAY  # a trading date may take in a long weekend's pre-open
_PRE_OPEN_ROWS = 2 * CHUNK_ROWS  # a closed date with more rows than this is a day of its own


class Piece(NamedTuple):
    symbol: str
    date: dt.date
    market: Market
    diffs: Diffs
    size_decimals: int
    counts: Counter[str]
    sequence: Ints | None = None
    carried: bool = False  # it opens its day with a book that rests on a snapshot
    states: tuple[tuple[int, bool], ...] = ()


@dataclass
class _Stream:
    """One symbol on one venue."""

    name: str
    market: Market
    zone: str  # in which its dates are counted
    given_zone: str  # by the reader
    guard: StampGuard
    clock: Clock = field(default_factory=Clock)
    date: dt.date | None = None
    first_time: int = 0
    counts: Counter[str] = field(default_factory=Counter)  # that wait for a day
    book: Resolver | None = None
    size_decimals: int = 0
    had_snapshot: bool = False
    status: tuple[int, int] = (SNAPSHOT, RESUME)  # or GAP, or HALT
    # Rows of a date that the calendar calls closed, until it is known whether anything trades on it.
    undated: list[Chunk] = field(default_factory=list)
    traded_on: set[dt.date] = field(default_factory=set)  # such dates on which something did


class Cutter:
    def __init__(self, settings: FeedSettings, as_written: bool, label: str, live: bool = False) -> None:
        self._live = live
        self.symbols: set[str] = set()  # all that were met, wanted or not
        self._settings, self._as_written, self._label = settings, as_written, label
        self._streams: dict[tuple[str, str], _Stream] = {}
        self._renamed: str | None = None

    def cut(self, chunk: Chunk) -> Iterator[Piece]:
        stream = self._streams.get((chunk.symbol, chunk.market.venue)) or self._open(chunk)
        if stream is None:
            return
        if chunk.counts:
            stream.counts.update(chunk.counts)
        if chunk.market.tick not in (0, stream.market.tick):
            stream.market = replace(stream.market, tick=chunk.market.tick)
        if chunk.states:
            yield from self._states(stream, chunk)
        if len(chunk.diffs):
            for sound in stream.guard.feed(chunk):
                yield from self._cut(stream, sound)
        elif not (stream.guard.held or stream.undated) and (
            date := self._settings.date or chunk.date or stream.date
        ):
            yield self._piece(stream, date, chunk.diffs, chunk.size_decimals)

    def finish(self) -> Iterator[Piece]:
        """The rows that were held back."""
        for stream in self._streams.values():
            for sound in stream.guard.finish():
                yield from self._cut(stream, sound)
            yield from self._release(stream, traded=False)

    def _cut(self, stream: _Stream, chunk: Chunk) -> Iterator[Piece]:
        diffs, fixed = chunk.diffs, self._settings.date or chunk.date
        stream.counts.update(chunk.counts)
        if self._as_written and chunk.market.timezone != stream.given_zone:  # the clocks have changed
            stream.market, stream.zone = settle_market(chunk.market, self._settings, True)
            stream.given_zone = chunk.market.timezone
        self._check_times(stream, diffs, fixed)
        if not self._as_written:
            if fixed and fixed != stream.date:
                stream.clock = Clock()
            diffs = stream.clock.forward(diffs)
            stream.counts["disordered_rows"] += stream.clock.held
            stream.clock.held = 0
            chunk = replace(chunk, diffs=diffs)
        if fixed and not self._as_written:
            yield self._piece(stream, fixed, diffs, chunk.size_decimals)
        elif fixed:
            yield self._written(stream, fixed, chunk)
        else:
            for date, rows in self._days(stream, diffs.time):
                yield from self._on_date(stream, replace(chunk.part(rows), date=date))

    def _on_date(self, stream: _Stream, chunk: Chunk) -> Iterator[Piece]:
        """Where a date starts the evening before, a closed date's rows belong to the next session.

        They are its pre-open. Trades prove the calendar wrong, and then the date stands.
        """
        market, date = stream.market, cast(dt.date, chunk.date)
        if stream.undated and stream.undated[0].date != date:
            yield from self._release(stream, traded=False)
        stream.undated.append(chunk)
        is_open = (
            not market.calendar or market.day_starts_s >= 0 or next_session(market.calendar, date) == date
        )
        if not is_open and (
            (chunk.diffs.kind == FILL).any() or sum(len(one.diffs) for one in stream.undated) > _PRE_OPEN_ROWS
        ):
            stream.traded_on.add(date)
        if is_open or date in stream.traded_on:
            yield from self._release(stream, traded=True)

    def _release(self, stream: _Stream, traded: bool) -> Iterator[Piece]:
        chunks, stream.undated = stream.undated, []
        for chunk in chunks:
            date = cast(dt.date, chunk.date)
            date = date if traded else next_session(str(stream.market.calendar), date)
            yield (self._written if self._as_written else self._running)(stream, date, chunk)

    def _states(self, stream: _Stream, chunk: Chunk) -> Iterator[Piece]:
        time, fixed = np.array([time for time, _ in chunk.states]), self._settings.date or chunk.date
        for date, rows in [(fixed, slice(None))] if fixed else self._days(stream, time):
            states = tuple(chunk.states[at] for at in np.arange(len(time))[rows])
            yield Piece(stream.name, date, stream.market, chunk.diffs[:0], 0, Counter(), states=states)

    def _open(self, chunk: Chunk) -> _Stream | None:
        symbol, settings = chunk.symbol, self._settings
        self.symbols.add(symbol)
        if len(self.symbols) > MAX_SYMBOLS:
            raise InputError(self._label, f"more than {MAX_SYMBOLS:,} symbols, the limit")
        if settings.symbols is not None and symbol not in settings.symbols:
            return None
        if settings.symbol:
            if self._renamed not in (None, symbol):
                cause = (
                    f"--symbol names one symbol, but here are {self._renamed!r} and {symbol!r}; see --symbols"
                )
                raise InputError(self._label, cause)
            self._renamed, symbol = symbol, settings.symbol
        whole = symbol + (f"@{chunk.market.venue}" if chunk.market.venue else "")
        if not symbol or not whole.isprintable() or len(whole.encode()) > MAX_SYMBOL_BYTES:
            cause = f"{whole[:70]!r} is no symbol: the limit is {MAX_SYMBOL_BYTES} bytes, all printable"
            raise InputError(self._label, cause)
        market, zone = settle_market(chunk.market, settings, self._as_written)
        guard = StampGuard(self._as_written, self._live, self._label)
        stream = _Stream(symbol, market, zone, chunk.market.timezone, guard)
        self._streams[chunk.symbol, chunk.market.venue] = stream
        return stream

    def _check_times(self, stream: _Stream, diffs: Diffs, fixed: dt.date | None) -> None:
        low, high = int(diffs.time.min()), int(diffs.time.max())
        if low < zones.EARLIEST or high >= zones.LATEST:
            row = diffs.source_row[diffs.time.argmin() if low < zones.EARLIEST else diffs.time.argmax()]
            cause = f"the time is not in the years {zones.FIRST_YEAR} to {zones.LAST_YEAR}"
            raise InputError(self._label, cause, f"record {row}")
        stream.first_time = stream.first_time or low
        longest = _LONGEST_DAY if stream.market.day_starts_s else zones.DAY * 9 // 8
        if self._settings.date and max(high - stream.first_time, stream.first_time - low) > longest:
            raise InputError(self._label, "--date names one day, but the file holds several")

    def _days(self, stream: _Stream, time: Ints) -> Iterator[tuple[dt.date, slice | Ints]]:
        market = stream.market

        def numbers(time: Ints) -> Ints:
            return (time + zones.utc_offsets(time, stream.zone) - market.day_starts_s * SECOND) // zones.DAY

        first, last = numbers(np.array([time.min(), time.max()]))
        if first == last:
            yield zones.date_of(first), slice(None)
            return
        days = numbers(time)
        order = days.argsort(kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(days[order])) + 1):
            yield zones.date_of(days[rows[0]]), rows

    def _piece(self, stream: _Stream, date: dt.date, diffs: Diffs, decimals: int) -> Piece:
        counts, stream.counts, stream.date = stream.counts, Counter(), date
        return Piece(stream.name, date, stream.market, diffs, decimals, counts)

    def _written(self, stream: _Stream, date: dt.date, chunk: Chunk) -> Piece:
        diffs, decimals, sequence = chunk.diffs, chunk.size_decimals, chunk.sequence
        kept = diffs.kind != SKIPPED
        if not kept.all():
            stream.counts["bad_rows"] += len(diffs) - int(kept.sum())
            diffs, sequence = diffs[np.flatnonzero(kept)], None if sequence is None else sequence[kept]
        return self._piece(stream, date, diffs, decimals)._replace(sequence=sequence)

    def _running(self, stream: _Stream, date: dt.date, chunk: Chunk) -> Piece:
        """Rows of one running sum. A new day opens with the book, and the state, that the last one left."""
        diffs, decimals = chunk.diffs, chunk.size_decimals
        book = stream.book = stream.book or Resolver(self._label)
        if decimals > stream.size_decimals:
            book.rescale(decimals - stream.size_decimals)
            stream.size_decimals = decimals
        diffs = rescaled(diffs, stream.size_decimals - decimals, self._label)
        opening, now = [], int(diffs.time[0])
        if stream.date not in (None, date):
            opening = [book.resting(now), *(status_row(now, s) for s in stream.status if s in (GAP, HALT))]
        carried = bool(opening) and stream.had_snapshot
        stream.had_snapshot = stream.had_snapshot or bool((diffs.kind == SNAPSHOT).any())
        book.follow(diffs)
        stream.status = (
            _last(diffs, SNAPSHOT, GAP, stream.status[0]),
            _last(diffs, HALT, RESUME, stream.status[1]),
        )
        diffs = Diffs.concat([*opening, diffs]) if opening else diffs
        return self._piece(stream, date, diffs, stream.size_decimals)._replace(carried=carried)


def _last(diffs: Diffs, one: int, other: int, before: int) -> int:
    rows = np.flatnonzero((diffs.kind == one) | (diffs.kind == other))
    return int(diffs.kind[rows[-1]]) if len(rows) else before
