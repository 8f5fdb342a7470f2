"""The records through which `lives.Lives` and its kernel work together.

Whole numbers are in the feed's own units. Real ones, such as `amount`, are in the tables' units, so that no
statistic depends on how many decimals a feed has.
"""

from typing import NamedTuple

import numpy as np

from spoof_pipeline.compiled import record
from spoof_pipeline.diffs import Floats, Ints

BUCKET_BITS = 18  # of the hash tables
OCTAVES = 64  # sizes are classed by their binary logarithm
RING = 32  # recent orders remembered for each side and octave
NONE = -1  # no record


class Rules(NamedTuple):
    """Times are in nanoseconds. `detection.constants` gives each with its reason."""

    chance: float
    reaction: int
    pause: int
    flip: int
    memory: int
    smallest: float


class Context(NamedTuple):
    """For each row of a chunk: its traders' numbers, and the start of its trading period or NEVER."""

    trader: Ints
    other_trader: Ints
    period: Ints
    resting: Ints  # at the end of the day: the places of the orders in the book, as they were placed


# An order as it was placed and as it was cancelled. `own_trade` and `other_trade` are the last fills on each
# side while it rested.
_LEG = (
    "order_id trader price size filled cancelled ahead behind mid period placed_seq placed_time "
    "cancelled_seq cancelled_time own_trade other_trade"
)
LEG = record(_LEG)
# The same in the pool. `newer` and `older` link its bucket, and `earlier` is the order that it replaced.
# `slot` and `turn` are its places in `Book.recent` and `Book.waiting`. `epoch` counts the breaks in the feed
# before it, and is NONE for volume that nobody was seen to place. `took` says that it traded on arrival.
ORDER = record(
    f"{_LEG} key side owner left newer older earlier slot turn epoch took", "amount best depth opposite"
)
# The market as a chain ended: the last fill on each side, and the day's totals so far. `dodged` says that a
# market order hit its side just after.
_MOMENT = "end_time own_trade other_trade dodged trading_time trades ended"
WAITING = record(f"order side period {_MOMENT}")  # a chain that has ended, unless a replacement comes
# An order and its replacements, of which `legs` were cancelled. `size` is their mean, and `ahead` and
# `opposite` are means over time. `chased`, `took` and `improved` say that it followed the price, traded on
# arrival, or was placed ahead of the best price. The shares are among the day's orders so far; see
# `_describe`.
CHAIN = record(
    f"side owner start_time legs trading chased took improved resolution {_MOMENT}",
    "size filled_share ahead opposite best depth exact_share octave_share owner_share popularity "
    "like_fill_chance",
)
# One party to one execution. `first` marks its order's first.
PARTY = record("seq time side price size hidden trader order_id placed_seq placed_time passive first")
# A recent placing or ending. `order` is its place in the pool, or NONE once it cannot be in a replacement.
RECENT = record("order size owner time ended replaces", "amount")
HABIT = record("orders filled", "log_lifetime_sum")
SIDE = record("adds last_add last_fill_time last_fill_seq aggressor", "add_gap")
STATE = record(
    "seq now resolution trading_time trades ended epoch in_gap free fresh in_use waiting_from waiting_to "
    "last_cancel last_cancel_seq depths chains legs parties",
    "unit log_depth",
)


class Book(NamedTuple):
    """Everything that is carried from one chunk to the next."""

    state: np.ndarray  # one STATE
    sides: np.ndarray  # SIDE
    levels: Ints  # of a `Ladder`
    counts: Ints
    pool: np.ndarray  # ORDER
    buckets: np.ndarray  # [bucket, (newest, oldest)]
    recent: np.ndarray  # RECENT [(placed, ended), side, octave, RING]
    recent_count: Ints  # [(placed, ended), side, octave]
    waiting: np.ndarray  # WAITING, as a ring
    by_size: Floats  # chains [hash of a size, (placed, ended unfilled)]
    by_octave: Floats  # the same by octave; the last row is the total
    like_fills: Ints  # by a hash of owner, side and size: when such an order was last filled
    owners: Ints  # of each trader. The last entry stands for no trader, here and in the next two
    last_filled: Ints  # [trader, side]: the key of the last resting order that was filled
    habits: np.ndarray  # HABIT [trader, (small orders, large ones)]


class Found(NamedTuple):
    """What a chunk gave. Each chain's legs follow those of the chain before it."""

    chains: np.ndarray  # CHAIN
    legs: np.ndarray  # LEG
    parties: np.ndarray  # PARTY
