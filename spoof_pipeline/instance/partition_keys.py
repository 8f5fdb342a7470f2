"""Symbol-days as Dagster's partition keys."""

from __future__ import annotations

import datetime as dt
import re
from urllib.parse import unquote

import dagster as dg

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import UserError

_RESERVED = re.compile(r"[%|,\[\]\x00-\x1f]|\.(?=\.\.)")  # in Dagster's keys and ranges


def partition_key(day: SymbolDay) -> dg.MultiPartitionKey:
    symbol = _RESERVED.sub(lambda found: f"%{ord(found[0]):02X}", day.symbol)
    return dg.MultiPartitionKey({"symbol": symbol, "date": str(day.date)})


def day_of(key: str) -> SymbolDay:
    date, _, symbol = key.partition("|")  # Dagster orders the dimensions by name
    try:
        return SymbolDay(unquote(symbol), dt.date.fromisoformat(date))
    except ValueError:
        raise UserError(f"the partition `{date}` is not a date such as 2024-01-31") from None
