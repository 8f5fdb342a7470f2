"""One symbol-day's reports from several files: other sessions, other hours, repeats and corrections.

A stored report is dropped only if the new file tells it again, or is a corrected version of its file.
"""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import NO_ID, Ints
from spoof_pipeline.feeds.order_log.chains import marks, mixed
from spoof_pipeline.feeds.order_log.layout import IDS
from spoof_pipeline.feeds.order_log.reports import PLACING
from spoof_pipeline.feeds.order_log.words import NEW

SOURCE = "source"  # the column that says which file a report came from


def _among(old: Ints, new: Ints) -> Any:
    """Which of `old` have a partner in `new`. Two alike fills need two partners."""
    ours, theirs = (mixed(keys, pd.Series(keys).groupby(keys).cumcount().to_numpy()) for keys in (old, new))
    return np.isin(ours, theirs)


def _alike(old: pa.Table, new: pa.Table, *fields: str) -> Any:
    return _among(*(mixed(*(table[field].to_numpy() for field in fields)) for table in (old, new)))


def _within(reports: pa.Table, stamps: Ints) -> Any:
    """The reports of orders that came and went between the first of these stamps and the last."""
    time, order = reports["time"].to_numpy(), np.full(len(reports), NO_ID)
    for field in IDS:
        order = np.where(order == NO_ID, reports[field].to_numpy(), order)
    is_inside = (time > stamps.min(initial=2**62)) & (time < stamps.max(initial=0))
    return is_inside & ~np.isin(order, order[~is_inside])


def _superseded(old: pa.Table, new: pa.Table, same_path: bool) -> Any:
    """Which of an earlier file's reports a later file takes the place of."""
    new = new.filter(pc.equal(new["resent"], 0))  # a resent report may bear a later stamp than its original
    time = old["time"].to_numpy()
    copied = _among(mixed(marks(old), time), mixed(marks(new), new["time"].to_numpy()))
    retold = copied | _among(marks(old), marks(new))  # perhaps with corrected stamps
    if same_path:  # or with corrected amounts, or ids
        retold |= _alike(old, new, "time", "event", *IDS)
        retold |= _alike(old, new, "time", "event", "side", "price", "quantity")
    # Fills may be alike by chance, so a correction must place some of the orders again.
    if not (old["event"].to_numpy()[retold] == NEW).any() or 2 * retold.sum() <= min(len(old), len(new)):
        return copied
    if 2 * retold.sum() <= len(old) or not (same_path or (retold & ~copied).any()):
        return retold
    return retold | _within(old, time[retold & (old["history"].to_numpy() != PLACING)])


def merge(stored: pa.Table, new: pa.Table, same_path: set[str]) -> tuple[pa.Table, Counter[str]]:
    """All reports that hold, and how many of each source's were dropped.

    `same_path` has the sources that came from the new file's path.
    """
    parts, dropped = [], Counter[str]()
    for source in stored[SOURCE].unique().to_pylist():
        old = stored.filter(pc.equal(stored[SOURCE], source))
        gone = _superseded(old, new, source in same_path)
        parts.append(old.filter(~gone))
        dropped[source] = int(gone.sum())
    parts = sorted(filter(len, [*parts, new]), key=lambda part: pc.min(part["time"]).as_py())
    return pa.concat_tables(parts), +dropped
