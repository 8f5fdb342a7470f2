"""What each symbol-day of a landing is made of: one small file a day, so that no call reads them all."""

from __future__ import annotations

import datetime as dt
import json
import os
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import unquote

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.landing.day import continues_book
from spoof_pipeline.landing.readings import Json, digest, key_of
from spoof_pipeline.landing.spool import Segment
from spoof_pipeline.util.atomic import Replacement
from spoof_pipeline.util.files import read_json
from spoof_pipeline.util.naming import folder_name


class Index:
    """Changes are held in memory until `save`. Putting an empty entry removes its file."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._changed: dict[Path, Json] = {}
        self._new_dates: dict[str, set[dt.date]] = {}
        self._gone_dates: dict[str, set[dt.date]] = {}

    def symbols(self) -> list[str]:
        return [unquote(name) for name in _names(self._root / "days")]

    def dates(self, symbol: str) -> list[dt.date]:
        names = _names(self._root / "days" / folder_name(symbol))
        dates = {dt.date.fromisoformat(name[:-5]) for name in names if name.endswith(".json")}
        return sorted((dates | self._new_dates.get(symbol, set())) - self._gone_dates.get(symbol, set()))

    def day_file(self, day: SymbolDay) -> Path:
        return self._root / "days" / folder_name(day.symbol) / f"{day.date}.json"

    def venues_file(self, symbol: str) -> Path:
        return self._root / "venues" / f"{folder_name(symbol)}.json"

    def series_file(self, format: str, series: str, date: dt.date) -> Path:
        return self._root / "series" / digest(format, series) / f"{date}.json"

    def series_files(self) -> list[Path]:
        return sorted(self._root.glob("series/*/*.json"))

    def get(self, path: Path) -> Json:
        return self._changed[path] if path in self._changed else read_json(path)

    def put(self, path: Path, content: Json) -> None:
        self._changed[path] = content

    def day(self, day: SymbolDay) -> Json:
        return self.get(self.day_file(day))

    def put_day(self, day: SymbolDay, entry: Json) -> None:
        self.put(self.day_file(day), entry)
        self._new_dates.setdefault(day.symbol, set()).add(day.date)

    def remove_day(self, day: SymbolDay) -> None:
        self.put(self.day_file(day), {})
        self._gone_dates.setdefault(day.symbol, set()).add(day.date)

    def chain(self, days: set[SymbolDay]) -> set[SymbolDay]:
        """Give each day its fingerprint, which covers the day whose book it takes over.

        Returns these days, and the later ones that changed with them.
        """
        changed = set(days)
        for symbol in {day.symbol for day in days}:
            before: SymbolDay | None = None
            for day in (SymbolDay(symbol, date) for date in self.dates(symbol)):
                if day in changed or before in changed:
                    entry = self.day(day)
                    parts = [
                        (key_of(saved["reading"]), saved["market"]["venue"]) for saved in entry["segments"]
                    ]
                    previous = self.day(before) if before else {}
                    rests_on = (
                        previous["fingerprint"] if takes_over(previous, entry, entry["carry_book"]) else None
                    )
                    fingerprint = digest(parts, entry["consolidated"], rests_on)
                    if fingerprint != entry.get("fingerprint"):
                        self.put_day(day, entry | {"fingerprint": fingerprint})
                        changed.add(day)
                before = day
        return changed

    def save(self, scratch: Path) -> None:
        """All is written aside before anything is moved, so a full disk changes nothing."""
        with ExitStack() as stack:
            replacements = []
            for path, content in self._changed.items():
                if content and content != read_json(path):
                    replacements.append(stack.enter_context(Replacement(path, scratch / uuid.uuid4().hex)))
                    replacements[-1].aside.write_text(json.dumps(content))
            for replacement in replacements:
                replacement.commit()
        for path in (path for path, content in self._changed.items() if not content):
            path.unlink(missing_ok=True)
            with suppress(OSError):  # unless the folder holds more
                path.parent.rmdir()


def segments_of(entry: Json) -> list[Segment]:
    return [Segment.from_json(saved) for saved in entry.get("segments", ())]


def takes_over(previous: Json, entry: Json, carry_book: bool | None) -> bool:
    """Whether a day of a table opens with the book of the one before."""
    segments = [*previous.get("segments", ()), *entry["segments"]]
    if not previous or not all(saved["reading"]["as_written"] for saved in segments):
        return False
    return continues_book(
        max(saved["last"] for saved in previous["segments"]), entry["segments"][0]["first"], carry_book
    )


def _names(folder: Path) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if not name.startswith(".")]
    except FileNotFoundError:
        return []
