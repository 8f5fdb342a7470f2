"""The evidence for one item of the queue, as a zip archive or a folder that stands without the home."""

from __future__ import annotations

import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import pyarrow as pa

from spoof_pipeline.book.ladder import MAX_LEVELS
from spoof_pipeline.book.snapshot import ladder_at
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.report import paths, render
from spoof_pipeline.report.case_figures import accounts_of
from spoof_pipeline.report.case_page import Case
from spoof_pipeline.report.day_views import day_views
from spoof_pipeline.report.exports import check_target, staging, write_csv
from spoof_pipeline.report.folder import Reports
from spoof_pipeline.report.items import reading
from spoof_pipeline.report.moment_page import Moment, moment_page
from spoof_pipeline.report.origin import Origin
from spoof_pipeline.schemas.book import MARKET_ORDERS
from spoof_pipeline.schemas.cycles import CYCLES
from spoof_pipeline.schemas.detection import ALERT_ORDERS, ALERTS, TRADER_SCORES
from spoof_pipeline.schemas.feed import RAW_DIFFS
from spoof_pipeline.schemas.reviews import Item, time_of
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.sql import Connection, quoted
from spoof_pipeline.storage.stored_day import StoredDay
from spoof_pipeline.util.atomic import Replacement
from spoof_pipeline.util.files import lock

_README = """\
Evidence for {subject} {alert_id}, written by spoof-pipeline.
It is a lead for review, never proof of intent.

{files}
SHA256SUMS          Check the files with: sha256sum -c SHA256SUMS

Times in the CSV and JSON files are UTC. In the CSV files, text that a spreadsheet would take for a formula
has an apostrophe put before it.
"""
_SUMMARY = "Its row, its reviews, the source files' hashes, the settings and the version."


