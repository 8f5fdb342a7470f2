"""One record for a row of an order table and for a FIX message: a report on an order."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import NO_ID, NO_SIDE, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.diff_rows import groups
from spoof_pipeline.feeds.order_log import words as w
from spoof_pipeline.feeds.order_log.contracts import with_terms
from spoof_pipeline.feeds.order_log.histories import SecondStamp, is_blank
from spoof_pipeline.feeds.order_log.layout import EVENTS, IDS, QUANTITIES
from spoof_pipeline.feeds.reader import MAX_PRICE, MAX_SIZE_UNITS
from spoof_pipeline.feeds.table.cells import Cells, Faults, Mask, quoted
from spoof_pipeline.feeds.table.names import NameReader
from spoof_pipeline.feeds.table.numbers import NumberReader, read_ids, shift
from spoof_pipeline.feeds.table.stamps import StampReader
from spoof_pipeline.settings.feed import FeedSettings

NO_PRICE = np.iinfo(np.int64).min
NO_SIZE = -1
ID_FIELDS = (*IDS, "previous_order_id", "execution_id", "session")  # NO_ID where a row has none
CODE_FIELDS = ("event", "side", "style", "role", "resent", "size_decimals", "history")  # see `words`
# Values of `history`, which is otherwise 0: a row of an order history, and the placing that it implies.
SUMMARY, PLACING = 1, 2
NO_ACCOUNT = ""  # the account of an order that the log says is no one owner's
_NOBODY_WORDS, _NOBODY_CODES = ["AGGR", "PNAL", "NORE"], ["0", "1", "2"]  # of MiFID II's order records
REPORTS = pa.schema(
    {
        **dict.fromkeys(("time", "row", "price", "last_price", *QUANTITIES, *ID_FIELDS), pa.int64()),
        **dict.fromkeys(CODE_FIELDS, pa.int8()),
        **dict.fromkeys(("symbol", "venue", "account", "label"), pa.string()),  # `label`: an id as written
    }
)


def in_units(table: pa.Table, price: float | None, size: float | None, label: object) -> pa.Table:
    """REPORTS with their prices and sizes multiplied by these scales."""
    columns = {}
    if price not in (None, 1):
        for field in ("price", "last_price"):
            given = table[field].to_numpy()
            top, bottom = Decimal(f"{price:.9g}").as_integer_ratio()
            whole, rest = np.divmod(np.where(given == NO_PRICE, 0, given), bottom)
            if int(np.abs(whole).max()) * top > MAX_PRICE:
                raise InputError(label, f"times {price:g}, a price is above the limit; see --log-price-scale")
            scaled = whole * top + np.rint(rest * (top / bottom)).astype(np.int64)
            columns[field] = np.where(given == NO_PRICE, NO_PRICE, scaled)
    if size not in (None, 1):
        scale = Decimal(f"{size:.9g}").normalize()
        places = max(-int(scale.as_tuple().exponent), 0)
        factor, columns["size_decimals"] = (
            int(scale.scaleb(places)),
            table["size_decimals"].to_numpy() + places,
        )
        for field in QUANTITIES:
            given = table[field].to_numpy()
            if int(given.max()) * factor > MAX_SIZE_UNITS:
                raise InputError(label, f"times {size:g}, a size has over 17 digits; see --log-size-scale")
            columns[field] = np.where(given == NO_SIZE, NO_SIZE, given * factor)
    for field, values in columns.items():
        table = table.set_column(table.schema.get_field_index(field), field, pa.array(values))
    return table


def _codes(cells: Cells | None, meaning: Callable[[str], int], count: int) -> Ints:
    if cells is None:
        return np.full(count, w.BLANK)
    codes, words = cells.words()
    return np.array([meaning(word) for word in words], np.int64)[codes]


def _mask(flags: pa.Array) -> Mask:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


class ReportReader:
    """Reads one file's blocks of cells.

    `coded` are the fields known to hold codes: FIX's, or for the account, MiFID II's short codes.
    """

    def __init__(
        self, label: str, settings: FeedSettings, stamps: StampReader, usual_mark: str, coded: Collection[str]
    ) -> None:
        self.stamps, self.names, self.bad_rows, self.off_book_rows = stamps, NameReader(label), 0, 0
        self.first_fault: InputError | None = None
        self._settings, self._coded, self._rows = settings, set(coded), 0
        self._second_stamp = SecondStamp(stamps)
        self._numbers = NumberReader(settings.decimal, usual_mark)
        self._statuses = {w.bare(word): w.SETTING_WORDS[its] for word, its in settings.log_statuses.items()}
        self._sides = {word.casefold(): w.side(side) for word, side in settings.sides.items()}

    def read(self, columns: Mapping[str, Any], faults: Faults) -> pa.RecordBatch:
        """The rows that say something of an order. `row` counts from 1, unless the columns give it."""
        count = len(faults.bad)
        columns = self._with_roles(columns)
        event = self._events(columns, faults)
        idle = event == w.IGNORED  # such a row may lack anything
        checked = _Sparing(faults, idle)
        found: dict[str, Any] = {"event": event, "time": self._times(columns, checked)}
        found["row"] = columns.get("row", np.arange(self._rows + 1, self._rows + count + 1))
        self._rows += count
        found |= self._kinds(columns, checked) | self._ids(columns, event, checked)
        found |= self._names(columns, checked)
        found |= self._amounts(columns, found["style"], found["symbol"], checked)
        is_held = event == w.HELD
        found["style"][is_held & np.isin(found["style"], (w.BLANK, w.LIMIT, w.STOP_LIMIT))] = w.DORMANT
        event[is_held], found["history"] = w.NEW, np.zeros(count, np.int8)
        order = np.where(found["order_id"] == NO_ID, found["client_order_id"], found["order_id"])
        order = np.where(order == NO_ID, found["exchange_order_id"], order)
        if stamps := self._second_stamp.read(columns, found["time"], order, checked):
            found["time"], found["history"][:] = stamps[1], SUMMARY
        if fault := faults.first():
            if not self._settings.skip_bad_rows:
                raise InputError(fault.file, f"{fault.cause} (--skip-bad-rows passes over it)", fault.place)
            self.first_fault = self.first_fault or fault
            self.bad_rows += int(faults.bad.sum())
        off_book, kept = found["side"] == w.CROSS, ~idle & ~faults.bad
        self.off_book_rows += int((off_book & kept).sum())
        batch = _batch(found, kept & ~off_book)
        return pa.concat_batches([_placings(found, stamps[0], kept & ~off_book), batch]) if stamps else batch

    def _with_roles(self, columns: Mapping[str, Any]) -> Mapping[str, Any]:
        """Some venues' `execType` says whether a fill made or took, and only their status what happened."""
        if not {"event", "status"} <= columns.keys() or "message" in columns:
            return columns
        words = set(map(w.bare, columns["event"].words()[1])) - self._statuses.keys() - {""}
        if not words or not words <= {"m", "t", "maker", "taker"} or "event" not in self._coded:
            return columns
        return {"liquidity": columns["event"]} | {f: cells for f, cells in columns.items() if f != "event"}

    def _times(self, columns: Mapping[str, Any], faults: Faults) -> Ints:
        time = columns["time"]
        for other in (columns.get(field) for field in ("sent_time", "placed_time")):
            if isinstance(time, Cells) and isinstance(other, Cells):
                time = time.replaced(is_blank(time), other)
            elif isinstance(time, pa.Array) and isinstance(other, pa.Array) and time.type == other.type:
                time = pc.coalesce(time, other)
        return self.stamps.read(time, columns.get("date"), faults)

    def _names(self, columns: Mapping[str, Any], faults: Faults) -> dict[str, pa.Array]:
        names = dict.fromkeys(("symbol", "venue", "account"), pa.nulls(len(faults.bad), pa.string()))
        for field in (field for field in names if field in columns):
            names[field] = _whole(self.names.read(columns[field], field, faults))
        reserved = pa.array(_NOBODY_WORDS + _NOBODY_CODES * ("account" in self._coded))
        account = pc.if_else(pc.is_in(names["account"], reserved), NO_ACCOUNT, names["account"])
        return names | {"account": account, "symbol": with_terms(names["symbol"], columns)}

    def _event_codes(self, field: str, columns: Mapping[str, Any], count: int) -> Ints:
        words = [w.bare(word) for word in columns[field].words()[1]] if field in columns else []
        if any(word.isdigit() for word in words):
            self._coded.add(field)

        def meaning(word: str) -> int:
            is_type = field == "message" and len(columns.keys() & EVENTS) > 1
            usual = w.message(word) if is_type else w.event(word, field in self._coded)
            return self._statuses.get(w.bare(word), usual)

        return _codes(columns.get(field), meaning, count)

    def _events(self, columns: Mapping[str, Any], faults: Faults) -> Ints:
        """What happened. The message's type comes first, then the kind of event, then the order's status."""
        count = len(faults.bad)
        message, event, status = (self._event_codes(field, columns, count) for field in EVENTS)
        is_request = np.isin(message, (w.IGNORED, w.PENDING_NEW, w.PENDING))
        event = np.where(is_request | (event == w.BLANK) & (message != w.UNKNOWN), message, event)
        defers = (event < 0) | (event == w.UPDATED)
        event = np.where(defers & (status != w.BLANK), status, event)
        event[event == w.UPDATED] = w.REPLACED
        is_live = np.isin(status, (w.NEW, w.PARTIAL))
        event[(event == w.REJECTED) & is_live] = w.IGNORED
        amends = np.isin(event, (w.REPLACED, w.CANCELLED, w.REDUCED))
        if "event" not in self._coded:  # an action, and what came of it
            event[amends & (status == w.REJECTED)] = w.IGNORED
            event[amends & np.isin(status, (w.PENDING, w.PENDING_NEW, w.SUBMITTED))] = w.PENDING
        unplaced = (event == w.NEW) & np.isin(status, (w.REJECTED, w.PENDING_NEW, w.SUBMITTED, w.HELD))
        event[unplaced] = status[unplaced]
        transaction = _codes(columns.get("transaction"), w.transaction, count)
        event = np.where(transaction == w.BLANK, event, transaction)

        def cause(row: int) -> str:
            given = [columns[field].text(row) for field in EVENTS if field in columns]
            if word := next(filter(None, given[::-1]), None):
                return f"the status {quoted(word)} is not known; say what it means under [feed.log_statuses]"
            return "the status is missing"

        faults.add(event < 0, cause)
        return event

    def _kinds(self, columns: Mapping[str, Any], faults: Faults) -> dict[str, Ints]:
        def codes(field: str, meaning: Callable[[str], int]) -> Ints:
            return _codes(columns.get(field), meaning, len(faults.bad))

        if "side" in columns and {"1", "2"} <= set(columns["side"].words()[1]):
            self._coded.add("side")
        side = codes(
            "side", lambda word: self._sides.get(word.casefold(), w.side(word, "side" in self._coded))
        )
        faults.add(
            side == w.UNKNOWN,
            lambda row: (
                f"the side {quoted(columns['side'].text(row))} is not known; "
                "say what it means under [feed.sides]"
            ),
        )
        brief, aggressor = codes("time_in_force", w.time_in_force), codes("aggressor", w.flag)
        return {
            "side": np.where(side < 0, NO_SIDE, side),
            "style": np.where(brief == w.BLANK, codes("order_type", w.order_type), brief),
            "role": np.where(aggressor == w.BLANK, codes("liquidity", w.liquidity), aggressor),
            "resent": codes("resent", w.flag) == 1,
        }

    def _ids(self, columns: Mapping[str, Any], event: Ints, faults: Faults) -> dict[str, Any]:
        count = len(faults.bad)
        ids: dict[str, Any] = {
            field: read_ids(columns[field], faults)[0] if field in columns else np.full(count, NO_ID)
            for field in ID_FIELDS
        }
        # An id of 0 stands for none, unless the row has no other.
        nameless = np.logical_and.reduce([ids[field] == NO_ID for field in (*IDS, "previous_order_id")])
        label = pa.nulls(count, pa.string())
        for field in ("client_order_id", "order_id", "exchange_order_id"):
            text = _text(columns.get(field), count)
            ids[field][nameless & _mask(pc.equal(text, "0"))] = 0
            label = pc.if_else(ids[field] != NO_ID, text, label)
        nameless &= _mask(label.is_null())
        event[(event == w.MASS_CANCEL) & ~nameless] = w.CANCELLED  # it says why this one order ended
        faults.add(nameless & (event != w.MASS_CANCEL), lambda row: "the order's id is missing")
        return ids | {"label": label}

    def _amounts(
        self, columns: Mapping[str, Any], style: Ints, symbol: pa.Array, faults: Faults
    ) -> dict[str, Ints]:
        count = len(faults.bad)
        given = [field for field in QUANTITIES if field in columns]
        columns = {
            field: _without_asset(columns[field], symbol, field in given)
            for field in ("price", "last_price", *given)
            if field in columns
        }
        self._numbers.settle(list(columns.values()), faults)
        found = {field: np.full(count, NO_PRICE) for field in ("price", "last_price")}
        for field in found.keys() & columns.keys():
            cells = columns[field]
            if (at_market := _codes(cells, lambda word: word.lower() in ("mkt", "market"), count) == 1).any():
                cells = cells.blanked(at_market)
            price, blank = self._numbers.prices(cells, faults)
            # Logs write 0 for "no price", so only a limit order is believed to have that price.
            found[field] = np.where(
                blank | (price == 0) & ((style != w.LIMIT) | (field != "price")), NO_PRICE, price
            )
        numbers = {field: self._numbers.sizes(columns[field], faults) for field in given}
        decimals = max(int((n.decimals * ~faults.bad).max(initial=0)) for n in numbers.values())
        found |= {field: np.full(count, NO_SIZE) for field in QUANTITIES}
        for field, number in numbers.items():
            units = shift(np.abs(number.digits), decimals - number.decimals, MAX_SIZE_UNITS)
            faults.add(
                (units < 0) | (units > MAX_SIZE_UNITS), lambda row: "a size has over 17 digits, the limit"
            )
            found[field] = np.where(_mask(columns[field].strings().is_null()), NO_SIZE, units)
        return found | {"size_decimals": np.full(count, decimals)}


