"""One pass over a day's diffs: the top of the book, the trading periods and the market orders.

Continuous trading is taken to start at the first trade against an uncrossed book, and to start again that way
after an auction, a halt, a gap or a close. Fills in a book that was already crossed at the previous stamp are
an auction's. The results do not depend on how the diffs are chunked.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from spoof_pipeline.book import replay_kernel as k
from spoof_pipeline.book.ladder import NEVER, STALE_LEVELS, Ladder
from spoof_pipeline.book.owners import Owners
from spoof_pipeline.book.soundness import why_unsound
from spoof_pipeline.compiled import record
from spoof_pipeline.diffs import ASK, BID, FILL, PRICE_SCALE, SECOND, SNAPSHOT, Diffs, FeedInfo, Floats, Ints
from spoof_pipeline.schemas.book import SIDES, STATE_NAMES
from spoof_pipeline.schemas.feed import FEED_COUNTS
from spoof_pipeline.settings.detection import BookSettings

FOREVER = np.iinfo(np.int64).max
BUY, SELL = 0, 1  # an aggressor's side, as an index into SIDES

MARKET_ORDER = record(
    "seq time side fills", "size price walk bid_price ask_price bid_depth ask_depth level_gap"
)


@dataclass(frozen=True)
class Replayed:
    """What one chunk gave."""

    diffs: Diffs
    first_seq: int
    tops: Ints  # see `replay_kernel.TOP_*`; `Replay.book_rows` makes them readable
    orders: np.ndarray  # the market orders that are now complete, as MARKET_ORDER
    order_traders: dict[str, pa.Array]  # their trader columns, where the feed names traders
    ended_periods: Ints  # [period, (start, end)]
    periods: Ints  # those, and the period under way, ending now
    orders_known_to: int  # every market order before this time has been given
    now: int  # the latest stamp; FOREVER once the day is over
    period: Ints  # for each row, the start of its trading period, or NEVER outside one


def _price(nanos: Ints) -> Floats:
    return np.where(nanos == NEVER, np.nan, nanos / PRICE_SCALE)


class Replay:
    def __init__(self, info: FeedInfo, settings: BookSettings) -> None:
        self._info, self._ladder = info, Ladder()
        self._unit = float(10**info.size_decimals)
        sessions = [NEVER] if info.sessions is None else [t for span in info.sessions for t in span]
        bounds, silence = np.array([*sessions, FOREVER], np.int64), round(settings.max_silence_s * SECOND)
        self._day = k.Day(self._ladder.levels, self._ladder.counts, bounds, silence, self._unit)
        self._memory = k.new_memory()
        self._open = np.empty(0, k.ORDER)  # may still get fills
        self._owners = Owners(self._unit)
        self._market_orders = 0
        self._opens_with_snapshot: bool | None = None

    def feed(self, diffs: Diffs, last: bool = False) -> Replayed:
        """Replay the next rows. `last` ends the day, and gives what was held back."""
        memory, count, held = self._memory, len(diffs), len(self._open)
        out = k.Output(
            np.empty((k.TOP_STATE + 1, count), np.int64),
            np.empty((2 * count + len(self._day.bounds), 2), np.int64),
            np.zeros(held + np.count_nonzero(diffs.kind == FILL), k.ORDER),
            *np.empty((2, count), np.int64),
        )
        out.orders[:held] = self._open
        memory["tops"], memory["periods"], memory["orders"] = 0, 0, held
        first_seq = int(memory["rows"]) + 1
        k.replay_rows(diffs.arrays, self._day, memory, out)
        self._ladder.check()
        if self._opens_with_snapshot is None:
            opening = diffs.kind[(diffs.change != 0) | (diffs.kind == SNAPSHOT)]
            self._opens_with_snapshot = bool(opening[0] == SNAPSHOT) if len(opening) else None

        now, ended = int(memory["now"]), int(memory["periods"])
        under_way = int(memory["period_start"] != NEVER)
        out.periods[ended] = memory["period_start"], now
        known_to = FOREVER if last else max(now - k.ORDER_SPAN, NEVER)
        orders = out.orders[: memory["orders"]]
        complete = int(orders["time"].searchsorted(known_to))
        orders, self._open = orders[:complete], orders[complete:].copy()
        self._market_orders += complete
        return Replayed(
            diffs, first_seq, out.tops[:, : memory["tops"]],
            self._readable(orders), self._owners.feed(diffs, out.order_of_fill, orders["row"]),
            out.periods[: ended + under_way * last].copy(), out.periods[: ended + under_way].copy(),
            known_to, FOREVER if last else now, out.period,
        )  # fmt: skip

    def finish(self) -> Replayed:
        return self.feed(Diffs.concat([]), last=True)

    def through(self, chunks: Iterable[Diffs]) -> Iterator[Replayed]:
        """A whole day."""
        yield from map(self.feed, chunks)
        yield self.finish()

    def _readable(self, orders: np.ndarray) -> np.ndarray:
        out = np.empty(len(orders), MARKET_ORDER)
        if len(out):
            out["seq"], out["time"], out["fills"] = orders["row"] + 1, orders["time"], orders["fills"]
            out["side"] = np.where(orders["side"] == ASK, BUY, SELL)
            out["size"], out["walk"] = orders["size"] / self._unit, _price(orders["walk"])
            out["bid_depth"], out["ask_depth"] = orders["depth"].T / self._unit
            out["bid_price"], out["ask_price"] = _price(orders["best"].T)
            out["price"] = np.rint(orders["value"] / np.maximum(out["size"], 1e-300)) / PRICE_SCALE
            out["level_gap"] = orders["level_gap"] / PRICE_SCALE
        return out

    def book_rows(self, replayed: Replayed) -> dict[str, Any]:
        """Rows of `books`."""
        tops = replayed.tops
        rows = {
            "seq": tops[k.TOP_ROW] + replayed.first_seq,
            "time": replayed.diffs.time[tops[k.TOP_ROW]],
            "state": pa.DictionaryArray.from_arrays(tops[k.TOP_STATE].astype(np.int8), STATE_NAMES),
        }
        for name, price, size in (("bid", k.TOP_BID, k.TOP_BID_SIZE), ("ask", k.TOP_ASK, k.TOP_ASK_SIZE)):
            empty = tops[size] == 0
            mask = empty if empty.any() else None
            rows[f"{name}_price"] = pa.array(tops[price] / PRICE_SCALE, mask=mask)
            rows[f"{name}_size"] = pa.array(tops[size] / self._unit, mask=mask)
        return rows

    def quality(self) -> dict[str, Any]:
        """The row of `data_quality`, for the diffs so far."""
        memory = self._memory
        row: dict[str, Any] = {name: self._info.counts.get(name, 0) for name in FEED_COUNTS}
        for name in (
            "removals",
            "hidden_trades",
            "trades_set_aside",
            "trades_without_book",
            "trades_off_best",
        ):
            row[name] = int(memory[name])
        row |= {
            "diffs": int(memory["rows"]),
            "market_orders": self._market_orders,
            "stale_levels": int(self._ladder.counts[STALE_LEVELS]),
            "opening_snapshot": bool(self._opens_with_snapshot),
            "opening_call_s": memory["opening_call"] / SECOND,
        }
        row |= {f"{name}_s": memory["time_in_state"][code] / SECOND for code, name in enumerate(STATE_NAMES)}
        for side in (BID, ASK):
            row[f"limit_{SIDES[side]}_orders"] = memory["placed"][side]
            row[f"limit_{SIDES[side]}_volume"] = memory["placed_volume"][side]
        return row | {"unsound": why_unsound(row)}


def market_order_rows(replayed: Replayed) -> dict[str, Any]:
    """Rows of `market_orders`."""
    rows: dict[str, Any] = {name: replayed.orders[name].copy() for name in MARKET_ORDER.names or ()}
    rows["side"] = pa.array(SIDES).take(rows["side"])
    return rows | replayed.order_traders
