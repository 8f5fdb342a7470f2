"""`spoof-pipeline report`: write the analyst's pages, or one of them as a file that stands alone."""

from __future__ import annotations

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spoof_pipeline.cli import home_path
from spoof_pipeline.cli.output import printable
from spoof_pipeline.errors import UserError
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.files import write_text

if TYPE_CHECKING:
    from spoof_pipeline.diffs import SymbolDay
    from spoof_pipeline.report.folder import Reports

_DATE = click.DateTime(["%Y-%m-%d"])


def _day(home: Home, symbol: str, date: dt.date | None, calibrated: bool) -> SymbolDay:
    """The day asked for. Without a date, the symbol's latest, or its latest with a model."""
    from spoof_pipeline.diffs import SymbolDay
    from spoof_pipeline.report.exports import Selection

    selection = Selection((symbol,), date, date)
    first = "status = 'ok' DESC, " if calibrated else ""
    with home.connect() as connection:
        selection.check(connection)
        days = f"SELECT date, status FROM calibrated_parameters WHERE {selection.sql()}"
        found = connection.execute(f"{days} ORDER BY {first}date DESC").fetchone()
    if not found:
        raise UserError(f"{symbol} has not been through every stage. Try `spoof-pipeline run`")
    if calibrated and found[1] != "ok":
        raise UserError(f"{symbol} has no model on {found[0]}: {found[1]}")
    return SymbolDay(symbol, found[0])


def _theory(reports: Reports, day: SymbolDay | None) -> Path:
    from spoof_pipeline.report import paths
    from spoof_pipeline.report.theory_page import theory_page
    from spoof_pipeline.schemas.method import CALIBRATED_PARAMETERS
    from spoof_pipeline.storage.stored_day import StoredDay

    row = StoredDay(reports.home, day).tables()[CALIBRATED_PARAMETERS].row() if day else None
    page = reports.folder / (paths.theory_path(day) if day else paths.THEORY)
    reports.write_plotly()
    write_text(page, theory_page(day, row))
    return page


def _refresh(reports: Reports, days: list[SymbolDay] | None) -> Path:
    from tqdm import tqdm

    return reports.refresh(
        days, lambda due: tqdm(due, "Pages", unit="day", disable=None, leave=False, delay=1)
    )


def _item(reports: Reports, alert: str | None, trader: str) -> Path:
    from spoof_pipeline.report.items import find_case, find_item

    with reports.home.connect() as connection:
        item = find_case(connection, trader) if alert is None else find_item(connection, alert)
    _refresh(reports, [] if item.subject == "case" else [item.day])
    return reports.item_page(item)


def _coverage(reports: Reports, first: dt.datetime | None, last: dt.datetime | None) -> Path:
    from spoof_pipeline.report import paths
    from spoof_pipeline.report.coverage_page import coverage_page

    _refresh(reports, [])
    dates = (moment.date() if moment else None for moment in (first, last))
    write_text(page := reports.folder / paths.COVERAGE, coverage_page(reports.home, *dates))
    return page


def _page(reports: Reports, day: SymbolDay | None, theory: bool) -> Path:
    overview = _refresh(reports, [day] if day else [] if theory else None)
    if theory:
        return _theory(reports, day)
    if page := reports.write_day(day) if day else overview:
        return page
    raise UserError(f"{day} has not been through every stage. Try `spoof-pipeline run`")


@click.command()
@click.option("--alert", metavar="ALERT", help="Only this alert's page.")
@click.option("--trader", metavar="NAME", help="Only the page of this trader's case.")
@click.option("--symbol", metavar="SYMBOL", help="Only this symbol's page, or with --theory its model.")
@click.option("--date", type=_DATE, metavar="DATE", help="With --symbol.  [default: its latest]")
@click.option("--theory", is_flag=True, help="The paper's three parameter studies.")
@click.option("--coverage", is_flag=True, help="What was searched and missed, and what came of it.")
@click.option("--from", "first", type=_DATE, metavar="DATE", help="With --coverage.  [default: the first]")
@click.option("--to", "last", type=_DATE, metavar="DATE", help="With --coverage.  [default: the last]")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Also save the page as one .html file that needs no other.",
)
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
@click.option("--open", "launch", is_flag=True, help="Show the page in the browser.")
def command(
    alert: str | None,
    trader: str | None,
    symbol: str | None,
    date: dt.datetime | None,
    theory: bool,
    coverage: bool,
    first: dt.datetime | None,
    last: dt.datetime | None,
    output: Path | None,
    overwrite: bool,
    launch: bool,
) -> None:
    """Bring the pages in the home's reports/ folder up to date, and say where they are. They open offline.

    `run` does this too, for the days that it touches.
    """
    if sum([alert is not None, trader is not None, coverage, symbol is not None or theory]) > 1:
        raise UserError("--alert, --trader and --coverage do not go with each other, --symbol or --theory")
    if (first or last) and not coverage:
        raise UserError("--from and --to need --coverage")
    if date and symbol is None:
        raise UserError("--date needs --symbol")
    if output and output.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"--output {output}: give a name that ends in .html. For all pages, copy reports/")
    needs_no_data = theory and symbol is None
    home = Home.create(home_path()) if needs_no_data else Home.open(home_path())

    from spoof_pipeline.report.exports import check_target
    from spoof_pipeline.report.folder import Reports

    if output:
        check_target(home, output, overwrite)
    reports = Reports(home)
    if alert is not None or trader is not None:
        page = _item(reports, alert, trader or "")
    elif coverage:
        page = _coverage(reports, first, last)
    else:
        day = None if symbol is None else _day(home, symbol, date.date() if date else None, theory)
        page = _page(reports, day, theory)
    if output:
        write_text(output, reports.self_contained(page))
        page = output.resolve()
    click.echo(printable(f"Report: {page}"))
    if launch:
        import webbrowser

        if not webbrowser.open(page.as_uri()):
            click.echo("Found no browser to show it in.", err=True)
