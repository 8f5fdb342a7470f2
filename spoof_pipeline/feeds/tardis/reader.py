"""Tardis's files: their columns, and books and trades read side by side."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book.ladder import NEVER
from spoof_pipeline.diffs import ASK, BID, NO_SIDE, SECOND, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import vendor_cells as cells
from spoof_pipeline.feeds.diff_rows import groups
from spoof_pipeline.feeds.level2 import kernel as k
from spoof_pipeline.feeds.reader import MAX_SYMBOLS, Chunk, Market, Place, Reader
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.feeds.table.cells import Cells, Mask
from spoof_pipeline.feeds.table.files import TableFile
from spoof_pipeline.feeds.table.layout import plain
from spoof_pipeline.feeds.table.numbers import NumberReader
from spoof_pipeline.feeds.table.splitter import find_header
from spoof_pipeline.feeds.table.stamps import StampReader
from spoof_pipeline.feeds.tardis.messages import LATENCY, RECEIVED, TRADE_ID, Symbol
from spoof_pipeline.feeds.zones import DAY, date_of

_COLUMNS = "exchange symbol timestamp local_timestamp side price amount"
_BOOK_SIDES = {"bid": BID, "ask": ASK, "buy": BID, "sell": ASK}
_TAKER_SIDES = {"buy": ASK, "sell": BID, "unknown": NO_SIDE}  # as the side that was hit
_TRUTHS = {"true": k.SNAPSHOT_LEVEL, "false": k.UPDATE, "1": k.SNAPSHOT_LEVEL, "0": k.UPDATE}
_GROUP = re.compile(r"(?<![A-Z])(SPOT|FUTURES|PERPETUALS|OPTIONS)\.csv$")  # a file of many symbols
_IS_WILD = RECEIVED + 1  # a last column of the rows, until they are counted
_LATEST_TRADE = 60 * SECOND  # how much later than those around it a trade may be received


class _Rows(NamedTuple):
    source: Source
    is_trades: bool
    rows: Ints  # as updates, trades too
    decimals: int
    book: Ints  # each row's place in `books`
    books: list[tuple[str, str]]  # symbol and exchange
    bad: int


def _is_header(names: list[str]) -> bool:
    return cells.has_columns(names, _COLUMNS)


def _numbers(ids: Cells) -> Ints:
    text = ids.strings()
    text = pc.if_else(pc.match_substring_regex(text, r"^[0-9]{1,18}$"), text, pa.scalar(None, text.type))
    return text.cast(pa.int64()).fill_null(-1).to_numpy()


def _tamed(stamped: Ints, received: Ints, bad: Mask, is_trades: bool) -> tuple[Ints, Mask]:
    """The stamps, with each wild one put at its receipt less the usual delay; and which were wild.

    Nothing is received before it happens. A book's stamp that lies behind is held to the one before it later.
    """
    delay = np.where(bad, 0, received - stamped)
    usual = int(np.median(delay[~bad])) if not bad.all() else 0
    wild = ~bad & (delay < min(usual, 0) - LATENCY)
    if is_trades:
        around = np.pad(delay, 1, constant_values=usual)
        wild |= ~bad & (delay > np.maximum(around[:-2], around[2:]) + _LATEST_TRADE)
    usual = int(np.median(delay[~bad & ~wild])) if wild.any() and not (bad | wild).all() else 0
    return np.where(wild, received - usual, stamped), wild


class TardisReader(Reader):
    format = "tardis"

    @classmethod
    def recognises(cls, name: str, head: bytes) -> bool:
        # Liquidations have the columns of trades, and are among the trades already.
        return "liquidations" not in name and find_header(head, _is_header) is not None

    @classmethod
    def recognises_columns(cls, names: list[str]) -> bool:
        return _is_header(names)

    def _is_trades(self, source: Source) -> bool:
        names = TableFile(source, _is_header, self.settings.encoding).names
        return bool(names) and not cells.has_columns(names, "is_snapshot")

    def place(self, source: Source) -> Place:
        first = next((part for part in self._parse(source) if len(part.rows)), None)
        if first is None:
            raise InputError(source.label, "it has a header but no rows")
        (symbol, exchange), start = first.books[first.book[0]], int(first.rows[0, RECEIVED])
        if group := _GROUP.search(source.name):
            symbol = group[1]
        series = f"{exchange} {symbol}" if group or len(first.books) == 1 else exchange
        # A day that Tardis delivers opens with a snapshot.
        continues = not first.is_trades and not (first.rows[:, k.U_WHAT] == k.SNAPSHOT_LEVEL).any()
        return Place(series, date_of(start // DAY), start, "trades" if first.is_trades else "", continues)

    def _parse(self, source: Source) -> Iterator[_Rows]:
        file, count = TableFile(source, _is_header, self.settings.encoding), 0
        if not _is_header(file.names):
            raise InputError(source.label, f"no header names Tardis's columns {', '.join(_COLUMNS.split())}")
        stamps = StampReader(self.settings, "UTC", source.name)
        numbers, names = NumberReader(self.settings.decimal, file.usual_mark), list(map(plain, file.names))
        fields = f"{_COLUMNS} is_snapshot id".split()
        wanted = {field: names.index(plain(field)) for field in fields if plain(field) in names}
        for columns, faults in file.blocks(wanted, ("timestamp", "local_timestamp")):
            is_trades = "is_snapshot" not in columns
            rows = np.zeros((len(faults.bad), _IS_WILD + 1), np.int64)
            received = rows[:, RECEIVED] = stamps.read(columns["local_timestamp"], None, faults)
            # Files are cut by the receive time, and the exchange's stamp may lie across that midnight.
            midnight = received - received % DAY
            stamped = stamps.read(columns["timestamp"], None, faults)
            stamped, rows[:, _IS_WILD] = _tamed(stamped, received, faults.bad, is_trades)
            rows[:, k.U_TIME] = np.clip(stamped, midnight, midnight + DAY - 1000)
            if is_trades:
                rows[:, TRADE_ID] = _numbers(columns["id"]) if "id" in columns else -1
            else:
                rows[:, k.U_WHAT] = cells.codes(columns["is_snapshot"], "is_snapshot", faults, _TRUTHS)
            sides = _TAKER_SIDES if is_trades else _BOOK_SIDES
            rows[:, k.U_SIDE] = cells.codes(columns["side"], "side", faults, sides)
            rows[:, k.U_PRICE], rows[:, k.U_SIZE], decimals = cells.prices_and_sizes(
                columns["price"], columns["amount"], faults, numbers
            )
            rows[:, k.U_ROW] = np.arange(count, count + len(rows)) + 1
            count += len(rows)
            (symbol, symbols), (exchange, exchanges) = columns["symbol"].words(), columns["exchange"].words()
            faults.add(np.array([not name for name in symbols])[symbol], lambda row: "the symbol is missing")
            cells.refuse_newest_first(received, faults)
            good = cells.good_rows(faults, self.settings)
            pairs, book = np.unique((symbol * len(exchanges) + exchange)[good], return_inverse=True)
            books = [
                (symbols[pair // len(exchanges)], exchanges[pair % len(exchanges)].lower()) for pair in pairs
            ]
            yield _Rows(source, is_trades, rows[good], decimals, book, books, int((~good).sum()))

    def read(self, sources: Sequence[Source]) -> Iterator[Chunk]:
        """Books and trades are read side by side, always from the one that is behind."""
        files = [[s for s in sources if self._is_trades(s) == is_trades] for is_trades in (False, True)]
        if not files[True]:
            self.notes.append(f"{sources[0].label} came without its trades file, so it has no market orders")
        lanes = {lane: (part for source in files[lane] for part in self._parse(source)) for lane in (0, 1)}
        reached, bad = dict.fromkeys(lanes, NEVER // 2), 0
        self._symbols: dict[tuple[str, str], Symbol] = {}
        while reached:
            lane = min(reached, key=reached.__getitem__)
            part = next(lanes[lane], None)
            if part is None:
                del reached[lane]
                continue
            bad += part.bad
            reached[lane] = int(part.rows[-1, RECEIVED]) if len(part.rows) else reached[lane]
            for book, rows in groups(part.book):
                if self.wants((key := part.books[book])[0]):
                    self._take(key, part, part.rows[rows])
                    until = min(reached.values()) - LATENCY
                    yield from self._release(
                        key, self._symbols[key].book.vouched_to(until) if 1 in reached else until
                    )
        for key, symbol in self._symbols.items():
            symbol.advance(sources[0].label, final=True)
            if symbol.book.now == NEVER:
                self.notes.append(f"{key[0]} has trades on {key[1]} but no book, so it was left out")
                continue
            if symbol.lacked_snapshot:
                self.notes.append(
                    f"{key[0]} starts without a snapshot; its book is not trusted until one comes"
                )
            symbol.book.counts["bad_rows"], bad = bad, 0
            yield from self._release(key, None)

    def _take(self, key: tuple[str, str], part: _Rows, rows: Ints) -> None:
        label = part.source.label
        if key not in self._symbols:
            self._symbols[key] = Symbol(key[1])
            if len(self._symbols) > MAX_SYMBOLS:
                raise InputError(label, f"it has more than {MAX_SYMBOLS:,} symbols, the limit")
        symbol = self._symbols[key]
        rows = symbol.fresh(part.source, part.is_trades, rows)
        symbol.book.counts["wild_stamps"] += int(rows[:, _IS_WILD].sum())
        rows = np.ascontiguousarray(rows[:, :_IS_WILD])
        if part.is_trades:
            symbol.add_trades(rows, part.decimals, label)
        else:
            symbol.book.queue(rows, part.decimals, label)
            symbol.advance(label, final=False)

    def _release(self, key: tuple[str, str], complete_to: int | None) -> Iterator[Chunk]:
        book = self._symbols[key].book
        diffs, counts = book.release(complete_to)
        if book.now == NEVER:
            book.counts.update(counts)
        elif len(diffs) or counts:
            yield Chunk(key[0], diffs, Market(venue=key[1]), book.decimals, counts)
