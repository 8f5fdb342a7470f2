"""`spoof-pipeline export`: tables, or the evidence of one alert or case, as files."""

from __future__ import annotations

import datetime as dt
from pathlib import Path

import click

from spoof_pipeline.cli import home_path
from spoof_pipeline.cli.output import printable
from spoof_pipeline.errors import UserError
from spoof_pipeline.storage.home import Home

FORMATS = ("csv", "parquet", "duckdb")
_DATE = click.DateTime(["%Y-%m-%d"])
_NOT_WRITTEN = (".xlsx", ".xls", ".json", ".zip", ".gz", ".tsv", ".html")


def _format(given: str | None, output: Path | None) -> str:
    suffix = output.suffix.lower() if output else ""
    named = suffix[1:] if suffix[1:] in FORMATS else "duckdb" if suffix == ".db" else None
    if suffix in _NOT_WRITTEN:
        raise UserError(f"{output}: tables are written as .csv, .parquet or .duckdb, or into a folder")
    if given and named and given != named:
        raise UserError(f"--format {given} does not fit the name {output}")
    return given or named or "csv"


def _bundle(home: Home, alert: str | None, trader: str, output: Path | None, overwrite: bool) -> None:
    from spoof_pipeline.report.bundle import export_item
    from spoof_pipeline.report.items import find_case, find_item
    from spoof_pipeline.report.paths import bundle_name

    with home.connect() as connection:
        item = find_case(connection, trader) if alert is None else find_item(connection, alert)
    output = output or Path(bundle_name(item.alert_id))
    export_item(home, item, output, overwrite)
    click.echo(printable(f"Evidence for {item.subject} {item.alert_id}: {output}"))


@click.command()
@click.argument("tables", nargs=-1, metavar="[TABLE]...")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="A file or a folder.  [default: export/, export.duckdb, or alert-ID.zip]",
)
@click.option("--format", "kind", type=click.Choice(FORMATS), help="[default: the output's ending, or csv]")
@click.option("--symbol", "symbols", multiple=True, metavar="SYMBOL", help="Only this symbol. Repeatable.")
@click.option("--date", type=_DATE, metavar="DATE", help="Only this date.")
@click.option("--from", "first", type=_DATE, metavar="DATE", help="Only from this date on.")
@click.option("--to", "last", type=_DATE, metavar="DATE", help="Only up to this date.")
@click.option(
    "--alert", metavar="ALERT", help="Write this alert's or case's evidence instead, as a zip or folder."
)
@click.option("--trader", metavar="NAME", help="Likewise, the evidence of this trader's case.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
def command(
    tables: tuple[str, ...],
    output: Path | None,
    kind: str | None,
    symbols: tuple[str, ...],
    date: dt.datetime | None,
    first: dt.datetime | None,
    last: dt.datetime | None,
    alert: str | None,
    trader: str | None,
    overwrite: bool,
) -> None:
    """Write each TABLE, or all of them, as CSV, as Parquet, or as one DuckDB file that needs no home.

    Times are UTC. In CSV, text that a spreadsheet would take for a formula gets an apostrophe before it.
    """
    bundles = sum(given is not None for given in (alert, trader))
    if bundles > 1 or (bundles and (tables or kind or symbols or date or first or last)):
        raise UserError(f"--{'trader' if alert is None else 'alert'} goes with --output and --overwrite only")
    if date and (first or last):
        raise UserError("give --date, or --from and --to")
    home = Home.open(home_path())
    if bundles:
        return _bundle(home, alert, trader or "", output, overwrite)

    from spoof_pipeline.report.exports import Selection, export_tables

    kind = _format(kind, output)
    output = output or Path("export.duckdb" if kind == "duckdb" else "export")
    since, until = (moment.date() if moment else None for moment in (date or first, date or last))
    for name, rows, path in export_tables(
        home, tables, Selection(symbols, since, until), output, kind, overwrite
    ):
        click.echo(printable(f"{name}: {rows:,} row{'' if rows == 1 else 's'} in {path}"))
