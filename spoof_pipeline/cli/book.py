"""`spoof-pipeline book`: the ladder at any moment."""

from __future__ import annotations

import datetime as dt
import math
from decimal import Decimal

import click

from spoof_pipeline.cli import home_path
from spoof_pipeline.cli.output import print_rows
from spoof_pipeline.errors import UserError
from spoof_pipeline.settings import Settings
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.moments import missing_day, parse_moment


def _decimal(value: float) -> str | None:
    return None if math.isnan(value) else f"{Decimal(repr(float(value))).normalize():f}"


@click.command()
@click.argument("symbol")
@click.argument("date", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE")
@click.option(
    "--at",
    metavar="TIME",
    help="After every diff up to this time, to the nanosecond: a time of day in the exchange's zone "
    "(10:15:00.25), or an ISO stamp (2024-01-31T15:15:00.25Z; without a zone, the exchange's).",
)
@click.option("--seq", type=click.IntRange(0), metavar="N", help="After this row of raw_diffs.")
@click.option(
    "--levels", type=click.IntRange(1), default=10, show_default=True, help="Occupied levels a side."
)
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
def command(
    symbol: str, date: dt.datetime, at: str | None, seq: int | None, levels: int, as_csv: bool
) -> None:
    """Show the book of SYMBOL on DATE (YYYY-MM-DD) at one moment, best prices first."""
    if (at is None) == (seq is None):
        raise UserError("give either --at TIME or --seq N")
    home = Home.open(home_path())

    from spoof_pipeline.book.snapshot import ladder_at
    from spoof_pipeline.diffs import SymbolDay
    from spoof_pipeline.runner import Day
    from spoof_pipeline.schemas.feed import FEED_SUMMARIES, RAW_DIFFS

    home.warehouse.publish()
    day = SymbolDay(symbol, date.date())
    stamp = home.store.stamp(RAW_DIFFS, day)
    if not stamp or not home.store.stamp(FEED_SUMMARIES, day):
        raise missing_day(home.store.days(RAW_DIFFS), *day)
    if seq is not None and seq > stamp["rows"]:
        raise UserError(f"--seq {seq}: {day} has {stamp['rows']} diffs")
    tables = Day.stored(home.store, day, Settings(), (RAW_DIFFS, FEED_SUMMARIES))
    info = tables.info()
    time = None if at is None else parse_moment(at.strip(), day.date, info.timezone)
    ladder = ladder_at(tables.diffs(book_only=True), info.size_decimals, levels, seq, time)
    print_rows(list(ladder), zip(*(map(_decimal, column) for column in ladder.values()), strict=True), as_csv)
