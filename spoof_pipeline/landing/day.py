"""One symbol-day, put together from its segments."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from spoof_pipeline.diffs import PRICE_SCALE, SECOND, Diffs, FeedInfo, SymbolDay
from spoof_pipeline.feeds.calendars import sessions_of, usual_sessions
from spoof_pipeline.feeds.hours import corrected, from_states
from spoof_pipeline.feeds.reader import Market, rescaled
from spoof_pipeline.feeds.source import file_name
from spoof_pipeline.landing import apart, ordering, spool
from spoof_pipeline.landing.ordering import Spooled
from spoof_pipeline.landing.resolve import Resolver, snapshot_rows
from spoof_pipeline.landing.tick import TickFinder
from spoof_pipeline.landing.venue import VenueResolver
from spoof_pipeline.settings.feed import FeedSettings

MAX_PAUSE = 1800 * SECOND  # a table whose rows pause no longer than this at midnight has run through it

# Each venue's resting orders, as lists of sides, prices, sizes and ids; and the decimals of those sizes.
Books = tuple[dict[str, list[list[int]]], int]


def continues_book(last: int, first: int, carry_book: bool | None) -> bool:
    """Whether a table's day, from `first` on, takes over the book of one that ended at `last`."""
    return first - last <= MAX_PAUSE if carry_book is None else carry_book


def describe(day: SymbolDay, format: str, market: Market, decimals: int, settings: FeedSettings) -> FeedInfo:
    """What is known before the rows are read."""
    tick = round(settings.tick * PRICE_SCALE) if settings.tick else market.tick
    return FeedInfo(day, format, market.timezone, tick, decimals, sessions_of(day.date, market, settings))


class SpooledDay:
    """A `DayFeed` that can be read any number of times."""

    def __init__(
        self,
        day: SymbolDay,
        parts: Sequence[Spooled],
        settings: FeedSettings,
        consolidated: bool,
        opening: Books,
    ) -> None:
        self.parts = sorted(parts, key=lambda part: (part.segment.first, -part.segment.last))
        self._by_venue: dict[str, list[Spooled]] = {}
        for part in self.parts:
            self._by_venue.setdefault(part.segment.market.venue if consolidated else "", []).append(part)
        self._opening, self._books = opening, dict[str, Resolver]()
        segments = [part.segment for part in self.parts]
        decimals = max(opening[1], *(segment.size_decimals for segment in segments))
        market = segments[0].market
        if any(segment.market.tick != market.tick for segment in segments):
            market = replace(market, tick=0)
        self.info = describe(day, segments[0].reading["format"], market, decimals, settings)
        files = (file for segment in segments for file in segment.reading["files"])
        self.info.sources = tuple(dict.fromkeys((file_name(file["label"]), file["digest"]) for file in files))
        self._tick_is_known = self.info.tick > 0
        self._trades_beyond_hours = 0 if settings.sessions else self._check_hours(market)

    def _check_hours(self, market: Market) -> int:
        """Put what the feed shows above the calendar. Returns how many trades that brings into the hours."""
        segments, info, trades = [part.segment for part in self.parts], self.info, Counter[int]()
        span = segments[0].first, max(segment.last for segment in segments)
        states = [state for segment in segments for state in segment.states]
        if not all(is_open for _, is_open in states):
            info.sessions = from_states(states, span[1])
            return 0
        if not info.sessions or not market.calendar:
            return 0
        for segment in segments:
            trades.update(dict(segment.trades))  # type: ignore[arg-type]
        info.sessions, added = corrected(
            info.sessions, usual_sessions(market.calendar, info.day.date), trades, span
        )
        return added

    def __iter__(self) -> Iterator[Diffs]:
        counts, ticks = Counter(trades_beyond_hours=self._trades_beyond_hours), TickFinder()
        streams = [self._venue_rows(venue, parts, counts) for venue, parts in sorted(self._by_venue.items())]
        for diffs in spool.gathered(streams[0] if len(streams) == 1 else ordering.merged(streams)):
            if not self._tick_is_known:
                ticks.add(diffs)
            yield diffs
        self.info.counts = dict(+counts)
        if not self._tick_is_known:
            self.info.tick = ticks.tick()

    def closing(self) -> Books:
        """The books that the day leaves."""
        for _ in self:
            pass
        resting = {venue: book.resting(0) for venue, book in self._books.items()}
        books = {v: np.array([r.side, r.price, r.change, r.order_id]).tolist() for v, r in resting.items()}
        return books, self.info.size_decimals

    def _venue_rows(self, venue: str, parts: list[Spooled], counts: Counter[str]) -> Iterator[Diffs]:
        resolver = VenueResolver(parts[0].label)
        self._books[venue] = resolver.book
        read = self._written if parts[0].as_written else self._resolved
        yield from (ordering.on_venue(diffs, venue) for diffs in read(venue, parts, resolver, counts))
        for part in parts:
            counts.update(part.segment.counts)
            counts["disordered_rows"] += part.disordered_rows
        counts.update(resolver.counts)

    def _written(
        self, venue: str, parts: list[Spooled], resolver: VenueResolver, counts: Counter[str]
    ) -> Iterator[Diffs]:
        """Rows that two files share are taken once."""
        decimals = self.info.size_decimals
        if venue in self._opening[0]:
            rows = snapshot_rows(parts[0].segment.first, *np.array(self._opening[0][venue], np.int64))
            yield resolver.feed(rescaled(rows, decimals - self._opening[1], parts[0].label))
        orders, trades = map(ordering.chained, apart.parted(parts))
        counts["duplicate_rows"] += sum(skip for _, skip in orders + trades)
        for diffs in apart.joined(orders, trades, decimals) if trades else ordering.rows_of(orders, decimals):
            yield resolver.feed(diffs)
        yield resolver.feed(Diffs.concat([]), last=True)

    def _resolved(
        self, venue: str, parts: list[Spooled], resolver: VenueResolver, counts: Counter[str]
    ) -> Iterator[Diffs]:
        """Files read apart each start from an empty book, so each takes over from the one before."""
        book, forward = resolver.book, resolver.clock.forward
        for part, following in zip(parts, [*parts[1:], None], strict=True):
            for diffs in part.rows(self.info.size_decimals):
                if following:
                    own = int(diffs.time.searchsorted(following.segment.first, "right"))
                    counts["duplicate_rows"] += len(diffs) - own
                    diffs = diffs[:own]
                    book.follow(diffs)
                yield forward(diffs)
            if following:
                yield forward(book.clear(following.segment.first))
