"""The tables of cycles: orders that seem one hand's, rested together and were withdrawn."""

from dataclasses import replace

import pyarrow as pa

from spoof_pipeline.schemas.book import SIDES
from spoof_pipeline.schemas.table import BOOL, FLOAT, INT, TEXT, TIME, Column, Table

RETIRED = "Not used: null, unless an earlier release wrote it."
EXCUSES = ("two-sided", "partly filled", "immediate", "worked")
_TIME, _SIZE, _PRICE = ("orders.end_time",), ("orders.cancelled_size",), ("orders.price",)
_TRADER, _FILL = ("orders.trader",), ("orders.filled_size",)

# What `withdrawals` and `alert_orders` both say of an order.
ORDER = (
    Column("order_id", TEXT, "The order; null where the feed has no ids.", True,
           sources=("orders.order_id",)),
    Column("trader", TEXT, "Its account, where the feed names one.", True, sources=_TRADER),
    Column("side", TEXT, "The order's side.", allowed=SIDES, sources=("orders.side",)),
    Column("price", FLOAT, "Its price.", sources=_PRICE),
    Column("size", FLOAT, "The size cancelled.", low=0, sources=_SIZE),
    Column("filled_share", FLOAT, "The share of the order that traded.", low=0, high=1, sources=_SIZE),
    Column("distance", FLOAT, "How far behind its side's best price it was placed; negative if ahead of it.",
           sources=_PRICE),
    Column("levels_ahead", INT, "Occupied levels with a better price then.", low=0, sources=_PRICE),
    Column("placed_seq", INT, "The diff that placed it.", low=1, sources=("orders.end_seq",)),
    Column("placed_time", TIME, "When it was placed, UTC.", sources=_TIME),
    Column("cancelled_seq", INT, "The diff that cancelled it.", low=1, sources=("orders.end_seq",)),
    Column("cancelled_time", TIME, "When it was cancelled, UTC.", sources=_TIME),
)  # fmt: skip

WITHDRAWALS = Table(
    "withdrawals",
    "One row is a cancelled order of a cycle. A partial cancel has a row of its own.",
    (
        *ORDER,
        Column("mid_price", FLOAT, "The mid price just before it was placed.", sources=_PRICE),
        Column("requote", BOOL, RETIRED, True),
        Column("own_side_trade_time", TIME, "The last fill on its side while it rested.", True,
               sources=_TIME),
        Column("other_side_trade_time", TIME, "The same for the other side.", True, sources=_TIME),
        Column("period_start", TIME, "The start of the trading period in which it was placed, if any.", True,
               sources=_TIME),
        Column("cycle_id", INT, "Its cycle.", True, low=1),
        Column("replaced", BOOL, RETIRED, True),
    ),
    {
        "rows are in the order of their cycles": lambda t: t.cycle_id.dropna().is_monotonic_increasing,
        "it was placed, then cancelled": lambda t: (
            (t.placed_seq < t.cancelled_seq) & (t.placed_time <= t.cancelled_time)
        ),
    },
    per_event=True,
)  # fmt: skip

# What `cycle_shapes` and `cycles` both say of a cycle.
SHAPE = (
    Column("cycle_id", INT, "Its number in the day, from 1, in the order of their ends.", low=1),
    Column("side", TEXT, "The side of its orders.", allowed=SIDES, sources=("orders.side",)),
    Column("trader", TEXT, "Their owner, where the feed names one.", True, sources=_TRADER),
    Column("start_time", TIME, "When the first was placed, UTC.", sources=_TIME),
    Column("end_time", TIME, "When the last left the book, UTC.", sources=_TIME),
    Column("in_auction", BOOL, "It lay outside continuous trading.", sources=_TIME),
    Column("orders", INT, "Orders that rested together.", low=1, sources=_SIZE),
    Column("replacements", INT, "0, as an order that is moved starts another cycle.", low=0),
    Column("size", FLOAT, "The volume withdrawn.", low=0, sources=_SIZE),
    Column("order_size", FLOAT, "The median size of an order, by volume.", low=0, sources=_SIZE),
    Column("order_size_share", FLOAT, "The share of that exact size among the day's filled orders of about "
           "it.", low=0, high=1, sources=_SIZE),
    Column("lifetime_s", FLOAT, "Seconds that its volume rested, on average.", low=0, sources=_TIME),
    Column("levels_ahead", FLOAT, "Occupied levels with a better price at placing, on average.", low=0,
           sources=_PRICE),
    Column("filled_share", FLOAT, "The share of the volume placed that traded.", low=0, high=1,
           sources=_FILL),
    Column("opposite_size", FLOAT, "The volume on the other side meanwhile that seems the same hand's, "
           "weighted by its distance.", low=0, sources=_SIZE),
    Column("own_side_delay_s", FLOAT, "From the last fill on its side to its end; null if none came.", True,
           low=0, sources=_TIME),
    Column("other_side_delay_s", FLOAT, "The same for the other side.", True, low=0, sources=_TIME),
    Column("dodged", BOOL, "A market order hit its side within 10 ms after its end.", sources=_TIME),
    Column("excuse", TEXT, "What takes more than half off its pressure, if anything does. Null in "
           "`cycle_shapes`.", True, allowed=EXCUSES, sources=_SIZE),
)  # fmt: skip
_IN_ORDER = {
    "rows are in the order of their ends": lambda t: t.end_time.is_monotonic_increasing,
    "it starts before it ends": lambda t: t.start_time <= t.end_time,
}

