"""LOBSTER's files: their names, their rows, and how a message file pairs with its book file."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from spoof_pipeline.diffs import AUCTION, SECOND, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import diff_rows as r
from spoof_pipeline.feeds import vendor_cells as cells
from spoof_pipeline.feeds.lobster import kernel as k
from spoof_pipeline.feeds.order_table import OrderTable
from spoof_pipeline.feeds.reader import MAX_PRICE, Chunk, Place, StreamReader
from spoof_pipeline.feeds.source import Source, plain_name
from spoof_pipeline.feeds.table.cells import Cells, Faults, quoted
from spoof_pipeline.feeds.table.kernels import BLANK
from spoof_pipeline.feeds.table.numbers import NumberReader, shift
from spoof_pipeline.feeds.table.splitter import Block, Splitter, find_header
from spoof_pipeline.feeds.vendor_files import (
    Overlap,
    date_in_name,
    name_pattern,
    names_participant,
    nasdaq_clock,
    participants,
)
from spoof_pipeline.settings.feed import FeedSettings

_FIELDS = 6
_NAME = re.compile(r"(?P<symbol>.+?)_\d{4}-\d\d-\d\d_(?P<start>\d{1,9})_\d+_(?:message|orderbook)", re.I)
_ROLE = re.compile(r"messages?|order_?books?", re.I)
_NUMBER = re.compile(r"[-+]?\d[\d.,' \u00a0\u202f]*(e[-+]?\d+)?", re.I)
_MESSAGE = re.compile(r"\d{1,5}([.,]\d+)?\|[1-7](\.0)?\|-?\d+(\.0)?\|\d[^|]*\|-?\d[^|]*\|-?1(\.0)?")
_NO_LEVEL = 9_999_999_999
_MAX_PRICE, _MAX_SIZE = MAX_PRICE // k.PRICE_UNIT, 2**40


def _is_row(line: list[str]) -> bool:
    """Most of it is numbers: a damaged first row must not pass for a title."""
    return len(line) >= 4 and 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in line) > len(line)


def _is_book(name: str) -> bool:
    return any(role[0] in "oO" for role in _ROLE.findall(name)[-1:])


def _pair_name(source: Source) -> str:
    """What the names of a message file and its book file have in common."""
    return re.sub(r"\.[a-z]+$", "", _ROLE.sub("", source.name).lower())


class _BookFile:
    """The rows of an order book file, as many at a time as the messages need."""

    def __init__(self, source: Source, settings: FeedSettings) -> None:
        self.label, self._settings = source.label, settings
        table = Splitter(self.label, settings.encoding, _is_row, "it has no LOBSTER levels", headerless=True)
        self._parts = map(self._parse, table.read(source))
        self._books, self._good = np.empty((0, 2, 0, 2), np.int64), np.empty(0, np.bool_)
        self._numbers = NumberReader(settings.decimal, ".")
        self.rows = 0

    def _parse(self, block: Block) -> tuple[Ints, np.ndarray]:
        faults, columns = block.faults, block.width
        if columns % 4:
            raise faults.error(0, f"the row has {columns} cells, but a LOBSTER book has four for each level")
        every = block.every_cell()
        of_cells = Faults(self.label, len(every), lambda cell: f"line {block.lines[cell // columns]}")
        if not self.rows:
            self._numbers.settle([every], of_cells)
        digits, decimals, status = self._numbers.read(every, "cell", of_cells)
        values = shift(digits, -decimals, _MAX_PRICE).reshape(-1, columns // 4, 2, 2)
        wrong = (of_cells.bad | (status == BLANK) | (decimals > 0) | (values.ravel() < -_NO_LEVEL)).reshape(
            -1, columns
        )
        faults.add(
            wrong.any(axis=1),
            lambda row: f"{quoted(every.text(row * columns + wrong[row].argmax()))} is not a whole number",
        )
        books = np.ascontiguousarray(values[:, :, ::-1].transpose(0, 2, 1, 3))  # the file has asks first
        prices, sizes = books[..., k.B_PRICE], books[..., k.B_SIZE]
        sizes[np.abs(prices) == _NO_LEVEL] = 0
        outward = np.diff(prices) * np.array([[-1], [1]]) > 0
        unsorted = (sizes[..., 1:] > 0) & ~(outward & (sizes[..., :-1] > 0))
        faults.add((sizes < 0).sum(axis=(1, 2)) > 0, lambda row: "a size is negative")
        faults.add(
            unsorted.sum(axis=(1, 2)) > 0, lambda row: "the levels do not run from the best price outward"
        )
        return books, cells.good_rows(faults, self._settings)

    def take(self, most: int) -> tuple[Ints, np.ndarray]:
        """The next books, and which are sound. None are left if there are none."""
        if not len(self._books):
            self._books, self._good = next(self._parts, (self._books, self._good))
        books, good = self._books[:most], self._good[:most]
        self._books, self._good = self._books[most:], self._good[most:]
        self.rows += len(books)
        return books, good


class _Owners:
    """The market participants of the seventh column. An order keeps the one that it was placed with."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._orders = OrderTable()

    def of(self, messages: Ints, column: Cells, used: np.ndarray, label: str) -> pa.Array | None:
        if not (self._codes or column.lengths.any()):
            return None
        which, words = column.words()
        for word in filter(names_participant, words):
            self._codes.setdefault(word, len(self._codes))
        if not self._codes:
            return None
        owners = np.array([self._codes.get(word, -1) for word in words], np.int64)[which]
        slots, own = self._orders.reserve(len(owners), label), owners[used]
        self._orders.count += k.follow_owners(slots, np.ascontiguousarray(messages[:, used]), own)
        owners[used] = own
        return participants(list(self._codes), owners)


