"""The tables that following each order gives. They hold facts, and no judgement."""

import pyarrow as pa

from spoof_pipeline.schemas.book import SIDES
from spoof_pipeline.schemas.table import BOOL, FLOAT, INT, TEXT, TIME, Column, Table

# In the order of their codes in `book.orders_kernel`.
REASONS = ("cancelled", "reduced", "filled", "expired", "unseen", "resting")
_WORD = pa.dictionary(pa.int8(), TEXT)
_TIME, _SIZE, _PRICE = ("raw_diffs.time",), ("raw_diffs.book_change",), ("raw_diffs.price",)
_TRADER, _FILL, _SEQ = ("raw_diffs.trader",), ("raw_diffs.traded_size",), ("raw_diffs.seq",)

ORDERS = Table(
    "orders",
    "One row is a stretch for which an order rested at one price. A move or a partial cancel starts another.",
    (
        Column("order_id", TEXT, "The order; null where the feed has no ids.", True,
               sources=("raw_diffs.order_id",)),
        Column("trader", TEXT, "Its account, where the feed names one.", True, sources=_TRADER),
        Column("side", _WORD, "The order's side.", allowed=SIDES, sources=("raw_diffs.side",)),
        Column("price", FLOAT, "Its price.", sources=_PRICE),
        Column("size", FLOAT, "The size shown as the stretch began.", low=0, sources=_SIZE),
        Column("filled_size", FLOAT, "The part of it that traded in the stretch.", low=0, sources=_FILL),
        Column("cancelled_size", FLOAT, "The part that its owner withdrew at the end.", low=0, sources=_SIZE),
        Column("placed_seq", INT, "The diff that put the order at this price.", low=1, sources=_SEQ),
        Column("placed_time", TIME, "That diff's time, UTC.", sources=_TIME),
        Column("start_time", TIME, "When the stretch began: `placed_time`, or at the partial cancel before.",
               sources=_TIME),
        Column("end_seq", INT, "The diff that ended it, or the day's last.", low=1, sources=_SEQ),
        Column("end_time", TIME, "That diff's time, UTC.", sources=_TIME),
        Column("reason", _WORD, "Why it ended: `cancelled`, also to be moved; `reduced` by a partial cancel; "
               "`filled`; `expired`, by a cancel after trading had stopped; `unseen`, where a snapshot, a "
               "gap or the edge of the feed's window hides its start or end; or still `resting`.",
               allowed=REASONS, sources=("raw_diffs.reason",)),
        Column("distance", FLOAT, "How far behind its side's best price it was placed; negative if ahead.",
               sources=_PRICE),
        Column("mean_distance", FLOAT, "How far behind it rested, on average over the stretch.", low=0,
               sources=_PRICE),
        Column("levels_ahead", INT, "Occupied levels with a better price as it was placed.", low=0,
               sources=_PRICE),
        Column("best_size", FLOAT, "The volume at its side's best price just before.", low=0, sources=_SIZE),
        Column("mid_price", FLOAT, "The mid price just before.", sources=_PRICE),
        Column("auction_shift", FLOAT, "How far an auction's indicative price fell back when it was "
               "cancelled. Null unless it stood to trade at that price.", True, low=0, sources=_PRICE),
    ),
    {
        "rows are in the order of their ends": lambda t: t.end_seq.is_monotonic_increasing,
        "it starts before it ends": lambda t: t.start_time <= t.end_time,
    },
    per_event=True,
)  # fmt: skip

FILLS = Table(
    "fills",
    "One row is one party to one execution. Of an order without a name, only the first fill is kept.",
    (
        Column("seq", INT, "The execution's diff.", low=1, sources=("raw_diffs.seq",)),
        Column("time", TIME, "Its time, UTC.", sources=_TIME),
        Column("side", TEXT, "Whether this party bought or sold.", allowed=SIDES,
               sources=("raw_diffs.side",)),
        Column("trader", TEXT, "Its account, where the feed names one.", True,
               sources=(*_TRADER, "raw_diffs.other_trader")),
        Column("order_id", TEXT, "Its order, where it has a name and an id.", True,
               sources=("raw_diffs.order_id", "raw_diffs.other_order_id")),
        Column("passive", BOOL, "Its order was resting."),
        Column("first", BOOL, "This is that order's first fill."),
        Column("price", FLOAT, "The execution's price.", sources=_PRICE),
        Column("size", FLOAT, "Its size.", low=0, sources=_FILL),
        Column("hidden_size", FLOAT, "The part of it that the book had not shown.", low=0, sources=_FILL),
        Column("placed_seq", INT, "The diff that placed the order; `seq` if there is none.", low=1,
               sources=("raw_diffs.seq",)),
        Column("placed_time", TIME, "That diff's time, UTC.", sources=_TIME),
    ),
    {"rows are in order": lambda t: t.seq.is_monotonic_increasing},
    per_event=True,
)  # fmt: skip
