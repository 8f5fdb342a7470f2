"""The units of a log's prices and sizes, inferred from the feed. Each file may have its own.

Prices differ by the power of ten that brings them nearest to the feed's. Placings and fills are then paired
with the feed's by price and time alone, and the commonest ratio of their sizes is the scale of sizes.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spoof_pipeline.diffs import ADD, NO_SIDE, SECOND, DayFeed, Floats, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.diff_rows import groups
from spoof_pipeline.feeds.order_log import words as w
from spoof_pipeline.feeds.order_log.chains import mixed
from spoof_pipeline.feeds.order_log.reports import NO_PRICE, in_units
from spoof_pipeline.own_orders.clock import estimate
from spoof_pipeline.own_orders.matching import Timeline, is_trade
from spoof_pipeline.own_orders.merging import SOURCE
from spoof_pipeline.own_orders.survey import Survey, grain_of, spread

_SAMPLE, _SAMPLE_OF_A_FILE = 1500, 30
_KEPT_ROWS = 2_000_000  # of the feed
_LEAST_VOTES = 3  # for a scale of sizes; one fewer if it is a power of ten
_MARGIN = 60 * SECOND


class Inferred(NamedTuple):
    reports: pa.Table  # in the feed's units
    # The scales of the largest file that needed any.
    price: float
    size: float


class _Sample(NamedTuple):
    key: Ints
    time: Ints
    size: Floats


def infer_units(
    feed: DayFeed, reports: pa.Table, found: Survey, price: float | None, size: float | None
) -> Inferred | None:
    """None if no other units suggest themselves. A `price` or `size` scale that is given is not inferred."""
    sources = reports[SOURCE].combine_chunks().dictionary_encode().indices.to_numpy()
    places = [np.arange(len(reports))[rows] for _, rows in groups(sources)]
    files = [reports.take(rows) for rows in places]
    prices = [1.0 if price else _price_scale(file, found.price) for file in files]
    try:
        files = [in_units(file, scale, None, "") for file, scale in zip(files, prices, strict=True)]
        sizes = [1.0] * len(files) if size else _size_scales(feed, files, prices)
        files = [in_units(file, None, scale, "") for file, scale in zip(files, sizes, strict=True)]
    except InputError:  # beyond the limits, so no true scale
        return None
    changed = [(len(file), *own) for file, *own in zip(files, prices, sizes, strict=True) if own != [1, 1]]
    if not changed:
        return None
    return Inferred(pa.concat_tables(files).take(np.concatenate(places).argsort()), *max(changed)[1:])


def _prices(reports: pa.Table) -> Ints:
    """A fill's own, else the order's."""
    price, last = reports["price"].to_numpy(), reports["last_price"].to_numpy()
    return np.where(last == NO_PRICE, price, last)


def _price_scale(reports: pa.Table, usual: float) -> float:
    prices = _prices(reports)
    prices = np.abs(prices[(prices != NO_PRICE) & (prices != 0)])
    return 10.0 ** round(np.log10(usual / np.median(prices))) if usual and len(prices) else 1.0


def _sample(reports: pa.Table, count: int) -> _Sample:
    """Placings, and fills that state their size. A fill's key has no side."""
    event, side, time, quantity, last, decimals = (
        reports[name].to_numpy()
        for name in ("event", "side", "time", "quantity", "last_quantity", "size_decimals")
    )
    price, size = _prices(reports), np.where(last > 0, last, quantity * np.isin(event, (w.NEW, w.SUBMITTED)))
    rows = spread(np.flatnonzero((size > 0) & (price != NO_PRICE)), count)
    keys = mixed(np.where(last > 0, NO_SIDE, side)[rows], price[rows])
    return _Sample(keys, time[rows], size[rows] / 10.0 ** decimals[rows])


def _rows_at_prices(feed: DayFeed, ours: _Sample) -> _Sample:
    """The feed's placings and trades with the sample's keys. Of too many, the first in the log's hours."""
    kept = np.zeros((3, 0), np.int64)
    for diffs in feed:
        trades = is_trade(diffs.kind)
        keys = mixed(np.where(trades, NO_SIDE, diffs.side), diffs.price)
        rows = np.array([keys, diffs.time, np.where(trades, diffs.size, diffs.change)])
        kept = np.concatenate([kept, rows[:, (trades | (diffs.kind == ADD)) & np.isin(keys, ours.key)]], 1)
        if kept.shape[1] > _KEPT_ROWS:
            kept = kept[:, kept[1] >= ours.time.min() - _MARGIN][:, :_KEPT_ROWS]
    return _Sample(kept[0], kept[1], kept[2] / 10.0**feed.info.size_decimals)


def _size_scales(feed: DayFeed, files: list[pa.Table], price_scales: list[float]) -> list[float]:
    """A file too short to show its own has that of the files with its scale of prices."""
    samples = [_sample(file, max(_SAMPLE // len(files), _SAMPLE_OF_A_FILE)) for file in files]
    ours = _Sample(*(np.concatenate(column) for column in zip(*samples, strict=True)))
    file_of = np.repeat(np.arange(len(files)), [len(sample.key) for sample in samples])
    if not len(ours.key) or not len((theirs := _rows_at_prices(feed, ours)).key):
        return [1.0] * len(files)
    timeline, span = Timeline(theirs.key, theirs.time), (int(theirs.time[0]), int(theirs.time[-1]))
    grain = max(grain_of(ours.time), grain_of(theirs.time))
    clock = estimate(ours.key, ours.time, timeline, theirs.time, span, grain, False)
    if clock is None:
        return [1.0] * len(files)
    left, right, _ = timeline.pairs(ours.key, clock.to_feed(ours.time), 5 * clock.slack // 4)
    ratio = np.round(np.log10(theirs.size[right].clip(1e-18) / ours.size[left]), 9)
    left, ratio = np.unique([left, ratio], axis=1)  # a row has one vote for each ratio
    voter = file_of[left.astype(np.int64)]

    def elected(among: np.ndarray) -> float | None:
        if not among.any():
            return None
        votes = Counter(ratio[among].tolist())
        best = max(votes, key=lambda power: (votes[power], power == 0, power.is_integer()))
        is_clear = 2 * votes[best] > len(np.unique(left[among]))
        return (
            float(f"{10**best:.6g}") if is_clear and votes[best] + best.is_integer() >= _LEAST_VOTES else None
        )

    alike = {scale: elected(np.array(price_scales)[voter] == scale) for scale in set(price_scales)}
    return [elected(voter == at) or alike[scale] or 1.0 for at, scale in enumerate(price_scales)]
