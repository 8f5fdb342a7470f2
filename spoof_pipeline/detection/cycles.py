"""From orders to cycles: one hand's orders on one side that rested together and were withdrawn.

Cycles need no history, so each day's are stored once and serve later days as reference.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book.ladder import NEVER
from spoof_pipeline.book.orders_kernel import BUCKET_BITS, NONE
from spoof_pipeline.book.replay import FOREVER
from spoof_pipeline.book.traders import TraderNumbers
from spoof_pipeline.compiled import kernel, record
from spoof_pipeline.detection import hands
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.growing import Growing, sides_of, times_of
from spoof_pipeline.detection.hands import depth_weight, levels_behind
from spoof_pipeline.detection.market import Market
from spoof_pipeline.diffs import SECOND, Floats, Ints
from spoof_pipeline.schemas.book import SIDES
from spoof_pipeline.schemas.cycles import CYCLE_SHAPES, WITHDRAWALS
from spoof_pipeline.schemas.orders import ORDERS
from spoof_pipeline.schemas.table import Table

# What is read of the rows of `orders` that are still under way.
RESTING_COLUMNS = (
    "trader", "side", "price", "size", "placed_seq", "placed_time", "start_time", "end_time", "distance",
    "levels_ahead",
)  # fmt: skip
# What `hands` needs of a cycle. Its typical order is the one of the median size, by volume.
_CYCLE = record(
    "group start_time end_time first_cancel mean_placed placed_seq placed_time typical orders",
    "size squares filled weighted levels levels_ahead life shift order_size alike other_best gap",
)


@kernel
def _summarise(
    orders: np.ndarray, edges: Ints, mean_distances: Floats, shifts: Floats, gaps: Floats
) -> np.ndarray:
    """Cycle n has the orders `edges[n] : edges[n + 1]`, sorted by size. A gap of 0 marks an auction."""
    cycles = np.zeros(len(gaps), _CYCLE)
    for number, cycle in enumerate(cycles):
        own = orders[edges[number] : edges[number + 1]]
        cycle["size"], cycle["orders"], cycle["gap"] = own["cancelled"].sum(), len(own), gaps[number]
        cycle["start_time"], cycle["first_cancel"] = own["placed_time"].min(), own["end_time"].min()
        cycle["end_time"], below, delay = own["end_time"].max(), 0.0, 0.0
        for at in range(edges[number], edges[number + 1]):
            order, share = orders[at], orders[at]["cancelled"] / cycle["size"]
            if below <= 0.5:
                cycle["typical"] = at
            below += share
            levels = levels_behind(mean_distances[at], order["distance"], order["levels_ahead"], cycle["gap"])
            weight = depth_weight(levels) if cycle["gap"] else 1.0 * (shifts[at] >= 0)
            cycle["weighted"] += weight * order["cancelled"]
            cycle["levels"] += weight * order["cancelled"] * levels * (cycle["gap"] > 0)
            cycle["levels_ahead"] += share * order["levels_ahead"]
            cycle["life"] += share * (order["end_time"] - order["placed_time"]) / SECOND
            cycle["squares"] += share**2
            cycle["filled"] += order["filled"]
            cycle["shift"] += shifts[at] if shifts[at] > 0 else 0.0
            delay += share * (order["placed_time"] - cycle["start_time"])
        cycle["levels"] /= max(cycle["weighted"], 1e-300)
        cycle["mean_placed"], typical = cycle["start_time"] + int(delay), orders[cycle["typical"]]
        cycle["group"], cycle["order_size"] = typical["group"], typical["size"]
        cycle["placed_seq"], cycle["placed_time"] = typical["placed_seq"], typical["placed_time"]
        cycle["alike"] = typical["alike"]
    return cycles


def _moments(times: Ints) -> pa.Array:
    return pa.array(times, mask=times == NEVER)


class CycleFinder:
    """Chunking changes nothing. `owners` maps each account of a group to the group's name."""

    def __init__(self, owners: Mapping[str, str]) -> None:
        self.traders = TraderNumbers(owners)
        self.market = Market(self.traders)
        self._rows, self._orders = ORDERS.arrow.empty_table(), Growing(hands.ORDER)  # the recent ones
        self._executions = np.empty(0, hands.EXECUTION)
        self._counts = hands.Counts(
            np.zeros((2, 2, hands.BINS)), np.zeros(hands.BINS), np.zeros((1 << BUCKET_BITS, 3)), np.zeros(0),
            np.zeros(0, np.int64), np.full(1, NEVER),
        )  # fmt: skip
        self._dropped = self._cycles = self._in_cycles = 0
        self.known_to = NEVER  # every cycle that ended before this time has been given

    def feed(self, ended: pa.Table, resting: pa.Table, now: int) -> Iterator[tuple[Table, dict[str, Any]]]:
        """The rows of `cycle_shapes` and `withdrawals` that are now certain.

        `ended` are the next rows of `orders`, and `resting` those under way after them. With these and
        `market`, all that happened before `now` is known.
        """
        self._link(ended)
        orders, since = self._orders.rows, self.known_to
        self.known_to = FOREVER if now == FOREVER else max(now - round(C.pause_s * SECOND), since)
        heads = np.flatnonzero(orders["cycle"] == self._dropped + np.arange(len(orders)))
        ends = orders["last"][heads]
        due = heads[(ends >= since) & (ends < self.known_to)]
        depths, gaps = self.market.scales(orders["last"][due], orders["group"][due] & 1)
        if not depths.all():  # before the first trade, the best level stands for the depth
            depths = np.where(
                depths > 0, depths, self._rows["best_size"].to_numpy()[due] + orders["size"][due]
            )
        # What is too small, or too brief for anyone to see, can have no pressure.
        shown = orders["cancelled"] * hands.seen((orders["end_time"] - orders["placed_time"]) / SECOND)
        cycle = np.maximum(orders["cycle"] - self._dropped, NONE) + 1
        kept = np.flatnonzero(np.bincount(cycle, shown, len(orders) + 1)[due + 1] >= C.smallest * depths)
        if len(kept):
            kept = kept[np.argsort(orders["last"][due[kept]], kind="stable")]
            yield from self._describe(due[kept], depths[kept], gaps[kept], resting)
        if now != FOREVER:
            oldest = orders["end_time"][heads[ends >= self.known_to]].min(initial=self.known_to)
            self._forget(int(oldest))

    def _records(self, rows: pa.Table, out: np.ndarray) -> np.ndarray:
        side = sides_of(rows["side"])
        out["group"] = 2 * (self.traders.owners_of(rows["trader"]) + 1) + side
        out["price"] = rows["price"].to_numpy() * (1 - 2 * side)
        for name in ("placed_time", "start_time", "end_time"):
            out[name] = times_of(rows[name])
        for name in ("placed_seq", "size", "distance", "levels_ahead"):
            out[name] = rows[name].to_numpy()
        return out

    def _link(self, ended: pa.Table) -> None:
        if not len(ended):
            return
        first, new = len(self._orders), self._records(ended, self._orders.room(len(ended)))
        new["filled"], new["cancelled"] = ended["filled_size"].to_numpy(), ended["cancelled_size"].to_numpy()
        new["withdrawn"] = pc.is_in(ended["reason"], pa.array(["cancelled", "reduced"])).to_numpy()
        self._orders.take(len(ended))
        self._rows, counts = pa.concat_tables([self._rows, ended]), self._counts
        if counts.opening[0] == NEVER:
            counts.opening[0] = new["end_time"][0]
        if (more := 2 * (len(self.traders) + 1) - len(counts.latest)) > 0:
            self._counts = counts._replace(
                of_group=np.append(counts.of_group, np.zeros(more)),
                latest=np.append(counts.latest, np.full(more, NONE)),
            )
        hands.link_orders(self._orders.rows, first, self._dropped, self._counts)
        filled = np.flatnonzero(new["filled"] == new["size"])
        executions = _executions(new["group"][filled], new["end_time"][filled], new["size"][filled])
        self._executions = np.concatenate([self._executions, executions])

    def _forget(self, oldest: int) -> None:
        """No cycle that is still to be given has a cancel before this time."""
        done = int(self._orders.rows["end_time"].searchsorted(oldest - round(C.minute_s * SECOND)))
        self._orders.drop(done)
        self._rows, self._dropped = self._rows[done:].combine_chunks(), self._dropped + done
        self._executions = self._executions[self._executions["time"] >= oldest - 2 * C.spell_s * SECOND]

    def _opposite(self, cycles: np.ndarray, resting: pa.Table) -> Floats:
        unfinished = self._records(resting, np.zeros(len(resting), hands.ORDER))
        unfinished["end_time"] = FOREVER
        orders = np.concatenate([self._orders.rows.view(np.uint8), unfinished.view(np.uint8)]).view(
            hands.ORDER
        )
        keys = (orders["group"] << 40) + orders["placed_seq"]
        order = np.argsort(keys, kind="stable")
        return hands.opposite_sizes(cycles, orders.take(order), keys[order])

    def _like_fills(self, cycles: np.ndarray) -> Floats:
        span = cycles["end_time"][[0, -1]] + np.array([-2 * C.spell_s * SECOND, C.pause_s * SECOND], np.int64)
        trades = self.market.trades[slice(*self.market.trades_before(span))]
        taken = _executions(2 * (trades["owner"] + 1) + trades["side"], trades["time"], trades["size"])
        executions = np.concatenate([self._executions, taken])
        return hands.like_fills(cycles, executions[np.lexsort((executions["time"], executions["group"]))])

    def _describe(
        self, heads: Ints, depths: Floats, gaps: Floats, resting: pa.Table
    ) -> Iterator[tuple[Table, dict[str, Any]]]:
        every, market = self._orders.rows, self.market
        numbers = np.full(len(every) + 1, NONE)
        numbers[heads] = np.arange(len(heads))
        numbers = numbers[np.maximum(every["cycle"] - self._dropped, NONE)]
        places = np.flatnonzero(numbers != NONE)
        places = places[np.argsort(numbers[places], kind="stable")]
        numbers, rows = numbers[places], self._rows.take(places)
        by_size = np.lexsort((every["cancelled"][places], numbers))
        orders, edges = every.take(places[by_size]), numbers.searchsorted(np.arange(len(heads) + 1))
        ends = every["last"][heads]
        in_auction = market.period_starts(ends + round(C.reaction_s * SECOND)) == NEVER
        facts = (rows[name].to_numpy()[by_size] for name in ("mean_distance", "auction_shift"))
        cycles = _summarise(orders, edges, *facts, np.maximum(gaps, 1e-30) * ~in_auction)

        side, typical = cycles["group"] & 1, orders.take(cycles["typical"])
        mid, best_size = (rows[n].to_numpy()[by_size[cycles["typical"]]] for n in ("mid_price", "best_size"))
        cycles["other_best"] = typical["price"] + typical["distance"] - 2 * mid * (1 - 2 * side)

        def delay(hit: Ints) -> Floats:
            last = market.nearest_trades(ends, hit)
            return np.where(last >= cycles["start_time"], (ends - last) / SECOND, np.nan)

        following = market.nearest_trades(ends, side, after=True)
        ids = self._cycles + 1 + np.arange(len(cycles))
        in_cycles = self._in_cycles + np.cumsum(cycles["orders"])
        self._cycles, self._in_cycles = int(ids[-1]), int(in_cycles[-1])
        wait = np.where(following == NEVER, np.nan, (following - ends) / SECOND)
        yield (
            CYCLE_SHAPES,
            {
                "cycle_id": ids,
                "side": pa.array(SIDES).take(side),
                "trader": self.traders.names((cycles["group"] >> 1) - 1),
                **{name: cycles[name] for name in ("start_time", "end_time", "orders", "size", "order_size")},
                "in_auction": in_auction,
                "order_size_share": typical["popularity"],
                "recent_depth": depths,
                "best_size": best_size,
                "lifetime_s": cycles["life"],
                "levels_ahead": cycles["levels_ahead"],
                "filled_share": cycles["filled"] / (cycles["filled"] + cycles["size"]),
                "opposite_size": self._opposite(cycles, resting),
                "own_side_delay_s": delay(side),
                "other_side_delay_s": delay(1 - side),
                "dodged": wait <= 2 * C.instant_s,
                "replacements": np.zeros(len(cycles), np.int64),
                "trading_s": market.clock(ends),
                "trades_before": market.trades_before(ends),
                "other_orders_before": np.maximum(
                    self._dropped + every["end_time"].searchsorted(ends) - in_cycles, 0
                ),
                "layers": 1 / cycles["squares"],
                "weighted_size": cycles["weighted"],
                "levels_behind": cycles["levels"],
                "like_filled_size": self._like_fills(cycles),
                "auction_shift": cycles["shift"],
                "next_trade_s": np.where(wait < C.pause_s, wait, np.nan),
            },
        )
        yield WITHDRAWALS, _withdrawal_rows(rows, ids[numbers], market)


def _executions(groups: Ints, times: Ints, sizes: Floats) -> np.ndarray:
    executions = np.empty(len(groups), hands.EXECUTION)
    executions["group"], executions["time"], executions["size"] = groups, times, sizes
    return executions


def _withdrawal_rows(orders: pa.Table, cycle_ids: Ints, market: Market) -> dict[str, Any]:
    placed, cancelled = times_of(orders["placed_time"]), times_of(orders["end_time"])
    side = sides_of(orders["side"])

    def last_trade(hit: Ints) -> pa.Array:
        last = market.nearest_trades(cancelled, hit)
        return _moments(np.where(last >= placed, last, NEVER))

    same = "order_id", "trader", "side", "price", "distance", "levels_ahead", "placed_seq", "mid_price"
    return {
        **{name: orders[name] for name in same},
        "size": orders["cancelled_size"],
        "filled_share": pc.divide(orders["filled_size"], orders["size"]),
        "placed_time": placed,
        "cancelled_seq": orders["end_seq"],
        "cancelled_time": cancelled,
        "own_side_trade_time": last_trade(side),
        "other_side_trade_time": last_trade(1 - side),
        "period_start": _moments(market.period_starts(placed)),
        "cycle_id": cycle_ids,
    }
