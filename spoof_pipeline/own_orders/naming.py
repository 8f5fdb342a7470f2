"""What the join has found so far: which rows of the feed are whose, and which orders are in doubt."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spoof_pipeline.compiled import record
from spoof_pipeline.diffs import Ints
from spoof_pipeline.feeds.order_log.chains import Records
from spoof_pipeline.own_orders.clock import Clock
from spoof_pipeline.own_orders.matching import NOBODY

# A row that stands for part of a netted one, or, with a `seq` of -1, that was netted away altogether.
PIECE = record("seq time kind side price change size trader other_trader")


@dataclass
class Naming:
    events: Records  # the log's, on the feed's clock
    account: Ints  # of each order, as a number
    feed_ids: Ints  # for each event, its order's id in the feed, or NO_ID
    clock: Clock
    span: tuple[int, int]  # of the feed
    pieces: Records = field(default_factory=lambda: np.zeros(0, PIECE))

    def __post_init__(self) -> None:
        self.doubted = np.zeros(len(self.account), np.bool_)  # for each order: several of the feed fit it
        self.names = {column: np.zeros((2, 0), np.int64) for column in ("trader", "other_trader")}

    def name(self, column: str, seq: Ints, account: Ints) -> None:
        """`names[column]` has the rows in order, and their accounts. A name, once given, stays."""
        both = np.concatenate([self.names[column], np.array([seq, account])[:, account != NOBODY]], 1)
        self.names[column] = both[:, np.unique(both[0], return_index=True)[1]]

    def in_span(self, time: Ints) -> Any:
        return (time >= self.span[0] - self.clock.slack) & (time <= self.span[1] + self.clock.slack)
