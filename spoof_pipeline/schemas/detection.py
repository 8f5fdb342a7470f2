"""The tables of thresholds, alerts, and the scores of days and traders."""

from dataclasses import replace

import pyarrow as pa

from spoof_pipeline.schemas.book import SIDES
from spoof_pipeline.schemas.cycles import ORDER, RETIRED
from spoof_pipeline.schemas.pairs import OPTIONAL_FIGURES
from spoof_pipeline.schemas.table import BOOL, FLOAT, FLOATS, INT, TEXT, TIME, Column, Table

KINDS = ("repeated", "same-size", "standing", "flipping", "trader", "large", "auction")
_SHAPES = ("cycle_shapes.size",)

ALERT_THRESHOLDS = Table(
    "alert_thresholds",
    "One row is what was usual in a symbol-day's reference period, and the score that alerts.",
    (
        Column("status", TEXT, "`ok`, or why there can be no alerts."),
        Column("in_sample", BOOL, "The reference is the day itself."),
        Column("reference_dates", pa.list_(pa.date32()), "The days of the reference period."),
        Column("reference_market_orders", INT, "Market orders in it.", low=0, sources=("market_orders.seq",)),
        Column("usual_bid_depth", FLOAT, "Median volume of the five best occupied bid levels.", True, low=0,
               sources=("market_orders.bid_depth",)),
        Column("usual_ask_depth", FLOAT, "The same for asks.", True, low=0,
               sources=("market_orders.ask_depth",)),
        Column("usual_activity", FLOAT, RETIRED, True, low=0),
        Column("pattern_rates", FLOATS, RETIRED, True),
        Column("control_rates", FLOATS, RETIRED, True),
        Column("threshold", FLOAT, "The score from which an episode is an alert.", True, low=0,
               sources=_SHAPES),
        Column("tail_scale", FLOAT, "Chance scores become e times rarer with each such step.", True, low=0,
               sources=_SHAPES),
        Column("false_alerts_per_hour", FLOAT, "Chance episodes expected at the threshold.", True, low=0,
               sources=_SHAPES),
        Column("trader_threshold", FLOAT, "The same, where a trader is named.", True, sources=_SHAPES),
        Column("reference_s", FLOAT, "Seconds of trading in the reference period.", True, low=0,
               sources=("data_quality.trading_s",)),
        Column("smallest_size", FLOAT, "The least pressure that is scored.", True, low=0,
               sources=_SHAPES),
        Column("exposure_weights", FLOATS, "The seconds of usual trading that a second, a trade and an order "
               "are each worth.", True, sources=_SHAPES),
        *(Column(name, pa.list_(INT), RETIRED, True) for name in ("boxes", "box_counts", "tail_counts")),
        Column("usual_level_gap", FLOAT, "Median price gap between occupied levels.", True, low=0,
               sources=("market_orders.level_gap",)),
        Column("depth_weights", FLOATS, "How much an order counts at 0 to 20 levels behind the best price.",
               True, sources=("calibrated_parameters.weights_low",)),
        Column("pressure_rates", FLOATS, "Cycles an hour at or above each point of a grid of pressure.", True,
               sources=_SHAPES),
        Column("trait_shares", FLOATS, "For each trait, the share of cycles near each point of a grid.", True,
               sources=_SHAPES),
        Column("usual_examples", FLOATS, "The time, pressure and traits of a sample of the cycles.", True,
               sources=_SHAPES),
    ),
    {"a threshold exists just when the status is ok": lambda t: (t.status == "ok") == t.threshold.notna()},
)  # fmt: skip
# Thousands of counts a day would be most of the warehouse, which every run copies. They stay in the store.
_BULKY = (
    "pattern_rates",
    "boxes",
    "box_counts",
    "tail_counts",
    "pressure_rates",
    "trait_shares",
    "usual_examples",
)
ALERT_THRESHOLDS = replace(
    ALERT_THRESHOLDS, view=tuple(c for c in ALERT_THRESHOLDS.columns if c.name not in _BULKY)
)

