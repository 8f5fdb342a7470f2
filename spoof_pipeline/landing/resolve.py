"""From rows as written to resolved diffs: removals follow their order's id, and take only what rests.

Events that a feed reports twice or out of turn are put right on the way; see `mending`.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from spoof_pipeline.diffs import FILL, NO_ID, NO_SIDE, SNAPSHOT, Diffs, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.order_table import EMPTY, ID, PRICE, SIZE, TAG, OrderTable
from spoof_pipeline.feeds.reader import RESTATED, rescaled
from spoof_pipeline.landing import resolve_kernel as k
from spoof_pipeline.landing.resolve_state import (
    BY_LEVEL,
    COUNTS,
    LEVELS,
    MOVED,
    NEXT_FILL,
    ORDERS,
    SLOTS,
    UNNAMED,
    ResolverState,
    Rows,
)

_FILLED_IDS = 1021  # remembered, so that a delete which follows its order's last fill is known as such


def _snapshot_starts(diffs: Diffs, restated: np.ndarray) -> list[int]:
    """Where each snapshot starts.

    Two may follow each other with no row between. Each then has one stamp, and both sides. Orders that are
    restated under their own stamps may look so too, but those do not name an order twice.
    """
    opens = restated & ~np.append(False, restated[:-1])
    bounds = np.flatnonzero(np.append(True, (np.diff(diffs.time) != 0) | (restated[1:] != restated[:-1])))
    whole = restated[bounds] & (
        np.minimum.reduceat(diffs.side, bounds) < np.maximum.reduceat(diffs.side, bounds)
    )
    ends = np.append(bounds[1:], len(diffs))
    for at in np.flatnonzero(whole[:-1] & whole[1:]):
        earlier, later = (diffs.order_id[bounds[one] : ends[one]] for one in (at, at + 1))
        opens[bounds[at + 1]] = np.isin(later, earlier).any()  # as is so without ids
    return np.flatnonzero(opens).tolist()


class Resolver:
    """One book. It changes the arrays that it is given."""

    def __init__(self, label: object) -> None:
        self.held = Diffs.concat([])  # rows that later ones may yet change
        self._label = str(label)
        self._orders, self._levels = OrderTable(), OrderTable()
        self._tally, self._filled = np.zeros(SLOTS, np.int64), np.full(_FILLED_IDS, EMPTY)
        self._snapshots = 0

    @property
    def counts(self) -> Counter[str]:
        return Counter(dict(zip(COUNTS, self._tally.tolist(), strict=False), snapshots=self._snapshots))

    def resolve(self, diffs: Diffs, last: bool = True) -> Diffs:
        """The resolved rows. Unless these are the `last`, some at the end may be held for the next call."""
        diffs = Diffs.concat([self.held, diffs]) if len(self.held) else diffs
        restated, parts, done, end = diffs.kind == RESTATED, [], 0, len(diffs)
        starts = _snapshot_starts(diffs, restated) if restated.any() else []
        if starts and not last and restated[starts[-1] :].all():
            end = starts.pop()
        diffs.kind[:end][restated[:end]] = SNAPSHOT
        for start in starts:
            parts += [self._apply(diffs[done:start], k.MEND_LAST)[0], self.clear(int(diffs.time[start]))]
            done = start
        rest, held = self._apply(diffs[done:end], k.MEND_LAST if last or end < len(diffs) else k.MEND)
        self.held = held if end == len(diffs) else diffs[end:]
        self._snapshots += len(starts)
        return Diffs.concat([*parts, rest]) if parts else rest

    def follow(self, diffs: Diffs) -> None:
        """Keep the levels of rows that are resolved already."""
        self._apply(replace(diffs, change=diffs.change.copy(), order_id=np.full(len(diffs), NO_ID)), k.FOLLOW)

    def _apply(self, diffs: Diffs, mode: int) -> tuple[Diffs, Diffs]:
        """The rows that were resolved, and those that must wait."""
        order, fills = np.arange(len(diffs)), np.flatnonzero(diffs.kind == FILL)
        rows = Rows(*(getattr(diffs, name) for name in Rows._fields[:-2]), order, fills)  # type: ignore[call-arg]
        self._tally[[NEXT_FILL, MOVED]] = at = outcome = 0
        while at < len(diffs) and outcome != k.WAITS:
            slots = []
            for table, slot in ((self._orders, ORDERS), (self._levels, LEVELS)):
                table.count = int(self._tally[slot])
                slots.append(table.reserve(table.count // 2 + 16, self._label))
            state = ResolverState(slots[0], slots[1], self._filled, self._tally)
            at, outcome = k.resolve(rows, state, at, mode)
            if outcome == k.NEEDS_LEVELS:
                self._keep_levels()
            elif outcome == k.CROWDED:
                cause = f"one order id rests at over {k.MAX_PRICES_OF_AN_ID:,} prices, the limit"
                raise InputError(self._label, cause, f"row {diffs.source_row[order[at]]}")
        diffs = diffs[order] if self._tally[MOVED] else diffs
        return diffs[:at], diffs[np.arange(at, len(diffs))]  # a copy, so that the rest can be freed

    def _keep_levels(self) -> None:
        """Levels need a table of their own only from the first row without an id on."""
        rows, progress = self.resting(0), self._tally[[NEXT_FILL, MOVED]]
        self._tally[BY_LEVEL] = 1
        self.follow(rows)
        self._levels.slots[:, UNNAMED], self._tally[[NEXT_FILL, MOVED]] = 0, progress

    def resting(self, time: int) -> Diffs:
        """The book as SNAPSHOT rows: one for each known order, then what else each level holds."""
        orders, levels = (table.slots[table.slots[:, ID] != EMPTY] for table in (self._orders, self._levels))
        orders, levels = orders[orders[:, ID].argsort(kind="stable")], levels[levels[:, ID].argsort()]
        if not self._tally[BY_LEVEL]:
            return snapshot_rows(time, orders[:, TAG] & 1, orders[:, PRICE], orders[:, SIZE], orders[:, ID])
        keys = 2 * orders[:, PRICE] + (orders[:, TAG] & 1)
        on_a_level = np.isin(keys, levels[:, ID])
        orders, where = orders[on_a_level], levels[:, ID].searchsorted(keys[on_a_level])
        np.subtract.at(levels[:, SIZE], where, orders[:, SIZE])
        levels[:, PRICE], levels[:, ID] = levels[:, ID] >> 1, NO_ID
        rows = np.concatenate([orders, levels[levels[:, SIZE] != 0]])
        return snapshot_rows(time, rows[:, TAG] & 1, rows[:, PRICE], rows[:, SIZE], rows[:, ID])

    def rescale(self, more_decimals: int) -> None:
        """From now on, sizes are in a finer unit."""
        rescaled(self.resting(0), more_decimals, self._label)  # refuses what would overflow
        self.held = rescaled(self.held, more_decimals, self._label)
        for table, column in ((self._orders, SIZE), (self._levels, SIZE), (self._levels, UNNAMED)):
            table.slots[table.slots[:, ID] != EMPTY, column] *= 10**more_decimals

    def clear(self, time: int) -> Diffs:
        """Empty the book, and give the SNAPSHOT rows that do so."""
        rows = self.resting(time)[::-1]
        self._orders, self._levels = OrderTable(), OrderTable()
        self._tally[[ORDERS, LEVELS]] = 0
        return snapshot_rows(time, rows.side, rows.price, -rows.change, rows.order_id)


def snapshot_rows(time: int, side: np.ndarray, price: Ints, change: Ints, order_id: Ints) -> Diffs:
    none = np.zeros(len(side), np.int64)
    return Diffs.of(
        none + time,
        none + SNAPSHOT,
        side.copy(),
        price,
        change,
        order_id=order_id,
        settled=none,
        source_row=none,
    )


def status_row(time: int, kind: int) -> Diffs:
    return Diffs.of([time], [kind], [NO_SIDE], [0], [0], source_row=[0])
