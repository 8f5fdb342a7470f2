"""A feed that is still being written, read as its bytes come."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from spoof_pipeline.diffs import Diffs, FeedInfo, SymbolDay
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.formats import reader_named, recognise, unrecognised
from spoof_pipeline.feeds.reader import Chunk, StreamReader, rescaled
from spoof_pipeline.feeds.source import HEAD_BYTES, plain_name
from spoof_pipeline.feeds.table.typed import FrameReader
from spoof_pipeline.landing.clock import Clock
from spoof_pipeline.landing.cutting import Cutter, Piece
from spoof_pipeline.landing.day import continues_book, describe
from spoof_pipeline.landing.ordering import interleaved, on_venue
from spoof_pipeline.landing.resolve_state import JITTER
from spoof_pipeline.landing.tick import TickFinder
from spoof_pipeline.landing.venue import VenueResolver
from spoof_pipeline.settings.feed import FeedSettings

Rows = list[tuple[FeedInfo, Diffs]]
_TICK_ROWS = 1 << 14  # the tick is found again after this many rows, and early on whenever they have doubled
_COMPRESSED = (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"BZh", b"\xfd7zXZ", b"PK\x03\x04")


@dataclass
class _Day:
    info: FeedInfo
    ticks: TickFinder | None
    resolvers: dict[str, VenueResolver] = field(default_factory=dict)  # each venue's, for rows as written
    ready: dict[str, list[Diffs]] = field(default_factory=dict)  # each venue's rows that are not yet given
    counts: Counter[str] = field(default_factory=Counter)
    clock: Clock = field(default_factory=Clock)  # of all venues together
    rows: int = 0
    tick_backlog: list[Diffs] = field(default_factory=list)  # rows that the tick does not reflect yet
    tick_rows: int = 0


class LiveReader:
    """Gives the rows that a file of the same bytes gives, wherever the bytes are cut.

    Each `Diffs` is in the units of the `FeedInfo` given with it; a finer size brings a new `FeedInfo` for the
    same day. Rows are never sorted: a late one takes the stamp of the row before it, and is counted.
    A row that the next ones may change, such as a delete that may prove to be a fill, waits for them.

    `book_name(symbol, venue)` may say what a venue's book is called. Otherwise a symbol's first venue goes by
    the symbol, and later ones by SYMBOL@VENUE.
    """

    def __init__(
        self,
        settings: FeedSettings | None = None,
        name: str = "stdin",
        book_name: Callable[[str, str], str | None] | None = None,
    ) -> None:
        self._settings, self._label, self._book_name = settings or FeedSettings(), name, book_name
        self._head, self._as_written = b"", True
        self._reader: StreamReader | None = None
        self._frames: FrameReader | None = None
        self._cutter = Cutter(self._settings, True, name, live=True)
        self._names: dict[tuple[str, str], str] = {}
        self._days: dict[str, _Day] = {}

    def feed(self, data: bytes) -> Rows:
        if self._reader is None:
            self._head += data
            if not self._begin(final=False):
                return []
            data, self._head = self._head, b""
        assert self._reader
        return self._rows(self._reader.feed(bytes(data)))

    def feed_frame(self, frame: Any) -> Rows:
        """The next rows of a diff table, as a data frame."""
        self._frames = self._frames or FrameReader(self._settings, self._label)
        return self._rows(self._frames.feed(frame))

    def close(self) -> Rows:
        """The last rows. Raises `InputError` if the feed stops inside a record."""
        if self._reader is None and self._head and self._begin(final=True):
            return self.feed(self._head) + self.close()
        rows = self._rows(self._reader.end() + self._reader.finish() if self._reader else [], last=True)
        rows += [piece for day in self._days.values() for piece in self._close_day(day)]
        return rows

    def _begin(self, final: bool) -> bool:
        """Choose the reader, once the bytes allow it. A line of text is judged only when it is whole."""
        head = self._head[:HEAD_BYTES]
        final = final or len(head) == HEAD_BYTES
        if head.startswith(_COMPRESSED):
            raise InputError(self._label, "a compressed feed cannot be followed; unpack it on its way in")
        if not final and b"\0" not in head[:4] + head[8:9]:
            head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1]
        format = recognise(plain_name(self._label), head, self._settings) if head or final else None
        if format is None:
            if final:
                raise unrecognised(self._label, head)
            return False
        reader = reader_named(format)(self._settings)
        if not isinstance(reader, StreamReader):
            raise InputError(self._label, f"a feed in the format {format} cannot be followed; use `run`")
        reader.begin(self._label)
        self._reader, self._as_written = reader, reader.as_written
        self._cutter = Cutter(self._settings, reader.as_written, self._label, live=True)
        return True

    def _rows(self, chunks: Iterable[Chunk], last: bool = False) -> Rows:
        pieces = [piece for chunk in chunks for piece in self._cutter.cut(chunk) if not piece.states]
        days: dict[SymbolDay, list[Piece]] = {}
        for piece in (*pieces, *(self._cutter.finish() if last else ())):
            days.setdefault(SymbolDay(self._name(piece), piece.date), []).append(piece)
        rows: Rows = []
        for key in sorted(days, key=lambda day: day.date):
            day = self._days.get(key.symbol)
            if day is None or key.date > day.info.day.date:
                rows += self._close_day(day) if day else []
                day = self._days[key.symbol] = self._open_day(key, days[key], day)
            self._take(day, days[key])
            rows += self._ready_rows(day)
        return rows

    def _name(self, piece: Piece) -> str:
        key = symbol, venue = piece.symbol, piece.market.venue
        if self._settings.consolidate or not venue:
            return symbol
        if key not in self._names:
            known = self._book_name(*key) if self._book_name else None
            self._names[key] = known or (f"{symbol}@{venue}" if symbol in self._names.values() else symbol)
        return self._names[key]

    def _take(self, day: _Day, pieces: list[Piece]) -> None:
        if more := max(max(piece.size_decimals for piece in pieces) - day.info.size_decimals, 0):
            day.info = replace(day.info, size_decimals=day.info.size_decimals + more)
            for resolver in day.resolvers.values():
                resolver.book.rescale(more)
            for parts in day.ready.values():
                parts[:] = (rescaled(diffs, more, self._label) for diffs in parts)
        for piece in pieces:
            day.counts.update(piece.counts)
            diffs = rescaled(piece.diffs, day.info.size_decimals - piece.size_decimals, self._label)
            self._add(day, piece.market.venue if self._settings.consolidate else "", diffs)
        now = max((resolver.clock.latest for resolver in day.resolvers.values()), default=0)
        for venue, resolver in day.resolvers.items():  # a quiet venue must not hold up the others
            if len(resolver.book.held) and resolver.book.held.time[-1] + JITTER < now:
                self._add(day, venue, resolver.book.held[:0], last=True)

    def _add(self, day: _Day, venue: str, diffs: Diffs, last: bool = False) -> None:
        if self._as_written:
            resolver = day.resolvers[venue] = day.resolvers.get(venue) or VenueResolver(self._label)
            diffs = resolver.feed(diffs, last)
        day.ready.setdefault(venue, []).append(diffs)

    def _ready_rows(self, day: _Day) -> Rows:
        """The day's rows that are ready. With several venues, none may pass a row that another holds back."""
        ready, day.ready = {venue: _joined(parts) for venue, parts in sorted(day.ready.items())}, {}
        held = [one.book.held.time.min() for one in day.resolvers.values() if len(one.book.held)]
        for venue, diffs in ready.items() if held and len(day.resolvers) > 1 else ():
            count = int(diffs.time.searchsorted(min(held)))
            ready[venue], day.ready[venue] = diffs[:count], [diffs[count:]]
        parts = [on_venue(diffs, venue) for venue, diffs in ready.items()] or [Diffs.concat([])]
        diffs = parts[0] if len(parts) == 1 else interleaved(parts)
        if self._settings.consolidate or not self._as_written:
            diffs = day.clock.forward(diffs)

        day.info.counts = dict(sum((resolver.counts for resolver in day.resolvers.values()), +day.counts))
        day.rows += len(diffs)
        if day.ticks:
            day.tick_backlog.append(diffs)
            if day.rows - day.tick_rows >= min(day.tick_rows, _TICK_ROWS) or len(day.tick_backlog) > 1000:
                _find_tick(day)
        return [(day.info, diffs)] if len(diffs) else []

    def _close_day(self, day: _Day) -> Rows:
        for venue, resolver in day.resolvers.items():
            self._add(day, venue, resolver.book.held[:0], last=True)
        rows = self._ready_rows(day)
        _find_tick(day)
        return rows

    def _open_day(self, key: SymbolDay, pieces: list[Piece], last: _Day | None) -> _Day:
        """With the books that it takes over."""
        format = self._reader.format if self._reader else "parquet"
        info = describe(key, format, pieces[0].market, 0, self._settings)
        day = _Day(info, None if info.tick else TickFinder())
        if last is None:
            return day
        now = min((int(piece.diffs.time[0]) for piece in pieces if len(piece.diffs)), default=0)
        ended = max((resolver.clock.latest for resolver in last.resolvers.values()), default=0)
        if self._as_written and now and continues_book(ended, now, self._settings.carry_book):
            info.size_decimals = last.info.size_decimals
            for venue, resolver in last.resolvers.items():
                self._add(day, venue, resolver.book.resting(now))
        return day


def _joined(parts: list[Diffs]) -> Diffs:
    return parts[0] if len(parts) == 1 else Diffs.concat(parts)


def _find_tick(day: _Day) -> None:
    if day.ticks and day.tick_backlog:
        day.ticks.add(_joined(day.tick_backlog))
        day.info.tick, day.tick_backlog, day.tick_rows = day.ticks.tick(), [], day.rows
