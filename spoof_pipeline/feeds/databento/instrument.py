"""One symbol's book on one venue: its records, made ready for the kernel."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from spoof_pipeline.diffs import HIDDEN, Diffs, Ints
from spoof_pipeline.feeds import diff_rows
from spoof_pipeline.feeds.databento import kernel as k
from spoof_pipeline.feeds.databento import records as r
from spoof_pipeline.feeds.databento.venues import habits_of
from spoof_pipeline.feeds.order_table import OrderTable
from spoof_pipeline.feeds.vendor_files import Overlap

_LONGEST_STAMP = 2_000_000  # records of one stamp that are held back at most
_BEFORE_ORDERS = 10_000  # records that are kept of a book that has not shown an order yet
_CONTINUOUS = re.compile(r".+\.[cnv]\.\d+")  # as in ES.c.0
_NEVER = np.iinfo(np.int64).max


class OrderBook:
    """It holds back the records of the last stamp while more of them may come."""

    def __init__(self, symbol: str, publisher: int) -> None:
        self.counts: Counter[str] = Counter()
        self.has_orders = self.has_levels_only = False
        self.statuses = np.empty((0, r.R_COLUMNS), np.int64)  # from a file of their own, still to come
        self._habits, self._is_continuous = habits_of(publisher), bool(_CONTINUOUS.fullmatch(symbol))
        self._overlap, self._number, self._latest = Overlap(), -1, 0
        self._orders, self._tally = OrderTable(), np.zeros(k.SLOTS, np.int64)
        self._held = np.empty((0, r.R_COLUMNS), np.int64)

    @property
    def holds_trades(self) -> bool:
        return bool((self._held[:, r.R_ACTION] == r.A_TRADE).any())

    def add(self, file: object, pieces: list[tuple[int, Ints]]) -> None:
        """Take a file's next records, each piece with its instrument id."""
        records = pieces[0][1] if len(pieces) == 1 else np.concatenate([rows for _, rows in pieces])
        numbers = np.repeat([number for number, _ in pieces], [len(rows) for _, rows in pieces])
        if len(pieces) > 1 and (np.diff(records[:, r.R_ROW]) < 0).any():
            order = records[:, r.R_ROW].argsort(kind="stable")
            records, numbers = records[order], numbers[order]
        repeated = self._overlap.repeated(file, records[:, r.R_TIME], records[:, : r.R_ROW])
        if repeated.any():
            self.counts["duplicate_rows"] += int(repeated.sum())
            records, numbers = records[~repeated], numbers[~repeated]
        is_order = records[:, r.R_ACTION] <= r.A_MODIFY
        self.has_levels_only |= bool((is_order & (records[:, r.R_FLAGS] & (r.F_TOB | r.F_MBP) != 0)).any())
        self.has_orders = (self.has_orders or bool(is_order.any())) and not self.has_levels_only
        if len(records) and not self.has_levels_only:
            records = self._with_statuses(self._with_rolls(records, numbers))
            self._latest = int(records[-1, r.R_TIME])
            if self._habits.is_ice:
                records[:, r.R_TIME] -= records[:, r.R_TIME] % 1000
            self._held = np.concatenate([self._held, records]) if len(self._held) else records
            if not self.has_orders:
                self.counts["stale_updates"] += max(len(self._held) - _BEFORE_ORDERS, 0)
                self._held = self._held[-_BEFORE_ORDERS:]

    def _with_rolls(self, records: Ints, numbers: Ints) -> Ints:
        """A new id is another contract if the symbol is a continuous one, or if its book starts afresh."""
        if (numbers == max(self._number, 0)).all():
            return records
        of_book = (records[:, r.R_ACTION] < r.A_NONE) & (numbers != 0)  # a table may lack ids
        if not of_book.any():
            return records
        at, numbers = np.flatnonzero(of_book), numbers[of_book]
        at = at[numbers != np.append(self._number, numbers[:-1])][int(self._number < 0) :]
        self._number = int(numbers[-1])
        afresh = (records[at, r.R_ACTION] == r.A_CLEAR) | (records[at, r.R_FLAGS] & r.F_SNAPSHOT != 0)
        gaps, clears = at[afresh | self._is_continuous], at[~afresh & self._is_continuous]
        # Nothing is known of the old contract after its last record.
        ended = np.append(self._latest, records[:, r.R_TIME])[gaps]
        added = [
            r.markers(ended, r.A_ROLL, records[gaps, r.R_ROW]),
            r.markers(records[clears, r.R_TIME], r.A_CLEAR, records[clears, r.R_ROW]),
        ]
        return (
            np.insert(records, np.append(gaps, clears), np.concatenate(added), axis=0)
            if len(gaps)
            else records
        )

    def _with_statuses(self, records: Ints) -> Ints:
        if not len(self.statuses):
            return records
        time = np.maximum.accumulate(records[:, r.R_TIME])
        is_due = self.statuses[:, r.R_TIME] <= time[-1]
        due, self.statuses = self.statuses[is_due], self.statuses[~is_due]
        return np.insert(records, time.searchsorted(due[:, r.R_TIME]), due, axis=0)

    def resolve(self, label: str, last: bool) -> tuple[Diffs, dict[str, int]]:
        """Rows for the records that are complete, and what was counted. `last`: no more will come."""
        records = self._held
        cut = len(records)
        if cut and not last:
            other_stamp = records[::-1, r.R_TIME] != records[-1, r.R_TIME]
            start = cut - int(np.append(other_stamp, True).argmax())
            matching = np.isin(records[start:, r.R_ACTION], (r.A_TRADE, r.A_FILL)).any()
            unfinished = records[-1, r.R_FLAGS] & (r.F_LAST | r.F_SNAPSHOT) != r.F_LAST
            if (matching or unfinished) and cut - start < _LONGEST_STAMP:
                cut = start
        next_time = int(records[cut, r.R_TIME]) if cut < len(records) else _NEVER
        records, self._held = records[:cut], records[cut:].copy()

        actions = np.bincount(records[:, r.R_ACTION], minlength=r.A_NONE)
        self._orders.count = int(self._tally[diff_rows.RESTING])
        slots = self._orders.reserve(int(actions[r.A_ADD] + actions[r.A_MODIFY]), label)
        fills = OrderTable().reserve(int(actions[r.A_FILL] + actions[r.A_TRADE]), label)
        out = diff_rows.room_for(self._orders.count + 7 * len(records))
        room = k.Room(out, fills, np.empty(len(out), np.int64))
        rows = out[: k.resolve(records, next_time, k.OrderState(slots, self._tally), self._habits, room)]
        if self._tally[k.SPENT_TRADES]:
            self._tally[k.SPENT_TRADES] = 0
            rows = rows[(rows[:, diff_rows.KIND] != HIDDEN) | (rows[:, diff_rows.TRADED] > 0)]
        counts, self.counts = +self.counts + Counter(diff_rows.take_counts(self._tally)), Counter()
        return diff_rows.to_diffs(rows), dict(counts)