CYCLE_SHAPES = Table(
    "cycle_shapes",
    "One row is one hand's orders on one side that rested together and were withdrawn.",
    (
        *SHAPE,
        Column("recent_depth", FLOAT, "The running mean volume of five levels before it.", low=0,
               sources=_SIZE),
        Column("best_size", FLOAT, "The volume at its side's best price before it.", low=0, sources=_SIZE),
        Column("trading_s", FLOAT, "Seconds of continuous trading before its end.", low=0, sources=_TIME),
        Column("trades_before", INT, "Aggressors so far.", low=0, sources=_FILL),
        Column("other_orders_before", INT, "Orders outside cycles that have ended so far.", low=0,
               sources=_SIZE),
        Column("two_sided_before", INT, RETIRED, True),
        Column("layers", FLOAT, "The number of equal orders that are as concentrated as its own.", True,
               sources=_SIZE),
        Column("weighted_size", FLOAT, "Its size, weighted by the distance behind the best price.", True,
               low=0, sources=("orders.mean_distance",)),
        Column("levels_behind", FLOAT, "That distance in levels, on average.", True, low=0,
               sources=("orders.mean_distance",)),
        Column("like_filled_size", FLOAT, "The size lately traded on its side in like orders that seem the "
               "same hand's.", True, low=0, sources=_FILL),
        Column("next_trade_s", FLOAT, "From its end to a market order into its side, within 20 s.", True,
               low=0, sources=("market_orders.time",)),
        Column("auction_shift", FLOAT, "How far its cancels moved an auction's indicative price.", True,
               low=0, sources=("orders.auction_shift",)),
    ),
    _IN_ORDER,
    per_event=True,
)  # fmt: skip

_USUAL = ("cycle_shapes.size", "alert_thresholds.threshold")
_MODEL = ("withdrawals.distance", "calibrated_parameters.weights")
CYCLES = Table(
    "cycles",
    "One row is a candidate cycle with its evidence, alerted or not. The highest scores are the best leads.",
    (
        *(replace(column, sources=(f"cycle_shapes.{column.name}",)) for column in SHAPE),
        Column("size_to_depth", FLOAT, "Its size over the depth of five levels: the geometric mean of the "
               "usual one and the recent one.", low=0, sources=_USUAL),
        Column("size_to_best", FLOAT, "Its size over that of its side's best level before it.", True, low=0,
               sources=("cycle_shapes.best_size",)),
        Column("usual_per_hour", FLOAT, "Cycles an hour that usually have as much pressure.",
               True, low=0, sources=_USUAL),
        Column("own_fill_ratio", FLOAT, "The likelihood ratio that its owner's fills on the other side went "
               "with it; null without a name.", True, low=0, sources=("fills.trader",)),
        Column("imbalance_shift", FLOAT, "How much it raises its side's share of the model's weighted book.",
               True, sources=_MODEL),
        Column("expected_gain", FLOAT, "The model's gain on a median market order, net of the risk of a "
               "fill, in price x size. Null where mu+ cannot be told from 0.", True, sources=_MODEL),
        Column("group_score", FLOAT, "The score of the best group of cycles that it ends, as in `alerts`.",
               True, sources=_USUAL),
        Column("score", FLOAT, "Its evidence as a lead: minus log10 of `usual_per_hour`, plus log10 of "
               "`own_fill_ratio`, plus `group_score`. Null without a threshold.", True,
               sources=_USUAL),
        Column("alert_id", TEXT, "The alert that it is part of.", True),
        Column("placed_seqs", pa.list_(INT), "The diffs that placed its orders.",
               sources=("withdrawals.placed_seq",)),
        Column("cancelled_seqs", pa.list_(INT), "The diffs that cancelled them.",
               sources=("withdrawals.cancelled_seq",)),
    ),
    _IN_ORDER,
    per_event=True,
)  # fmt: skip

TRADER_HABITS = Table(
    "trader_habits",
    "One row is what became of one account's large orders in a day, or of its small ones.",
    (
        Column("trader", TEXT, "The account.", sources=_TRADER),
        Column("large", BOOL, "Orders of a tenth of the recent depth of five levels, or more.",
               sources=_SIZE),
        Column("orders", INT, "Those that were cancelled or filled.", low=1, sources=_SIZE),
        Column("filled_orders", INT, "Those that traded, at least in part.", low=0, sources=_FILL),
        Column("lifetime_s", FLOAT, "The geometric mean of the seconds that they rested.", low=0,
               sources=_TIME),
    ),
    {"filled orders are among the orders": lambda t: t.filled_orders <= t.orders},
    per_event=True,
)  # fmt: skip
