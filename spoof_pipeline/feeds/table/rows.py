"""From a table's columns to diffs as written, whatever file they came in."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from spoof_pipeline import diffs as d
from spoof_pipeline.diffs import Diffs, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import zones
from spoof_pipeline.feeds.calendars import calendar_of_venue, zone_of
from spoof_pipeline.feeds.reader import MAX_SYMBOLS, RESIZED, SKIPPED, Chunk, Market, rescaled
from spoof_pipeline.feeds.source import plain_name
from spoof_pipeline.feeds.table import kernels as k
from spoof_pipeline.feeds.table.amounts import AmountReader
from spoof_pipeline.feeds.table.cells import NO_VALUE, Cells, Faults, Mask, as_text, is_utf8, quoted
from spoof_pipeline.feeds.table.folders import told_by_folders
from spoof_pipeline.feeds.table.layout import FRACTIONS, Layout
from spoof_pipeline.feeds.table.names import NameReader
from spoof_pipeline.feeds.table.numbers import GROUPED_WHOLE, NumberReader, parse, read_ids, shift
from spoof_pipeline.feeds.table.stamps import (
    HOUR,
    MINUTE,
    StampReader,
    cut_to_minutes,
    date_in_name,
    with_fraction,
)
from spoof_pipeline.feeds.table.words import CHANGED, CLOSED, CONTINUOUS, UNKNOWN, UNSTATED, Words
from spoof_pipeline.settings.feed import FeedSettings

_ROWS_OF_A_BOOK = 4000
_OR_SKIP = " (--skip-bad-rows passes over such rows)"  # no help if the very first row is bad
_MANY_ROWS = 200  # so many stamps are not all on the minute by chance


@dataclass(frozen=True)
class _Block:
    diffs: Diffs
    books: Ints  # each row's symbol and venue, by number
    size_decimals: int
    sequence: Ints | None
    shifts: Ints | None  # of the stamps' offsets from the file's first, where the clocks have changed
    states: Any  # of the market, where the table has them


class RowReader:
    """Reads one file's rows: `add` blocks of them, and `take` them as chunks."""

    def __init__(
        self, settings: FeedSettings, layout: Layout, label: str, usual_mark: str, notes: list[str]
    ) -> None:
        self.rows = self._waiting = 0
        self._settings, self._layout, self._label, self._notes = settings, layout, label, notes
        zone = "UTC" if layout.in_utc else settings.timezone or zone_of(settings.calendar)
        self._told, self._has_zone = told_by_folders(label), zone is not None
        self._stamps = StampReader(settings, zone, plain_name(label), self._told.date)
        self._first_offset: int | None = None
        self._numbers, self._words = NumberReader(settings.decimal, usual_mark), Words(settings)
        self._amounts = AmountReader(settings.sizes, layout, self._numbers)
        self._books: dict[tuple[str, str], int] = {}
        self._blocks: list[_Block] = []
        self._first_fault: InputError | None = None
        self._last_good: tuple[int, int] | None = None  # its time and book
        self._early_faults = 0  # bad rows before the first good one
        self._minutes: set[int] | None = set()  # the stamps, while all are whole minutes
        self._known_names: dict[bytes, str] = {}
        self._guessed_encoding, self._traders = False, NameReader(label)

    def add(self, columns: Mapping[str, Any], faults: Faults) -> None:
        """Each column is `Cells`, though `time` may be Arrow timestamps."""
        count = len(faults.bad)
        time = self._stamps.read(columns["time"], columns.get("date"), faults)
        for name in (name for name in reversed(FRACTIONS) if name in columns):
            time = with_fraction(time, columns[name], FRACTIONS[name][0], faults)
        self._numbers.settle([columns["price"], columns["book_change"]], faults)
        side = self._codes(columns["side"], self._words.side, "side", faults)
        kind, states = self._kinds(columns, faults), self._states(columns, faults)
        price, no_price = self._numbers.prices(columns["price"], faults)
        order_id, order_label = self._ids(columns.get("order_id"), faults)
        other_order_id, _ = self._ids(columns.get("other_order_id"), faults)
        change, size, decimals = self._amounts.read(columns, kind, order_id != d.NO_ID, faults)
        if states is not None:
            kind[(kind == d.FILL) & (states == CLOSED)] = d.AUCTION
        # The order's id tells where a removal belongs.
        must_say = (change > 0) | (change < 0) & (order_id == d.NO_ID) | (kind == RESIZED)
        faults.add(must_say & (side == d.NO_SIDE), lambda row: "the side is missing")
        faults.add((must_say | (kind == d.HIDDEN)) & no_price, lambda row: "the price is missing")
        sequence = parse(columns["sequence"], ".") if "sequence" in columns else None
        books = self._book_numbers(columns, faults)

        texts = {
            name: self._traders.read(columns[name], "trader", faults)
            for name in ("trader", "other_trader")
            if name in columns
        }
        texts |= {name: self._stated(columns, name, states) for name in d.STATED_PRICES if name in columns}
        diffs = Diffs(
            time, kind, side, price, change, size, order_id, other_order_id, np.ones(count, np.bool_),
            np.arange(self.rows + 1, self.rows + count + 1), order_label, **texts,
        )  # fmt: skip
        self.rows += count
        if fault := faults.first():
            if not self._settings.skip_bad_rows:
                hint = "" if fault.place == faults.error(0, "").place and self.rows == count else _OR_SKIP
                raise InputError(fault.file, fault.cause + hint, fault.place)
            self._first_fault = self._first_fault or fault
            if not self._mark_skipped(diffs, books, faults.bad):
                return
        self._last_good = int(time[-1]), int(books[-1])
        if self._minutes is not None:
            self._minutes = None if (time % MINUTE).any() else self._minutes | set(np.unique(time).tolist())
        usable = sequence is not None and not (sequence.status[~faults.bad] != k.FINE).any()
        order = shift(sequence.digits, -sequence.decimals, 2**63 - 1) if sequence and usable else None
        self._blocks.append(_Block(diffs, books, decimals, order, self._shifts(faults.bad), states))
        self._waiting += count

    def _codes(self, cells: Cells, look_up: Callable[[str], int], what: str, faults: Faults) -> Any:
        codes, words = cells.words()
        found = np.array([look_up(word) for word in words], np.int8)[codes]
        faults.add(
            found == UNKNOWN,
            lambda row: (
                f"the {what} {quoted(cells.text(row))} is not known; "
                f"say what it means under [feed.{what}s] in the settings file"
                if cells.text(row)
                else f"the {what} is missing"
            ),
        )
        return found

    def _ids(self, cells: Cells | None, faults: Faults) -> tuple[Ints, pa.Array | None]:
        if cells is None or self._amounts.are_levels:
            return np.full(len(faults.bad), d.NO_ID), None
        return read_ids(cells, faults)

    def _kinds(self, columns: Mapping[str, Any], faults: Faults) -> Any:
        if "reason" in columns:
            kind = self._codes(columns["reason"], self._words.kind, "reason", faults)
        else:
            kind = np.full(len(faults.bad), d.FILL if self._layout.only_trades else CHANGED, np.int8)
        if "is_snapshot" in columns:
            codes, words = columns["is_snapshot"].words()
            kind[np.array([word.lower() in ("true", "1", "t", "yes", "y") for word in words])[codes]] = (
                d.SNAPSHOT
            )
        return kind

    def _states(self, columns: Mapping[str, Any], faults: Faults) -> Any:
        if "market_state" not in columns:
            return None
        codes, words = columns["market_state"].words()
        states = np.array([self._words.state(word) for word in words], np.int8)
        for at in np.flatnonzero(states == UNKNOWN)[:5]:
            self._note(
                f"the market state {quoted(words[at])} was taken for continuous trading; "
                "if it is not, say so under [feed.states] in the settings file"
            )
        return np.where(states == UNKNOWN, CONTINUOUS, states)[codes]

    def _stated(self, columns: Mapping[str, Any], name: str, states: Any) -> pa.Array:
        """A best price that the table states. It only checks the book, so a bad one is just left out."""
        faults = Faults(self._label, len(columns[name]), str)
        price, absent = self._numbers.prices(columns[name], faults)
        if f"{name}_size" in columns:  # an empty side may have a stand-in price
            absent |= self._numbers.sizes(columns[f"{name}_size"], faults).digits == 0
        return pa.array(price, mask=absent | faults.bad | (states is not None and states != CONTINUOUS))

    def _shifts(self, bad: Mask) -> Ints | None:
        """Only a change of up to an hour is daylight saving. Other offsets say nothing of the exchange."""
        if self._has_zone or bad.all():
            return None
        offsets = self._stamps.offsets
        self._first_offset = int(offsets[bad.argmin()]) if self._first_offset is None else self._first_offset
        if (offsets == self._first_offset).all():
            return None
        shifts = (
            offsets[np.maximum.accumulate(np.where(bad, bad.argmin(), np.arange(len(bad))))]
            - self._first_offset
        )
        return np.where(np.abs(shifts) <= HOUR, shifts, 0)

    def _note(self, text: str) -> None:
        if f"{self._label}: {text}" not in self._notes:
            self._notes.append(f"{self._label}: {text}")

    def _book_numbers(self, columns: Mapping[str, Any], faults: Faults) -> Ints:
        count = len(faults.bad)
        if "symbol" in columns:
            codes, symbols = self._names(columns["symbol"])
            symbols = [symbol or self._settings.symbol or "" for symbol in symbols]
            faults.add(
                np.array([not symbol for symbol in symbols])[codes], lambda row: "the symbol is missing"
            )
        else:
            codes, symbols = np.zeros(count, np.int64), [self._symbol_of_file()]
        pairs = [(symbol, self._told.venue or "") for symbol in symbols]
        if "venue" in columns:
            places, venues = self._names(columns["venue"])
            venues = ["" if venue.lower() in NO_VALUE else venue for venue in venues]
            both, codes = np.unique(codes * len(venues) + places, return_inverse=True)
            pairs = [(symbols[code // len(venues)], venues[code % len(venues)]) for code in both]
        for code in (
            np.flatnonzero(np.bincount(codes[~faults.bad])) if faults.bad.any() else range(len(pairs))
        ):
            self._books.setdefault(pairs[code], len(self._books))
        if len(self._books) > MAX_SYMBOLS:
            raise faults.error(count - 1, f"more than {MAX_SYMBOLS:,} symbols, the limit")
        return np.array([self._books.get(pair, -1) for pair in pairs])[codes]

    def _names(self, cells: Cells) -> tuple[Ints, list[str]]:
        codes, raws = cells.distinct()
        known = self._known_names
        if len(known) > MAX_SYMBOLS:
            known.clear()
        known |= {raw: self._name(as_text(raw), raw) for raw in raws if raw not in known}
        return codes.astype(np.int64), [known[raw] for raw in raws]

    def _name(self, name: str, raw: bytes) -> str:
        """A code of digits may have been saved as a number: 600519.0 or 600,519."""
        if not self._guessed_encoding and not is_utf8(raw):
            self._guessed_encoding = True
            self._notes.append(f"{self._label} is not UTF-8; {quoted(name)} is a guess. See --encoding")
        if re.fullmatch(GROUPED_WHOLE, name) and ("." not in name or self._numbers.mark == ","):
            return re.sub(r"\D", "", name)
        return name[:-2] if re.fullmatch(r"\d+[.,]0", name) else name

    def _symbol_of_file(self) -> str:
        if symbol := self._told.symbol or self._settings.symbol:
            return symbol
        symbol = unquote(plain_name(self._label).rsplit(".", 1)[0].split("_")[0])
        if not symbol or symbol != symbol.upper() or date_in_name(symbol):
            raise InputError(
                self._label, "neither a column nor the file's name gives the symbol; give --symbol"
            )
        return symbol

    def _mark_skipped(self, diffs: Diffs, books: Ints, bad: Mask) -> bool:
        """Give bad rows the time of a good neighbour, so that they are counted on its day."""
        good = np.flatnonzero(~bad)
        if len(good):
            neighbour = good[(good.searchsorted(np.flatnonzero(bad)) - 1).clip(0)]
            time, book = diffs.time[neighbour], books[neighbour]
        elif self._last_good:
            time, book = self._last_good  # type: ignore[assignment]
        else:
            self._early_faults += len(bad)
            return False
        diffs.time[bad], books[bad] = time, np.where(books[bad] < 0, book, books[bad])
        diffs.kind[bad], diffs.change[bad], diffs.size[bad] = SKIPPED, 0, 0
        return True

    @property
    def is_full(self) -> bool:
        """Whether to take the rows now. Many are gathered where there are many symbols to part them among."""
        return self._waiting >= min(_ROWS_OF_A_BOOK * len(self._books), 2 * d.CHUNK_ROWS)

    def take(self) -> list[Chunk]:
        """The rows added since the last call, a chunk for each symbol and venue."""
        blocks, self._blocks, self._waiting = self._blocks, [], 0
        if not blocks:
            return []
        decimals = max(block.size_decimals for block in blocks)
        parts = [rescaled(block.diffs, decimals - block.size_decimals, self._label) for block in blocks]
        diffs = parts[0] if len(parts) == 1 else Diffs.concat(parts)
        books = blocks[0].books if len(blocks) == 1 else np.concatenate([block.books for block in blocks])
        sequences = [block.sequence for block in blocks if block.sequence is not None]
        sequence = np.concatenate(sequences) if len(sequences) == len(blocks) else None
        shifts = states = None
        if any(block.shifts is not None for block in blocks):
            shifts = np.concatenate([0 * one.books if one.shifts is None else one.shifts for one in blocks])
        if blocks[0].states is not None:
            states = np.concatenate([block.states for block in blocks])
        names, chunks = list(self._books), []
        for book, of_book in groups(books):
            symbol, venue = names[book]
            for zone, rows in self._zones(diffs.time, shifts, of_book):
                counts = {"bad_rows": self._early_faults} if self._early_faults else {}
                self._early_faults, own = 0, diffs[rows]
                order = None if sequence is None else sequence[rows]
                turns = () if states is None else _turns(own, states[rows])
                market = Market(zone, calendar_of_venue(venue), venue)
                chunks.append(Chunk(symbol, own, market, decimals, counts, sequence=order, states=turns))
        return chunks

    def _zones(self, time: Ints, shifts: Ints | None, rows: Any) -> Iterator[tuple[str, Any]]:
        """The rows in runs of one offset, each with its zone."""
        if shifts is None:
            yield self._stamps.shown_zone or "UTC", rows
            return
        rows = np.arange(len(time))[rows]
        for run in np.split(rows, np.flatnonzero(np.diff(shifts[rows])) + 1):
            offset = (self._first_offset or 0) + int(shifts[run[0]])
            yield zones.zone_with_offset(offset, int(time[run[0]])), run

    def check_whole(self) -> None:
        """What only the end of the file can tell."""
        if self._last_good is None:
            if fault := self._first_fault:
                raise InputError(fault.file, f"{fault.cause}. No row of the file can be read", fault.place)
            raise InputError(self._label, "the table has a header but no rows")
        coarse = self._minutes is not None and self.rows >= max(_MANY_ROWS, 2 * len(self._minutes))
        if coarse and not self._settings.coarse_stamps:
            raise InputError(self._label, cut_to_minutes("every stamp is"))
        if self._amounts.are_levels and not self._settings.sizes:
            self._note("each size was read as its level's new size; see --sizes")
        self._notes += self._traders.notes()
        if self._first_fault:
            self._notes.append(f"bad rows were skipped, the first of them {self._first_fault}")


def _turns(diffs: Diffs, states: Any) -> tuple[tuple[int, bool], ...]:
    """The first and last stamp of each run of one state, within each hour so that every day has its own."""
    rows = np.flatnonzero((states != UNSTATED) & (diffs.kind != SKIPPED))
    time, is_open = diffs.time[rows], states[rows] == CONTINUOUS
    turns = np.flatnonzero((is_open[1:] != is_open[:-1]) | (np.diff(time // HOUR) != 0))
    ends = np.unique([0, *turns, *(turns + 1), len(rows) - 1]) if len(rows) else rows
    return tuple(zip(time[ends].tolist(), is_open[ends].tolist(), strict=True))


def groups(numbers: Ints) -> Sequence[tuple[int, Any]]:
    """Each number, with its rows in order."""
    if numbers.min() == numbers.max():
        return [(int(numbers[0]), slice(None))]
    order = np.argsort(numbers.astype(np.min_scalar_type(numbers.max())), kind="stable")
    counts = np.bincount(numbers)
    ends = counts.cumsum()
    return [(int(n), order[ends[n] - counts[n] : ends[n]]) for n in np.flatnonzero(counts)]