_EVIDENCE = ("scores.score", "alert_thresholds.threshold")
_TAIL = ("alert_thresholds.tail_scale",)
_DISTANCES = ("monitoring_indicators.distance_legitimate", "monitoring_indicators.distance_spoofed")
ALERTS = Table(
    "alerts",
    "One row is an episode to review, of any time scale. It is a lead, never proof of intent.",
    (
        Column("alert_id", TEXT, "Made from the symbol, the date and the first order, so a rerun keeps it."),
        Column("side", TEXT, "The side that would gain: `buy` where sell orders were withdrawn, or `both`.",
               allowed=(*SIDES, "both"), sources=("withdrawals.side",)),
        Column("start_time", TIME, "When its first order was placed, UTC.",
               sources=("withdrawals.placed_time",)),
        Column("end_time", TIME, "When its last was cancelled, UTC.",
               sources=("withdrawals.cancelled_time",)),
        Column("detected_time", TIME, "When its score first reached the threshold, UTC.", sources=_EVIDENCE),
        Column("score", FLOAT, "`order_score` plus `imbalance_score`.", sources=_EVIDENCE),
        Column("p_value", FLOAT, "Chance that `alerts.window_s` of ordinary trading hold such a score.",
               low=0, high=1, sources=_TAIL),
        Column("threshold", FLOAT, "The score that it had to reach.",
               sources=("alert_thresholds.threshold",)),
        Column("order_score", FLOAT, "The evidence of its cycles: the sum of the four terms below.", low=0,
               sources=_EVIDENCE),
        Column("imbalance_score", FLOAT, "What the two Wasserstein distances add or take away; 0 by default.",
               sources=_DISTANCES),
        Column("pattern", TEXT, "Where the trades fell: `taker`, `passive` or `mixed`.",
               allowed=("taker", "passive", "mixed"), sources=("cycle_shapes.own_side_delay_s",)),
        Column("rule", TEXT, "What was counted, in words.", sources=_EVIDENCE),
        Column("window_cycles", INT, "The repetitions that its cycles count for.", low=1,
               sources=_EVIDENCE),
        Column("usual_cycles", FLOAT, "How many of those chance accounts for. Of a lone cycle, how many as "
               "large an hour usually has.", low=0, sources=_EVIDENCE),
        Column("cycles", INT, "Cycles in the whole episode.", low=1, sources=_EVIDENCE),
        Column("orders", INT, "Its rows in `alert_orders`.", low=1, sources=_EVIDENCE),
        Column("withdrawn_size", FLOAT, "The total size of its cycles.", low=0,
               sources=("cycle_shapes.size",)),
        Column("size_to_depth", FLOAT, "The median cycle's size, over the usual depth of five levels.", low=0,
               sources=_EVIDENCE),
        Column("traded_size", FLOAT, "Size of the trades that the cycles surrounded: the trader's own on the "
               "other side, where one is named.", low=0, sources=("market_orders.size", "fills.size")),
        Column("estimated_gain", FLOAT, "Those trades' size times the mid price's move in their favour "
               "since the cycle began, plus the spread where the gainer rested. In price x size, before "
               "fees and any contract multiplier.",
               sources=("market_orders.size", "market_orders.bid_price")),
        Column("distance_legitimate", FLOAT, "The paper's distance at the peak; null without indicators.",
               True, low=0, sources=_DISTANCES[:1]),
        Column("distance_spoofed", FLOAT, "Likewise, to the spoofed kernel.", True, low=0,
               sources=_DISTANCES[1:]),
        Column("worthwhile", BOOL, "The paper's model shows that spoofing paid then.", True,
               sources=("monitoring_indicators.worthwhile",)),
        Column("trader", TEXT, "The owner of its withdrawn orders, where they have one.", True,
               sources=("cycle_shapes.trader",)),
        Column("in_sample", BOOL, "The threshold came from the day itself.",
               sources=("alert_thresholds.in_sample",)),
        Column("reason", TEXT, "What happened, in plain words.", sources=_EVIDENCE),
        Column("kind", TEXT, "What made it stand out.", True, allowed=KINDS, sources=_EVIDENCE),
        Column("pressure", FLOAT, "That of its median cycle.", True, low=0, sources=("pressure.pressure",)),
        Column("size_score", FLOAT, "The term for how rare that pressure is.", True, sources=_EVIDENCE),
        Column("repeat_score", FLOAT, "The term for how often and how long it came back alike.", True,
               sources=_EVIDENCE),
        Column("trade_score", FLOAT, "The term for how it lay around the market's trades.", True,
               sources=_EVIDENCE),
        Column("owner_score", FLOAT, "The term for its owner's fills on the other side; negative if there "
               "were too few.", True, sources=_EVIDENCE),
        Column("per_hour", FLOAT, "How many alerts as strong chance brings in an hour of this symbol. Its "
               "hand's earlier alerts of the day count towards its strength.", True, low=0, sources=_TAIL),
    ),
    {
        "ids are unique": lambda t: t.alert_id.is_unique,
        "it starts before it ends": lambda t: t.start_time <= t.end_time,
        "it reached the threshold": lambda t: t.score >= t.threshold,
    },
)  # fmt: skip

