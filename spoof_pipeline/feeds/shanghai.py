"""The Shanghai Stock Exchange's orders and trades, as Tonglian, Wind and Insight deliver them.

Each file is read alone, and the landing joins a day's orders with its trades by their sequence numbers. The
exchange publishes an order that trades on arrival after its trades, with what is left of it. So a trade
reduces only the resting order, except in an auction, where both rest.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spoof_pipeline.diffs import (
    ADD,
    ASK,
    AUCTION,
    BID,
    CANCEL,
    FILL,
    HALT,
    NO_ID,
    NO_SIDE,
    PRICE_SCALE,
    RESUME,
    Diffs,
    Ints,
)
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.reader import SKIPPED, Chunk, Market, Reader
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.feeds.table import kernels as k
from spoof_pipeline.feeds.table.cells import NO_VALUE, Cells, Faults, quoted
from spoof_pipeline.feeds.table.files import Columns, TableFile
from spoof_pipeline.feeds.table.folders import told_by_folders
from spoof_pipeline.feeds.table.layout import plain
from spoof_pipeline.feeds.table.numbers import NumberReader, parse, read_ids, shift
from spoof_pipeline.feeds.table.rows import groups
from spoof_pipeline.feeds.table.splitter import find_header
from spoof_pipeline.feeds.table.stamps import HOUR, StampReader
from spoof_pipeline.feeds.zones import DAY
from spoof_pipeline.settings.feed import FeedSettings

_MARKET = Market("Asia/Shanghai", "XSHG")
_CONTINUOUS = (19 * HOUR // 2, 15 * HOUR)  # outside these times of day, a trade is an auction's
_STATUS, _UNKNOWN = -2, -3  # in place of a kind or a side
_KINDS = {"a": ADD, "2": ADD, "d": CANCEL, "10": CANCEL, "t": FILL, "s": _STATUS, "11": _STATUS}
_SIDES = {"b": BID, "1": BID, "s": ASK, "2": ASK} | dict.fromkeys(["n", "0", *NO_VALUE], NO_SIDE)
_CODE = re.compile(r"[A-Z]{0,4}\.?[0-9]{1,6}(\.[A-Z]{2,4})?", re.IGNORECASE)
_STATUSES = {"susp": HALT, "trade": RESUME}
_IN_SHENZHEN = {"102": 1, "xshe": 1, "sz": 1, "101": 0, "xshg": 0, "sh": 0}  # by a source's code, or a suffix
# Where nothing else tells: Shenzhen's stocks, even without their zeros, and its funds, bonds and B shares.
_SHENZHEN_STOCK = re.compile(r"(00|30)\d{4}|\d{1,4}")
_SHENZHEN_OTHER = re.compile(r"(12[378]|159|16\d|18[04]|20[01])\d{3}")
_MAX_SHARES = 10**15


class _Layout(NamedTuple):
    fields: Mapping[str, str]  # each one's column. A trade's `side` is its aggressor's
    price_places: int


def _layout(fields: str, names: str, price_places: int = 0) -> _Layout:
    return _Layout(dict(zip(fields.split(), map(plain, names.split()), strict=True)), price_places)


_ORDERS, _TRADES = "time price size side kind id", "time price size side buy sell"
_LAYOUTS = (
    # Tonglian; its newer layout has both in one file
    _layout(_ORDERS, "OrderTime OrderPrice Balance OrderBSFlag OrderType OrderNO"),
    _layout(_TRADES, "TradTime TradPrice TradVolume TradeBSFlag TradeBuyNo TradeSellNo"),
    _layout(f"{_TRADES} kind", "TickTime Price Qty TickBSFlag BuyOrderNO SellOrderNO Type"),
    # Insight
    _layout(_ORDERS, "MDTime OrderPrice OrderQty OrderBSFlag OrderType OrderNO"),
    _layout(_TRADES, "MDTime TradePrice TradeQty TradeBSFlag TradeBuyNo TradeSellNo"),
    # Wind
    _layout(_ORDERS, "时间 委托价格 委托数量 委托代码 委托类型 交易所委托号", 4),
    _layout(_TRADES, "时间 成交价格 成交数量 BS标志 叫买序号 叫卖序号", 4),
)
_OPTIONAL = {
    "symbol": ("securityid", "htscsecurityid", "万得代码", "交易所代码"),
    "full_symbol": ("htscsecurityid", "万得代码"),
    "exchange": ("securityidsource",),
    "status": ("securitystatus",),
    "date": ("mddate", "自然日", "tradedate", "date"),
    "sequence": ("bizindex", "applseqnum"),
    "price_places": ("datamultiplepowerof10",),
}


def _layout_of(names: Sequence[str]) -> _Layout | None:
    plains = set(map(plain, names))
    return next((layout for layout in _LAYOUTS if plains >= set(layout.fields.values())), None)


def _is_header(names: list[str]) -> bool:
    return _layout_of(names) is not None


def _codes(cells: Cells, meanings: Mapping[str, int]) -> Ints:
    codes, words = cells.words()
    return np.array([meanings.get(word.lower().removesuffix(".0"), _UNKNOWN) for word in words])[codes]


class ShanghaiReader(Reader):
    format = "shanghai"
    as_written = True
    trades_apart = True

    @classmethod
    def recognises(cls, name: str, head: bytes) -> bool:
        return any(find_header(head, _is_header, encoding) for encoding in (None, "gb18030"))

    @classmethod
    def recognises_columns(cls, names: list[str]) -> bool:
        return _is_header(names)

    def read(self, sources: Sequence[Source]) -> Iterator[Chunk]:
        for source in sources:
            tables = (TableFile(source, _is_header, code) for code in (self.settings.encoding, "gb18030"))
            table = next((table for table in tables if _is_header(table.names)), None)
            if table is None:
                cause = "no header names Tonglian's, Wind's or Insight's columns of orders or trades"
                raise InputError(source.label, cause)
            yield from _File(table, self.settings, self.notes).chunks(self.wants)


class _File:
    def __init__(self, table: TableFile, settings: FeedSettings, notes: list[str]) -> None:
        self._table, self._settings, self._notes, self._label = table, settings, notes, table.source.label
        self._layout, plains = _layout_of(table.names) or _LAYOUTS[0], list(map(plain, table.names))
        optional = {
            field: next((n for n in names if n in plains), None) for field, names in _OPTIONAL.items()
        }
        self._wanted = {
            f: plains.index(name) for f, name in {**self._layout.fields, **optional}.items() if name
        }
        self._told = told_by_folders(self._label)
        clock = settings.model_copy(update={"time_of_day": settings.time_of_day or "HHMMSSmmm"})
        self._stamps = StampReader(clock, _MARKET.timezone, table.source.name, self._told.date)
        self._numbers = NumberReader(settings.decimal, table.usual_mark)
        self._newest: dict[str, int] = {}  # each symbol's highest order number so far
        self._rows, self._suspended = 0, dict[str, int]()  # when each symbol first was

    def chunks(self, wants: Callable[[str], bool]) -> Iterator[Chunk]:
        elsewhere, found = "", False
        for columns, faults in self._table.blocks(self._wanted):
            codes, symbols = self._symbols(columns, faults)
            passed = self._in_shenzhen(columns, codes, symbols)
            elsewhere = elsewhere or (symbols[codes[passed.argmax()]] if passed.any() else "")
            if "date" in columns:  # Wind starts a file with a row of zeros
                passed |= _codes(columns["date"], {"0": 0}) == 0
            diffs, sequence, rows = self._diffs(columns, faults, passed)
            needed = np.flatnonzero(~self._usual_openings(diffs, codes[rows], symbols))
            diffs, rows, sequence = (
                diffs[needed],
                rows[needed],
                None if sequence is None else sequence[needed],
            )
            for code, own in groups(codes[rows]) if len(rows) else ():
                symbol, part = symbols[code], diffs[own]
                found, bad = True, part.kind == SKIPPED
                numbers = self._numbered(symbol, part) if sequence is None else sequence[own]
                chunk = Chunk(symbol, part, _MARKET, sequence=numbers)
                if bad.any():
                    chunk = replace(chunk.part(np.flatnonzero(~bad)), counts={"bad_rows": int(bad.sum())})
                yield chunk if wants(symbol) else chunk.part(slice(0))
        if elsewhere:
            cause = (
                f"{quoted(str(elsewhere))} seems to trade in Shenzhen, whose rows follow other rules and are "
                "not read; write them as a diff table"
            )
            if not found:
                raise InputError(self._label, cause)
            self._notes.append(f"{self._label}: {cause}")

    def _in_shenzhen(self, columns: Columns, codes: Ints, symbols: list[str]) -> np.ndarray:
        """By what a row says of its exchange, or else by its code. The two exchanges' codes overlap."""
        is_merged = {"kind", "buy"} <= columns.keys()  # a layout that only Shanghai has
        patterns = [_SHENZHEN_STOCK] if is_merged else [_SHENZHEN_STOCK, _SHENZHEN_OTHER]
        found = np.array([any(pattern.fullmatch(symbol) for pattern in patterns) for symbol in symbols])[
            codes
        ]
        told = [columns[field].words() for field in ("exchange", "full_symbol") if field in columns]
        for which, words in (*told, (codes, symbols)):
            marks = (re.findall(r"^s[hz](?=\.?\d)|[a-z]+$|^10[12]\b", word.lower()) for word in words)
            said = np.array([_IN_SHENZHEN.get(mark[0], -1) if mark else -1 for mark in marks])[which]
            found = np.where(said < 0, found, said == 1)
        return found

    def _usual_openings(self, diffs: Diffs, codes: Ints, symbols: list[str]) -> np.ndarray:
        """The statuses that start the morning's trading, and end no suspension."""
        for at in np.flatnonzero(diffs.kind == HALT):
            self._suspended.setdefault(symbols[codes[at]], int(diffs.time[at]))
        was_suspended = diffs.time >= np.array([self._suspended.get(name, 2**62) for name in symbols])[codes]
        return (diffs.kind == RESUME) & ((diffs.time + 8 * HOUR) % DAY <= _CONTINUOUS[0]) & ~was_suspended

    def _symbols(self, columns: Columns, faults: Faults) -> tuple[Ints, list[str]]:
        if "symbol" in columns:
            codes, words = columns["symbol"].words()
            symbols = [unicodedata.normalize("NFKC", word).removesuffix(".0") for word in words]
            symbols = [symbol if _CODE.fullmatch(symbol) else "" for symbol in symbols]
            faults.add(
                np.array([not symbol for symbol in symbols])[codes],
                lambda row: f"{quoted(words[codes[row]])} is not a security's code such as 600519",
            )
            known = next(filter(None, symbols), "")  # under which such a row is counted
            return codes, [symbol or known for symbol in symbols]
        in_path = re.findall(r"(?<!\d)\d{6}(?:\.S[HZ])?(?!\d)", self._label)
        symbol = self._settings.symbol or self._told.symbol or next(reversed(in_path), None)
        if symbol is None:
            raise InputError(
                self._label, "neither a column nor the file's path gives the symbol; give --symbol"
            )
        return np.zeros(len(faults.bad), np.int64), [symbol]

    def _diffs(self, columns: Columns, block: Faults, passed: np.ndarray) -> tuple[Diffs, Ints | None, Ints]:
        """The diffs, their sequence numbers, and the block's row that each comes from."""
        count = len(passed)
        kind = _codes(columns["kind"], _KINDS) if "kind" in columns else np.full(count, FILL)
        status = _codes(columns["status" if "status" in columns else "side"], _STATUSES)
        kind = np.where((kind == _STATUS) & (status != _UNKNOWN), status, kind)
        kept = np.flatnonzero(~(passed | (kind == _STATUS)) | block.bad)
        first, self._rows = self._rows + 1, self._rows + count
        if not len(kept):
            return Diffs.concat([]), None, kept
        columns = {
            name: cells[kept] if isinstance(cells, Cells) else cells.take(kept)
            for name, cells in columns.items()
        }
        kind, side, faults = kind[kept], _codes(columns["side"], _SIDES), block.among(kept)
        faults.add(
            kind == _UNKNOWN, lambda row: f"the order type {quoted(columns['kind'].text(row))} is not known"
        )
        is_trade, is_status = kind == FILL, kind >= HALT
        side[is_status] = NO_SIDE
        for name in columns.keys() & {"price", "size", "id", "buy", "sell"}:
            columns[name] = columns[name].blanked(is_status)
        faults.add(
            (side == _UNKNOWN) | ((side == NO_SIDE) & ~is_trade & ~is_status),
            lambda row: f"the side {quoted(columns['side'].text(row))} is not known",
        )
        time = self._stamps.read(columns["time"], columns.get("date"), faults)
        price, size = self._amounts(columns, kind, faults)
        buy, sell = (
            read_ids(columns[name if name in columns else "id"], faults)[0] for name in ("buy", "sell")
        )
        if (fault := faults.first()) and not self._settings.skip_bad_rows:
            raise fault

        of_day = (time + 8 * HOUR) % DAY
        in_auction = is_trade & ((side == NO_SIDE) | (of_day < _CONTINUOUS[0]) | (of_day >= _CONTINUOUS[1]))
        side = np.where(in_auction, ASK, np.where(is_trade, ASK - side, side))
        kind = np.where(faults.bad, SKIPPED, np.where(in_auction, AUCTION, kind))
        rows = np.repeat(np.arange(len(kept)), 1 + (kind == AUCTION))
        side = np.where(np.diff(rows, prepend=-1) == 0, BID, side[rows])
        kind, size, buy, sell, is_trade = (column[rows] for column in (kind, size, buy, sell, is_trade))
        diffs = Diffs.of(
            time[rows], kind, side, price[rows], np.where(kind == ADD, size, -size),
            order_id=np.where(side == BID, buy, sell),
            other_order_id=np.where(is_trade, np.where(side == BID, sell, buy), NO_ID),
            source_row=first + kept[rows],
        )  # fmt: skip
        numbers = parse(columns["sequence"], ".") if "sequence" in columns else None
        if numbers is None or not ((numbers.digits > 0) | faults.bad).all():
            return diffs, None, kept[rows]
        return diffs, shift(numbers.digits, -numbers.decimals, 2**62)[rows], kept[rows]

    def _amounts(self, columns: Columns, kind: Ints, faults: Faults) -> tuple[Ints, Ints]:
        self._numbers.settle([columns["price"], columns["size"]], faults)
        price, blank = self._numbers.prices(columns["price"], faults)
        places = (
            parse(columns["price_places"], ".").digits
            if "price_places" in columns
            else self._layout.price_places
        )
        price = price // 10 ** np.clip(places, 0, 9)
        faults.refuse(
            (price % (PRICE_SCALE // 1000) != 0) & (np.max(places) > 0),
            lambda row: (
                f"the price {columns['price'].text(row)} is not in the units that the vendor delivers"
            ),
        )
        faults.add(
            (blank | (price <= 0)) & (kind != CANCEL) & (kind < HALT), lambda row: "the price is missing"
        )
        digits, decimals, status = self._numbers.sizes(columns["size"], faults)
        size = shift(digits, -decimals, _MAX_SHARES)
        faults.add(
            (decimals > 0) | (size < 0) | (status == k.BLANK) & (kind < HALT),
            lambda row: f"the size {quoted(columns['size'].text(row))} is not a number of shares",
        )
        return price, size

    def _numbered(self, symbol: str, diffs: Diffs) -> Ints:
        """Sequence numbers, for files that share none. The exchange numbers orders as they arrive.

        So a trade comes just before the add of its later order, and a cancel follows the add before it.
        """
        latest = np.maximum(diffs.order_id, diffs.other_order_id)
        before = self._newest.get(symbol, 0)
        latest = np.maximum.accumulate(np.append(before, latest))[1:]
        self._newest[symbol] = int(latest[-1])
        return 2 * latest + (diffs.size == 0)
