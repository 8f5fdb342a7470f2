"""An untouched day as a planter needs to know it: its book at every row, its trades and its habits.

See `paths` for *positions* and *keys*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spoof_pipeline import diffs as d
from spoof_pipeline.book.ladder import KEY, SIZE, Ladder, apply_diff
from spoof_pipeline.book.replay import BUY, Replay
from spoof_pipeline.book.replay_kernel import ORDER_SPAN
from spoof_pipeline.compiled import kernel
from spoof_pipeline.diffs import Diffs, Ints, MemoryFeed
from spoof_pipeline.errors import UserError
from spoof_pipeline.evaluation.planting import paths
from spoof_pipeline.evaluation.planting.paths import EMPTY, History
from spoof_pipeline.settings.detection import BookSettings

LEVELS = 10  # occupied levels known at each position
DEPTH_LEVELS = 5
_BATCH_ROWS = 5  # a feed with more rows than this to a stamp publishes in batches


class Moment(NamedTuple):
    position: int
    time: int


@kernel
def _record(levels: Ints, counts: Ints, rows: tuple[np.ndarray, ...], keys: Ints, sizes: Ints) -> None:
    time, kind, side, price, change = rows
    for row in range(len(time)):
        if change[row]:
            apply_diff(levels, counts, time[row], kind[row], side[row], price[row], change[row])
        for which in range(2):
            for level in range(min(counts[which], keys.shape[2])):
                keys[row + 1, which, level] = levels[which, counts[which] - 1 - level, KEY]
                sizes[row + 1, which, level] = levels[which, counts[which] - 1 - level, SIZE]


def best_levels(diffs: Diffs, count: int) -> tuple[Ints, Ints]:
    """Keys and sizes of the best occupied levels, as `[position, side, level]`."""
    ladder, shape = Ladder(), (len(diffs) + 1, 2, count)
    keys, sizes = np.full(shape, EMPTY), np.zeros(shape, np.int64)
    rows = diffs.time, diffs.kind, diffs.side, diffs.price, diffs.change
    _record(ladder.levels, ladder.counts, rows, keys, sizes)
    ladder.check()
    return keys, sizes


def sign(side: int) -> int:
    """What turns a side's prices into keys, and back."""
    return 1 if side == d.BID else -1


def _round_lot(sizes: Ints) -> int:
    """The largest power of ten that divides at least half of the sizes."""
    lot = 1
    while lot * 10 <= sizes.max() and np.mean(sizes % (lot * 10) == 0) >= 0.5:
        lot *= 10
    return lot