def _batch(found: Mapping[str, Any], rows: Mask) -> pa.RecordBatch:
    batch = pa.record_batch([pa.array(found[name]) for name in REPORTS.names], REPORTS.names)
    return batch.filter(rows).cast(REPORTS)


def _placings(found: Mapping[str, Any], placed: Ints, kept: Mask) -> pa.RecordBatch:
    """The reports that a history leaves out: that each order was placed, with nothing filled yet."""
    event, done = found["event"], np.maximum(found["cumulative_quantity"], found["filled_quantity"])
    was_placed = ~np.isin(event, (w.PENDING_NEW, w.REJECTED, w.MASS_CANCEL)) & (found["side"] != NO_SIDE)
    is_placing = (event == w.NEW) & (placed == found["time"]) & (done <= 0)
    quantity = np.where(found["quantity"] > 0, found["quantity"], found["leaves_quantity"] + done.clip(0))
    terms = dict.fromkeys(set(QUANTITIES) - {"display_quantity"}, NO_SIZE) | {
        "event": w.NEW, "history": PLACING, "last_price": NO_PRICE, "role": w.BLANK, "execution_id": NO_ID,
    }  # fmt: skip
    placing = {name: np.full(len(placed), value) for name, value in terms.items()}
    placing |= {"time": placed, "quantity": quantity}
    return _batch({**found, **placing}, kept & was_placed & ~is_placing & (quantity > 0))


