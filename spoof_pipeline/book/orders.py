"""Each order's life as plain facts: the rows of `orders` and `fills`. Chunking changes nothing."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book import orders_kernel as k
from spoof_pipeline.book.ladder import NEVER, Ladder
from spoof_pipeline.book.replay import FOREVER, Replayed
from spoof_pipeline.book.traders import NOBODY, TraderNumbers
from spoof_pipeline.compiled import read_only
from spoof_pipeline.diffs import AUCTION, FILL, NO_ID, PRICE_SCALE, DiffArrays, Diffs, Ints
from spoof_pipeline.schemas.book import SIDES
from spoof_pipeline.schemas.orders import FILLS, ORDERS, REASONS
from spoof_pipeline.schemas.table import Table

_PIECE_ROWS = 1 << 16  # followed at a time, so that the records stay in the processor's cache


class OrderFollower:
    """Follows the orders of one symbol-day."""

    def __init__(self, size_decimals: int) -> None:
        self._traders, self._unit = TraderNumbers({}), float(10**size_decimals)
        state, sides, ladder = np.zeros(1, k.STATE), np.zeros(2, k.SIDE), Ladder()
        state["free"], state["now"], sides["origin"] = k.NONE, NEVER, NEVER
        self._book = k.Following(
            state, sides, ladder.levels, ladder.counts, np.zeros(0, k.STRETCH), np.zeros(0, k.ENTRY),
            np.full((1 << k.BUCKET_BITS, 2), k.NONE, np.int32), np.full((1, 2), NO_ID),
        )  # fmt: skip
        self._labels = [pa.table({"id": pa.array([], pa.int64()), "label": pa.array([], pa.string())})]

    def feed(self, replayed: Replayed) -> Iterator[tuple[Table, pa.Table]]:
        """The executions and the stretches that ended. With the day's last piece, those still resting."""
        for start in range(0, len(replayed.diffs), _PIECE_ROWS):
            rows = slice(start, start + _PIECE_ROWS)
            stretches, parties = self._follow(replayed.diffs[rows], replayed.period[rows])
            yield ORDERS, self._order_rows(stretches)
            yield FILLS, self._fill_rows(parties)
        if replayed.now == FOREVER:
            yield ORDERS, self.resting()
        self._forget_labels()

    def resting(self) -> pa.Table:
        """The rows of `orders` that the day would get if it ended now."""
        stretches = k.resting_orders(self._book)
        return self._order_rows(stretches.take(np.argsort(stretches["placed_seq"])))

    def _follow(self, diffs: Diffs, period: Ints) -> tuple[np.ndarray, np.ndarray]:
        traders = self._number(diffs.trader, len(diffs)), self._number(diffs.other_trader, len(diffs))
        if diffs.order_label is not None:
            hashed = np.flatnonzero(diffs.order_id < NO_ID)
            labels = diffs.order_label.take(hashed).cast(pa.string())
            self._labels.append(pa.table({"id": diffs.order_id[hashed], "label": labels}))
        state = self._book.state[0]
        most = int(state["in_use"]) + len(diffs)
        if most > len(self._book.pool):
            pool, entries = (np.zeros(2 * most, kind) for kind in (k.STRETCH, k.ENTRY))
            used = slice(state["fresh"])
            pool[used], entries[used] = self._book.pool[used], self._book.entries[used]
            self._book = self._book._replace(pool=pool, entries=entries)
        trades = np.count_nonzero((diffs.kind >= FILL) & (diffs.kind <= AUCTION))
        stretches, parties = np.empty(most, k.STRETCH), np.empty(2 * trades, k.PARTY)
        state["stretches"] = state["parties"] = 0
        rows, context = DiffArrays(*map(read_only, diffs.arrays)), map(read_only, (*traders, period))
        k.follow_orders(self._book, rows, k.Context(*context), stretches, parties)
        return stretches[: state["stretches"]], parties[: state["parties"]]

    def _number(self, names: pa.Array | None, count: int) -> Ints:
        if names is None:
            return np.full(count, NOBODY)
        numbers, filled = self._traders.of(names), self._book.last_filled
        if more := len(self._traders) + 1 - len(filled):
            self._book = self._book._replace(last_filled=np.insert(filled, [-1] * more, NO_ID, axis=0))
        return numbers

    def _order_names(self, ids: Ints) -> pa.Array:
        """The ids as the feed wrote them; null where it has none."""
        names = pa.array(ids, mask=ids <= NO_ID).cast(pa.string())
        if not (ids < NO_ID).any():
            return names
        known = pa.concat_tables(self._labels)
        return pc.coalesce(names, known["label"].take(pc.index_in(ids, known["id"])).combine_chunks())

    def _forget_labels(self) -> None:
        """Keep only the names of the orders in the pool, once the others are most."""
        pool = self._book.pool[: self._book.state["fresh"][0]]
        if sum(map(len, self._labels)) > 4 * len(pool):
            known, wanted = pa.concat_tables(self._labels), pa.array(np.unique(pool["order_id"]))
            self._labels = [known.take(pc.index_in(wanted, known["id"]).drop_null()).combine_chunks()]

    def _order_rows(self, stretches: np.ndarray) -> pa.Table:
        whole = "placed_seq", "placed_time", "start_time", "end_seq", "end_time", "levels_ahead"
        prices = "price", "distance", "mean_distance", "mid_price"
        return ORDERS.conform(
            {
                **{name: stretches[name] for name in whole},
                **{name: stretches[name] / PRICE_SCALE for name in prices},
                **{name: stretches[name] / self._unit for name in ("size", "best_size")},
                **{f"{name}_size": stretches[name] / self._unit for name in ("filled", "cancelled")},
                "order_id": self._order_names(stretches["order_id"]),
                "trader": self._traders.names(stretches["trader"]),
                "side": pa.DictionaryArray.from_arrays(stretches["side"].astype(np.int8), SIDES),
                "reason": pa.DictionaryArray.from_arrays(stretches["reason"].astype(np.int8), REASONS),
                "auction_shift": pa.array(
                    stretches["shift"] / PRICE_SCALE, mask=stretches["shift"] == k.NONE
                ),
            }
        )

    def _fill_rows(self, parties: np.ndarray) -> pa.Table:
        parties = parties.compress((parties["trader"] != NOBODY) | (parties["first"] > 0))
        named = parties["trader"] != NOBODY
        return FILLS.conform(
            {
                **{name: parties[name] for name in ("seq", "time", "placed_seq", "placed_time")},
                "side": pa.array(SIDES).take(parties["side"]),
                "trader": self._traders.names(parties["trader"]),
                "order_id": self._order_names(np.where(named, parties["order_id"], NO_ID)),
                "price": parties["price"] / PRICE_SCALE,
                "size": parties["size"] / self._unit,
                "hidden_size": parties["hidden"] / self._unit,
                "passive": parties["passive"] > 0,
                "first": parties["first"] > 0,
            }
        )
