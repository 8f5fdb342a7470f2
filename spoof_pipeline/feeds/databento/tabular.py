"""Databento's records by column name: CSV, JSON lines, Parquet and data frames.

Tables pass through other programs, which drop columns. What can be worked out from the rest is; a table
that lacks more is refused.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import SECOND, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import vendor_cells as cells
from spoof_pipeline.feeds import zones
from spoof_pipeline.feeds.databento import records as r
from spoof_pipeline.feeds.databento.venues import publisher_in_name
from spoof_pipeline.feeds.json_lines import LineSplitter, having, parse_json
from spoof_pipeline.feeds.reader import BLOCK_BYTES, MAX_PRICE
from spoof_pipeline.feeds.source import Source, plain_name
from spoof_pipeline.feeds.table.cells import Cells, Faults, Mask, quoted
from spoof_pipeline.feeds.table.files import Columns, TableFile, typed_block
from spoof_pipeline.feeds.table.kernels import BLANK, TOO_LARGE
from spoof_pipeline.feeds.table.layout import plain
from spoof_pipeline.feeds.table.numbers import NumberReader, shift
from spoof_pipeline.feeds.table.splitter import Splitter, find_header, head_as_utf8
from spoof_pipeline.feeds.table.stamps import StampReader
from spoof_pipeline.settings.feed import FeedSettings
from spoof_pipeline.util.threads import prefetched

_STAMPS = ("ts_event", "ts_recv")
_REQUIRED = ("action", "side", "price", "size", "order_id")
_FIELDS = (*_STAMPS, *_REQUIRED, "flags", "publisher_id", "instrument_id", "symbol", "reason", "is_trading")
_OWN_NAMES = ("rtype", "publisher_id", "ts_in_delta")  # that only Databento's tables have
_UNDEFINED = re.compile(r"9[.,]?2233720368547")  # the largest 64-bit number, perhaps after a float
_JSON = re.compile(
    rb"\A[\xef\xbb\xbf\s]*([#`][^\n]*\n){0,20}[\[\s]*\{"
    rb'(?=(?s:.{0,999})"ts_(event|recv)"\s*:)(?=(?s:.{0,999})"(rtype|order_id)"\s*:)'
)
_LETTERS = re.compile(rb'[,;|\t]"?[ACMRTF]"?[,;|\t]"?[ABN]"?[,;|\t]')  # an action and a side
_STALE = 60 * SECOND  # an order that is received this long after its event was resting already
_NEVER = np.iinfo(np.int64).max


def _positions(names: list[str]) -> dict[str, int]:
    plain_names = [plain(name) for name in names]
    known = (*_FIELDS, *_OWN_NAMES, "bid_px_00")
    return {field: plain_names.index(plain(field)) for field in known if plain(field) in plain_names}


def _is_sure(names: list[str]) -> bool:
    found = _positions(names).keys()
    marks = len(found & _OWN_NAMES) + bool(found & _STAMPS)
    return marks > 1 or (marks == 1 and found >= set(_REQUIRED))


def is_header(names: list[str]) -> bool:
    """Whether these are Databento's columns, even if too few of them."""
    found = _positions(names).keys()
    return _is_sure(names) or (bool(found & _STAMPS) and len(found & _REQUIRED) >= len(_REQUIRED) - 1)


def is_json(head: bytes) -> bool:
    return bool(_JSON.match(head_as_utf8(head)))


def is_csv(head: bytes) -> bool:
    header = find_header(head, is_header)
    return header is not None and (_is_sure(header.names) or bool(_LETTERS.search(head_as_utf8(head))))


