"""What a run did and found, in plain words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from spoof_pipeline.cli.output import printable
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.own_orders import findings
from spoof_pipeline.report.items import CASES
from spoof_pipeline.schemas.method import MONITORING_INDICATORS
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.naming import count

_LISTED_DAYS = 20
_LISTED_ALERTS = 10
_NO_INDICATORS = (
    "No monitoring indicators: no trading period held `monitoring.window` market orders on one side. "
    "Lower it, or set `monitoring.span_breaks`. Alerts do not need them."
)
_CHOSEN = "(symbol, date) IN (SELECT unnest($symbols::VARCHAR[]), unnest($dates::DATE[]))"
_DAYS = f"""
    SELECT data_quality.*, status, in_sample, mu_plus, mu_plus_significant
    FROM data_quality JOIN calibrated_parameters USING (symbol, date) WHERE {_CHOSEN} ORDER BY symbol, date"""
_ALERTS = f"""
    SELECT symbol, date, alert_id, trader, pattern, side, cycles, score, start_time, end_time, timezone
    FROM alerts JOIN feed_summaries USING (symbol, date) WHERE {_CHOSEN} ORDER BY score DESC, alert_id"""
_CASES = (
    f"SELECT alert_id, trader, placer, score FROM {CASES} WHERE flagged AND pair = ? ORDER BY score DESC, 1"
)

_Row = dict[str, Any]


def _day_line(day: _Row, alerts: int) -> str:
    held = f"{count(day['diffs'], 'diff')}, {count(day['market_orders'], 'market order')}"
    if day["bad_rows"]:
        held += f", {count(day['bad_rows'], 'bad row')} skipped"
    if day["unsound"]:
        return f"  {day['symbol']} {day['date']}: {held}. Book unsound, so no alerts: {day['unsound']}"
    model = f"Not calibrated: {day['status'].rstrip('.')}"
    if day["status"] == "ok":
        basis = "the day itself" if day["in_sample"] else "earlier days"
        model = f"Calibrated on {basis}, mu+ {day['mu_plus']:.2f}"
        model += "" if day["mu_plus_significant"] else ", which cannot be told from 0"
    return f"  {day['symbol']} {day['date']}: {held}. {model}. {count(alerts, 'alert')}."


def _alert_line(alert: _Row) -> str:
    start, end = (
        pd.Timestamp(alert[name], tz="UTC").tz_convert(alert["timezone"])
        for name in ("start_time", "end_time")
    )
    when = f"{alert['date']} {start:%H:%M:%S} to {end:%H:%M:%S %Z}"
    what = f"{alert['pattern']} pattern, side {alert['side']}, {count(alert['cycles'], 'cycle')}"
    what += f", trader {alert['trader']}" if alert["trader"] is not None else ""
    return f"  {alert['symbol']} {when}: {what}, score {alert['score']:.1f} ({alert['alert_id']})"


def _findings(days: list[_Row], alerts: list[_Row]) -> Iterator[str]:
    raised = Counter((alert["symbol"], alert["date"]) for alert in alerts)
    for day in days[:_LISTED_DAYS]:
        yield _day_line(day, raised[day["symbol"], day["date"]])
        if day["no_indicators"]:
            yield f"    {_NO_INDICATORS}"
        if day["own_orders"] is not None:
            yield f"    {findings.summary(day)}."
    if rest := days[_LISTED_DAYS:]:
        calibrated = sum(day["status"] == "ok" for day in rest)
        unsound = sum(bool(day["unsound"]) for day in rest)
        warning = f" and {unsound:,} unsound (see `data_quality`)" if unsound else ""
        yield f"  ... and {len(rest):,} more, {calibrated:,} of them calibrated{warning}."
    for day in days:
        if day["own_orders_warning"]:
            yield f"Warning: {day['symbol']} {day['date']}: {day['own_orders_warning']}"
    if alerts:
        yield f"{count(len(alerts), 'alert')} to review. An alert is a lead, never proof of intent."
        yield from map(_alert_line, alerts[:_LISTED_ALERTS])
        if len(alerts) > _LISTED_ALERTS:
            yield f"  ... and {len(alerts) - _LISTED_ALERTS:,} more, with lower scores."
    elif days:
        yield "No alerts."


def _cases(cases: list[_Row], pairs: list[_Row]) -> Iterator[str]:
    if cases:
        yield f"{count(len(cases), 'trader')} flagged in `trader_cases`, over all stored days."
    for case in cases[:_LISTED_ALERTS]:
        yield f"  {case['trader']}: score {case['score']:.1f} ({case['alert_id']})"
    if pairs:
        yield f"{count(len(pairs), 'pair')} of accounts flagged in `trader_pairs`."
    for pair in pairs[:_LISTED_ALERTS]:
        placer = "several or unnamed accounts" if pair["placer"] is None else pair["placer"]
        yield f"  {pair['trader']}, with orders of {placer}: score {pair['score']:.1f} ({pair['alert_id']})"


def describe(home: Home, days: Collection[SymbolDay], ran: set[SymbolDay], failed: set[SymbolDay]) -> str:
    """`days` were asked for. `ran` may leave out current ones, and add later days that depend on them."""
    counts = {
        "computed": len((ran & set(days)) - failed),
        "up to date already": len(set(days) - ran),
        "failed": len(failed & set(days)),
    }
    outcome = ", ".join(f"{number:,} {what}" for what, number in counts.items() if number)
    lines = [f"{count(len(days), 'symbol-day')}: {outcome or 'nothing to do'}."]
    if later := ran - set(days) - failed:
        lines[0] += f" Also redone, as they draw on these: {count(len(later), 'other day')}."
    shown = sorted((set(days) | ran) - failed)
    chosen = {"symbols": [day.symbol for day in shown], "dates": [day.date for day in shown]}
    with home.connect() as connection:
        found = [connection.sql(query, params=chosen).to_dicts() for query in (_DAYS, _ALERTS)]
        for day in found[0][:_LISTED_DAYS]:
            stamp = home.store.stamp(MONITORING_INDICATORS, SymbolDay(day["symbol"], day["date"]))
            day["no_indicators"] = day["status"] == "ok" and bool(stamp) and not stamp["rows"]
        cases = [connection.sql(_CASES, params=[pair]).to_dicts() for pair in (False, True)]
    lines += [*_findings(*found), *_cases(*cases)]
    return "\n".join(map(printable, lines))
