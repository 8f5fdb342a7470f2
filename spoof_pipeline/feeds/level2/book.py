"""A level-2 feed and its trades, as diffs.

Such a feed gives each level's new size and never says why it changed. A drop is called a cancellation only if
no trade explains it. Trades come in a stream of their own, a little before or after the book, so rows are
held back until every trade that might claim them is in. After each message the book is exactly the venue's.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from spoof_pipeline.book.ladder import MAX_LEVELS, NEVER, OVERFLOW, SIZE
from spoof_pipeline.diffs import ADJUST, BID, CANCEL, FILL, HIDDEN, NO_ID, NO_SIDE, Diffs, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import diff_rows as r
from spoof_pipeline.feeds.level2 import kernel as k
from spoof_pipeline.feeds.order_table import OrderTable

HOLD = k.NEXT_UPDATE + k.SKEW
MAX_HELD_ROWS, MAX_WAITING_ROWS = 2_000_000, 5_000_000
_LARGEST = np.iinfo(np.int64).max // 2


def trade_rows(time: Ints, side: np.ndarray, price: Ints, size: Ints, source_row: Ints) -> Ints:
    """Trades for `LevelBook.add_trades`. `side` is the resting order's, or NO_SIDE if it is not known."""
    rows = np.zeros((len(time), r.COLUMNS), np.int64)
    rows[:, r.TIME], rows[:, r.SIDE], rows[:, r.LEVEL], rows[:, r.TRADED] = time, side, price, size
    rows[:, r.KIND] = np.where(side == NO_SIDE, HIDDEN, FILL)
    rows[:, r.ORDER], rows[:, r.SOURCE_ROW] = NO_ID, source_row
    return rows


def run_ends(values: Ints) -> np.ndarray:
    """Marks the last of each run of equal values."""
    return np.append(values[1:] != values[:-1], True)[: len(values)]


