"""A large day of real order flow: one hour of AAPL, repeated."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from conftest import SHARED

from spoof_pipeline.diffs import CANCEL, FILL, SECOND, Diffs, MemoryFeed
from spoof_pipeline.landing import read_feeds
from spoof_pipeline.simulation.market_files import write_diffs

SOURCE = next((SHARED / "data" / "lobster").glob("AAPL_*_message_*"), None)
SESSION = 23_400 * SECOND


def _ending_empty(hour: Diffs) -> Diffs:
    """The rows that change the book, and then a cancel of each order that is left."""
    hour = hour[np.flatnonzero((hour.kind <= FILL) & (hour.change != 0))]
    ids, first, where = np.unique(hour.order_id, return_index=True, return_inverse=True)
    left = np.bincount(where, hour.change).astype(np.int64)
    rest, count = first[left > 0], np.count_nonzero(left > 0)
    cancels = [hour.time[-1]] * count, [CANCEL] * count, hour.side[rest], hour.price[rest], -left[left > 0]
    return Diffs.concat([hour, Diffs.of(*cancels, order_id=ids[left > 0])])


def write_real_day(folder: Path, events: int) -> Path:
    """As a diff CSV of about so many rows. The repeats are sped up to fill one session."""
    with read_feeds(SOURCE) as (feed,):
        hour = _ending_empty(MemoryFeed.load(feed).diffs)
    repeats, start = max(round(events / len(hour)), 1), hour.time[0]
    elapsed = ((hour.time - start) / (hour.time[-1] + SECOND - start) * (SESSION // repeats)).astype(np.int64)
    copies = [
        replace(hour, time=start + at * (SESSION // repeats) + elapsed, order_id=hour.order_id + at * 10**8)
        for at in range(repeats)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    write_diffs(MemoryFeed(feed.info, Diffs.concat(copies)), folder / "AAPL.csv")
    return folder / "AAPL.csv"
