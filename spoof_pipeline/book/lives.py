"""Each order's life: its placing, its replacements, its fills and its cancel. Chunking changes nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book import lives_records as r
from spoof_pipeline.book.ladder import Ladder
from spoof_pipeline.book.lives_kernel import follow_orders
from spoof_pipeline.book.traders import NOBODY, TraderNumbers
from spoof_pipeline.diffs import AUCTION, FILL, NO_ID, DiffArrays, Diffs, Ints


def _read_only(column: Any) -> np.ndarray:
    """numba compiles a kernel anew for each mix of writable and read-only arrays."""
    view = np.ascontiguousarray(column).view()
    view.flags.writeable = False
    return view


def _grown(array: np.ndarray, length: int, blank: int = 0) -> np.ndarray:
    """A table by trader with room for more. The last entry, which stands for no trader, stays last."""
    new = np.full((length - len(array), *array.shape[1:]), blank, array.dtype)
    return np.concatenate([array[:-1], new, array[-1:]])


class Lives:
    """Follows the orders of one symbol-day. `owners` maps each account of a group to the group's name."""

    def __init__(self, rules: r.Rules, size_decimals: int, owners: Mapping[str, str]) -> None:
        self._rules, self.traders, self.unit = rules, TraderNumbers(owners), float(10**size_decimals)
        state, buckets, ladder = np.zeros(1, r.STATE), 1 << r.BUCKET_BITS, Ladder()
        state["free"], state["last_cancel_seq"] = r.NONE, r.NONE
        state["resolution"], state["unit"] = rules.pause, self.unit
        self._book = r.Book(
            state=state,
            sides=np.zeros(2, r.SIDE),
            levels=ladder.levels,
            counts=ladder.counts,
            pool=np.zeros(1, r.ORDER),
            buckets=np.full((buckets, 2), r.NONE, np.int32),
            recent=np.zeros((2, 2, r.OCTAVES, r.RING), r.RECENT),
            recent_count=np.zeros((2, 2, r.OCTAVES), np.int64),
            waiting=np.zeros(1, r.WAITING),
            by_size=np.zeros((buckets, 2)),
            by_octave=np.zeros((r.OCTAVES + 1, 2)),
            like_fills=np.zeros(buckets, np.int64),
            owners=self.traders.owners,
            last_filled=np.full((1, 2), NO_ID),
            habits=np.zeros((1, 2), r.HABIT),
        )
        self._labels = [pa.table({"id": pa.array([], pa.int64()), "label": pa.array([], pa.string())})]

    @property
    def now(self) -> int:
        return int(self._book.state["now"][0])

    @property
    def in_use(self) -> int:
        """How many orders are being followed. No more chains, or legs, can come of them."""
        return int(self._book.state["in_use"][0])

    @property
    def habits(self) -> np.ndarray:
        """HABIT `[trader, (small orders, large ones)]`."""
        return self._book.habits[:-1]

    def feed(self, diffs: Diffs, period: Ints, chains: np.ndarray, legs: np.ndarray) -> r.Found:
        """The chains that have ended unfilled, in order, and the parties to the executions.

        `chains` and `legs` are written to, and need room for `in_use` and the rows. No rows end the day.
        """
        traders = self._number(diffs.trader, len(diffs)), self._number(diffs.other_trader, len(diffs))
        if diffs.order_label is not None:
            hashed = np.flatnonzero(diffs.order_id < NO_ID)
            labels = diffs.order_label.take(hashed).cast(pa.string())
            self._labels.append(pa.table({"id": diffs.order_id[hashed], "label": labels}))
        self._make_room(self.in_use + len(diffs))
        trades = np.count_nonzero((diffs.kind >= FILL) & (diffs.kind <= AUCTION))
        found, state = r.Found(chains, legs, np.empty(2 * trades, r.PARTY)), self._book.state
        state["chains"] = state["legs"] = state["parties"] = 0
        resting = np.empty(0, np.int64) if len(diffs) else self._resting()
        context = r.Context(*map(_read_only, (*traders, period, resting)))
        follow_orders(self._book, self._rules, DiffArrays(*map(_read_only, diffs.arrays)), context, found)
        return r.Found(*(array[: state[name][0]] for name, array in found._asdict().items()))

    def order_names(self, ids: Ints) -> pa.Array:
        """The ids as the feed wrote them; null where it has none."""
        names = pa.array(ids, mask=ids <= NO_ID).cast(pa.string())
        if not (ids < NO_ID).any():
            return names
        known = pa.concat_tables(self._labels)
        return pc.coalesce(names, known["label"].take(pc.index_in(ids, known["id"])).combine_chunks())

    def forget_order_names(self, but: Ints) -> None:
        """Keep only the names of these orders and of those still followed, once the others are most."""
        pool = self._book.pool[: self._book.state["fresh"][0]]
        if sum(map(len, self._labels)) > 4 * (len(pool) + len(but)):
            known = pa.concat_tables(self._labels)
            wanted = pa.array(np.unique(np.concatenate([pool["order_id"], but])))
            self._labels = [known.take(pc.index_in(wanted, known["id"]).drop_null()).combine_chunks()]

    def _resting(self) -> Ints:
        pool = self._book.pool[: self._book.state["fresh"][0]]
        places = np.flatnonzero(pool["left"])
        return places[np.argsort(pool["placed_seq"][places])]

    def _number(self, names: pa.Array | None, count: int) -> Ints:
        if names is None:
            return np.full(count, NOBODY)
        numbers, book, length = self.traders.of(names), self._book, len(self.traders) + 1
        if length > len(book.owners):
            self._book = book._replace(
                owners=self.traders.owners,
                last_filled=_grown(book.last_filled, length, NO_ID),
                habits=_grown(book.habits, length),
            )
        return numbers

    def _make_room(self, orders: int) -> None:
        book, state = self._book, self._book.state[0]
        if orders > len(book.pool):
            room = 1 << orders.bit_length()
            pool = np.zeros(room, r.ORDER)
            pool[: state["fresh"]] = book.pool[: state["fresh"]]
            waiting, turns = np.zeros(room, r.WAITING), np.arange(state["waiting_from"], state["waiting_to"])
            waiting[turns % room] = book.waiting[turns % len(book.waiting)]
            self._book = book._replace(pool=pool, waiting=waiting)
