"""The folder in which a home keeps its feeds.

    files/    each file, under the SHA-256 of the bytes that were given; compressed by its first run
    parsed/   its rows as integers; made again from `files/` if they are missing or a setting changes
    days/     what each symbol-day is made of
    series/   which files are read together
    venues/   the name of each venue's book
    closing/  the books that days of a table hand on at midnight

Whatever appears in these does so in one step, and `days/` last.
"""

from __future__ import annotations

import datetime as dt
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from spoof_pipeline.diffs import DayFeed, SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.feeds.calendars import known_calendar, zone_of
from spoof_pipeline.feeds.table.typed import write_frame
from spoof_pipeline.landing.copies import Copies
from spoof_pipeline.landing.day import Books, SpooledDay
from spoof_pipeline.landing.forgetting import forget
from spoof_pipeline.landing.index import Index, segments_of, takes_over
from spoof_pipeline.landing.intake import Arrival, Intake, Spread
from spoof_pipeline.landing.ordering import Spooled
from spoof_pipeline.landing.paths import LANDING_MARK, Finder, resolved
from spoof_pipeline.landing.readings import Json, Readings, digest, parsing_settings
from spoof_pipeline.settings.feed import FeedSettings
from spoof_pipeline.util.atomic import name_full_disk, write_text
from spoof_pipeline.util.files import read_json

PathLike = str | os.PathLike[str]
_NAME_THE_DAY = ("symbol", "symbols", "date")  # these hold only when files are added