_OF_GENUINE = {
    "size": "The size cancelled; of a genuine order, the size traded.",
    "cancelled_seq": "The diff that cancelled it; of a genuine order, its last fill in the cycle.",
    "cancelled_time": "That diff's time, UTC.",
}
ALERT_ORDERS = Table(
    "alert_orders",
    "One row is an order that an alert points to; without order ids, a size at a price level.",
    (
        Column("alert_id", TEXT, "Its alert."),
        Column("cycle", INT, "Its cycle in the episode, from 1.", low=1),
        *(replace(c, description=_OF_GENUINE.get(c.name, c.description)) for c in ORDER),
        Column("size_to_depth", FLOAT, "Its size over the usual depth of five levels.", low=0,
               sources=_EVIDENCE),
        Column("lifetime_s", FLOAT, "Seconds that it rested.", low=0, sources=("withdrawals.placed_time",)),
        Column("trade_seqs", pa.list_(INT), "`market_orders.seq` of the trades that it surrounded: the last "
               "200 at most. Of a genuine order, its own fills.", sources=("market_orders.seq",)),
        Column("trade_time", TIME, "The last of them, UTC.", True, sources=("market_orders.time",)),
        Column("traded_size", FLOAT, "Their total size.", low=0, sources=("market_orders.size",)),
        Column("role", TEXT, "`withdrawn`, or `genuine` for the trader's order that traded on the other "
               "side.", True, allowed=("withdrawn", "genuine"), sources=("fills.trader",)),
    ),
    {
        "it was placed, then ended": lambda t: t.placed_seq <= t.cancelled_seq,
        "a cancel is in one alert": lambda t: (
            not t[t.role == "withdrawn"].duplicated(["placed_seq", "cancelled_seq"]).any()
        ),
    },
)  # fmt: skip

DAY_SCORES = Table(
    "day_scores",
    "One row is a symbol-day's strongest evidence, whether or not it raised an alert.",
    (
        Column("score", FLOAT, "The highest score of a group of cycles. Null without a threshold.", True,
               sources=_EVIDENCE),
        Column("p_value", FLOAT, "Chance that as many hours of ordinary trading hold such a score.", True,
               low=0, high=1, sources=_TAIL),
        Column("hours", FLOAT, "Hours of trading that were searched.", low=0,
               sources=("data_quality.trading_s",)),
        Column("budget", FLOAT, "The false alerts an hour that were accepted.", low=0),
        Column("cycles", INT, "Its rows in `cycles`.", low=0, sources=_SHAPES),
        Column("alerts", INT, "Its alerts, with any that `per_day` holds back.", low=0, sources=_EVIDENCE),
        Column("per_day", FLOAT, "`alerts.per_day`, if that was set.", True, low=0),
    ),
    {"a score has a p-value": lambda t: t.score.isna() == t.p_value.isna()},
)  # fmt: skip

