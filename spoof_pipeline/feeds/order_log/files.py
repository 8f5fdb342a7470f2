"""A log of either format, read once and parted by symbol and date."""

from __future__ import annotations

import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import NO_ID, SymbolDay
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import zones
from spoof_pipeline.feeds.calendars import zone_of
from spoof_pipeline.feeds.diff_rows import groups
from spoof_pipeline.feeds.order_log import layout
from spoof_pipeline.feeds.order_log import words as w
from spoof_pipeline.feeds.order_log.contracts import without_date
from spoof_pipeline.feeds.order_log.fix import FixFile, has_orders, starts_fix_log
from spoof_pipeline.feeds.order_log.reports import REPORTS, ReportReader
from spoof_pipeline.feeds.reader import MAX_SYMBOLS
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.feeds.table.cells import Faults, quoted
from spoof_pipeline.feeds.table.files import TableFile, is_typed
from spoof_pipeline.feeds.table.layout import ignored_note
from spoof_pipeline.feeds.table.lookalikes import by_content
from spoof_pipeline.feeds.table.stamps import StampReader
from spoof_pipeline.settings.feed import FeedSettings
from spoof_pipeline.util.naming import MAX_SYMBOL_BYTES

MAX_REPORTS = 10_000_000  # of a symbol-day
_NO_HEADER = (
    "not an order log: it has no FIX message, and no header names its time, side, price, quantity, order_id "
    "and status; name yours under [feed.log_columns] in the settings file"
)


def is_idle(source: Source) -> bool:
    """Whether a file is the log of a FIX session that carried no orders."""
    return not is_typed(source.head) and starts_fix_log(source.head) and not has_orders(source)


def looks_like_log(source: Source, settings: FeedSettings) -> bool:
    return starts_fix_log(source.head) or bool(
        TableFile(source, layout.is_header(settings), settings.encoding).names
    )