class _Bundle:
    """The files written so far, and the README's line on each."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.about: dict[str, str] = {}

    def text(self, name: str, text: str, about: str = "") -> None:
        (self.folder / name).write_bytes(text.encode())
        self.about[name] = about

    def table(self, connection: Connection, name: str, test: str, about: str) -> None:
        write_csv(connection, f"FROM {name} WHERE {test}", self.folder / f"{name}.csv")
        self.about[f"{name}.csv"] = about

    def close(self, item: Item) -> list[str]:
        """Add the README and the hashes, and give all names."""
        files = "\n".join(f"{name:<20}{about}" for name, about in self.about.items() if about)
        self.text("README.txt", _README.format(files=files, **vars(item)))
        self.text("SHA256SUMS", "".join(f"{_hash(self.folder / name)}  {name}\n" for name in self.about))
        return list(self.about)


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _row(connection: Connection, table: str, test: str) -> Any:
    found = connection.sql(f"SELECT to_json(t) FROM {table} t WHERE {test}").fetchall()
    return json.loads(found[0][0], parse_constant=lambda _: None) if found else None


def _provenance(home: Home, day: SymbolDay) -> dict[str, Any]:
    origin, info = Origin.of(home, day), StoredDay(home, day).tables().info()
    return {
        "sources": [{"file": name, "sha256": digest} for name, digest in info.sources],
        "format": info.format,
        "timezone": info.timezone,
        "version": origin.version,
        "settings": origin.settings,
    }


def _no_longer_raised(item: Item) -> UserError:
    return UserError(
        f"{item.subject} {item.alert_id} is no longer raised, so its rows are gone from the tables. "
        f"`spoof-pipeline report --alert {item.alert_id} --output FILE` still gives its last page"
    )


def _write_episode(bundle: _Bundle, home: Home, item: Item) -> dict[str, Any]:
    """Of an alert or a stretch. Gives its part of the JSON file."""
    own, stored = f"alert_id = {quoted(item.alert_id)}", StoredDay(home, item.day).tables()
    tables = (ALERTS, ALERT_ORDERS, CYCLES, MARKET_ORDERS, RAW_DIFFS)
    with lock(home.day_file(item.day, "lock")), day_views(home, [item.day], *tables) as views:
        if item.subject == "alert":
            if not (row := _row(views, "alerts", own)):
                raise _no_longer_raised(item)
            span = f"SELECT min(placed_seq), max(cancelled_seq) FROM alert_orders WHERE {own}"
            bundle.table(views, "alerts", own, "The alert's row.")
            bundle.table(views, "alert_orders", own, "The orders that it points to.")
        else:
            row, (start, end) = item.model_dump(mode="json"), map(time_of, (item.start_time, item.end_time))
            span = f"""SELECT count(*) FILTER (epoch_ns(time) < {start}) + 1, count(*)
                FROM raw_diffs WHERE epoch_ns(time) <= {end}"""
            own = f"epoch_ns(start_time) <= {end} AND epoch_ns(end_time) >= {start}"
        [(first, last)] = views.sql(span).fetchall()
        book = ladder_at(stored.diffs(book_only=True), stored.info().size_decimals, MAX_LEVELS, first - 1)
        views.register("opening_book", pa.table({k: pa.array(v, from_pandas=True) for k, v in book.items()}))
        during = f"seq BETWEEN {first} AND {last}"
        bundle.table(views, "cycles", own, "Its cycles, with the evidence on each.")
        bundle.table(views, "market_orders", during, "Every market order from its start to its end.")
        bundle.table(views, "opening_book", "true", "The whole book just before its start.")
        bundle.table(views, "raw_diffs", during, "Every event. With the opening book, the book at any seq.")
        return {"alert": row, **_provenance(home, item.day)}


def _write_case(bundle: _Bundle, reports: Reports, item: Item) -> dict[str, Any]:
    """Gives its part of the JSON file."""
    home = reports.home
    with reading(home) as connection:
        if (case := Case.read(connection, item.alert_id)) is None:
            raise _no_longer_raised(item)
        trader, placer = case.row["trader"], case.row["placer"]
        same_placer = f"placer IS NOT DISTINCT FROM {'NULL' if placer is None else quoted(placer)}"
        pair = f"{same_placer} AND beneficiary = {quoted(trader)}"
        table, test = ("trader_pairs", pair) if case.row["pair"] else ("trader_cases", case.placed)
        bundle.table(connection, table, test, "The case's row.")
        bundle.table(
            connection, "placed_pressure", same_placer, "What the placer showed and withdrew each day."
        )
        bundle.table(connection, "pair_fills", pair, "What was traded against it.")
        row = _row(connection, table, test)
    cycles = case.best_cycles(home)
    page = render.with_reviews(case.page(home, cycles, bundled=True), item.alert_id, reports.history(item))
    bundle.text("case.html", render.alone(page), "The case. It opens in any browser, offline.")
    for cycle in cycles:
        page = moment_page(home, Moment.of_cycle(cycle))
        about = "The replay of its strongest cycle. The others follow in order." if cycle is cycles[0] else ""
        bundle.text(cycle["file"], render.alone(page), about)
    bundle.text(paths.PLOTLY, render.plotly_script(), "Draws the pages' figures. Keep it beside them.")

    accounts = ", ".join(accounts_of(home, case.days, name) for name in {trader, placer or trader})
    party, own = f"trader IN ({accounts}) OR other_trader IN ({accounts})", case.placed
    related = {
        SymbolDay(symbol, day.date)
        for day in case.days
        for symbol in (home.settings(day).related.symbols_of(day.symbol) if case.row["related"] else ())
    }
    read = sorted(related.union(case.days))
    with day_views(home, read, TRADER_SCORES, ALERTS, ALERT_ORDERS, CYCLES, RAW_DIFFS) as views:
        bundle.table(views, "trader_scores", f"trader IN ({accounts})", "The evidence on each symbol-day.")
        bundle.table(views, "cycles", own, "The placer's cycles.")
        bundle.table(views, "alerts", own, "The placer's alerts.")
        bundle.table(
            views, "alert_orders", f"alert_id IN (SELECT alert_id FROM alerts WHERE {own})", "Their orders."
        )
        bundle.table(views, "raw_diffs", party, "The orders and trades of the accounts that are named.")
    days = [{"symbol": day.symbol, "date": str(day.date), **_provenance(home, day)} for day in case.days]
    return {"case": row, "days": days}


def export_item(home: Home, item: Item, output: Path, overwrite: bool = False) -> None:
    """`output` is an archive if it ends in .zip, and otherwise a folder."""
    reports, zipped = Reports(home), output.suffix.lower() == ".zip"
    if not zipped and output.is_file():
        raise UserError(f"{output} is a file. Give a folder, or a name that ends in .zip")
    check_target(home, output if zipped else output / "README.txt", overwrite)

    with staging(output.parent if zipped else output) as aside:
        bundle, stem = _Bundle(aside), "case" if item.subject == "case" else "alert"
        if item.subject == "case":
            summary = _write_case(bundle, reports, item)
        else:
            page = reports.self_contained(reports.item_page(item))
            bundle.text("alert.html", page, "The story and the replay. It opens in any browser, offline.")
            summary = _write_episode(bundle, home, item)
        summary["reviews"] = [review.model_dump(mode="json") for review in reports.history(item).reviews]
        bundle.text(f"{stem}.json", json.dumps(summary, indent=1) + "\n", _SUMMARY)
        with reading(home) as connection:
            bundle.table(connection, "reviews", f"alert_id = {quoted(item.alert_id)}", "Its reviews so far.")

        names = bundle.close(item)
        if zipped:
            with zipfile.ZipFile(aside / "bundle", "w", zipfile.ZIP_DEFLATED) as archive:
                for name in names:
                    archive.write(aside / name, name)
            Replacement(output, aside / "bundle").commit()
        else:
            for name in names:
                check_target(home, output / name, overwrite)
            for name in names:
                Replacement(output / name, aside / name).commit()
