"""The market around the orders: its trading clock, and its recent depth and spacing of levels."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book.ladder import NEVER
from spoof_pipeline.book.traders import TraderNumbers
from spoof_pipeline.compiled import kernel, record
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.growing import Growing, sides_of, times_of
from spoof_pipeline.diffs import SECOND, Floats, Ints

MARKET_COLUMNS = ("time", "side", "size", "trader", "bid_depth", "ask_depth", "level_gap")
# A market order. `side` is the aggressor's.
TRADE = record("time side owner", "size")


@kernel
def _running_means(values: Floats, means: Floats, counts: Floats, memory: int) -> None:
    """Replace each column by its geometric mean over about `memory` rows. Values of 0 and NaN are skipped."""
    for row in range(len(values)):
        for column in range(len(means)):
            if values[row, column] > 0:
                counts[column] = min(counts[column] + 1, memory)
                means[column] += (np.log(values[row, column]) - means[column]) / counts[column]
            values[row, column] = np.exp(means[column]) if counts[column] else 0.0


class Market:
    """One symbol-day so far."""

    def __init__(self, traders: TraderNumbers) -> None:
        self._traders, self._trades = traders, Growing(TRADE)
        self._times = Growing(np.dtype(np.int64)), Growing(np.dtype(np.int64))  # by the side that was hit
        self._all_times, self._scales = Growing(np.dtype(np.int64)), Growing(record("", "bid ask gap"))
        self._scales.extend(np.zeros(1, self._scales.rows.dtype))
        self._means, self._counts = np.zeros((2, 3))
        self.periods: Ints = np.empty((0, 2), np.int64)  # of trading, as [period, (start, end)]

    @property
    def trades(self) -> np.ndarray:
        return self._trades.rows

    def add(self, market_orders: pa.Table) -> None:
        """The next rows of `market_orders`."""
        trades = np.zeros(len(market_orders), TRADE)
        trades["time"], trades["side"] = times_of(market_orders["time"]), sides_of(market_orders["side"])
        trades["owner"] = self._traders.owners_of(market_orders["trader"])
        trades["size"] = market_orders["size"].to_numpy()
        scales = np.column_stack([pc.fill_null(market_orders[n], 0).to_numpy() for n in MARKET_COLUMNS[-3:]])
        _running_means(scales, self._means, self._counts, C.memory)
        self._scales.extend(scales.view(self._scales.rows.dtype).ravel())
        self._trades.extend(trades)
        self._all_times.extend(trades["time"])
        for side, times in enumerate(self._times):
            times.extend(trades["time"][trades["side"] != side])

    def trades_before(self, times: Ints) -> Ints:
        return self._all_times.rows.searchsorted(times)

    def scales(self, times: Ints, sides: Ints) -> tuple[Floats, Floats]:
        """The recent volume of five levels, and the recent gap between levels. 0 before the first trade."""
        scales, before = self._scales.rows.view(np.float64).reshape(-1, 3), self.trades_before(times)
        return scales[before, sides], scales[before, 2]

    def nearest_trades(self, times: Ints, sides: Ints, after: bool = False) -> Ints:
        """When a market order last hit each side by these times, or first did from then on. Else NEVER."""
        found = np.full(len(times), NEVER)
        for side, hits in enumerate(grown.rows for grown in self._times):
            own = np.flatnonzero(sides == side)
            at = hits.searchsorted(times[own]) if after else hits.searchsorted(times[own], "right") - 1
            known = (at >= 0) & (at < len(hits))
            found[own[known]] = hits[at[known]]
        return found

    def period_starts(self, times: Ints) -> Ints:
        """The start of the trading period around each time, or NEVER."""
        starts, ends = np.vstack([[NEVER, NEVER], self.periods]).T
        at = starts.searchsorted(times, "right") - 1
        return np.where(times <= ends[at], starts[at], NEVER)

    def clock(self, times: Ints) -> Floats:
        """The seconds of continuous trading before each time."""
        starts, ends = np.vstack([[0, 0], self.periods]).T
        at = starts[1:].searchsorted(times, "right")
        return (np.cumsum(ends - starts)[at] - np.clip(ends[at] - times, 0, (ends - starts)[at])) / SECOND
