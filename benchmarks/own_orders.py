"""How well a made-up firm's log is joined to real days: `python benchmarks/own_orders.py FEED...`.

A dozen accounts own a random fifth of each day's orders. Their log has ids of its own, and a clock that is
7 ms ahead with 1 ms of jitter. It is joined to the day as it is, without its ids, and netted to 100 ms.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from spoof_pipeline import diffs as d
from spoof_pipeline.landing import read_feeds
from spoof_pipeline.own_orders.drop_copy import log_of
from spoof_pipeline.own_orders.store import with_own_orders

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from log_tools import ACCOUNTS, MILLISECOND, netted, public, with_owners


def named_rows(feed, column):
    diffs = feed.diffs
    rows = pd.DataFrame({name: getattr(diffs, name) for name in ("time", "kind", "side", "price", "change")})
    names = getattr(diffs, column)
    return rows.assign(account=None if names is None else names.to_pandas()).dropna()


def score(truth, joined, column, step):
    """The shares of the firm's rows that are named rightly and wrongly. Without ids, alike rows are one."""
    ours, theirs = named_rows(truth, column), named_rows(joined, column)
    if step is None:
        right = (ours["account"] == theirs["account"].reindex(ours.index)).sum()
    else:
        counts = [rows.assign(time=-(-rows["time"] // step)).value_counts() for rows in (ours, theirs)]
        right = np.minimum(counts[0], counts[1].reindex(counts[0].index, fill_value=0)).sum()
    return f"{right / len(ours):6.1%} {(len(theirs) - right) / len(ours):6.2%}"


def main(paths):
    print(f"{'':28} {'rows':>7}  resting: right, wrong  taking: right, wrong  offset  seconds")
    for path in paths:
        with read_feeds(path) as feeds:
            truth = with_owners(d.MemoryFeed.load(feeds[0]))
        log = log_of(truth, ACCOUNTS, 7 * MILLISECOND, MILLISECOND)
        for name, feed, step in (
            ("with ids", public(truth), None),
            ("without", public(truth, ids=False), 1),
            ("netted", netted(truth, 100 * MILLISECOND), 100 * MILLISECOND),
        ):
            started = time.process_time()
            joined = d.MemoryFeed.load(with_own_orders([feed], log)[0][0])
            seconds, counts = time.process_time() - started, joined.info.counts
            scores = (score(truth, joined, column, step) for column in ("trader", "other_trader"))
            print(
                f"{truth.info.day!s:18} {name:9} {len(feed.diffs):7}  {'        '.join(scores)}"
                f"  {counts['own_offset_ns'] / MILLISECOND:8.2f} ms {seconds:5.1f}"
                f"  {counts['own_matched']}/{counts['own_orders']}, {counts['own_ambiguous']} ambiguous"
            )


if __name__ == "__main__":
    main(sys.argv[1:])
