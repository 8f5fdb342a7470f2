"""A queue of symbol-days on disk, which any number of processes add to and one at a time consumes."""

from __future__ import annotations

import datetime as dt
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from spoof_pipeline.util.files import digest, lock, read_json, write_json

Key = tuple[str, dt.date]
_OPEN = "open-"  # the prefix of an entry that no consumer has taken yet


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __bool__(self) -> bool:
        return any(self.folder.glob("*.json"))

    def add(self, days: Iterable[Key] = ()) -> None:
        with self.announcing(days):
            pass

    def entries(self) -> list[Path]:
        return sorted(self.folder.glob("*.json"))

    def days(self) -> set[Key]:
        return _days_in(self.entries())

    def clear(self) -> None:
        for entry in self.entries():
            entry.unlink(missing_ok=True)

    @contextmanager
    def announcing(self, days: Iterable[Key] = ()) -> Iterator[None]:
        """Add the days. The consumer waits until the block has ended, or its process has died."""
        listed = [(symbol, date.isoformat()) for symbol, date in days]
        with lock(self.folder / "lock"):
            if not (entry := self.folder / f"{_OPEN}{digest(listed)}.json").exists():
                write_json(entry, {"days": listed})
            yield

    @contextmanager
    def taking(self) -> Iterator[set[Key]]:
        """The days added so far. They leave the journal only if the block ends without an error."""
        with lock(self.folder / "lock"):
            entries = [
                entry.rename(entry.with_stem(uuid.uuid4().hex)) if entry.name.startswith(_OPEN) else entry
                for entry in self.entries()
            ]
        yield _days_in(entries)
        for entry in entries:
            entry.unlink(missing_ok=True)


def _days_in(entries: Iterable[Path]) -> set[Key]:
    listed = (day for entry in entries for day in read_json(entry).get("days", ()))
    return {(symbol, dt.date.fromisoformat(date)) for symbol, date in listed}
