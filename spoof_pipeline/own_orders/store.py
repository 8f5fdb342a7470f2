"""The folder in which a home keeps its own-order logs.

    days/SYMBOL/DATE.parquet   the reports of one symbol and date as written, and in the footer their files
    days/SYMBOL/start.json     when the symbol's trading dates start, kept once a feed has been forgotten
    files/SHA.json             which of those days a file gave, and under which settings

A day is written aside and renamed into place, and a file's record comes last. So a kill leaves every day
whole, and giving the file again finishes the work.
"""

from __future__ import annotations

import datetime as dt
import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from spoof_pipeline.diffs import CHUNK_ROWS, SECOND, DayFeed, Ints, SymbolDay
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import zones
from spoof_pipeline.feeds.order_log.events import OrderEvents
from spoof_pipeline.feeds.order_log.files import LogFile, is_idle, looks_like_log
from spoof_pipeline.feeds.order_log.reports import REPORTS
from spoof_pipeline.feeds.source import Source, file_name
from spoof_pipeline.feeds.table.names import alike_numbers
from spoof_pipeline.feeds.table.typed import write_frame
from spoof_pipeline.landing.intake import Intake
from spoof_pipeline.landing.paths import Finder
from spoof_pipeline.landing.readings import VERSION
from spoof_pipeline.own_orders.join import JoinedFeed
from spoof_pipeline.own_orders.merging import SOURCE, merge
from spoof_pipeline.own_orders.mismatches import log_names, mismatches
from spoof_pipeline.settings.feed import FeedSettings
from spoof_pipeline.util.atomic import Replacement
from spoof_pipeline.util.files import digest, lock, read_json, write_json
from spoof_pipeline.util.naming import folder_name

_FOOTER = b"own_orders"
_PARSING = {
    "timezone", "calendar", "symbol", "symbols", "date", "date_order", "decimal", "encoding", "sides",
    "skip_bad_rows", "log_timezone", "log_columns", "log_statuses", "log_symbols",
}  # fmt: skip
_NEIGHBOURS = [dt.timedelta(days) for days in (-1, 0, 1)]

Json = dict[str, Any]


class Feeds(Protocol):
    """The market's feeds, as a `Landing` tells of them."""

    def days(self) -> list[SymbolDay]: ...

    def span(self, day: SymbolDay) -> tuple[int, int, str] | None: ...

    def day_start(self, symbol: str) -> tuple[str, int] | None: ...