class LogFile:
    """Raises `InputError` for a file that is no order log."""

    def __init__(self, source: Source, settings: FeedSettings, zone: str | None = None) -> None:
        """`zone` serves for stamps that name none, if the settings give none either."""
        self.notes: list[str] = []
        self._source, self._settings = source, settings
        self._blocks: Iterator[tuple[dict[str, Any], Faults]]
        if not is_typed(source.head) and starts_fix_log(source.head):
            zone, mark, coded = settings.log_timezone or "UTC", ".", ["event", "status", "side"]
            settings = settings.model_copy(update={"decimal": "point"})
            self._blocks = FixFile(source, settings, self.notes).blocks()
        else:
            table = TableFile(source, layout.is_header(settings), settings.encoding)
            if not table.names:
                raise InputError(source.label, by_content(source.head) or _NO_HEADER)
            columns = layout.columns_of(table.names, settings, source.label)
            stamps = " ".join(table.names[columns[f]] for f in ("time", "date") if f in columns)
            in_utc = re.search(r"(?<![a-z])utc(?![a-z])", stamps.lower())
            zone = settings.timezone or zone_of(settings.calendar) or zone
            zone, mark = "UTC" if in_utc else settings.log_timezone or zone, table.usual_mark
            coded = [field for field, at in columns.items() if layout.names_fix_codes(table.names[at])]
            if "account" in columns.keys() - settings.log_columns.keys():
                coded += ["account"] * layout.names_short_codes(table.names[columns["account"]])
            self._blocks = table.blocks(columns, layout.STAMPS)
            self.notes += ignored_note(source.label, table.names, columns.values())
        self._reader = ReportReader(
            source.label, settings, StampReader(settings, zone, source.name), mark, coded
        )

    @property
    def zone(self) -> str:
        """The zone that the stamps are written in, once some are read."""
        return self._reader.stamps.shown_zone or "UTC"

    @property
    def bad_rows(self) -> int:
        return self._reader.bad_rows

    def days(self) -> Iterator[tuple[SymbolDay, pa.Table]]:
        """The REPORTS of each symbol and date as written, in order. Every row is checked before the first.

        The symbol is empty if the log names none.
        """
        with tempfile.TemporaryDirectory(prefix="spoof-pipeline-", ignore_cleanup_errors=True) as folder:
            places = self._spool(Path(folder) / "reports")
            with pa.memory_map(str(Path(folder) / "reports")) as file:
                spooled = pa.ipc.open_file(file)

                def load(day: SymbolDay) -> pa.Table:
                    parts = [spooled.get_batch(at).slice(*rows) for at, *rows in places.get(day, ())]
                    return pa.Table.from_batches(parts, REPORTS)

                named = sorted(day for day in places if day.symbol)
                homes = self._homes(named, sorted(day for day in places if not day.symbol), load)
                for day in sorted({*named, *homes} or places):
                    own = pa.concat_tables([load(day), *homes.get(day, ())])
                    yield day, own.sort_by("row") if day in homes else own

    def _spool(self, path: Path) -> dict[SymbolDay, list[tuple[int, int, int]]]:
        """Gives each day's places: a batch, its first row there, and how many."""
        label, places = self._source.label, defaultdict[SymbolDay, list[tuple[int, int, int]]](list)
        confirmed = False
        with pa.ipc.new_file(path, REPORTS) as file:
            batches = filter(len, (self._reader.read(*block) for block in self._blocks))
            for number, batch in enumerate(batches):
                confirmed |= bool((batch["event"].to_numpy() > w.PENDING).any())
                symbols, time = batch["symbol"].fill_null("").dictionary_encode(), batch["time"].to_numpy()
                dates = (time + zones.utc_offsets(time, self.zone)) // zones.DAY
                keys, start = symbols.indices.to_numpy().astype(np.int64) << 32 | dates, 0
                file.write_batch(batch.take(keys.argsort(kind="stable")))
                for key, rows in groups(keys):
                    symbol = self._named(symbols.dictionary[key >> 32].as_py())
                    own = places[SymbolDay(symbol, zones.date_of(key & 0xFFFFFFFF))]
                    own.append((number, start, len(keys[rows])))
                    start += own[-1][2]
                if len(places) > MAX_SYMBOLS:
                    raise InputError(label, f"more than {MAX_SYMBOLS:,} symbol-days, the limit")
        if any(sum(rows for _, _, rows in own) > MAX_REPORTS for own in places.values()):
            raise InputError(label, f"a symbol has over {MAX_REPORTS:,} reports on one day, the limit")
        fault = self._reader.first_fault
        if fault and not places:
            raise InputError(label, f"{fault.cause}. No row of the file can be read", fault.place)
        if not confirmed:
            what = "requests, but no report of what came of them" if places else "no report on an order"
            raise InputError(label, f"the log has {what}; give the execution reports (35=8) or their table")
        self.notes += self._reader.names.notes()
        if passed := self._reader.off_book_rows:
            self.notes.append(
                f"{label}: {passed:,} reports are of crosses, or neither buy nor sell, and were left out"
            )
        if fault:
            self.notes.append(f"{self.bad_rows:,} bad rows were skipped, the first of them {fault}")
        return places

    def _named(self, symbol: str) -> str:
        given = self._settings.log_symbols
        symbol = next((given[name] for name in (symbol, without_date(symbol)) if name in given), symbol)
        if not symbol.isprintable() or len(symbol.encode()) > MAX_SYMBOL_BYTES:
            cause = f"{quoted(symbol)} is no symbol: the limit is {MAX_SYMBOL_BYTES} bytes, all printable"
            raise InputError(self._source.label, cause)
        return symbol

    def _homes(
        self, named: list[SymbolDay], blank: list[SymbolDay], load: Any
    ) -> dict[SymbolDay, list[pa.Table]]:
        """Rows that leave out the symbol go to the one symbol that has their order on that date.

        Mass cancels go to every symbol, as do the orders that they list and that the file does not place.
        """
        homes: dict[SymbolDay, list[pa.Table]] = defaultdict(list)
        for nameless in blank if named else ():
            rows = load(nameless)
            days = dict.fromkeys(day._replace(date=nameless.date) for day in named)
            fits = {day: _shares_ids(rows, load(day)) for day in days}
            found, event = sum(fits.values(), np.zeros(len(rows))), rows["event"].to_numpy()
            is_bare = (event == w.CANCELLED) & (rows["quantity"].to_numpy() < 0) & (found == 0)
            everywhere = is_bare | (event == w.MASS_CANCEL)
            if (lost := (found != 1) & ~everywhere).any():
                cause = "the symbol is missing, and the order's id does not tell it"
                raise InputError(self._source.label, cause, f"row {rows['row'][int(lost.argmax())]}")
            for day, fit in fits.items():
                if (fit | everywhere).any():
                    homes[day].append(rows.filter(fit | everywhere))
        return homes


def _shares_ids(rows: pa.Table, others: pa.Table) -> np.ndarray:
    """By the first id that each row has."""
    shared, open_ = np.zeros(len(rows), np.bool_), np.ones(len(rows), np.bool_)
    for field in ("order_id", "exchange_order_id", "previous_order_id", "client_order_id"):
        has = rows[field].to_numpy() != NO_ID
        known = others["client_order_id" if field == "previous_order_id" else field]
        shared |= open_ & has & pc.is_in(rows[field], known.combine_chunks()).to_numpy()
        open_ &= ~has
    return shared
