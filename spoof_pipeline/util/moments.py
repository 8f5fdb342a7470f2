"""A moment of a stored day, as a user names it."""

from __future__ import annotations

import datetime as dt
import difflib
import re
from collections.abc import Sequence

from spoof_pipeline.errors import UserError

TIME_OF_DAY = re.compile(r"(\d{1,2})(:\d\d(:\d\d([.,]\d{1,9})?)? ?(Z|[-+]\d\d(:?\d\d)?)?)")
_STAMP = re.compile(rf"\d{{4}}-\d\d-\d\d[T ]{TIME_OF_DAY.pattern}")


def parse_moment(text: str, date: dt.date, timezone: str, name: str = "--at") -> int:
    """Nanoseconds since 1970. Whatever carries no zone is in the exchange's. Errors call the text `name`."""
    import pandas as pd

    stamp = f"{date} {text}" if TIME_OF_DAY.fullmatch(text) else text
    if not _STAMP.fullmatch(stamp):
        raise UserError(
            f"{name} {text}: give a time such as 10:15:00.25, or a stamp such as {date}T14:15:00Z"
        )
    try:
        moment = pd.Timestamp(stamp.replace(",", "."))
        return (moment if moment.tzinfo else moment.tz_localize(timezone)).as_unit("ns").value
    except (ValueError, OverflowError) as error:
        raise UserError(f"{name} {text}: {error}") from None


def missing_day(days: Sequence[tuple[str, dt.date]], symbol: str, date: dt.date | None) -> UserError:
    """The error for a symbol, or a date of it, that is not among the `days`. It names the nearest that is."""
    if date and (dates := [stored for name, stored in days if name == symbol]):
        nearest = min(dates, key=lambda other: abs(other - date))
        return UserError(f"{symbol} has no book on {date}. The nearest is {nearest}")
    symbols = {name.casefold(): name for name, _ in days}
    close = [symbols[name] for name in difflib.get_close_matches(symbol.casefold(), symbols, 1)]
    return UserError(f"this home has no symbol {symbol}" + (f". Did you mean {close[0]}?" if close else ""))