class OwnOrders:
    def __init__(self, root: Path, feeds: Feeds) -> None:
        self.root, self._feeds, self._scratch = root, feeds, root / "scratch"

    def add(self, paths: Any, settings: FeedSettings, beside: Sequence[SymbolDay] = ()) -> Intake:
        """Take in files, folders, globs, archives or a data frame. An unreadable file changes nothing.

        `beside` are the feeds that came with them. The intake's days are those that have a feed.
        """
        with lock(self.root / "lock"):
            shutil.rmtree(self._scratch, ignore_errors=True)  # of a process that was killed
            self._scratch.mkdir()
            try:
                return self._add(paths, settings, beside)
            finally:
                shutil.rmtree(self._scratch, ignore_errors=True)

    def _add(self, paths: Any, settings: FeedSettings, beside: Sequence[SymbolDay]) -> Intake:
        finder = Finder(self._scratch)
        if hasattr(paths, "columns"):
            write_frame(paths, self._scratch / "frame")
            files = finder.named(self._scratch / "frame", "DataFrame")
        else:
            paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
            files = finder.find(paths)
        intake = Intake(errors=finder.errors, skipped=finder.skipped)
        given, left = set[SymbolDay](), set[SymbolDay]()
        landed = self._feeds.days() if files else []
        for file in files:
            try:
                if is_idle(file.source):
                    intake.skipped.append(f"{file.source.label}: a FIX log without orders")
                elif file.expected or looks_like_log(file.source, settings):
                    days, before = self._take(file.source, settings, beside or landed[-100:], intake.notes)
                    given, left = given | days, left | before
                else:
                    intake.skipped.append(f"{file.source.label}: not an order log")
            except InputError as error:
                intake.errors.append(error)
        if len(paths) and not given and not intake.errors:
            label = ", ".join(map(str, paths)) if isinstance(paths, list) else "DataFrame"
            intake.errors.append(InputError(label, "no order log was found for the symbols asked for"))

        touched = {SymbolDay(day.symbol, day.date + step) for day in given | left for step in _NEIGHBOURS}
        near = [day for day in landed if {SymbolDay(name, day.date) for name in log_names(day)} & touched]
        logs = {day: self._logs_of(day) for day in near}
        intake.days = [day for day in near if given & set(logs[day]) or (day.symbol, day.date) in left]
        unmet = sorted(given - {log for own in logs.values() for log in own})
        if given:
            intake.notes += mismatches(
                unmet, [day for day in beside if not self._logs_of(day)], given, landed
            )
        return intake

    def _take(
        self, source: Source, settings: FeedSettings, feeds: Sequence[SymbolDay], notes: list[str]
    ) -> tuple[set[SymbolDay], set[SymbolDay]]:
        """The file's days, and those that it gave before."""
        with source.path.open("rb") as stream:
            sha = hashlib.file_digest(stream, "sha256").hexdigest()
        # Stamps without a zone, and rows without a symbol, are the feeds' if those have only one.
        shown = {span[2] for day in feeds if (span := self._feeds.span(day))}
        zone, symbols = shown.pop() if len(shown) == 1 else None, {day.symbol for day in feeds}
        symbol = settings.symbol or (symbols.pop() if len(symbols) == 1 else None)
        reading = digest(settings.model_dump(mode="json", include=_PARSING), zone, VERSION)
        record = read_json(self.root / "files" / f"{sha}.json")
        before = {SymbolDay(name, dt.date.fromisoformat(date)) for name, date in record.get("days", ())}
        if before and record["reading"] == reading and all(sha in self._sources(day) for day in before):
            return before, set()

        file, made = LogFile(source, settings, zone), dict[SymbolDay, Path]()
        about = {"name": file_name(source.label), "path": digest(os.path.abspath(source.label))}
        replaced: dict[str, SymbolDay] = {}
        for day, reports in file.days():
            if not day.symbol and not symbol:
                raise InputError(source.label, "no column gives the symbol; give --symbol")
            day = day._replace(symbol=day.symbol or str(symbol))
            if settings.symbols is None or day.symbol in (*settings.symbols, settings.symbol):
                OrderEvents.of(reports, source.label)  # what it would refuse later, it refuses now
                made[day] = self._rewritten(day, sha, (reports, about), replaced)
        made |= {day: self._rewritten(day, sha, None, replaced) for day in before - made.keys()}
        for day, aside in made.items():
            self._replace(day, aside)
        days = {day for day in made if sha in self._sources(day)}
        record = {"reading": reading, "days": [(day.symbol, str(day.date)) for day in sorted(days)]}
        write_json(self.root / "files" / f"{sha}.json", record)
        notes += file.notes
        alike = alike_numbers(self._accounts_near(days))
        notes += [note for note in alike if not any(said.endswith(note) for said in notes)]
        notes += (
            f"{source.label} replaces reports of an earlier {name}, from {day} on"
            for name, day in replaced.items()
        )
        return days, before

    def _accounts_near(self, days: set[SymbolDay]) -> set[str]:
        """Those of these days, and of the last earlier day of each symbol."""
        symbols, first = {day.symbol for day in days}, min((day.date for day in days), default=dt.date.min)
        earlier = {day.symbol: day for day in self.days() if day.symbol in symbols and day.date < first}
        tables = (
            parquet.read_table(self._file(day), columns=["account"], partitioning=None)
            for day in {*days, *earlier.values()}
        )
        return {name for table in tables for name in table["account"].drop_null().unique().to_pylist()}

    def _rewritten(
        self, day: SymbolDay, sha: str, new: tuple[pa.Table, Json] | None, replaced: dict[str, SymbolDay]
    ) -> Path:
        """Write aside the day with this file's new reports in the place of its old, unless it is empty."""
        sources, aside = self._sources(day), self._scratch / digest(day, sha)
        table = self._read(day) if sources else None
        table = table and table.filter(pc.not_equal(table[SOURCE], sha)).replace_schema_metadata()
        if new:
            reports, sources[sha] = new[0].append_column(SOURCE, pa.repeat(sha, len(new[0]))), new[1]
            same_path = {other for other, about in sources.items() if about["path"] == new[1]["path"]}
            table, dropped = merge(table or reports[:0], reports, same_path)
            for other in dropped:
                replaced.setdefault(sources[other]["name"], day)
        if table:
            _write(table, sources, aside)
        return aside

    def _replace(self, day: SymbolDay, aside: Path) -> None:
        """Put a rewritten day in place. Where none was written, the day has no reports left."""
        with Replacement(self._file(day), aside) as replacement:
            if aside.exists():
                replacement.commit()
            else:
                self._file(day).unlink(missing_ok=True)

    def _read(self, day: SymbolDay) -> pa.Table:
        table = parquet.read_table(self._file(day), partitioning=None)
        if "history" in table.column_names:
            return table
        zeros = pa.array(np.zeros(len(table), np.int8))  # stored before order histories were read
        return table.add_column(REPORTS.get_field_index("history"), "history", zeros)

    def _file(self, day: SymbolDay) -> Path:
        return self.root / "days" / folder_name(day.symbol) / f"{day.date}.parquet"

    def _footer(self, day: SymbolDay) -> Json:
        try:
            return json.loads(parquet.read_metadata(self._file(day)).metadata[_FOOTER])
        except FileNotFoundError:
            return {}
        except pa.ArrowException as error:
            raise InputError(
                self._file(day), f"damaged ({error}); delete it, and give the log again"
            ) from None

    def _sources(self, day: SymbolDay) -> Json:
        return self._footer(day).get("sources", {})

    def _logs_of(self, day: SymbolDay) -> list[SymbolDay]:
        """The stored days with reports in the feed's hours, which may span two of the log's dates.

        Failing that, the same date: its zone may be wrong.
        """
        if not self.root.exists():  # as in most homes, and every fingerprint asks
            return []
        near = [SymbolDay(name, day.date + step) for name in log_names(day) for step in _NEIGHBOURS]
        spans = {log: footer["span"] for log in near if (footer := self._footer(log))}
        hours = self._feeds.span(day) if spans else None
        within = [
            log for log, (first, last) in spans.items() if hours and first <= hours[1] and last >= hours[0]
        ]
        return within or [log for log in spans if log.date == day.date]

    def fingerprint(self, day: SymbolDay) -> str:
        """Changes when the reports for a feed's day do. Empty if it has none."""
        footers = [self._footer(log) for log in self._logs_of(day)]
        return digest([footer["content"] for footer in footers]) if footers else ""

    def join(self, feed: DayFeed, settings: FeedSettings | None = None) -> DayFeed:
        """The feed with the firm's accounts on it; or the feed itself, if its day has no log."""
        tables = [self._read(log) for log in self._logs_of(feed.info.day)]
        if not tables:
            return feed
        files = (json.loads(table.schema.metadata[_FOOTER])["sources"] for table in tables)
        sources = dict.fromkeys((about["name"], sha) for own in files for sha, about in own.items())
        return JoinedFeed(feed, pa.concat_tables(tables), list(sources), settings or FeedSettings())

    def days(self) -> list[SymbolDay]:
        """The symbols and dates as the logs write them."""
        files = self.root.glob("days/*/*.parquet")
        return sorted(
            SymbolDay(unquote(path.parent.name), dt.date.fromisoformat(path.stem)) for path in files
        )

    def trading_days(self, symbol: str) -> list[SymbolDay]:
        """The days on which a symbol has reports. An evening session belongs to the next date."""
        start, dates = self._day_start(symbol), set[int]()
        for day in (day for day in self.days() if day.symbol == symbol):
            dates.update(np.unique(_trading_dates(day, self._read(day), start)).tolist())
        return [SymbolDay(symbol, zones.date_of(date)) for date in sorted(dates)]

    def _start_file(self, symbol: str) -> Path:
        return self.root / "days" / folder_name(symbol) / "start.json"

    def _day_start(self, symbol: str) -> tuple[str, int] | None:
        return self._feeds.day_start(symbol) or read_json(self._start_file(symbol)).get("start")

    def forget(self, symbol: str, date: dt.date | None = None) -> None:
        """Remove the reports of a symbol, or those of one trading day. Call it before its feed goes."""
        if not (stored := [day for day in self.days() if day.symbol == symbol]):
            return
        with lock(self.root / "lock"):
            start = self._day_start(symbol)
            write_json(self._start_file(symbol), {"start": start})
            for day in stored:
                if date is None:
                    self._file(day).unlink(missing_ok=True)
                elif day.date - date in _NEIGHBOURS:
                    self._remove(day, date, start)
            if not any(self._file(day).exists() for day in stored):
                shutil.rmtree(self._start_file(symbol).parent)

    def _remove(self, day: SymbolDay, date: dt.date, start: tuple[str, int] | None) -> None:
        """Rewrite a stored day without the reports of one trading date."""
        table = self._read(day)
        time, goes = table["time"].to_numpy(), _trading_dates(day, table, start) == zones.day_number(date)
        for step in _NEIGHBOURS:  # a feed's own hours overrule the usual start of a date
            if hours := self._feeds.span(SymbolDay(day.symbol, date + step)):
                goes[(time >= hours[0]) & (time <= hours[1])] = not step
        if not goes.any():
            return
        for sha in table[SOURCE].filter(goes).unique().to_pylist():  # given again, it must be read again
            record = self.root / "files" / f"{sha}.json"
            write_json(record, read_json(record) | {"reading": None})
        self._scratch.mkdir(exist_ok=True)
        aside = self._scratch / uuid.uuid4().hex
        if not goes.all():
            _write(table.filter(~goes), self._sources(day), aside)
        self._replace(day, aside)