def _without_asset(cells: Cells, symbols: pa.Array, is_size: bool) -> Cells:
    """A size may name the asset that starts its symbol, as in `0.5BTC`; a price, the one that ends it."""
    if not (cells.buffers.data >= ord("A")).any():
        return cells
    text, encoded = cells.strings(), symbols.fill_null("").dictionary_encode()
    parts, places = [], []
    for code, rows in groups(encoded.indices.to_numpy()):
        symbol, own = re.sub(r"[\W_]", "", encoded.dictionary[code].as_py()), np.arange(len(cells))[rows]
        assets = (symbol[:n] if is_size else symbol[-n:] for n in range(2, len(symbol) + 1))
        named = "|".join(asset for asset in assets if not asset.isdigit())
        parts.append(
            pc.replace_substring_regex(text.take(own), rf"^([\d.,]+?) ?({named})$", r"\1")
            if named
            else text.take(own)
        )
        places.append(own)
    return Cells.of(pa.concat_arrays(parts).take(np.concatenate(places).argsort()))


class _Sparing(Faults):
    """Passes faults on, but for those of some rows, which count as bad without being reported."""

    def __init__(self, faults: Faults, spared: Mask) -> None:
        self.bad, self._faults, self._spared = faults.bad | spared, faults, spared

    def add(self, rows: Mask, cause: Callable[[int], str]) -> None:
        self.bad |= rows
        self._faults.add(rows & ~self._spared, cause)

    def error(self, row: int, cause: str) -> InputError:
        return self._faults.error(row, cause)

    def silent(self, bad: Mask) -> Faults:
        return self._faults.silent(self.bad | bad)


def _whole(text: pa.Array) -> pa.Array:
    """A code of digits may have been saved as a number, such as 600519.0."""
    return pc.replace_substring_regex(text, r"^(\d+)[.,]0$", r"\1")


def _text(cells: Cells | None, count: int) -> pa.Array:
    return pa.nulls(count, pa.string()) if cells is None else _whole(cells.strings())
