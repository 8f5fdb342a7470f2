"""What a file's path tells of its rows, where they do not say it themselves."""

from __future__ import annotations

import contextlib
import datetime as dt
import re
from typing import NamedTuple
from urllib.parse import unquote

from spoof_pipeline.feeds.table.layout import NAMES, plain
from spoof_pipeline.feeds.table.stamps import date_in_name

_ARCHIVE = re.compile(r".*\.(zip|tar|tgz|tar\.\w+)", re.IGNORECASE)
_DATED = re.compile(r"\d{4}[-_.]?\d\d[-_.]?\d\d")
_NULL = "__HIVE_DEFAULT_PARTITION__"


class Told(NamedTuple):
    symbol: str | None = None
    venue: str | None = None
    date: dt.date | None = None


def told_by_folders(label: str) -> Told:
    """From folders such as `symbol=AAA` or `20240304`, and from an archive's name. The nearest holds."""
    keys: dict[str, str] = {}
    date, folders = None, re.split(r"[/\\]", label)[:-1]
    for at, folder in enumerate(folders):
        key, is_partition, value = folder.partition("=")
        if is_partition and value != _NULL:
            keys[plain(key)] = unquote(value)
        if is_partition and plain(key) in [*NAMES["date"].split(), "dt"]:
            date = date_in_name(value) or date
        elif _DATED.fullmatch(folder) or _ARCHIVE.fullmatch(folder):
            date = date_in_name(folder) or date
        elif re.fullmatch(r"\d{4}-\d\d-\d\d", nested := "-".join(folders[max(at - 2, 0) : at + 1])):
            date = date_in_name(nested) or date
    with contextlib.suppress(KeyError, ValueError, OverflowError):
        date = dt.date(int(keys["year"]), int(keys["month"]), int(keys["day"]))
    symbol, venue = (
        next((keys[n] for n in NAMES[field].split() if n in keys), None) for field in ("symbol", "venue")
    )
    return Told(symbol, venue, date)
