"""`spoof-pipeline review`: list alerts, and record verdicts on them."""

from __future__ import annotations

import datetime as dt
import tempfile
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spoof_pipeline.cli import home_path
from spoof_pipeline.cli.output import print_rows, printable
from spoof_pipeline.errors import UserError
from spoof_pipeline.report.items import (
    LEAST_PER_DAY,
    ORDERED_QUEUE,
    checked_text,
    find_case,
    find_item,
    give_verdict,
    login_name,
)
from spoof_pipeline.reviews.trail import Reviews
from spoof_pipeline.storage.home import Home

if TYPE_CHECKING:
    from spoof_pipeline.report.exports import Selection
    from spoof_pipeline.schemas.reviews import Item

_NOTE, _NOTE_SHOWN = "coalesce(nullif(note, ''), dismissed_note)", 50
_CSV_COLUMNS = """alert_id, state, raised, score, symbol, date, start_time, end_time, pattern, side, reviewer,
    note, subject, kind, trader, carried_from, carried_to, per_day, placer, under, dismissed_like"""
_LISTED = {
    "alert_id": "alert_id",
    "state": "state || if(raised, '', coalesce(', now ' || carried_to, ', no longer raised'))"
    " || if(grown, ', new evidence', '') || coalesce(', like ' || dismissed_like || ' dismissed', '')",
    "chance_a_day": f"if(per_day < {LEAST_PER_DAY}, '< {LEAST_PER_DAY}', printf('%.2g', per_day))",
    "score": "printf('%.1f', score)",
    "symbol": "coalesce(symbol, array_to_string(symbols[:3], ' ') || if(len(symbols) > 3, ' ...', ''))",
    "date": "concat_ws(' to ', coalesce(date, first_date), nullif(last_date, first_date))",
    "start_utc": "strftime(start_time, '%H:%M:%S')",
    "kind": "if(subject = 'alert', kind, if(pair, 'pair', subject))",
    "trader": "trader",
    "note": f"if(length({_NOTE}) > {_NOTE_SHOWN}, left({_NOTE}, {_NOTE_SHOWN - 3}) || '...', {_NOTE})",
}


def _list(home: Home, selection: Selection, state: str | None, as_csv: bool) -> None:
    from spoof_pipeline.report.exports import write_csv
    from spoof_pipeline.report.headlines import item_headline
    from spoof_pipeline.report.text import records

    test = selection.sql() + (f" AND state = '{state}'" if state else "")
    queue = f"FROM {ORDERED_QUEUE} WHERE {test} ORDER BY place"
    with home.connect() as connection:
        selection.check(connection)
        if as_csv:
            with tempfile.TemporaryDirectory() as folder:
                write_csv(connection, f"SELECT {_CSV_COLUMNS} {queue}", Path(folder) / "queue")
                click.echo((Path(folder) / "queue").read_bytes(), nl=False)
            return
        cells = f"[{', '.join(_LISTED.values())}] AS cells"
        items = records(connection.sql(f"SELECT *, {cells} {queue}").to_arrow_table())
    if items:
        rows = [(*item["cells"], "  " * bool(item["under"]) + item_headline(item)) for item in items]
        print_rows([*_LISTED, "what"], rows, False)
    else:
        click.echo(f"No {state} alerts." if state else "No alerts.")


def _show(home: Home, item: Item) -> None:
    from spoof_pipeline.report.paths import item_path

    history = Reviews(home).history(item.alert_id, item.day if item.subject == "alert" else None)
    facts = [
        item.place,
        item.start_time and item.end_time and f"{item.start_time[11:19]} to {item.end_time[11:19]} UTC",
        item.score is not None and f"score {item.score:.1f}",
        history.state,
    ]
    lines = [
        f"{item.subject.capitalize()} {item.alert_id}: {', '.join(fact for fact in facts if fact)}",
        *textwrap.wrap(item.reason, 100, initial_indent="  ", subsequent_indent="  "),
    ]
    for review in history.reviews:
        earlier = f" (as alert {review.alert_id})" if review.alert_id != item.alert_id else ""
        said = f"{review.state} by {review.reviewer}{earlier}{review.note and ': '}{review.note}"
        lines.append(f"  {review.reviewed_time[:19]}Z {said}")
    if history.successors:
        lines.append(f"Orders of it are now in alert {', '.join(history.successors)}.")
    if (page := home.root / "reports" / item_path(item.alert_id)).exists():
        lines.append(f"Page: {page}")
    click.echo("\n".join(map(printable, lines)))


