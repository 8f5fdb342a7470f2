"""The home's `reports/` folder. A day's pages are written again only when its tables or reviews change."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from filelock import Timeout

from spoof_pipeline import __version__
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.report import paths, render
from spoof_pipeline.report.alert_page import alert_pages
from spoof_pipeline.report.case_page import LISTED, Case
from spoof_pipeline.report.day_page import day_page, day_weights, drift_script
from spoof_pipeline.report.items import reading
from spoof_pipeline.report.models_page import models_page
from spoof_pipeline.report.moment_page import Moment, moment_page
from spoof_pipeline.report.origin import Origin
from spoof_pipeline.report.overview_page import overview_page
from spoof_pipeline.reviews.trail import History, Reviews
from spoof_pipeline.schemas.detection import ALERTS
from spoof_pipeline.schemas.reviews import Item
from spoof_pipeline.storage.freshness import Freshness
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.stored_day import StoredDay
from spoof_pipeline.util.files import digest, lock, read_json, write_json, write_text

PAGES_VERSION = 4  # raise it when the same tables give other pages


class Reports:
    def __init__(self, home: Home) -> None:
        self.home, self.folder = home, home.root / "reports"
        self.index = self.folder / paths.INDEX
        self.reviews = Reviews(home)

    def refresh(
        self,
        days: Iterable[SymbolDay] | None = None,
        progress: Callable[[list[SymbolDay]], Iterable[SymbolDay]] = iter,
        but: Collection[SymbolDay] = (),
    ) -> Path:
        """Bring the pages of these days, or of all, and the overview up to date. Give the overview's path."""
        every = days is None or not self.index.exists()
        for day in progress(
            sorted(set(self.home.store.days(ALERTS) if every else days or ()).difference(but))
        ):
            self.write_day(day)
        self.write_overview()
        return self.index

    def refresh_items(self, items: Iterable[Item]) -> None:
        """After a verdict on these."""
        self.refresh({item.day for item in items if item.subject != "case"})

    def write_day(self, day: SymbolDay, again: bool = False, wait: bool = True) -> Path | None:
        """The day's page, and one for each of its alerts and stretches. None if a table has yet to be made.

        Without `wait`, a day that is being run keeps the pages that it has.
        """
        page = self.folder / paths.day_path(day)
        patience = -1 if wait or not page.exists() else 0
        with suppress(Timeout), lock(self.home.day_file(day, "lock")).acquire(patience):
            stored = StoredDay(self.home, day)  # no asset replaces a table meanwhile
            if not stored.is_whole():
                return None
            self._update_day(stored, again)
        return page

    def write_overview(self) -> None:
        """Also the other pages that span all days: the models, and the cases that the overview lists."""
        with lock(self.home.state / "reports" / "lock"):  # so the last to write has read last
            with reading(self.home) as connection:
                overview = overview_page(connection, self._refused(), self.reviews.read().problems)
                models = models_page(connection)
                listed = [
                    case_id for (case_id,) in connection.sql(f"SELECT alert_id FROM {LISTED}").fetchall()
                ]
                cases = {case_id: Case.read(connection, case_id) for case_id in listed}
            self._update_cases(cases)
            write_text(self.folder / paths.MODELS, models)
            write_text(self.index, overview)

    def forget(self, days: Iterable[SymbolDay]) -> None:
        """Remove the pages of days whose tables are gone. Whatever was reviewed keeps its page."""
        for day in days:
            trail = self.reviews.read()
            for path in (paths.day_path(day), paths.theory_path(day)):
                (self.folder / path).unlink(missing_ok=True)
            self._remove_unreviewed(read_json(self.home.day_file(day, "report")).get("alerts", ()))
            for alert_id in {review.alert_id for review in trail.of_alerts.get(day, {}).values()}:
                self._show_reviews(alert_id, day, raised=False)
            self._note_weights(day, None)
            self.home.day_file(day, "report").unlink(missing_ok=True)
        self.write_overview()

    def write_plotly(self) -> None:
        path, size = self.folder / paths.PLOTLY, render.plotly_file().stat().st_size
        if not path.exists() or path.stat().st_size != size + len(render.shared_script("")):
            write_text(path, render.plotly_script())

    def self_contained(self, page: Path) -> str:
        """The text of one of these pages, needing no other file."""
        return render.self_contained(
            page.read_text(encoding="utf-8"), lambda name: (page.parent / name).read_text(encoding="utf-8")
        )

    def history(self, item: Item) -> History:
        return self.reviews.history(item.alert_id, item.day if item.subject == "alert" else None)

    def item_page(self, item: Item, wait: bool = True) -> Path:
        """Brought up to date. What was reviewed keeps its last page after it has gone from the tables."""
        page = self.folder / paths.item_path(item.alert_id)
        if item.subject == "case":
            with reading(self.home) as connection:
                case = Case.read(connection, item.alert_id)
            self._write_case(item.alert_id, case)
        elif self.write_day(item.day, wait=wait or not page.exists()) is None and not page.exists():
            raise UserError(f"some tables of {item.day} are missing. `spoof-pipeline run` makes them")
        if not page.exists():
            raise UserError(
                f"{item.subject} {item.alert_id} is no longer raised, and its page has been deleted"
            )
        return page

    def _update_day(self, stored: StoredDay, again: bool) -> None:
        day, trail = stored.key, self.reviews.read()
        self.write_plotly()
        note = read_json(note_path := self.home.day_file(day, "report"))
        tables = digest(
            __version__, PAGES_VERSION, [stamp["fingerprint"] for stamp in stored.stamps.values()]
        )
        raised, stretches = set(note.get("alerts", ())), trail.stretches.get(day, {})
        reviews = [*trail.of_alerts.get(day, {}).values(), *stretches.values()]
        files = [paths.day_path(day), paths.drift_path(day.symbol), *map(paths.alert_path, raised)]
        whole = note.get("tables") == tables and all((self.folder / name).exists() for name in files)
        anew = again or not whole or (note["outdated"] and not stored.is_outdated())
        if anew:
            origin, earlier = Origin.of(self.home, day), raised
            raised = self._write_pages(stored, origin)
            self._remove_unreviewed(earlier - raised)
            note = {"tables": tables, "outdated": origin.outdated, "alerts": sorted(raised)}
        for item_id, item in stretches.items():
            if anew or not (self.folder / paths.item_path(item_id)).exists():
                self._write_item(
                    item_id, moment_page(self.home, Moment.of_item(self.home, item), item, "../")
                )
        if note.get("reviews") != digest(reviews):
            for item_id in raised | {review.alert_id for review in reviews}:
                self._show_reviews(item_id, day, item_id in raised or item_id in stretches)
            write_json(note_path, note | {"reviews": digest(reviews)})

    def _write_pages(self, stored: StoredDay, origin: Origin) -> set[str]:
        """Give the alerts' ids."""
        day, tables, raised = stored.key, stored.tables(), set()
        with ThreadPoolExecutor(1) as beside:  # both spend most of their time outside Python
            overall = beside.submit(day_page, tables, origin)
            for alert_id, page in alert_pages(tables, origin):
                raised.add(alert_id)
                self._write_item(alert_id, page, day)
        self._note_weights(day, day_weights(tables))
        write_text(self.folder / paths.day_path(day), overall.result())
        return raised

    def _update_cases(self, cases: dict[str, Case | None]) -> None:
        """A case's page is written again when its rows or its reviews change."""
        earlier = read_json(note_path := self.home.state / "reports" / "cases.json")
        note = {
            case_id: digest(__version__, PAGES_VERSION, case, self.reviews.history(case_id))
            for case_id, case in cases.items()
        }
        for case_id, case in cases.items():
            if note[case_id] != earlier.get(case_id) or not (self.folder / paths.item_path(case_id)).exists():
                self._write_case(case_id, case)
        on_disk = {page.stem for page in (self.folder / paths.CASES).glob("*.html")}
        for case_id in on_disk - cases.keys():
            self._show_reviews(case_id, None, raised=False)
        self._remove_unreviewed(on_disk - cases.keys())
        write_json(note_path, note)

    def _write_case(self, case_id: str, case: Case | None) -> None:
        if case is not None:
            self.write_plotly()
            self._write_item(case_id, case.page(self.home, case.best_cycles(self.home)))

    def _write_item(self, item_id: str, page: str, day: SymbolDay | None = None) -> None:
        page = render.with_reviews(page, item_id, self.reviews.history(item_id, day))
        write_text(self.folder / paths.item_path(item_id), page)

    def _show_reviews(self, item_id: str, day: SymbolDay | None, raised: bool) -> None:
        if (path := self.folder / paths.item_path(item_id)).exists():
            page, history = path.read_text(encoding="utf-8"), self.reviews.history(item_id, day)
            if (changed := render.with_reviews(page, item_id, history, raised)) != page:
                write_text(path, changed)

    def _remove_unreviewed(self, item_ids: Iterable[str]) -> None:
        for item_id in set(item_ids) - self.reviews.read().numbers.keys():
            (self.folder / paths.item_path(item_id)).unlink(missing_ok=True)

    def _note_weights(self, day: SymbolDay, weights: list[float] | None) -> None:
        notes = self.home.day_file(day, "report").with_name("weights.json")
        with lock(notes.with_suffix(".lock")):
            earlier, script = read_json(notes), self.folder / paths.drift_path(day.symbol)
            known = {date: fitted for date, fitted in (earlier | {str(day.date): weights}).items() if fitted}
            if known != earlier or not script.exists():
                write_text(script, drift_script(known))
                write_text(notes, json.dumps(known))

    def _refused(self) -> dict[SymbolDay, str]:
        freshness, notes = Freshness(self.home), sorted((self.home.state / "days").glob("*/*.refused"))
        days = (SymbolDay(unquote(note.parent.name), dt.date.fromisoformat(note.stem)) for note in notes)
        return {day: why for day in days if freshness.has_feed(day) and (why := freshness.refusal(day))}
