"""Removing symbol-days from a home. The reviews stay."""

from __future__ import annotations

import datetime as dt
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.reviews.trail import Reviews
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.files import lock, read_json, write_json
from spoof_pipeline.util.naming import MAX_SYMBOL_BYTES, folder_name


def _unfinished(home: Home, symbol: str) -> Path:
    return home.state / "forgetting" / f"{folder_name(symbol)}.json"


def find_days(home: Home, symbol: str, date: dt.date | None = None) -> list[SymbolDay]:
    """The symbol's days, or that one, of which anything is left: also by a `forget` that was killed."""
    if not 0 < len(symbol.encode()) <= MAX_SYMBOL_BYTES:
        return []
    stored = (folder.name.removeprefix("date=") for folder in home.store.folders(symbol))
    begun = read_json(_unfinished(home, symbol)).get("dates", ())
    dates = {*home.landing.dates(symbol), *map(dt.date.fromisoformat, (*stored, *begun))}
    dates.update(day.date for day in home.own_orders.trading_days(symbol))
    return [SymbolDay(symbol, found) for found in sorted(dates) if date in (None, found)]


@contextmanager
def forgetting(home: Home, days: Sequence[SymbolDay]) -> Iterator[None]:
    """Remove days of one symbol from the landing and the store.

    `find_days` finds them until the block, in which the caller removes what else it knows of, has ended.
    """
    note, dates = _unfinished(home, days[0].symbol), {str(day.date) for day in days}
    with lock(note.with_name("lock")):
        begun = dates.union(read_json(note).get("dates", ()))
        write_json(note, {"dates": sorted(begun)})
        for day in days:
            Reviews(home).save_orders(day)
            home.own_orders.forget(*day)
        home.landing.forget(days)  # first, so that no run makes the tables again
        for day in days:
            _remove_tables(home, day)
        yield
        write_json(note, {"dates": sorted(begun - dates)}) if begun - dates else note.unlink()


def _remove_tables(home: Home, day: SymbolDay) -> None:
    with lock(home.day_file(day, "lock")), home.changes.announcing([day]):
        for folder in list(home.store.folders(day.symbol, day.date)):
            shutil.rmtree(folder)
            with suppress(OSError):  # the symbol has other days
                folder.parent.rmdir()
        for suffix in ("options", "refused"):
            home.day_file(day, suffix).unlink(missing_ok=True)