def _mark(home: Home, items: list[Item], state: str, note: str, reviewer: str) -> None:
    for item in give_verdict(home, items, state, note, reviewer):
        click.echo(printable(f"{item.subject.capitalize()} {item.alert_id} ({item.place}) is now {state}."))

    from spoof_pipeline.report.folder import Reports

    try:
        Reports(home).refresh_items(items)
    except (UserError, OSError) as error:  # an error would invite the same review twice
        click.echo(f"Warning: the review is saved, but the report does not show it yet: {error}", err=True)


@click.command()
@click.argument("ids", nargs=-1, metavar="[ALERT]...")
@click.option("--trader", "traders", multiple=True, metavar="NAME", help="This trader's case, like an ALERT.")
@click.option("--escalate", is_flag=True, help="Mark the alerts as escalated.")
@click.option("--dismiss", is_flag=True, help="Mark them as dismissed.")
@click.option("--reopen", is_flag=True, help="Mark them as open again.")
@click.option("--note", metavar="TEXT", help="Why.")
@click.option("--reviewer", metavar="NAME", help="Who decided.  [default: your login name]")
@click.option("--state", type=click.Choice(["open", "escalated", "dismissed"]), help="List only these.")
@click.option(
    "--symbol", "symbols", multiple=True, metavar="SYMBOL", help="List only this symbol. Repeatable."
)
@click.option("--date", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", help="List only this date.")
@click.option("--csv", "as_csv", is_flag=True, help="List as CSV.")
def command(
    ids: tuple[str, ...],
    traders: tuple[str, ...],
    escalate: bool,
    dismiss: bool,
    reopen: bool,
    note: str | None,
    reviewer: str | None,
    state: str | None,
    symbols: tuple[str, ...],
    date: dt.datetime | None,
    as_csv: bool,
) -> None:
    """List alerts and cases, the rarest first. With ALERT, an id or its start, show that one or mark it.

    A review is never changed or removed: a later one takes its place, and both stay in the table `reviews`.
    They are kept in the home's reviews.jsonl, which no run can rebuild. Back it up.
    """
    verdicts = [
        name for name, given in (("escalated", escalate), ("dismissed", dismiss), ("open", reopen)) if given
    ]
    if len(verdicts) > 1 or (not verdicts and (note is not None or reviewer is not None)):
        raise UserError("give one of --escalate, --dismiss and --reopen")
    named = bool(ids or traders)
    if verdicts and not named:
        raise UserError("name the alert to mark. `spoof-pipeline review` lists them")
    if named and (state or symbols or date or as_csv):
        raise UserError(
            "--state, --symbol, --date and --csv are for the list. To mark, give --escalate or --dismiss"
        )
    home = Home.open(home_path())
    if Reviews(home).version():
        for problem in Reviews(home).read().problems:
            click.echo(printable(f"Warning: {problem}"), err=True)
    if not named:
        from spoof_pipeline.report.exports import Selection

        day = date.date() if date else None
        return _list(home, Selection(symbols, day, day), state, as_csv)
    with home.connect() as connection:
        found = [find_item(connection, given) for given in ids] + [find_case(connection, t) for t in traders]
    items = list(dict.fromkeys(found))
    if verdicts:
        words = checked_text("--note", note or ""), checked_text("--reviewer", reviewer or login_name())
        return _mark(home, items, verdicts[0], *words)
    for item in items:
        _show(home, item)
