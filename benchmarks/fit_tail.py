"""Fits `tail_location` and `tail_scale` of `detection/constants.py` to untouched days, and checks them.

usage: python benchmarks/fit_tail.py FEED... [--timezone ZONE]

Each day is its own reference, and is scored twice: without names, and with its own or with made-up ones. The
tail is fitted to the highest peaks of all days together, one for each hour. Its scale is raised by one
standard error, since small budgets extrapolate it. The table then sets the alerts
that the shipped constants promise beside those that came.
"""

import argparse
import math

import numpy as np

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.detection import steps
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.thresholds import reference_peaks
from spoof_pipeline.diffs import MemoryFeed
from spoof_pipeline.evaluation.planting import Owners, Tape, merge
from spoof_pipeline.execution.memory import MemoryTables
from spoof_pipeline.landing import read_feeds
from spoof_pipeline.settings import Settings

LOWEST = 0.3  # peaks below this are not looked for
RATES = 1, 0.5, 0.2, 0.05, 0.02, 0.002  # an hour


def peaks_of(feed: MemoryFeed) -> tuple[list[float], float]:
    """The day's peaks, and its hours of trading."""
    tables, settings = MemoryTables([feed]), Settings()
    tables.run(PIPELINE.day_steps, feed.info.day, settings, check_large=False)
    usual, peaks = reference_peaks([steps.observed(tables.day(feed.info.day))], {}, settings, LOWEST)
    return peaks, usual.seconds / 3600


def report(feeds: list[MemoryFeed]) -> None:
    peaks, hours = [], 0.0
    for feed in feeds:
        tape = Tape(feed)
        bare = merge(tape, [])
        for view, shown in (("no names", bare), ("names", Owners(tape).name(bare, 0))):
            own, length = peaks_of(shown.feed)
            print(feed.info.day, view, np.round(own[:5], 2))
            peaks, hours = peaks + own, hours + length
    highest = np.sort(peaks)[::-1][: round(hours) + 1]
    scale = float(np.mean(highest[:-1] - highest[-1])) * (1 + 1 / math.sqrt(len(highest) - 1))
    location = highest[-1] + scale * math.log((len(highest) - 1) / hours)
    print(f"tail_location = {location:.2f}, tail_scale = {scale:.2f}, from {hours:.0f} hours")
    for rate in RATES:
        came = np.sum(np.array(peaks) >= C.tail_location - C.tail_scale * math.log(rate))
        print(f"at {rate:g} an hour: {rate * hours:.1f} promised, {came} came")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeds", nargs="+")
    parser.add_argument("--timezone")
    options = parser.parse_args()
    with read_feeds(options.feeds, Settings.build(feed={"timezone": options.timezone}).feed) as feeds:
        report([MemoryFeed.load(feed) for feed in feeds])


if __name__ == "__main__":
    main()