class LevelBook:
    """One symbol. `queue` updates as they come, `apply` them once they are whole and in order, and `release`.

    Updates are laid out as `kernel.U_*`, followed by `more_columns` of the reader's own.
    """

    def __init__(self, more_columns: int) -> None:
        self.waiting = np.empty((0, k.UPDATE_COLUMNS + more_columns), np.int64)
        self.decimals = 0  # of all its sizes: the most seen so far
        self.counts: Counter[str] = Counter()
        self._levels = np.zeros((2, 16, 2), np.int64)
        self._level_counts = np.array([0, 0, NEVER, 0, 0], np.int64)
        self._tally = np.zeros(k.SLOTS, np.int64)
        self._seen, self._windows = OrderTable(), np.zeros(2, k.WINDOW)
        self._doubts = np.empty((0, 2), np.int64)  # from and to when trades were lost
        self._trade_id, self._trade_time = -1, NEVER  # of the last numbered trade
        self.now = self._opened = NEVER  # the stamps of the last and the first message
        self._rows = self._trades = self._matched = r.room_for(0)

    def _in_own_units(self, sizes: Ints, decimals: int, label: str) -> Ints:
        def scaled(values: Ints, places: int) -> Ints:
            if places and len(values) and int(np.abs(values).max()) * 10**places > _LARGEST:
                raise InputError(label, "its sizes span more than 18 digits, from the largest to the finest")
            return values * 10**places

        if decimals > self.decimals:
            held = [self._levels[side, : self._level_counts[side], SIZE] for side in range(2)]
            held.append(self.waiting[:, k.U_SIZE])
            tables = self._rows, self._trades, self._matched
            for values in held + [table[:, column] for table in tables for column in (r.CHANGE, r.TRADED)]:
                values[:] = scaled(values, decimals - self.decimals)
            self.decimals = decimals
        return scaled(sizes, self.decimals - decimals)

    def queue(self, updates: Ints, decimals: int, label: str) -> None:
        sizes = self._in_own_units(updates[:, k.U_SIZE], decimals, label)
        self.waiting = np.concatenate([self.waiting, updates])
        self.waiting[len(self.waiting) - len(sizes) :, k.U_SIZE] = sizes
        if len(self.waiting) > MAX_WAITING_ROWS:
            raise InputError(label, f"over {MAX_WAITING_ROWS:,} updates come at one moment, the limit")

    def break_off(self, time: int, source_row: int, label: str) -> None:
        """Messages were lost: the book is not trusted until the next snapshot."""
        self.apply(np.array([[time, k.BREAK, NO_SIDE, 0, 0, 1, source_row]]), label)

    def apply(self, updates: Ints, label: str) -> None:
        """Whole messages, which the reader has taken from `waiting`."""
        if not len(updates):
            return
        updates = updates[:, : k.UPDATE_COLUMNS].copy()
        time = np.maximum.accumulate(np.maximum(updates[:, k.U_TIME], self.now))
        self.counts["disordered_rows"] += int(np.count_nonzero(time != updates[:, k.U_TIME]))
        message = np.cumsum(updates[:, k.U_LAST]) - updates[:, k.U_LAST]
        updates[:, k.U_TIME], self.now = time[updates[:, k.U_LAST] != 0][message], int(time[-1])
        if self._opened == NEVER:
            self._opened = int(updates[0, k.U_TIME])

        # The ladder is quickest to fill from the worst level up.
        snapshot = np.flatnonzero(updates[:, k.U_WHAT] == k.SNAPSHOT_LEVEL)
        levels = updates[snapshot, k.U_SIDE : k.U_SIZE + 1]
        key = np.where(levels[:, 0] == BID, levels[:, 1], -levels[:, 1])
        updates[snapshot, k.U_SIDE : k.U_SIZE + 1] = levels[np.lexsort((key, message[snapshot]))]

        resting = int(self._level_counts[:2].sum())
        room = min(resting + len(updates), MAX_LEVELS) + 1
        if room > self._levels.shape[1]:
            self._levels = np.pad(self._levels, ((0, 0), (0, room), (0, 0)))
        self._seen.count = int(self._tally[r.RESTING])
        seen = self._seen.reserve(len(updates), label)
        book = k.LevelState(self._levels, self._level_counts, self._windows, seen, self._tally)
        held = len(self._rows)
        out = r.room_for(held + resting + 3 * len(updates))
        out[:held] = self._rows
        self._rows = out[: k.level_changes(updates, book, out, held)]
        if self._level_counts[OVERFLOW]:
            raise InputError(label, f"a book has more than {MAX_LEVELS:,} levels on one side, the limit")

    def add_trades(self, trades: Ints, decimals: int, label: str) -> None:
        """Rows from `trade_rows`. The array is changed."""
        trades[:, r.TRADED] = self._in_own_units(trades[:, r.TRADED], decimals, label)
        self._trades = np.concatenate([self._trades, trades])

    def check_trade_ids(self, time: Ints, first_id: Ints, last_id: Ints) -> None:
        """Find the trades that were lost, where a venue numbers a symbol's trades one by one."""
        if len(time):
            order = last_id.argsort(kind="stable")
            time, ids = np.append(self._trade_time, time[order]), np.append(self._trade_id, last_id[order])
            ids = np.maximum.accumulate(ids)
            lost = np.where(ids[:-1] < 0, 0, first_id[order] - ids[:-1] - 1).clip(0)
            holes = np.flatnonzero(lost)
            self.counts["lost_trades"] += int(lost.clip(max=2**32).sum())
            self._doubts = np.concatenate([self._doubts, np.column_stack([time[holes], time[holes + 1]])])
            self._trade_id, self._trade_time = int(ids[-1]), int(time.max())

    def vouched_to(self, time: int) -> int:
        """`time`, or earlier if only the next trade's id can tell whether trades were lost before it."""
        return time if self._trade_time == NEVER else min(time, self._trade_time + HOLD)

    def _doubt(self, until: int) -> None:
        """Mark the drops at the touch from the trade before a hole in the ids to the update after it."""
        time, (starts, ends) = self._rows[:, r.TIME], self._doubts.T
        following = np.append(time, 2 * _LARGEST)[time.searchsorted(ends)]
        last = np.where(following - ends <= k.NEXT_UPDATE, following, ends)
        edges = np.zeros(len(time) + 1, np.int64)
        np.add.at(edges, time.searchsorted(starts), 1)
        np.add.at(edges, time.searchsorted(np.maximum(last, starts), "right"), -1)
        self._rows[(edges.cumsum()[:-1] > 0) & (self._rows[:, k.DOUBT] == k.AT_TOUCH), k.DOUBT] = k.DOUBTED
        self._doubts = self._doubts[ends >= until]

    def _match(self, until: int) -> None:
        rows, is_due = self._rows, self._trades[:, r.TIME] < until
        trades, self._trades = self._trades[is_due], self._trades[~is_due]
        early = trades[:, r.TIME] < self._opened if self._opened != NEVER else np.ones(len(trades), np.bool_)
        self.counts["stale_updates"] += int(early.sum())  # there was no book yet for them to meet
        trades = trades[~early]
        if not len(trades):
            return
        trades = trades[np.argsort(trades[:, r.TIME], kind="stable")]
        messages = np.append(rows[:, k.MESSAGE], self._tally[k.MESSAGES])
        trades[:, k.MESSAGE] = messages[rows[:, r.TIME].searchsorted(trades[:, r.TIME])]
        drops = np.flatnonzero((rows[:, r.KIND] == CANCEL) & np.isin(rows[:, r.LEVEL], trades[:, r.LEVEL]))
        k.match_trades(rows, drops[np.lexsort((rows[drops, r.SIDE], rows[drops, r.LEVEL]))], trades)
        self._matched = np.concatenate([self._matched, trades])

    def release(self, complete_to: int | None) -> tuple[Diffs, dict[str, int]]:
        """The rows that nothing can change any more, and what was counted since the last call.

        Both streams must be in up to the time `complete_to`. None: they are over.
        """
        if complete_to is not None:
            stamps = self.waiting[:, k.U_TIME]  # a snapshot may have none
            complete_to = int(stamps.min(initial=complete_to, where=stamps > 0))
        crowded = len(self._rows) + len(self._trades) > MAX_HELD_ROWS
        until = _LARGEST * 2 - k.SKEW if complete_to is None or crowded else complete_to - HOLD
        self._match(until + k.SKEW)
        if len(self._doubts):
            self._doubt(until)
        cut, is_due = self._rows[:, r.TIME].searchsorted(until), self._matched[:, r.TIME] < until
        rows, self._rows = self._rows[:cut], self._rows[cut:].copy()
        trades, self._matched = self._matched[is_due], self._matched[~is_due]

        # What trades took from a drop, beside the rest of it.
        claimed = np.flatnonzero(rows[:, r.TRADED])
        apart = rows[claimed]
        apart[:, r.KIND], apart[:, r.CHANGE] = ADJUST, -apart[:, r.TRADED]
        rows = np.insert(rows, claimed, apart, axis=0)
        rows = rows[(rows[:, r.KIND] != CANCEL) | (rows[:, r.CHANGE] != 0)]
        rows[rows[:, k.DOUBT] == k.DOUBTED, r.KIND] = ADJUST
        rows[:, r.TRADED], rows[:, r.SETTLED] = 0, run_ends(rows[:, k.MESSAGE])

        trades = trades[np.argsort(trades[:, k.MESSAGE], kind="stable")]
        trades[:, r.SETTLED] = run_ends(trades[:, r.TIME]) | run_ends(trades[:, k.MESSAGE])
        rows = np.insert(rows, rows[:, k.MESSAGE].searchsorted(trades[:, k.MESSAGE]), trades, axis=0)
        rows[:, r.AGGRESSOR] = rows[:, r.ORDER] = NO_ID
        counts, self.counts = +self.counts + Counter(r.take_counts(self._tally)), Counter()
        return r.to_diffs(rows), dict(counts)
