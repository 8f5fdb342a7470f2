"""Does a cycle go with its owner's fills on the other side, more than chance allows?

Take the orders on the other side that began to trade while the cycle rested, or just after. Under the null
hypothesis each is the owner's with probability pi, their share of such orders just before. The weights w are
highest where the pressure came and went. Then

    ratio = 1/2 + 1/2 x (sum of w over the owner's orders / pi + stray) / (sum of all w + stray)

has a mean of 1. The first half stands for the many cycles that get no fill. Since the ratio conditions on
when the market traded, busy times and bursts of trades prove nothing.
"""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from spoof_pipeline.book.traders import NOBODY, TraderNumbers
from spoof_pipeline.compiled import kernel, part, record
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.growing import Growing, sides_of, times_of
from spoof_pipeline.diffs import SECOND, Ints

FILL_COLUMNS = ("seq", "time", "side", "trader", "passive", "first")  # what is read of `fills`
TRADE = record("time owner took maker used")  # an order at its first fill. If it `took`, it hit `maker`
# A cycle, whose fills count up to `until`: its end, or the uncrossing of its auction.
SPAN = record("start end until owner")
# `chance` is the probability of a fill of the owner's under the null hypothesis.
ANSWER = record("filled", "ratio chance")


@part
def fill_weight(time: int, span: Any) -> float:
    """How much a trade at this time says about a cycle."""
    if span["until"] > span["end"]:
        return 1.0
    nearest = min(time - span["start"], abs(span["end"] - time)) / SECOND
    return math.exp(min(span["end"] - time, 0) / SECOND / C.reaction_s) / (1 + nearest / (2 * C.renewal_s))


@part
def trades_during(times: Ints, span: Any) -> tuple[int, int]:
    stop = np.searchsorted(times, span["until"] + int(3 * C.reaction_s * SECOND), "right")
    return max(np.searchsorted(times, span["start"]), stop - 5 * C.memory), stop


@part
def share_before(trades: np.ndarray, first: int, owner: int, so_far: int) -> float:
    """The largest of an owner's shares lately and all day, so that a spell of trading excuses a fill."""
    share, recent = max((so_far + 1) / (first + C.memory / 4), 1 / C.memory), 0
    for back in range(1, min(first, C.memory) + 1):
        recent += trades[first - back]["owner"] == owner
        if back == C.memory // 10 or back == C.memory:
            share = max(share, recent / back)
    return share


@part
def hedging(trade: Any, others: np.ndarray) -> float:
    """Near 1 for a market order that comes just after its owner was filled the other way."""
    at, reach = np.searchsorted(others["time"], trade["time"]) - 1, 2 * C.renewal_s * SECOND
    while trade["took"] and at >= 0 and trade["time"] - others[at]["time"] < 3 * reach:
        if others[at]["owner"] == trade["owner"]:
            return 1 / (1 + ((trade["time"] - others[at]["time"]) / reach) ** 4)
        at -= 1
    return 0.0


@kernel
def _answer(
    spans: np.ndarray, trades: np.ndarray, times: Ints, others: np.ndarray, counts: Ints
) -> np.ndarray:
    """`others` are the trades on the cycles' own side.

    `counts` has each owner's trades before the last cycle's end, and lastly their total.
    """
    answers = np.zeros(len(spans), ANSWER)
    for answer, span in zip(answers, spans):  # noqa: B905
        owner, (first, stop) = span["owner"], trades_during(times, span)
        while counts[-1] < len(times) and times[counts[-1]] < span["end"]:
            if trades[counts[-1]]["owner"] != NOBODY:
                counts[trades[counts[-1]]["owner"]] += 1
            counts[-1] += 1
        so_far = counts[owner] - np.sum(trades["owner"][first : counts[-1]] == owner)
        share, total, own, seen = share_before(trades, first, owner, so_far), C.stray, C.stray, 0
        for trade in trades[first:stop]:
            weight = fill_weight(trade["time"], span)
            if trade["owner"] == owner:
                own += weight / share ** (1 - max(trade["used"], hedging(trade, others)))
                answer["filled"], trade["used"] = (
                    answer["filled"] or not trade["used"],
                    1,
                )  # for one cycle only
            elif trade["maker"] == owner:  # it traded with the owner, so it could not have been theirs
                continue
            total, seen = total + weight, seen + 1
        answer["ratio"], answer["chance"] = (1 + own / total) / 2, 1 - (1 - share) ** seen
    return answers


class OwnFills:
    """The orders that have traded so far on each side, in the symbol and in those related to it."""

    def __init__(self, traders: TraderNumbers) -> None:
        self._traders = traders
        self.trades = Growing(TRADE), Growing(TRADE)
        self.times = Growing(np.dtype(np.int64)), Growing(np.dtype(np.int64))
        self._counts = np.zeros((2, 1), np.int64)

    def add(self, fills: pa.Table) -> None:
        """The next rows of `fills`, in the order of time."""
        trades, seqs = np.zeros(len(fills), TRADE), fills["seq"].to_numpy()
        trades["time"], trades["owner"] = times_of(fills["time"]), self._traders.owners_of(fills["trader"])
        trades["took"], trades["maker"] = ~fills["passive"].to_numpy(), NOBODY
        trades["maker"][1:] = np.where(seqs[1:] == seqs[:-1], trades["owner"][:-1], NOBODY)
        first, sides = fills["first"].to_numpy(), sides_of(fills["side"])
        for side in (0, 1):
            chosen = trades.compress(first & (sides == side))
            self.trades[side].extend(chosen)
            self.times[side].extend(chosen["time"])

    def next_trades(self, times: Ints) -> Ints:
        """When anything first traded from each time on. The time itself, if nothing has."""
        never, found = np.iinfo(np.int64).max, []
        for known in (grown.rows for grown in self.times):
            at = known.searchsorted(times)
            found.append(np.where(at < len(known), known.take(at, mode="clip") if len(known) else 0, never))
        return np.where((first := np.minimum(*found)) == never, times, first)

    def answers(self, sides: Ints, spans: np.ndarray) -> np.ndarray:
        """An ANSWER for each of the next cycles, in the order of their ends. Their fills must be known."""
        more = len(self._traders) + 1 - self._counts.shape[1]
        self._counts = np.insert(self._counts, [-1] * more, 0, axis=1) if more else self._counts
        answers = np.zeros(len(spans), ANSWER)
        for side in (0, 1):
            if len(own := np.flatnonzero(sides != side)):
                trades, times = self.trades[side].rows, self.times[side].rows
                answers[own] = _answer(
                    spans[own], trades, times, self.trades[1 - side].rows, self._counts[side]
                )
        return answers