class Landing:
    def __init__(self, root: Path, copies: bool = True) -> None:
        """Without `copies`, files are read where they are, and cannot be parsed again."""
        self.root, self._scratch = root, root / "scratch"
        self._copies = copies

    def add(
        self,
        paths: Iterable[PathLike],
        settings: FeedSettings,
        spread: Spread | None = None,
        *,
        without: Iterable[PathLike] = (),
        frame: Any = None,
    ) -> Intake:
        """Take in files, folders, globs, archives and a data frame. One that cannot be read changes nothing.

        The paths `without` are passed over where a folder or glob holds them.
        """
        if settings.calendar:
            known_calendar(settings.calendar)
        with self._writing() as readings:
            finder, index = Finder(self._scratch, resolved(without)), Index(self.root)
            files = finder.find(paths)
            if frame is not None:
                write_frame(frame, self._scratch / "frame")
                files += finder.named(self._scratch / "frame", "DataFrame")
            intake = Intake(errors=finder.errors, skipped=finder.skipped)
            arrival = Arrival(index, readings, settings, intake)
            arrival.take(files, spread)
            index.save(self._scratch)
            arrival.delete_unused()
        return intake

    @contextmanager
    def _writing(self) -> Iterator[Readings]:
        self.root.mkdir(parents=True, exist_ok=True)
        (self.root / LANDING_MARK).touch()
        with FileLock(self.root / "lock"):
            shutil.rmtree(self._scratch, ignore_errors=True)  # of a process that was killed
            self._scratch.mkdir()
            try:
                yield Readings(self.root, self._scratch, self._copies)
            except OSError as error:
                name_full_disk(error, self.root)
                raise
            finally:
                shutil.rmtree(self._scratch, ignore_errors=True)

    def compress_copies(self) -> None:
        """`add` leaves this for when a core is free. What cannot be done now is left for the next call."""
        copies = Copies(self.root / "files", self._scratch, self._copies)
        with suppress(OSError):  # such as a full disk, or a lock that is taken
            copies.compress_new(FileLock(self.root / "lock"))

    def days(self) -> list[SymbolDay]:
        index = Index(self.root)
        return [SymbolDay(symbol, date) for symbol in sorted(index.symbols()) for date in index.dates(symbol)]

    def dates(self, symbol: str) -> list[dt.date]:
        return Index(self.root).dates(symbol)

    def fingerprint(self, day: SymbolDay) -> str:
        """Changes when the day's input does. Empty if it has none."""
        return Index(self.root).day(day).get("fingerprint", "")

    def rows(self, day: SymbolDay) -> int:
        return sum(segment.rows for segment in segments_of(Index(self.root).day(day)))

    def span(self, day: SymbolDay) -> tuple[int, int, str] | None:
        """The day's first and last stamps, and its exchange's zone. None if it has no input."""
        segments = segments_of(Index(self.root).day(day))
        if not segments:
            return None
        return (
            min(one.first for one in segments),
            max(one.last for one in segments),
            segments[0].market.timezone,
        )

    def day_start(self, symbol: str) -> tuple[str, int] | None:
        """When a symbol's trading dates start: a zone, and seconds from its midnight. None without a feed."""
        dates = self.dates(symbol)
        if not dates:
            return None
        market = segments_of(Index(self.root).day(SymbolDay(symbol, dates[-1])))[0].market
        return zone_of(market.calendar) or market.timezone, market.day_starts_s

    def forget(self, days: Iterable[SymbolDay]) -> list[SymbolDay]:
        """Remove days, and the files that no other day uses.

        Returns the days whose input changes with that, as they opened with the book of a removed one.
        """
        with self._writing() as readings:
            return forget(Index(self.root), readings, set(days), self._scratch)

    def book_name(self, symbol: str, venue: str) -> str | None:
        """The name under which a venue's book is kept, if it has been met."""
        index = Index(self.root)
        return index.get(index.venues_file(symbol)).get(venue)

    def open(self, day: SymbolDay, settings: FeedSettings) -> DayFeed:
        """Each file is read as when it was added, but for the settings that have changed since."""
        index = Index(self.root)
        chain = [(day, index.day(day))]
        if not chain[0][1]:
            raise UserError(f"there is no feed for {day}")
        then, now = chain[0][1]["settings"], parsing_settings(settings)
        changes = {k: now.get(k) for k in {*then, *now} - {*_NAME_THE_DAY} if then.get(k) != now.get(k)}

        # Go back to a day that opens empty, or whose closing book is known, and then forward again.
        readings = Readings(self.root, self._scratch, self._copies)
        opening: Books = ({}, 0)

        def closing_file(day: SymbolDay, entry: Json) -> Path:
            key = digest(day.symbol, str(day.date), entry["fingerprint"], changes, settings.carry_book)
            return readings.closing_file(key)

        for date in reversed([date for date in index.dates(day.symbol) if date < day.date]):
            before = SymbolDay(day.symbol, date)
            entry = index.day(before)
            if not takes_over(entry, chain[-1][1], settings.carry_book):
                break
            if saved := read_json(closing_file(before, entry)):
                opening = saved["books"], saved["size_decimals"]
                break
            chain.append((before, entry))
        while True:
            current, entry = chain.pop()
            feed = SpooledDay(current, self._parts(entry, changes), settings, entry["consolidated"], opening)
            if not chain:
                return feed
            opening = feed.closing()
            write_text(
                closing_file(current, entry), json.dumps({"books": opening[0], "size_decimals": opening[1]})
            )

    def _parts(self, entry: Json, changes: Json) -> list[Spooled]:
        with suppress(FileNotFoundError):
            unlocked = Readings(self.root, self._scratch, self._copies)
            return [unlocked.reopen(segment, changes, may_parse=False) for segment in segments_of(entry)]
        with self._writing() as readings:
            return [readings.reopen(segment, changes) for segment in segments_of(entry)]


@contextmanager
def passing_landing(
    source: Any, settings: FeedSettings, *, without: Iterable[PathLike] = ()
) -> Iterator[tuple[Landing, Intake]]:
    """A landing in a temporary folder, with a path, several, or a data frame added to it."""
    is_frame = hasattr(source, "columns")
    paths = [] if is_frame else [source] if isinstance(source, str | os.PathLike) else list(source)
    with tempfile.TemporaryDirectory(prefix="spoof-pipeline-", ignore_cleanup_errors=True) as folder:
        landing = Landing(Path(folder) / "landing", copies=False)
        yield landing, landing.add(paths, settings, without=without, frame=source if is_frame else None)


@contextmanager
def read_feeds(
    source: Any, settings: FeedSettings | None = None, *, without: Iterable[PathLike] = ()
) -> Iterator[list[DayFeed]]:
    """The symbol-days of a path, of several, or of a data frame, in order. Nothing is kept afterwards.

    Raises `InputError` for the first file that cannot be read, and `UserError` if there is no feed at all.
    """
    settings = settings or FeedSettings()
    with passing_landing(source, settings, without=without) as (landing, intake):
        yield [landing.open(day, settings) for day in intake.days_or_raise()]
