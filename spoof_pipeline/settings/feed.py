"""How files are read."""

import datetime as dt
import difflib
import re
import zoneinfo
from typing import Literal

from pydantic import Field, field_validator

from spoof_pipeline.settings.section import Section

_SPAN = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?\s*[-\u2013]\s*(\d\d?):(\d\d)(?::(\d\d))?")


def span_seconds(text: str) -> tuple[int, int]:
    """`09:30-16:00` as seconds after midnight."""
    match = _SPAN.fullmatch(text.strip())
    parts = [int(part or 0) for part in match.groups()] if match else []
    ends = [3600 * h + 60 * m + s for h, m, s in zip(parts[::3], parts[1::3], parts[2::3], strict=True)]
    if not ends or max(ends) > 86_400 or max(parts[1:3] + parts[4:]) > 59:
        raise ValueError(f"{text!r} is not a span of the day such as 09:30-16:00")
    return ends[0], ends[1]


class Columns(Section):
    """The table's own name for each column, where it is not a usual one."""

    time: str | None = Field(None, description="The stamp, or the time of day.")
    date: str | None = Field(None, description="The date, where it stands apart from the time.")
    nanoseconds: str | None = Field(None, description="The rest of a stamp, where it stands apart.")
    symbol: str | None = Field(None, description="The instrument.")
    side: str | None = Field(None, description="Side of the resting order.")
    price: str | None = Field(None, description="The price level.")
    book_change: str | None = Field(None, description="The change in size. Its sign may be left to `reason`.")
    reason: str | None = Field(None, description="Booked, cancelled, traded and so on.")
    order_id: str | None = Field(None, description="The resting order.")
    other_order_id: str | None = Field(None, description="The aggressor.")
    trader: str | None = Field(None, description="Owner of the resting order.")
    other_trader: str | None = Field(None, description="Owner of the aggressor.")
    venue: str | None = Field(None, description="The venue.")
    market_state: str | None = Field(None, description="The phase of the trading day.")


Reason = Literal[
    "booked", "cancelled", "changed", "traded", "hidden", "auction", "adjusted", "halt", "resume"
]
TimeOfDay = Literal[
    "HHMMSS", "HHMMSScc", "HHMMSSmmm", "HHMMSSuuuuuu", "HHMMSSnnnnnnnnn",
    "seconds", "milliseconds", "microseconds", "nanoseconds",
]  # fmt: skip
LogStatus = Literal["pending", "new", "replaced", "traded", "filled", "cancelled", "rejected", "ignored"]


class FeedSettings(Section):
    timezone: str | None = Field(None, description="Zone of stamps that carry none, and of the exchange.")
    format: str | None = Field(None, description="The feed's format, where it is not recognised.")
    symbol: str | None = Field(None, min_length=1, description="The name to give a one-symbol feed.")
    symbols: tuple[str, ...] | None = Field(None, description="Read only these symbols.")
    date: dt.date | None = Field(None, description="The trading date of a one-day feed.")
    tick: float | None = Field(None, ge=1e-9, le=1e9, description="The price increment; else inferred.")
    calendar: str | None = Field(None, description="The exchange calendar for trading hours, such as XNYS.")
    sessions: tuple[str, ...] | None = Field(
        None, description="Trading hours, such as 09:30-11:30,13:00-15:00."
    )
    consolidate: bool = Field(False, description="Merge a symbol's venues into one book.")
    carry_book: bool | None = Field(
        None,
        description="Start a table's day with the last day's book; else only if it runs through midnight.",
    )
    skip_bad_rows: bool = Field(False, description="Skip and count malformed rows, instead of stopping.")
    date_order: Literal["day-first", "month-first"] | None = Field(
        None, description="How to read a date such as 03/04/2024."
    )
    time_of_day: TimeOfDay | None = Field(
        None, description="How to read a time such as 34200010; else recognised."
    )
    sizes: Literal["change", "level"] | None = Field(
        None,
        description="Whether a table's sizes are changes, or each its level's new size; else recognised.",
    )
    decimal: Literal["point", "comma"] | None = Field(None, description="A table's decimal mark.")
    encoding: str | None = Field(None, description="A table's encoding, such as gbk; else recognised.")
    coarse_stamps: bool = Field(False, description="Accept a table whose stamps are all whole minutes.")
    columns: Columns = Field(Columns(), description="A table's own names for the columns.")
    sides: dict[str, Literal["buy", "sell"]] = Field({}, description="A table's own words for the sides.")
    reasons: dict[str, Reason] = Field({}, description="A table's own words for the reasons.")
    states: dict[str, Literal["continuous", "closed"]] = Field(
        {}, description="A table's own words for the market's states."
    )
    log_timezone: str | None = Field(
        None, description="Zone of an order log whose stamps carry none, where it is not the exchange's."
    )
    log_columns: dict[str, str] = Field(
        {}, description="An order log's own column names or FIX tags, by field."
    )
    log_statuses: dict[str, LogStatus] = Field({}, description="An order log's own words for the statuses.")
    log_symbols: dict[str, str] = Field({}, description="The feed's symbol for each symbol of an order log.")

    log_price_scale: float | None = Field(
        None, ge=1e-9, le=1e9, description="An order log's prices times this are the feed's; else inferred."
    )
    log_size_scale: float | None = Field(
        None, ge=1e-9, le=1e9, description="An order log's sizes times this are the feed's; else inferred."
    )

    @field_validator("timezone", "log_timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            zoneinfo.ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            zones = {zone.lower(): zone for zone in sorted(zoneinfo.available_timezones())}
            typed = name.strip().lower().replace(" ", "_")
            if typed in zones:
                return zones[typed]
            cities = {key.rpartition("/")[2]: zone for key, zone in zones.items()} | zones
            close = difflib.get_close_matches(typed, cities, 1, 0.8)
            hint = f"did you mean {cities[close[0]]}?" if close else "use a name such as America/New_York"
            raise ValueError(f"{name!r} is not a time zone; {hint}") from None
        return name

    @field_validator("sessions")
    @classmethod
    def _are_spans(cls, spans: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for span in spans or ():
            span_seconds(span)
        return spans or None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding; use a name such as cp1252 or gbk") from None
        return name
