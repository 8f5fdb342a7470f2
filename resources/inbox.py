"""The home's `inbox/`: which of its files are whole and new. Files are read, never moved or deleted."""

import datetime as dt
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import dagster as dg

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.execution.pools import Workers
from spoof_pipeline.landing import Intake
from spoof_pipeline.resources.home import HomeResource
from spoof_pipeline.storage.freshness import Freshness
from spoof_pipeline.storage.home import OWN_ORDERS_FOLDER, Home
from spoof_pipeline.storage.journal import Journal
from spoof_pipeline.util.files import digest, file_version, is_open_elsewhere, lock, read_json, write_json

_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".filepart", ".download", "~")


def _settings_version(home: Home) -> str:
    return digest(home.settings_file().common, home.settings_file().symbols)


def _ledger(home: Home) -> Path:
    """Which version of each file was taken, and under which settings if it was refused."""
    return home.state / "inbox" / "taken.json"


def _exclusion_note(days: Collection[SymbolDay], version: list[int]) -> dict[str, Any]:
    listed = [(day.symbol, str(day.date)) for day in sorted(days)]
    return {"forgotten": {"version": version, "days": listed}} if days else {}


def _excluded_days(note: dict[str, Any], version: list[int]) -> set[SymbolDay]:
    forgotten = note.get("forgotten", {})
    days = forgotten["days"] if forgotten.get("version") == version else ()
    return {SymbolDay(symbol, dt.date.fromisoformat(date)) for symbol, date in days}


def _land(home: Home, names: list[str], excluded: set[SymbolDay], workers: Workers | None) -> Intake:
    """Feeds first, then own orders. Of the `excluded` days, those that the files bring anew are removed."""
    logs = [home.inbox / name for name in names if name.startswith(f"{OWN_ORDERS_FOLDER}/")]
    feeds = [home.inbox / name for name in names if not name.startswith(f"{OWN_ORDERS_FOLDER}/")]
    logged = (
        day for symbol in {day.symbol for day in excluded} for day in home.own_orders.trading_days(symbol)
    )
    gone = excluded and excluded - {*home.landing.days(), *logged}
    intake = home.landing.add(feeds, home.settings().feed, workers)
    own = home.own_orders.add(logs, home.settings().feed, intake.days) if logs else Intake()
    for day in gone:
        home.own_orders.forget(*day)
    if gone:
        home.landing.forget(gone)
    days = sorted({*intake.days, *own.days} - gone)
    return Intake(days, intake.errors + own.errors, intake.skipped + own.skipped, intake.notes + own.notes)


class InboxResource(dg.ConfigurableResource):
    """The home's `inbox/` folder."""

    home: HomeResource

    def arrived(self) -> Journal:
        """The days that have landed, or read one that has, and wait for a run."""
        return Journal(self.home.open().state / "inbox" / "arrived")

    def ready(self) -> list[str]:
        """The files that are fully written and not yet taken. A refused one returns when settings change."""
        home = self.home.open()
        quiet_s = home.settings().service.inbox_quiet_s
        taken, still_holds, names = read_json(_ledger(home)), (None, _settings_version(home)), []
        for path in home.inbox.rglob("*"):
            relative = path.relative_to(home.inbox)
            if any(part.startswith(".") or part.lower().endswith(_UNFINISHED) for part in relative.parts):
                continue
            note = taken.get(relative.as_posix(), {})
            with suppress(FileNotFoundError):
                if note.get("version") == file_version(path) and note.get("refused_under") in still_holds:
                    continue
                quiet = time.time() - path.stat().st_ctime >= quiet_s  # a copy may keep the old mtime
                if path.is_file() and quiet and not is_open_elsewhere(path, for_writing=True):
                    names.append(relative.as_posix())
        return sorted(names)

    def waiting(self) -> str | None:
        """A hash of the work that waits, if there is any: files that are ready, and days that have landed."""
        home, entries = self.home.open(), [entry.name for entry in self.arrived().entries()]
        with suppress(FileNotFoundError):
            if (files := [(name, file_version(home.inbox / name)) for name in self.ready()]) or entries:
                return digest(files, entries, _settings_version(home))
        return None

    def take(self, workers: Workers | None = None) -> Intake:
        """Land the files that are ready, and queue their days."""
        home = self.home.open()
        with lock(_ledger(home).with_name("lock")):
            ledger = {
                name: note for name, note in read_json(_ledger(home)).items() if (home.inbox / name).exists()
            }
            versions = {name: file_version(home.inbox / name) for name in self.ready()}
            excluded = {name: _excluded_days(ledger.get(name, {}), now) for name, now in versions.items()}
            # Files with days to keep out go by themselves, so that a newer file can still bring those days.
            names = [name for name in versions if excluded[name]] or list(versions)
            intake = _land(home, names, {day for name in names for day in excluded[name]}, workers)
            for name in names:
                ledger[name] = {"version": versions[name]} | _exclusion_note(excluded[name], versions[name])
                if any(Path(name).name in error.file for error in intake.errors):
                    ledger[name]["refused_under"] = _settings_version(home)
            if intake.days:
                self.arrived().add(Freshness(home).affected_by(intake.days))
            write_json(_ledger(home), ledger)
        return intake

    def exclude(self, days: Collection[SymbolDay]) -> None:
        """No file that is in the inbox now, taken or not, will bring these days unless it changes."""
        home = self.home.open()
        with lock(_ledger(home).with_name("lock")):
            ledger = read_json(_ledger(home))
            for path in filter(Path.is_file, home.inbox.rglob("*")):
                name, version = path.relative_to(home.inbox).as_posix(), file_version(path)
                note = ledger.get(name, {})
                if note.get("version") != version or "refused_under" in note:  # it will be read again
                    ledger[name] = note | _exclusion_note({*_excluded_days(note, version), *days}, version)
            write_json(_ledger(home), ledger)
