"""One book's rows as written, on their way to resolved diffs. Files and live feeds both go this way."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from spoof_pipeline.book.ladder import Ladder
from spoof_pipeline.book.snapshot import levels_after_each
from spoof_pipeline.diffs import ASK, BID, Diffs
from spoof_pipeline.landing.clock import Clock
from spoof_pipeline.landing.resolve import Resolver


class _QuoteCheck:
    """Compares the rebuilt book with the best prices that a feed states, at the last row of each stamp.

    Feeds differ in whether they state those before a row or after it, so either agrees.
    """

    def __init__(self, opening: Diffs) -> None:
        self.counts = Counter[str]()
        self._ladder, self._top = Ladder(), np.zeros((1, 2), np.int64)
        self._last = 0, False, False  # the last row's stamp, and whether it was counted as checked and missed
        self._tops(opening)

    def _tops(self, diffs: Diffs) -> np.ndarray:
        """[row, side], from the book before the first row on. An empty side has the price 0."""
        tops = np.concatenate([self._top, levels_after_each(self._ladder, diffs, 1)[:, :, 0, 0]])
        self._top = tops[-1:]
        return tops

    def add(self, diffs: Diffs) -> None:
        tops, stated = self._tops(diffs), np.zeros((len(diffs), 2), np.int64)
        for side, column in ((BID, diffs.best_bid), (ASK, diffs.best_ask)):
            stated[:, side] = 0 if column is None else column.fill_null(0).to_numpy()
        crossed = stated.all(1) & (stated[:, BID] >= stated[:, ASK])
        checked = stated.any(1) & ~crossed & np.append(np.diff(diffs.time) > 0, True)
        differs = [((top != stated) & (stated != 0)).any(1) for top in (tops[:-1], tops[1:])]
        missed = checked & differs[0] & differs[1]
        if self._last[0] == diffs.time[0]:  # that row was not its stamp's last after all
            self.counts.subtract({"quotes_checked": self._last[1], "quotes_missed": self._last[2]})
        self.counts.update(quotes_checked=int(checked.sum()), quotes_missed=int(missed.sum()))
        self._last = int(diffs.time[-1]), bool(checked[-1]), bool(missed[-1])


class VenueResolver:
    def __init__(self, label: str) -> None:
        self.book, self.clock = Resolver(label), Clock()
        self._quotes: _QuoteCheck | None = None

    @property
    def counts(self) -> Counter[str]:
        counts = self.book.counts + Counter(disordered_rows=self.clock.held)
        return counts + self._quotes.counts if self._quotes else counts

    def feed(self, diffs: Diffs, last: bool = False) -> Diffs:
        """The rows that are now settled. `last` gives those that were held back as well."""
        if self._quotes is None and (diffs.best_bid is not None or diffs.best_ask is not None):
            self._quotes = _QuoteCheck(self.book.resting(0))
        diffs = self.clock.forward(self.book.resolve(diffs, last))
        if self._quotes is None or not len(diffs):
            return diffs
        self._quotes.add(diffs)
        return replace(diffs, best_bid=None, best_ask=None)