class Tape:
    """Build it once for a day, and plant in it many times."""

    def __init__(self, feed: MemoryFeed, settings: BookSettings | None = None) -> None:
        self.feed, self.diffs = feed, feed.diffs
        diffs = feed.diffs
        replayed = list(Replay(feed.info, settings or BookSettings()).through(feed))
        orders = np.concatenate([piece.orders for piece in replayed])
        self.periods: Ints = np.concatenate([piece.ended_periods for piece in replayed])
        self.order_sizes: Ints = diffs.change[(diffs.kind == d.ADD) & (diffs.change > 0)]
        if not (len(orders) and len(self.periods) and len(self.order_sizes)):
            raise UserError(f"{feed.info.day} has no continuous trading to plant in")

        # Market orders: the row of the first fill, its time, and the side of the book that was hit.
        self.trade_rows: Ints = orders["seq"] - 1
        self.trade_times: Ints = orders["time"].copy()
        self.trade_sides: Ints = np.where(orders["side"] == BUY, d.ASK, d.BID)
        self.keys, self.sizes = best_levels(diffs, LEVELS)
        unit = 10**feed.info.size_decimals
        self.depth = [float(np.median(orders[name])) * unit for name in ("bid_depth", "ask_depth")]
        self.lot = _round_lot(self.order_sizes)
        self.tick = feed.info.tick or int(np.gcd.reduce(diffs.price[diffs.change != 0]))
        gaps = orders["level_gap"][orders["level_gap"] > 0] * d.PRICE_SCALE
        self.gap = self.tick * max(round(np.median(gaps) / self.tick), 1) if len(gaps) else self.tick
        self.has_ids = bool((diffs.order_id != d.NO_ID).any())

        steps = np.diff(diffs.time)
        self.resolution = max(int(np.gcd.reduce(steps)), 1)
        self.batched = not self.has_ids and len(diffs) > _BATCH_ROWS * (np.count_nonzero(steps) + 1)
        self.history = History(
            diffs.time, diffs.kind, diffs.side, diffs.price, diffs.change, diffs.size, self.keys, self.sizes,
            np.flatnonzero(np.r_[True, diffs.settled]), self.tick, self.resolution, bool(self.batched),
        )  # fmt: skip
        # Some venues refill an iceberg under its own id, and the feed then shows no new order.
        self.refills = self.has_ids and bool(((diffs.kind == d.ADJUST) & (diffs.change > 0)).any())
        self._elapsed = np.r_[0, np.cumsum(np.diff(self.periods))]

    @property
    def trading_time(self) -> int:
        return int(self._elapsed[-1])

    def clock(self, elapsed: float) -> int:
        """The time after this much continuous trading. Past the close, it starts again from the open."""
        elapsed = int(elapsed) % self.trading_time
        period = self._elapsed.searchsorted(elapsed, "right") - 1
        return int(self.periods[period, 0] + elapsed - self._elapsed[period])

    def elapsed(self, time: int) -> int:
        """How much continuous trading there was before this time."""
        return int((np.clip(time, *self.periods.T) - self.periods[:, 0]).sum())

    def is_trading(self, start: int, end: int) -> bool:
        """Whether the span lies within one period of continuous trading."""
        period = self.periods[:, 0].searchsorted(start, "right") - 1
        return bool(period >= 0 and end < self.periods[period, 1])

    def moment(self, time: float) -> Moment:
        """The last moment up to `time` at which this feed could have shown a new message."""
        return Moment(*paths.moment(self.history, int(time)))

    def just_before(self, time: int, gap: int) -> Moment:
        """A moment `gap` before the stamp `time`. If stamps are coarser, the first moment that bears it."""
        early = self.moment(time - max(gap, 1))
        if gap < self.resolution and not self.batched and self.diffs.time[early.position :][:1] >= time:
            return Moment(early.position, time)
        return early

    def trades(self, start: int, end: int, side: int | None = None) -> Ints:
        """The market orders from `start` to before `end` that hit this side, as indices."""
        found = np.arange(*self.trade_times.searchsorted([start, end]))
        return found if side is None else found[self.trade_sides[found] == side]

    def fills_of(self, trade: int) -> Ints:
        """The rows of a market order's fills."""
        first, diffs = int(self.trade_rows[trade]), self.diffs
        taker = diffs.other_order_id[first]
        end = self.trade_times[trade] + (ORDER_SPAN if taker != d.NO_ID else 0)
        rows = slice(first, diffs.time.searchsorted(end, "right"))
        same = (diffs.side[rows] == diffs.side[first]) & (diffs.other_order_id[rows] == taker)
        return first + np.flatnonzero(same & (diffs.kind[rows] == d.FILL))

    def key_behind(self, position: int, side: int, ahead: int, rng: np.random.Generator) -> int | None:
        """A price with this many occupied levels ahead of it, occupied or not; None on an empty side."""
        key = paths.key_behind(self.history, position, side, ahead, rng.random())
        return None if key == EMPTY else key

    def crosses(self, position: int, side: int, key: int) -> bool:
        return bool(self.keys[position, 1 - side, 0] + key >= 0)

    def reached(self, start: int, stop: int, side: int, key: int, queued: bool = True) -> int | None:
        """The first row that an order could not sit through, if any: see `paths.reached`."""
        row = paths.reached(self.history, start, stop, side, key, queued)
        return None if row == paths.UNREACHED else row

    def pull(
        self, placed: Moment, side: int, key: int, wanted: float, not_before: int, rng: np.random.Generator,
        queued: bool = True,
    ) -> Moment | None:  # fmt: skip
        """When an order is cancelled: as wanted, or before it is reached. None if that is too early."""
        if self.crosses(placed.position, side, key):
            return None
        end = self.moment(wanted)
        row = self.reached(placed.position, max(end.position, placed.position), side, key, queued)
        if row is not None:
            danger = int(self.diffs.time[row])
            if danger <= not_before:
                return None
            end = self.moment(danger - 1 - int(rng.uniform(0, 0.5) * min(danger - not_before, d.SECOND // 5)))
        whole = end.position >= self.diffs.time.searchsorted(not_before, "right")
        return end if whole and end.time >= not_before and end.time > placed.time else None

    def lots(self, volume: float, rng: np.random.Generator) -> int:
        """A volume in round lots: at least one, and otherwise right on average."""
        return max(int(volume / self.lot + rng.random()), 1)

    def usual_size(self, rng: np.random.Generator) -> int:
        """The size of one of the day's real orders, but at most a fifth of the usual depth."""
        size = int(self.order_sizes[rng.integers(len(self.order_sizes))])
        return min(size, self.lot * self.lots(min(self.depth) / 5, rng))
