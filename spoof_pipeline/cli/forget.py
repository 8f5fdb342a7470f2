"""`spoof-pipeline forget`: remove stored days."""

from __future__ import annotations

import datetime as dt
from typing import TYPE_CHECKING

import click

from spoof_pipeline.cli import home_path
from spoof_pipeline.cli.output import printable
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.moments import missing_day
from spoof_pipeline.util.naming import count

if TYPE_CHECKING:
    from spoof_pipeline.diffs import SymbolDay


def _what_goes(home: Home, days: list[SymbolDay], dependent: int) -> str:
    symbol = days[0].symbol
    with home.connect() as connection:
        query = "SELECT count(*) FROM alerts WHERE symbol = ? AND date IN (SELECT unnest(?))"
        [(alerts,)] = connection.execute(query, [symbol, [day.date for day in days]]).fetchall()
    dates = str(days[0].date) if len(days) == 1 else f"{days[0].date} to {days[-1].date}"
    lines = [
        f"This removes {count(len(days), 'day')} of {symbol} ({dates}), with {count(alerts, 'alert')}:",
        "the home's copies of the feed and own orders, the tables, the pages and Dagster's partitions.",
        "Reviews are kept.",
    ]
    if dependent:
        lines.append(f"{count(dependent, 'other day')} will be stale until the next `spoof-pipeline run`.")
    return "\n".join(map(printable, lines))


@click.command()
@click.argument("symbol")
@click.argument("date", required=False, type=click.DateTime(["%Y-%m-%d"]), metavar="[DATE]")
@click.option("--yes", is_flag=True, help="Do not ask.")
def command(symbol: str, date: dt.datetime | None, yes: bool) -> None:
    """Remove every stored day of SYMBOL, or the one on DATE (YYYY-MM-DD). Reviews are kept.

    It says what it will remove, and asks. If it is interrupted, run it again.
    """
    home = Home.open(home_path())

    from spoof_pipeline.storage.forgetting import find_days
    from spoof_pipeline.storage.freshness import Freshness

    days = find_days(home, symbol, date.date() if date else None)
    if not days:
        raise missing_day(home.landing.days(), printable(symbol), date.date() if date else None)
    click.echo(_what_goes(home, days, len(set(Freshness(home).affected_by(days)) - set(days))))
    if not yes:
        click.confirm("Remove them?", abort=True)

    from spoof_pipeline.cli.execution import forget

    forget(home, days)
    click.echo(f"Removed {count(len(days), 'day')}.")
