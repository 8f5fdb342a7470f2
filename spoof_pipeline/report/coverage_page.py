"""Whether surveillance worked over a range of dates: what was searched and missed, and what came of it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy.special import pdtrc

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.feeds.calendars import next_session
from spoof_pipeline.report.exports import Selection
from spoof_pipeline.report.items import QUEUE, reading
from spoof_pipeline.report.render import render
from spoof_pipeline.schemas.method import OK
from spoof_pipeline.schemas.reviews import STATES
from spoof_pipeline.storage.day_budget import HOURS
from spoof_pipeline.storage.freshness import Freshness
from spoof_pipeline.storage.home import Home

MAX_DAYS = 3660
_SIGNIFICANCE = 0.025  # below which dismissed alerts are too many for the budget
_AGES = {"Up to 7 days": 7, "8 to 30 days": 30, "31 to 90 days": 90, "Over 90 days": float("inf")}
_OLDEST_SHOWN = 10
_MAX_PERIODS = 45  # rows of the table over time, which is a printed page
COVERED, MISSING, UNSOUND, UNSEARCHED = OUTCOMES = ("covered", "missing", "unsound", "not searched")

_STORED = f"""
    SELECT symbol, date, coalesce(hours, trading_s / 3600) AS hours,
        least(budget, per_day / date_hours) AS budget,
        coalesce(unsound, nullif(status, '{OK}')) AS why,
        CASE WHEN unsound IS NOT NULL THEN '{UNSOUND}' WHEN status = '{OK}' THEN '{COVERED}'
            ELSE '{UNSEARCHED}' END AS outcome
    FROM data_quality JOIN alert_thresholds USING (symbol, date)
        LEFT JOIN day_scores USING (symbol, date) LEFT JOIN {HOURS} USING (date)"""
# A reviewed alert that is no longer raised still counts, unless its verdict went to another.
_ITEMS = f"""
    SELECT alert_id, subject, if(subject = 'alert', coalesce(kind, 'repeated'), subject) AS kind, raised,
        symbol, coalesce(date, last_date) AS date, trader, if(grown, 'open', state) AS state, score
    FROM {QUEUE} WHERE raised OR (carried_to IS NULL AND state != 'open')"""


def _sessions(dates: list[dt.date], last: dt.date, calendar: str | None, since: dt.date) -> Iterator[dt.date]:
    """When a symbol should have a feed. Without a calendar: weekdays, and weekends if it has had any."""
    weekdays = {0, 1, 2, 3, 4, *(date.weekday() for date in dates)}
    for ordinal in range(max(dates[0], since).toordinal(), last.toordinal() + 1):
        date = dt.date.fromordinal(ordinal)
        if next_session(calendar, date) == date if calendar else date.weekday() in weekdays:
            yield date


def _days(home: Home, stored: list[dict[str, Any]], first: dt.date, last: dt.date) -> pd.DataFrame:
    """Each symbol-day that was, or should have been, searched."""
    found = {SymbolDay(row["symbol"], row["date"]): row for row in stored}
    landed, freshness, rows = set(home.landing.days()), Freshness(home), []
    dates: dict[str, list[dt.date]] = {}
    for day in sorted(landed | found.keys()):
        dates.setdefault(day.symbol, []).append(day.date)
    for symbol, own in dates.items():
        settings = home.settings((symbol, own[-1]))
        expected = _sessions(own, min(last, dt.date.today()), settings.feed.calendar, first)
        for date in sorted({*expected, *(date for date in own if first <= date <= last)}):
            day = SymbolDay(symbol, date)
            if day in found:
                row = found[day]
            elif day in landed:
                row = {"outcome": UNSEARCHED, "why": freshness.refusal(day) or "the feed has not been run"}
            else:
                row = {"outcome": MISSING, "why": "no feed arrived"}
            hours = row["hours"] if row["outcome"] == COVERED else 0.0
            allowed = hours and hours * (row["budget"] or settings.alerts.budget)  # version 0.1 stored none
            rows.append((symbol, date, row["outcome"], row["why"], hours, allowed))
    return pd.DataFrame(rows, columns=["symbol", "date", "outcome", "why", "hours", "allowed"])


def _totals(days: pd.DataFrame, key: str) -> list[dict[str, Any]]:
    """Dismissed alerts are the known false ones. `over` says that the budget hardly explains so many."""
    totals = days.groupby(key)[["days", *OUTCOMES, "hours", "allowed", "alerts", *STATES]].sum().reset_index()
    chance = pdtrc((totals["dismissed"] - 1).clip(lower=0).astype(float), totals["allowed"].astype(float))
    return totals.assign(over=(totals["dismissed"] > 0) & (chance < _SIGNIFICANCE)).to_dict("records")


def _gaps(days: pd.DataFrame) -> list[dict[str, Any]]:
    """Runs of a symbol's consecutive sessions that were not covered, for one reason."""
    told = days[["symbol", "outcome", "why"]].fillna("")
    runs = days.groupby((told != told.shift()).any(axis=1).cumsum()).agg(
        **{name: (name, "first") for name in told}, first=("date", "min"), last=("date", "max"),
        days=("date", "size"),
    )  # fmt: skip
    return runs[runs["outcome"] != COVERED].to_dict("records")


