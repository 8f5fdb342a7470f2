"""Numbers and times as the pages write them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spoof_pipeline.diffs import SECOND, Floats, Ints

MISSING = "\N{EN DASH}"
MILLISECOND = 1_000_000


def number(value: float | None, digits: int = 3) -> str:
    """To so many significant digits, but never rounded left of the point."""
    if value is None or not math.isfinite(value):
        return MISSING
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    if 0 < abs(value) < 1e-4:
        return f"{value:.{min(digits, 2) - 1}e}"
    return np.format_float_positional(value + 0.0, digits, unique=False, fractional=False, trim="-")


def exact(value: float | None) -> str:
    """A price or a size, as it was quoted."""
    return MISSING if value is None else np.format_float_positional(round(value, 9), trim="-")


def percent(share: float | None) -> str:
    return MISSING if share is None else f"{number(100 * share, 2)}%"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return MISSING
    if seconds < 120:
        return f"{number(seconds, 2)} s"
    return f"{number(seconds / 60, 2)} min" if seconds < 7200 else f"{number(seconds / 3600, 2)} h"


def nanoseconds(column: pa.Array | pa.ChunkedArray) -> Ints:
    return column.to_numpy(zero_copy_only=False).view(np.int64)


def records(table: pa.Table) -> list[dict[str, Any]]:
    """The rows, with times as nanoseconds since 1970."""
    kinds = [pa.int64() if pa.types.is_timestamp(kind) else kind for kind in table.schema.types]
    return table.cast(pa.schema(zip(table.column_names, kinds, strict=True))).to_pylist()


@dataclass(frozen=True)
class Clock:
    """The exchange's."""

    zone: str

    def moment(self, time: int) -> pd.Timestamp:
        return pd.Timestamp(time, tz="UTC").tz_convert(self.zone)

    def time_of_day(self, time: int) -> str:
        return f"{self.moment(time):%H:%M:%S}"

    def exact_time(self, time: int) -> str:
        """With as many decimals as it has."""
        return f"{self.time_of_day(time)}.{time % SECOND:09}".rstrip("0").rstrip(".")

    def wall_ms(self, times: Ints) -> Floats:
        """What its face showed, in milliseconds since 1970. That is what a time axis takes."""
        local = pd.DatetimeIndex(np.asarray(times, np.int64).view("M8[ns]"), tz="UTC").tz_convert(self.zone)
        return local.tz_localize(None).to_numpy().view(np.int64) / MILLISECOND

    @property
    def name(self) -> str:
        """A fixed offset is written as one: the sign in `Etc/GMT+5` is the reverse of what people expect."""
        if found := re.fullmatch(r"Etc/GMT([-+]\d+)", self.zone):
            return f"UTC{-int(found[1]):+03}:00"
        return self.zone

    @property
    def axis_title(self) -> str:
        return f"Time ({self.name})"
