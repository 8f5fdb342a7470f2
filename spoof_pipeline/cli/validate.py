"""`spoof-pipeline validate`: what files hold, and what is wrong with them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from spoof_pipeline.cli import BAD_CALL
from spoof_pipeline.cli.options import feed_options, home_settings
from spoof_pipeline.cli.output import printable, report_intake
from spoof_pipeline.errors import UserError
from spoof_pipeline.settings.file import Overrides

if TYPE_CHECKING:
    from spoof_pipeline.diffs import DayFeed, SymbolDay
    from spoof_pipeline.execution.survey import Survey
    from spoof_pipeline.settings import FeedSettings

_COUNTED = {
    "bad_rows": "bad rows, skipped",
    "unknown_orders": "cancels or fills of unknown orders",
    "oversized_changes": "removals of more than was resting",
    "reused_order_ids": "order ids used while still resting",
    "duplicate_rows": "rows that two files give",
    "stale_updates": "updates older than their snapshot",
    "disordered_rows": "rows out of time order",
    "gaps": "gaps in the sequence",
    "lost_trades": "trades missing by their ids",
    "quotes_missed": "rows whose best prices differ from the feed's own",
    "stale_levels": "levels left over from lost deletes",
    "trades_off_best": "market orders away from the best price",
}
_NO_PROBLEM = ("snapshots", "quotes_checked")
_SET_ASIDE = {
    "crossed_s": "crossed or locked",
    "one_sided_s": "one-sided",
    "halted_s": "halted",
    "gap_s": "in a gap",
    "silent_s": "silent",
    "closed_s": "outside continuous trading",
}


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@click.option("--own-orders", multiple=True, metavar="PATH", help="Order logs to try against the feeds.")
@feed_options
@click.pass_context
def command(
    context: click.Context, paths: tuple[str, ...], own_orders: tuple[str, ...], overrides: Overrides
) -> None:
    """Say what files hold, what is wrong with them, and whether they are enough to calibrate.

    The home's settings file applies, if there is one. Nothing is stored. An unreadable file gives exit 2.
    """
    file = home_settings()
    feed = file.settings(None, overrides).feed

    from spoof_pipeline.execution.survey import survey
    from spoof_pipeline.landing.landing import passing_landing
    from spoof_pipeline.own_orders.store import OwnOrders

    with passing_landing(paths, feed) as (landing, intake):
        failed = report_intake(intake)
        if not intake.days and not intake.errors:
            raise UserError(f"no feed found in {', '.join(paths)}")
        own = OwnOrders(landing.root.parent / "own_orders", landing)
        failed |= bool(own_orders) and report_intake(own.add(own_orders, feed, intake.days))

        def joined(day: SymbolDay, settings: FeedSettings) -> DayFeed:
            return own.join(landing.open(day, settings), settings)

        for day, found in survey(joined, intake.days, lambda symbol: file.settings(symbol, overrides)):
            if isinstance(found, UserError):
                failed = True
                click.echo(printable(f"Error: {day}: {found}"), err=True)
            else:
                click.echo("\n".join(map(printable, _describe(found))))
    context.exit(BAD_CALL if failed else 0)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _verdict(quality: dict[str, Any]) -> str:
    if quality["unsound"]:
        return f"UNSOUND: {quality['unsound']}. The day will raise no alerts and serve as no reference"
    opening = "with a snapshot" if quality["opening_snapshot"] else "empty"
    if quality["unknown_orders"] and not quality["opening_snapshot"]:
        opening = "without a snapshot, so older orders are missing"
    checked = quality["quotes_checked"]
    return f"sound; opens {opening}" + f"; held to the feed's own best prices {checked:,} times" * bool(
        checked
    )


def _describe(found: Survey) -> Iterator[str]:
    import datetime as dt
    from decimal import Decimal
    from zoneinfo import ZoneInfo

    from spoof_pipeline.own_orders.findings import summary
    from spoof_pipeline.schemas.feed import FEED_COUNTS

    info, quality = found.info, found.quality

    def span(times: tuple[int, int]) -> str:
        start, end = (dt.datetime.fromtimestamp(time // 10**9, ZoneInfo(info.timezone)) for time in times)
        shown = "%H:%M:%S" if start.date() == end.date() == info.day.date else "%Y-%m-%d %H:%M:%S"
        return f"{start:{shown}} to {end:{shown}}"

    tick = f"{Decimal(info.tick).scaleb(-9).normalize():f}" if info.tick else "unknown"
    ids = "with" if found.has_order_ids else "without"
    others = {name: name.replace("_", " ") for name in FEED_COUNTS if name not in (*_COUNTED, *_NO_PROBLEM)}
    counted = [f"{text}: {quality[name]:,}" for name, text in others.items() if quality[name]]
    problems = [f"{text}: {quality[name]:,}" for name, text in _COUNTED.items() if quality[name]]
    aside = [f"{_duration(quality[name])} {text}" for name, text in _SET_ASIDE.items() if quality[name]]
    if quality["trades_set_aside"]:
        aside.append(f"{quality['trades_set_aside']:,} trade rows of auctions or of that time")
    lines = {
        "Files": ", ".join(name for name, _ in info.sources),
        "Format": f"{info.format}, {ids} order ids; tick {tick}",
        "Time": f"{span(found.span)}, zone {info.timezone}",
        "Hours": ", ".join(map(span, info.sessions)) if info.sessions else "not known; taken from the trades",
        "Rows": f"{quality['diffs']:,} diffs, {quality['market_orders']:,} market orders",
        "Trading": _duration(quality["trading_s"]) + (f"; set aside: {', '.join(aside)}" if aside else ""),
        "Problems": "; ".join(problems) or "none",
        "Counts": "; ".join(counted),
        "Book": _verdict(quality),
        "Own orders": "" if quality["own_orders"] is None else summary(quality),
        "Warning": quality["own_orders_warning"],
        "Calibration": "there is enough to calibrate" if found.status == "ok" else found.status,
    }
    yield str(info.day)
    yield from (f"  {name:<12} {text}" for name, text in lines.items() if text)
