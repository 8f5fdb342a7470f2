"""Trading hours, from `exchange_calendars` or from the settings. The library is imported on need."""

from __future__ import annotations

import datetime as dt
import difflib
import re
from dataclasses import replace
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

from spoof_pipeline.errors import UserError
from spoof_pipeline.feeds.reader import Market
from spoof_pipeline.feeds.zones import moment
from spoof_pipeline.settings.feed import FeedSettings, span_seconds

Sessions = tuple[tuple[int, int], ...]
_DAY_S = 86_400


@cache
def _names() -> list[str]:
    import exchange_calendars

    return exchange_calendars.get_calendar_names()


def known_calendar(name: str) -> str:
    names = {known.upper(): known for known in _names()}
    if name.upper() not in names:
        close = difflib.get_close_matches(name.upper(), names, 1)
        hint = f"did you mean {names[close[0]]}?" if close else "use an exchange's code, such as XNYS"
        raise UserError(f"there is no calendar {name!r}; {hint}")
    return names[name.upper()]


@cache
def calendar_of_venue(venue: str) -> str | None:
    """A venue is known by its market identifier code, such as XTSE. Looser names may mean several."""
    return venue if re.fullmatch("X[A-Z]{3}", venue) and venue in _names() else None


@cache
def _calendar(name: str, year: int | None = None) -> Any:
    """One year of a calendar, or None if the library does not reach it."""
    import exchange_calendars

    span = {} if year is None else {"start": f"{year}-01-01", "end": f"{year}-12-31"}
    try:
        return exchange_calendars.get_calendar(known_calendar(name), **span)
    except ValueError:
        return None


def _rules(name: str) -> Any:
    return _calendar(name, 2022) or _calendar(name)


def zone_of(calendar: str | None) -> str | None:
    return None if calendar is None else str(_rules(calendar).tz)


@cache
def next_session(calendar: str, date: dt.date) -> dt.date:
    """The date, or the first after it on which the market trades."""
    for later in (date + dt.timedelta(days) for days in range(7)):
        year = _calendar(calendar, later.year)
        if year is not None and str(later) in year.schedule.index:
            return later
    return date


def _spans(texts: tuple[str, ...]) -> list[tuple[int, int]]:
    """In seconds from the date's midnight. The last ends on the date; others may start the day before."""
    ends = [end for text in texts for end in span_seconds(text)]
    if all(start < end for start, end in zip(ends[::2], ends[1::2], strict=True)):
        spans = sorted(zip(ends[::2], ends[1::2], strict=True))
        if all(one[1] <= other[0] for one, other in pairwise(spans)):
            return spans
    ends[-1] = ends[-1] or _DAY_S
    for at in reversed(range(len(ends) - 1)):
        while ends[at] > ends[at + 1] - (at % 2 == 0):
            ends[at] -= _DAY_S
    if ends[-1] - ends[0] > _DAY_S:
        raise UserError(f"the sessions {', '.join(texts)} overlap, or last more than a day")
    return list(zip(ends[::2], ends[1::2], strict=True))


def day_start_s(sessions: tuple[str, ...] | None) -> int:
    """Where trading opens the evening before, a date starts halfway through the pause."""
    spans = _spans(sessions) if sessions else [(0, 0)]
    return (spans[0][0] + spans[-1][1] - _DAY_S) // 2 if spans[0][0] < 0 else 0


def settle_market(market: Market, settings: FeedSettings, as_written: bool) -> tuple[Market, str]:
    """The market under the user's settings, and the zone in which its dates are counted."""
    zone, starts_s = market.timezone, market.day_starts_s
    calendar = settings.calendar or (market.calendar if as_written else None)
    if calendar:
        rules = _rules(calendar)
        opens = rules.open_times[-1][1]
        zone = str(rules.tz)
        starts_s = 3600 * opens.hour + 60 * opens.minute - _DAY_S if rules.open_offset else 0
    shown = settings.timezone or zone
    if day_start_s(settings.sessions):
        zone, starts_s = shown, day_start_s(settings.sessions)
    calendar = calendar or market.calendar
    return replace(
        market, timezone=shown, calendar=calendar, day_starts_s=starts_s
    ), zone if calendar else shown


def sessions_of(date: dt.date, market: Market, settings: FeedSettings) -> Sessions | None:
    """Continuous trading. Unknown on a calendar's holiday, as a feed of that day proves it wrong."""
    if settings.sessions:
        zone = market.timezone
        return tuple((moment(date, a, zone), moment(date, b, zone)) for a, b in _spans(settings.sessions))
    return _calendar_sessions(market.calendar, date) if market.calendar else None


def usual_sessions(name: str, date: dt.date) -> Sessions:
    """The hours that the date would have if it were no half day."""
    rules = _calendar(name, date.year) or _rules(name)  # each year takes a quarter of a second to build

    def on_date(times: Any, days: int) -> int | None:
        valid = [time for since, time in times or () if since is None or since.date() <= date]
        if not valid or valid[-1] is None:
            return None
        return moment(date, days * _DAY_S + 3600 * valid[-1].hour + 60 * valid[-1].minute, str(rules.tz))

    bounds = (
        on_date(rules.open_times, rules.open_offset),
        on_date(rules.break_start_times, 0),
        on_date(rules.break_end_times, 0),
        on_date(rules.close_times, rules.close_offset),
    )
    ends = [bound for bound in bounds if bound is not None]
    return tuple(zip(ends[::2], ends[1::2], strict=False))


@lru_cache(1024)
def _calendar_sessions(name: str, date: dt.date) -> Sessions | None:
    calendar = _calendar(name, date.year)
    if calendar is None or str(date) not in calendar.schedule.index:
        return None
    hours = calendar.schedule.loc[str(date)].dropna()
    ends = [hours[name].value for name in ("open", "break_start", "break_end", "close") if name in hours]
    return tuple(zip(ends[::2], ends[1::2], strict=True))