class LobsterReader(StreamReader):
    format = "lobster"

    def __init__(self, settings: FeedSettings) -> None:
        super().__init__(settings)
        self._day: tuple[str, dt.date] | None = None
        self._book_file: _BookFile | None = None

    @classmethod
    def recognises(cls, name: str, head: bytes) -> bool:
        row = find_header(head, _is_row)
        if row is None or _NAME.match(name) or (_is_book(name) and len(row.names) % 4 == 0):
            return row is not None
        is_message = len(row.names) <= _FIELDS + 1 and _MESSAGE.fullmatch("|".join(row.names[:_FIELDS]))
        return bool(is_message) and (row.line == 1 or bool(_ROLE.search(name)))

    def _day_of(self, label: str) -> tuple[str, dt.date]:
        name, settings = plain_name(label), self.settings
        named = _NAME.match(name) or re.match(r"(?P<symbol>[A-Z][A-Z0-9.]*)[_-]", name)
        symbol, date = named["symbol"] if named else settings.symbol, settings.date or date_in_name(name)
        if symbol and date:
            return symbol, date
        options = " and ".join(option for option, got in (("--symbol", symbol), ("--date", date)) if not got)
        example = "AAPL_2012-06-21_34200000_57600000_message_10.csv"
        raise InputError(
            label, f"LOBSTER has symbol and date in names such as {example} only; give {options}"
        )

    def place(self, source: Source) -> Place:
        symbol, date = self._day_of(source.label)
        role = "orderbook" if _is_book(source.name) else ""
        if named := _NAME.match(source.name):
            return Place(symbol, date, int(named["start"]), role)
        part = int("".join(re.findall(r"\d", source.name))[-18:] or 0)
        return Place(f"{symbol} {name_pattern(_pair_name(source))}", date, part, role)

    def read(self, sources: Sequence[Source]) -> Iterator[Chunk]:
        books = {_pair_name(source): source for source in sources if _is_book(source.name)}
        feeds = [source for source in sources if not _is_book(source.name)]
        paired = [books.get(_pair_name(source)) for source in feeds]
        if not all(paired):  # order ids cannot be followed through a part that was read by its levels
            paired = [None] * len(feeds)
        for unused in (book for book in books.values() if book not in paired):
            self.notes.append(
                f"{unused.label} was not used: each message file of a day needs its own book file"
            )
        for source, book in zip(feeds, paired, strict=True):
            self.begin(source.label)
            self._book_file = _BookFile(book, self.settings) if book else None
            for block in self._table.read(source):
                yield from self._chunks(block)
            if self._book_file and len(self._book_file.take(1)[0]):
                cause = f"it has more rows than the {self._book_file.rows - 1:,} of its message file"
                raise InputError(self._book_file.label, cause)

    def begin(self, label: str) -> None:
        day = self._day_of(label)
        if day != self._day:
            self._day, self._orders, self._overlap = day, OrderTable(), Overlap()
            self._tally = np.zeros(r.TALLY_SLOTS, np.int64)
            self._book: Ints | None = None
            self._owners = _Owners()
        self._market, self._origin = nasdaq_clock(day[1], self.settings.timezone, "XNAS", self.notes)
        self._table = Splitter(label, self.settings.encoding, _is_row, "it has no LOBSTER messages", True)
        self._table.spare_cells = 1  # for a seventh column that is empty in the first row
        self._label, self._rows = label, 0
        self._numbers = NumberReader(self.settings.decimal, "")

    def feed(self, data: bytes) -> list[Chunk]:
        return [chunk for block in self._table.feed(data, False) for chunk in self._chunks(block)]

    def end(self) -> list[Chunk]:
        return [chunk for block in self._table.feed(b"", True) for chunk in self._chunks(block)]

    def _messages(self, block: Block) -> Ints:
        faults, numbers, stamps = block.faults, self._numbers, block[0]
        if block.width <= _FIELDS:
            raise faults.error(0, f"the row has {block.width - 1} cells, but a LOBSTER message has six")
        numbers.settle([stamps], faults)
        digits, decimals, status = numbers.read(stamps, "time", faults)
        clock = shift(digits, 9 - decimals, 86_400 * SECOND)
        faults.add(
            (clock < 0) | (status == BLANK),
            lambda row: f"the time {quoted(stamps.text(row))} is not in seconds after midnight",
        )
        what = cells.whole(block[1], "type", faults, numbers, k.SUBMISSION, k.TRADING_HALT)
        order = cells.order_ids(block[2], faults, numbers)
        size = cells.whole(block[3], "size", faults, numbers, 0, _MAX_SIZE)
        price = cells.whole(block[4], "price in ten-thousandths", faults, numbers, -1, _MAX_PRICE)
        direction = cells.whole(block[5], "direction", faults, numbers, -1, 1)
        in_book = what <= k.EXECUTION
        faults.add(in_book & (block[2].lengths == 0), lambda row: "the order id is missing")
        faults.add(in_book & (direction == 0), lambda row: "the direction is neither 1 nor -1")
        faults.add((what != k.TRADING_HALT) & (price < 0), lambda row: "the price is negative")
        faults.add((what == k.TRADING_HALT) & (price > 1), lambda row: "a halt's price must be -1, 0 or 1")
        cells.refuse_newest_first(clock, faults)
        rows = np.arange(self._rows, self._rows + len(clock)) + 1
        self._rows += len(rows)
        return np.stack([self._origin + clock, what, np.maximum(order, 0), size, price, direction, rows])

    def _chunks(self, block: Block) -> Iterator[Chunk]:
        messages = self._messages(block)
        good = cells.good_rows(block.faults, self.settings)
        counts = Counter(bad_rows=int((~good).sum()))
        fresh = good.copy()
        fresh[good] = ~self._overlap.repeated(self._table, messages[k.M_TIME, good], messages[:-1, good].T)
        counts["duplicate_rows"] = int((good & ~fresh).sum())
        if self._book_file:
            parts = self._with_books(self._book_file, messages, fresh, counts)
        else:
            parts = self._by_id(np.ascontiguousarray(messages[:, fresh]))
        assert self._day
        traders = self._owners.of(messages, block[_FIELDS], fresh, self._label)
        for rows in parts:
            diffs = r.to_diffs(rows)
            if traders is not None:
                own = pa.array(diffs.source_row - messages[k.M_ROW, 0], mask=diffs.kind > AUCTION)
                diffs = replace(diffs, trader=traders.take(own))
            counts.update(r.take_counts(self._tally))
            yield Chunk(self._day[0], diffs, self._market, 0, dict(+counts), self._day[1])
            counts.clear()

    def _by_id(self, messages: Ints) -> Iterator[Ints]:
        self._orders.count = int(self._tally[r.RESTING])
        slots = self._orders.reserve(messages.shape[1], self._label)
        out = r.room_for(2 * messages.shape[1])
        yield out[: k.follow_orders(slots, self._tally, messages, out)]

    def _with_books(
        self, file: _BookFile, messages: Ints, fresh: np.ndarray, counts: Counter
    ) -> Iterator[Ints]:
        while len(fresh):
            books, good = file.take(len(fresh))
            if not len(books):
                raise InputError(
                    file.label, f"it ends after {file.rows:,} rows, before its message file does"
                )
            counts["bad_rows"] += int((fresh[: len(good)] & ~good).sum())
            kept = np.flatnonzero(fresh[: len(good)] & good)
            part, books = np.ascontiguousarray(messages[:, kept]), books[kept]
            messages, fresh = messages[:, len(good) :], fresh[len(good) :]
            opening = self._book is None
            before = np.zeros((1, 2, 0, 2), np.int64) if self._book is None else self._book
            depth = max(before.shape[2], books.shape[2])  # the parts of a day may differ in their levels
            books = np.concatenate(
                [np.pad(b, ((0, 0), (0, 0), (0, depth - b.shape[2]), (0, 0))) for b in (before, books)]
            )
            if len(kept):
                self._book = books[-1:].copy()
                self._tally[r.SNAPSHOTS] += opening
            row, out = 0, r.room_for(2 * len(kept) + 4 * depth + 2)
            while True:
                row, written = k.follow_books(books, part, row, opening, self._tally, out)
                yield out[:written]
                if row == len(kept):
                    break