_OWN, _HABITS = ("fills.trader", "cycle_shapes.trader"), ("trader_habits.orders",)
_TOTALS = (
    Column("cycles", INT, "Their cycles with a pressure of 0.1 or more; in a case, those that count.",
           low=0, sources=_OWN),
    Column("cycles_with_fill", INT, "Those during which an order of theirs began to trade on the other side.",
           low=0, sources=_OWN),
    Column("expected_with_fill", FLOAT, "How many chance would give, by their share of the trades just "
           "before.", low=0, sources=_OWN),
    Column("withdrawn_size", FLOAT, "The total size of those cycles.", low=0, sources=_SHAPES),
    Column("alerts", INT, "Alerts that name them.", low=0, sources=_OWN),
    Column("large_orders", INT, "Their orders of a tenth of the depth or more.", low=0, sources=_HABITS),
    Column("large_fill_rate", FLOAT, "The share of those that traded at all.", True, low=0, high=1,
           sources=_HABITS),
    Column("small_orders", INT, "Their other orders.", low=0, sources=_HABITS),
    Column("small_fill_rate", FLOAT, "The share of those that traded at all.", True, low=0, high=1,
           sources=_HABITS),
)  # fmt: skip
TRADER_SCORES = Table(
    "trader_scores",
    "One row is the evidence on one trader in one symbol-day. Accounts with one owner are one trader.",
    (
        Column("trader", TEXT, "The trader.", sources=_OWN),
        Column("score", FLOAT, "The highest score of their cycles, as in `alerts`.", low=0, sources=_OWN),
        Column("p_value", FLOAT, "Chance that an ordinary day gives any trader such a score.", low=0, high=1,
               sources=_TAIL),
        *_TOTALS,
        Column("large_lifetime_s", FLOAT, "How long their large orders rested: the geometric mean.", True,
               low=0, sources=_HABITS),
        Column("small_lifetime_s", FLOAT, "The same for the others.", True, low=0, sources=_HABITS),
        Column("earlier_large_fill_rate", FLOAT, "`large_fill_rate` on the earlier reference days.", True,
               low=0, high=1, sources=_HABITS),
        Column("earlier_large_lifetime_s", FLOAT, "`large_lifetime_s` on those days.", True, low=0,
               sources=_HABITS),
        Column("hidden_share", FLOAT, "The share of their resting orders' fills that the book had not shown.",
               True, low=0, high=1, sources=("fills.hidden_size",)),
        Column("level_cycles", pa.list_(INT), "`cycles` from a pressure of 1.6, 0.8, 0.4, 0.2 and 0.1.",
               sources=_OWN),
        Column("level_evidence", FLOATS, "The sum of `pressure.own_fill_evidence` over each of those.",
               sources=_OWN),
    ),
    {"a trader has one row": lambda t: t.trader.is_unique},
)  # fmt: skip

_SCORES = ("trader_scores.p_value", "pair_fills.evidence")
TRADER_CASES = Table(
    "trader_cases",
    "One row is the evidence on one trader, added up over all days and symbols. It is a lead, never proof.",
    (
        Column("trader", TEXT, "The trader.", sources=("trader_scores.trader",)),
        Column("score", FLOAT, "Minus the log10 of the number of honest traders expected to score as high.",
               sources=_SCORES),
        Column("p_value", FLOAT, "The chance that any does, and 0.001 at least.", low=0,
               high=1, sources=_SCORES),
        Column("flagged", BOOL, "That number is within `alerts.case_budget`.", sources=_SCORES),
        Column("first_date", pa.date32(), "The first date on which they traded or placed orders.",
               sources=_SCORES),
        Column("last_date", pa.date32(), "The last.", sources=_SCORES),
        Column("days", INT, "Such dates.", low=1, sources=_SCORES),
        Column("symbols", pa.list_(TEXT), "Such symbols.", sources=_SCORES),
        *(replace(column, sources=(f"trader_scores.{column.name}",)) for column in _TOTALS),
        Column("reason", TEXT, "The evidence in plain words.", sources=_SCORES),
        Column("basis", TEXT, "What made the score: their `fills` against their own pressure, or their "
               "`alerts`. For alerts, the columns below are null.", True, allowed=("fills", "alerts"),
               sources=_SCORES),
        *OPTIONAL_FIGURES,
    ),
    {"a trader has one row": lambda t: t.trader.is_unique},
    partitioned=False,
)  # fmt: skip