class TableRecords:
    """Reads one file's columns, block after block. Subclasses cut the file into those."""

    has_many_symbols = False  # a table does not say so ahead

    def __init__(self, label: str, settings: FeedSettings, notes: list[str]) -> None:
        self.is_status = False
        self._label, self._settings, self._notes, self._rows = label, settings, notes, 0
        self._stamps = StampReader(settings, "UTC", plain_name(label))
        self._numbers = NumberReader(settings.decimal, ".")
        self._price_places: int | None = None  # 9 if prices are decimal, 0 if they are in billionths
        self._names: dict[tuple[int, int], str] = {}  # by day and instrument id
        self._mapped: dict[int, str] = {}  # by a live session's mappings
        self._latest, self._snapshot_time = 0, -1
        self._untimed: list[r.Records] = []

    def _wanted(self, names: list[str]) -> dict[str, int]:
        """Each field's position. Refuses a table that cannot give a book."""
        found = _positions(names)
        self.is_status = "is_trading" in found
        needed = ("action", "reason") if self.is_status else _REQUIRED
        missing = [field for field in needed if field not in found] + ["ts_event"] * found.keys().isdisjoint(
            _STAMPS
        )
        if missing or "bid_px_00" in found:
            lacks = f" lack {', '.join(missing)}: export them with every column. If they" if missing else ""
            cause = f"these records of Databento's{lacks} are of another schema, {r.ONLY_MBO}"
            raise InputError(self._label, cause if missing else f"this is market-by-price, and {r.ONLY_MBO}")
        if "publisher_id" not in found and not publisher_in_name(plain_name(self._label)):
            r.note(self._notes, f"{self._label} has no publisher_id, so its venue and hours are not known")
        return {field: at for field, at in found.items() if field in _FIELDS}

    def _whole(self, columns: Columns, name: str, limit: int, faults: Faults, default: int = 0) -> Ints:
        if name not in columns:
            return np.full(len(faults.bad), default)
        numbers = self._numbers if self._numbers.mark else NumberReader("point", ".")  # pandas may write 1.0
        return cells.whole(columns[name], name, faults, numbers, 0, limit)

    def _has_raw_numbers(self, columns: Columns, row: int) -> bool:
        """Whether a row shows that prices are in billionths, however small they are."""
        return False

    def _prices(self, columns: Columns, faults: Faults) -> Ints:
        """Databento writes them in billionths unless it is asked for decimals, and does not say which."""
        prices = columns["price"]
        undefined = prices.lengths >= 19
        if undefined.any():
            which, words = prices[undefined].words()
            undefined[undefined] = np.array([bool(_UNDEFINED.match(word)) for word in words], np.bool_)[which]
            prices = prices.blanked(undefined)
        self._numbers.settle([prices], faults)
        digits, decimals, status = self._numbers.read(prices, "price", faults)
        given = np.flatnonzero((status != BLANK) & ~faults.bad & (digits != 0))
        if self._price_places is None and len(given):
            is_large = np.median(np.abs(digits[given]) / 10.0 ** decimals[given].clip(-30, 30)) >= 1e6
            is_raw = decimals[given].max() <= 0 and (is_large or self._has_raw_numbers(columns, given[0]))
            self._price_places = 0 if is_raw else 9
        if self._price_places == 0:
            faults.add(
                decimals > 0,
                lambda row: f"the price {quoted(prices.text(row))} is decimal, but others are in billionths",
            )
            price = shift(digits, -decimals, MAX_PRICE)
        else:
            price = self._numbers.prices(prices, faults)[0]
        return np.where(status == BLANK, r.NO_PRICE, np.where(price == TOO_LARGE, MAX_PRICE + 1, price))

    def _orders(self, columns: Columns, faults: Faults) -> Ints:
        rows = np.empty((len(faults.bad), r.R_COLUMNS), np.int64)
        rows[:, r.R_ACTION] = cells.codes(columns["action"], "action", faults, r.ACTIONS)
        rows[:, r.R_SIDE] = cells.codes(columns["side"], "side", faults, r.SIDES)
        rows[:, r.R_PRICE] = self._prices(columns, faults)
        rows[:, r.R_SIZE] = self._whole(columns, "size", 2**32 - 1, faults)
        rows[:, r.R_FLAGS] = self._whole(columns, "flags", 255, faults, r.F_LAST)
        rows[:, r.R_ID] = cells.order_ids(columns["order_id"], faults, self._numbers)
        event, received = map(columns.get, _STAMPS)
        time = self._stamps.read(received if event is None else event, None, faults)
        snapshot = rows[:, r.R_FLAGS] & r.F_SNAPSHOT != 0
        if received is not None and ("flags" not in columns or snapshot.any()):
            received = self._stamps.read(received, None, faults)
        if "flags" not in columns:
            snapshot = self._find_snapshots(rows[:, r.R_ACTION], np.where(faults.bad, 0, time), received)
            rows[snapshot, r.R_FLAGS] = r.F_SNAPSHOT
        rows[:, r.R_TIME] = (
            np.where(snapshot, received, time) if received is not None and snapshot.any() else time
        )
        cells.refuse_newest_first(np.where(snapshot, 0, rows[:, r.R_TIME]), faults)
        return rows

    def _find_snapshots(self, action: Ints, time: Ints, received: Ints | None) -> Mask:
        """Without flags, a snapshot is the orders that come at the moment of a clear, or old at the start."""
        moment = (
            np.maximum.accumulate(np.maximum(time, self._snapshot_time)) if received is None else received
        )
        starts = action == r.A_CLEAR
        if not self._rows:
            starts |= (moment == moment[0]) & (moment - time > _STALE)
        moments = np.append(self._snapshot_time, moment[starts])
        self._snapshot_time = int(moments[-1])
        others = moment[(action != r.A_ADD) & (action != r.A_CLEAR) & (action != r.A_NONE)]
        return np.isin(moment, np.setdiff1d(moments, others) if received is not None else moments) & (
            (action == r.A_ADD) | (action == r.A_CLEAR)
        )

    def _statuses(self, columns: Columns, faults: Faults) -> Ints:
        time = self._stamps.read(columns["ts_event" if "ts_event" in columns else "ts_recv"], None, faults)
        which, words = columns["is_trading"].words()
        said = np.array([word[:1].upper() for word in words])[which]  # Y and N, or True and False
        action, reason = (self._whole(columns, name, 2**16 - 1, faults) for name in ("action", "reason"))
        return r.markers(
            time, r.status_actions(action, reason, np.isin(said, ["Y", "T"]), np.isin(said, ["N", "F"])), time
        )

    def _read(self, columns: Columns, faults: Faults) -> Iterator[r.Records]:
        count, is_status = len(faults.bad), "is_trading" in columns
        rows = self._statuses(columns, faults) if is_status else self._orders(columns, faults)
        rows[:, r.R_ROW] = np.arange(self._rows, self._rows + count) + 1
        self._rows += count
        named, names = columns["symbol"].words() if "symbol" in columns else (np.zeros(count, np.int64), [""])
        ignored = Faults(self._label, count, str)  # an id is only needed where there is no symbol
        number = self._whole(columns, "instrument_id", 2**32 - 1, ignored)
        number[ignored.bad] = 0
        if not number.any():
            names = [name or self._settings.symbol or "" for name in names]
        nameless = np.array([not name for name in names])[named] & (number == 0)
        faults.add(nameless, lambda row: "the symbol is missing; give --symbol")
        publisher = self._whole(
            columns, "publisher_id", 2**16 - 1, faults, publisher_in_name(plain_name(self._label))
        )
        good = r.good_rows(rows, faults, self._settings)
        if not good.all():
            rows, named, publisher, number = rows[good], named[good], publisher[good], number[good]
        found, place = r.distinct(rows[:, r.R_TIME] // zones.DAY, named, publisher, number)
        # A blank symbol is the one that its instrument has in that day's other rows.
        self._names |= {(day, n): names[name] for day, name, _, n in found if names[name]}
        instruments = [
            r.Instrument(names[name] or self._name_of(day, n), venue, n) for day, name, venue, n in found
        ]
        records = r.Records(rows, place, instruments, int((~good).sum()))
        if "ts_recv" in columns:
            yield records
        else:
            self._untimed.append(records)
            if len(rows) and not rows[-1, r.R_FLAGS] & r.F_SNAPSHOT:
                yield from self._timed()

    def _name_of(self, day: int, number: int) -> str:
        name = self._names.get((day, number)) or self._mapped.get(number)
        return name or r.unnamed(self._label, number, self._notes)

    def _timed(self) -> Iterator[r.Records]:
        """Stamp the snapshots of a table without `ts_recv`, in which each order has the time of its placing.

        A snapshot is no older than any record up to its end. Databento takes them at midnight UTC, so it is
        also no older than the midnight before the record that follows it.
        """
        parts, self._untimed = self._untimed, []
        if not any(len(part.rows) for part in parts):
            yield from parts
            return
        time, flags = np.concatenate([part.rows[:, [r.R_TIME, r.R_FLAGS]] for part in parts]).T
        snapshot = np.flatnonzero(flags & r.F_SNAPSHOT)
        others = np.append(np.flatnonzero(flags & r.F_SNAPSHOT == 0), len(time))
        end = others[others.searchsorted(snapshot)]
        latest, following = np.maximum.accumulate(np.maximum(time, self._latest)), np.append(time, 0)[end]
        time[snapshot] = np.maximum(latest[end - 1], following - following % zones.DAY)
        self._latest = int(latest[-1])
        for part in parts:
            part.rows[:, r.R_TIME], time = time[: len(part.rows)], time[len(part.rows) :]
            yield part


class CsvRecords(TableRecords):
    def __init__(self, label: str, settings: FeedSettings, notes: list[str]) -> None:
        super().__init__(label, settings, notes)
        missing = f"it is not DBN, and no header names Databento's columns ts_event, {', '.join(_REQUIRED)}"
        self._table = Splitter(label, settings.encoding, is_header, missing)
        self._fields: dict[str, int] = {}

    def _has_raw_numbers(self, columns: Columns, row: int) -> bool:
        stamps: Cells = columns["ts_event" if "ts_event" in columns else "ts_recv"]
        return stamps.text(row).isdecimal() and columns["price"].text(row).lstrip("-").isdecimal()

    def feed(self, data: bytes, final: bool) -> Iterator[r.Records]:
        blocks = self._table.feed(data, final)
        for block in prefetched(blocks, 2) if len(data) >= BLOCK_BYTES else blocks:
            if not self._fields and (header := self._table.header):
                self._fields = self._wanted(header.names)
                self._numbers = NumberReader(self._settings.decimal, header.usual_mark)
            yield from self._read({field: block[at] for field, at in self._fields.items()}, block.faults)
        if final:
            yield from self._timed()


class TypedRecords(TableRecords):
    """Parquet, or the Arrow file that a data frame is saved as. These cannot be read as they come."""

    def read(self, source: Source) -> Iterator[r.Records]:
        file = TableFile(source, is_header)
        for columns, faults in file.blocks(self._wanted(file.names), _STAMPS):
            yield from self._read(columns, faults)
        yield from self._timed()


class JsonRecords(TableRecords):
    """One record a line. A live session mixes orders with statuses, mappings and other records."""

    def __init__(self, label: str, settings: FeedSettings, notes: list[str]) -> None:
        super().__init__(label, settings, notes)
        self._lines, self._has_orders = LineSplitter(label, settings.encoding), False

    def feed(self, data: bytes, final: bool) -> Iterator[r.Records]:
        for lines, numbers in self._lines.feed(data, final):
            lines = pc.utf8_trim(lines, " \t\x1a\ufeff")
            kind = np.zeros(len(lines), np.int64)  # orders, and lines that are broken
            others = np.flatnonzero(~having(lines, r'"order_id"'))
            for code, pattern in enumerate(
                (r'^$|^[#`]|"rtype".*\}$', '"is_trading"', '"stype_out_symbol"'), 1
            ):
                kind[others[having(lines.take(others), pattern)]] = code
            kept = np.flatnonzero(kind != 1)
            for first, stop in pairwise([*np.flatnonzero(np.diff(kind[kept], prepend=-1)), len(kept)]):
                run = kept[first:stop]
                if kind[run[0]] == 3:
                    self._map(lines.take(run))
                else:
                    yield from self._parse(lines.take(run), numbers[run])
        if final:
            yield from self._timed()

    def _map(self, lines: pa.Array) -> None:
        for line in lines.to_pylist():
            with suppress(ValueError, KeyError, TypeError):  # its instrument then goes by its id, with a note
                mapping = json.loads(line)
                self._mapped[int(mapping["hd"]["instrument_id"])] = str(mapping["stype_out_symbol"])

    def _parse(self, lines: pa.Array, numbers: Ints) -> Iterator[r.Records]:
        for first, table in parse_json(lines, None):
            count = 1 if isinstance(table, str) else len(table)
            faults = Faults(self._label, count, lambda row, first=first: f"line {numbers[first + row]}")  # type: ignore[misc]
            if isinstance(table, str):
                if not self._settings.skip_bad_rows:
                    raise faults.error(0, f"this is not a whole record in JSON ({table})")
                yield r.only_bad(1)
                continue
            table = table.flatten()
            table = table.rename_columns([name.removeprefix("hd.") for name in table.column_names])
            names = {field: table.column_names[at] for field, at in self._wanted(table.column_names).items()}
            self._has_orders |= not self.is_status
            self.is_status = not self._has_orders
            self._rows = int(numbers[first]) - 1
            try:
                columns, _ = typed_block(
                    table.combine_chunks().to_batches()[0], names, _STAMPS, self._label, 0
                )
            except pa.ArrowException as error:
                raise faults.error(0, f"from here on, a field holds no plain value ({error})") from None
            yield from self._read(columns, faults)