def _range(home: Home, first: dt.date | None, last: dt.date | None) -> tuple[dt.date, dt.date]:
    """An end that is not given is the home's own."""
    landed = [day.date for day in home.landing.days()] or [dt.date.today()]
    last = last or max(*landed, first or dt.date.min)
    first = first or min(last, dt.date.fromordinal(max(min(landed).toordinal(), last.toordinal() - MAX_DAYS)))
    if not 0 <= (last - first).days <= MAX_DAYS:
        raise UserError(f"the first date must not be after the last, nor over {MAX_DAYS:,} days before it")
    return first, last


def coverage_page(home: Home, first: dt.date | None = None, last: dt.date | None = None) -> str:
    today, (first, last) = dt.date.today(), _range(home, first, last)
    with reading(home) as connection:
        stored = connection.sql(_STORED).to_dicts()
        within = connection.sql(f"FROM ({_ITEMS}) WHERE {Selection((), first, last).sql()}")
        items = within.to_arrow_table().to_pandas()

    items = items.assign(**{state: items["state"] == state for state in STATES})
    alerts = items[(items["subject"] == "alert") & items["raised"]].assign(alerts=1)
    days = _days(home, stored, first, last)
    counts = alerts.groupby(["symbol", "date"])[["alerts", *STATES]].sum()
    days[list(counts)] = counts.reindex(
        pd.MultiIndex.from_frame(days[["symbol", "date"]]), fill_value=0
    ).to_numpy(int)
    days = days.assign(
        all="All",
        days=1,
        month=days["date"].astype(str).str[:7],
        year=days["date"].astype(str).str[:4],
        **{outcome: days["outcome"] == outcome for outcome in OUTCOMES},
    )

    period = next((name for name in ("date", "month") if days[name].nunique() <= _MAX_PERIODS), "year")

    waiting = items[items["open"]].sort_values(["date", "score"], ascending=[True, False])
    waiting["age"] = [(today - date).days for date in waiting["date"]]
    ages = pd.cut(waiting["age"], [float("-inf"), *_AGES.values()], labels=list(_AGES))
    return render(
        "coverage.html",
        root="", data={}, first=first, last=last, today=today, outcomes=OUTCOMES, states=STATES,
        total=next(iter(_totals(days, "all")), None), symbols=_totals(days, "symbol"),
        period=period, periods=_totals(days, period), gaps=_gaps(days),
        kinds=items.groupby("kind")[list(STATES)].sum().reset_index().to_dict("records"),
        ages=ages.value_counts(sort=False).to_dict(),
        oldest=waiting[:_OLDEST_SHOWN].fillna("").to_dict("records"),
    )  # fmt: skip
