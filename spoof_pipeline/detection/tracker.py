"""From diffs to cycles: one side's orders that rested together and left mostly unfilled.

They need no history, so each day's are stored once and serve later days as reference.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book.ladder import NEVER
from spoof_pipeline.book.lives import Lives
from spoof_pipeline.book.lives_records import CHAIN, LEG, Rules
from spoof_pipeline.book.replay import FOREVER, Replayed
from spoof_pipeline.book.traders import NOBODY
from spoof_pipeline.detection.constants import CHANCE, FLIP, MEMORY, PAUSE, REACTION, SMALLEST
from spoof_pipeline.detection.growing import Growing, spans
from spoof_pipeline.detection.linking import LINK, Neighbours, Pending, link_chains
from spoof_pipeline.detection.shapes import shape_rows, summarise
from spoof_pipeline.diffs import NO_ID, PRICE_SCALE, Diffs, Ints
from spoof_pipeline.schemas.book import SIDES
from spoof_pipeline.schemas.cycles import CYCLE_SHAPES, FILLS, TRADER_HABITS, WITHDRAWALS
from spoof_pipeline.schemas.table import Table

RULES = Rules(CHANCE, REACTION, PAUSE, FLIP, MEMORY, SMALLEST)
_PIECE_ROWS = 1 << 16  # followed at a time, so that the records stay in the processor's cache
Pieces = Iterator[tuple[Table, dict[str, Any]]]


class CycleTracker:
    """Chunking changes nothing. `owners` maps each account of a group to the group's name."""

    def __init__(self, size_decimals: int, owners: Mapping[str, str]) -> None:
        self._lives, self._near = Lives(RULES, size_decimals, owners), Neighbours.none()
        self._chains, self._links, self._legs = Growing(CHAIN), Growing(LINK), Growing(LEG)
        self._dropped, self._totals = 0, np.zeros(3, np.int64)
        self.known_to = NEVER  # every cycle that ended before this time has been given

    def feed(self, replayed: Replayed) -> Pieces:
        """The rows of `fills`, `cycle_shapes` and `withdrawals` that are now certain; lastly the habits."""
        diffs, last = replayed.diffs, replayed.now == FOREVER
        for start in range(0, len(diffs), _PIECE_ROWS):
            rows = slice(start, start + _PIECE_ROWS)
            if len(parties := self._follow(diffs[rows], replayed.period[rows])):
                yield FILLS, self._fill_rows(parties)
            self.known_to = self._lives.now - REACTION - PAUSE
            yield from self._settle()
        if last:
            self._follow(diffs[:0], replayed.period[:0])
            self.known_to = FOREVER
            yield from self._settle()
        self._lives.forget_order_names(self._legs.rows["order_id"])
        if last and len(self._lives.habits):
            yield TRADER_HABITS, self._habit_rows()

    def _follow(self, diffs: Diffs, period: Ints) -> np.ndarray:
        room = self._lives.in_use + len(diffs)
        found = self._lives.feed(diffs, period, self._chains.room(room), self._legs.room(room))
        self._chains.take(len(found.chains))
        self._legs.take(len(found.legs))
        return found.parties

    def _settle(self) -> Pieces:
        """Give the cycles that no further cancel can join, and forget their chains."""
        chains, new = self._chains.rows, len(self._links)
        self._links.room(len(chains) - new)
        self._links.take(len(chains) - new)
        links, sizes = self._links.rows, chains["size"].copy()
        roots = link_chains(Pending(chains, links, self._dropped), new, self._near, RULES)
        # Cycles are given in the order of their last chains.
        over = roots < chains["end_time"].searchsorted(self.known_to)
        may_be_large = 2 * np.bincount(roots, sizes) >= SMALLEST * chains["depth"]
        due = np.flatnonzero(over & (links["settled"] == 0) & may_be_large[roots])
        links["settled"] = over
        first_legs = np.append(0, np.cumsum(chains["legs"]))
        if len(due):
            due = due[np.lexsort((sizes[due], roots[due]))]
            edges = np.flatnonzero(np.diff(roots[due], prepend=-1, append=-1))
            shapes = summarise(chains, due, edges)
            kept = shapes["size"] >= SMALLEST * shapes["depth"]
            if kept.any():
                rows = shape_rows(shapes.compress(kept), chains, self._totals, self._lives.traders)
                yield CYCLE_SHAPES, rows
                due, cycle_ids = (
                    due[np.repeat(kept, np.diff(edges))],
                    np.repeat(rows["cycle_id"], rows["orders"]),
                )
                yield (
                    WITHDRAWALS,
                    self._withdrawal_rows(
                        chains["side"][due], first_legs[due], chains["legs"][due], cycle_ids
                    ),
                )
        done = int(np.argmin(np.append(over, False)))
        self._legs.drop(int(first_legs[done]))
        self._chains.drop(done)
        self._links.drop(done)
        self._dropped += done

    def _withdrawal_rows(self, sides: Ints, firsts: Ints, counts: Ints, cycle_ids: Ints) -> dict[str, Any]:
        """The orders of some chains, by cycle and then as they were cancelled."""
        places, chain = spans(firsts, counts), np.repeat(np.arange(len(counts)), counts)
        order = np.lexsort((self._legs.rows["cancelled_seq"][places], cycle_ids[chain]))
        places, chain, lives = places[order], chain[order], self._lives
        legs = self._legs.rows.take(places)

        def moment(name: str) -> pa.Array:
            return pa.array(legs[name], mask=legs[name] == NEVER)

        return {
            **{name: legs[name] for name in ("placed_seq", "placed_time", "cancelled_seq", "cancelled_time")},
            "order_id": lives.order_names(legs["order_id"]),
            "trader": lives.traders.names(legs["trader"]),
            "side": pa.array(SIDES).take(sides[chain]),
            "price": legs["price"] / PRICE_SCALE,
            "size": legs["cancelled"] / lives.unit,
            "filled_share": legs["filled"] / legs["size"],
            "distance": legs["behind"] / PRICE_SCALE,
            "levels_ahead": legs["ahead"],
            "mid_price": legs["mid"] / PRICE_SCALE,
            "requote": counts[chain] > 1,
            "replaced": places < (firsts + counts - 1)[chain],
            "own_side_trade_time": moment("own_trade"),
            "other_side_trade_time": moment("other_trade"),
            "period_start": moment("period"),
            "cycle_id": cycle_ids[chain],
        }

    def _fill_rows(self, parties: np.ndarray) -> dict[str, Any]:
        parties = parties.compress((parties["trader"] != NOBODY) | (parties["first"] > 0))
        lives, named = self._lives, parties["trader"] != NOBODY
        return {
            **{name: parties[name] for name in ("seq", "time", "placed_seq", "placed_time")},
            "side": pa.array(SIDES).take(parties["side"]),
            "trader": lives.traders.names(parties["trader"]),
            "order_id": lives.order_names(np.where(named, parties["order_id"], NO_ID)),
            "price": parties["price"] / PRICE_SCALE,
            "size": parties["size"] / lives.unit,
            "hidden_size": parties["hidden"] / lives.unit,
            "passive": parties["passive"] > 0,
            "first": parties["first"] > 0,
        }

    def _habit_rows(self) -> dict[str, Any]:
        habits, traders = self._lives.habits, self._lives.traders
        trader, large = np.nonzero(habits["orders"])
        names, own = traders.names(trader), habits[trader, large]
        order = np.lexsort((large, pc.rank(names, tiebreaker="dense").to_numpy()))
        rows = {"trader": names, "large": large > 0, "orders": own["orders"], "filled_orders": own["filled"]}
        rows["lifetime_s"] = np.exp(own["log_lifetime_sum"] / own["orders"])
        return {name: column.take(order) for name, column in rows.items()}