def _trading_dates(day: SymbolDay, table: pa.Table, start: tuple[str, int] | None) -> Ints:
    """Of a stored day's reports, as day numbers. Until a feed tells when dates start, they are as written."""
    if start is None:
        return np.full(len(table), zones.day_number(day.date))
    time = table["time"].to_numpy()
    return (time + zones.utc_offsets(time, start[0]) - start[1] * SECOND) // zones.DAY


def _write(table: pa.Table, sources: Json, path: Path) -> None:
    first, last = pc.min_max(table["time"]).values()
    sources = {kept: sources[kept] for kept in table[SOURCE].unique().to_pylist()}
    footer = {"content": _content(table), "span": [first.as_py(), last.as_py()], "sources": sources}
    parquet.write_table(
        table.replace_schema_metadata({_FOOTER: json.dumps(footer)}), path, compression="zstd"
    )


def _content(table: pa.Table) -> str:
    """A hash of the rows, however they are batched."""
    content = hashlib.sha256()
    for batch in table.to_batches(CHUNK_ROWS // 8):
        sink = pa.BufferOutputStream()
        csv.write_csv(batch, sink, csv.WriteOptions(include_header=False))
        content.update(sink.getvalue())
    return content.hexdigest()


class _Held:
    """Feeds that are at hand, and in no landing."""

    def __init__(self, feeds: Sequence[DayFeed]) -> None:
        self._feeds = {feed.info.day: feed for feed in feeds}
        self._spans: dict[SymbolDay, tuple[int, int, str] | None] = {}

    def days(self) -> list[SymbolDay]:
        return sorted(self._feeds)

    def span(self, day: SymbolDay) -> tuple[int, int, str] | None:
        if day not in self._spans:
            ends = [int(diffs.time[end]) for diffs in filter(len, self._feeds[day]) for end in (0, -1)]
            self._spans[day] = (ends[0], ends[-1], self._feeds[day].info.timezone) if ends else None
        return self._spans[day]

    def day_start(self, symbol: str) -> None:
        """Not known. Only forgetting needs it, and nothing is kept of these feeds."""


def with_own_orders(
    feeds: Sequence[DayFeed],
    source: Any,
    settings: FeedSettings | None = None,
    settings_of: Callable[[str], FeedSettings] | None = None,
) -> tuple[list[DayFeed], list[str]]:
    """The feeds joined to the logs in a path, several, or a data frame; and notes. Nothing is kept.

    `settings_of` gives a symbol's own settings. Raises `InputError` for the first file that cannot be read.
    """
    held = _Held(feeds)
    with tempfile.TemporaryDirectory(prefix="spoof-pipeline-", ignore_cleanup_errors=True) as folder:
        own = OwnOrders(Path(folder), held)
        intake = own.add(source, settings or FeedSettings(), held.days())
        if intake.errors:
            raise intake.errors[0]
        return [
            own.join(feed, settings_of(feed.info.day.symbol) if settings_of else settings) for feed in feeds
        ], intake.notes
