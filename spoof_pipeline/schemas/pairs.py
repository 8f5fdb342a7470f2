"""The tables that set one account's pressure against the fills of another, or against its own."""

from dataclasses import replace

import pyarrow as pa

from spoof_pipeline.schemas.table import BOOL, FLOAT, INT, TEXT, Column, Table

_PRESSURE, _FILLS = ("pressure.pressure",), ("fills.trader",)
_KEY = (
    Column("placer", TEXT, "Who placed the cycles. Null for all cycles together, with or without a name.",
           True, sources=("pressure.trader",)),
    Column("related", BOOL, "The trades are those of the related symbols.", sources=_FILLS),
    Column("least_pressure", FLOAT, "Cycles count from this pressure.", low=0, sources=_PRESSURE),
)  # fmt: skip

PLACED_PRESSURE = Table(
    "placed_pressure",
    "One row is a placer's cycles on one symbol-day, with what traded on the other side meanwhile.",
    (
        *_KEY,
        Column("cycles", INT, "Those cycles.", low=1, sources=_PRESSURE),
        Column("withdrawn_size", FLOAT, "Their total size.", low=0, sources=("cycle_shapes.size",)),
        Column("cycles_with_trade", INT, "Those during which anyone traded on the other side.", low=0,
               sources=_FILLS),
        Column("trades", INT, "Those trades.", low=0, sources=_FILLS),
        Column("accounts", INT, "Named accounts that traded that day.", low=1, sources=_FILLS),
        Column("weight", FLOAT, "The cycles' summed weight in the test.", low=0, sources=_PRESSURE),
        Column("evidence", FLOAT, "The log10 likelihood ratio for an account that made none of the trades.",
               high=0, sources=_FILLS),
    ),
)  # fmt: skip

PAIR_FILLS = Table(
    "pair_fills",
    "One row is an account's trades against a row of `placed_pressure`. Only the strongest are kept.",
    (
        *_KEY,
        Column("beneficiary", TEXT, "The account, which may be the placer.", sources=_FILLS),
        Column("cycles_with_fill", INT, "The cycles during which it traded on the other side.", low=1,
               sources=_FILLS),
        Column("traded_size", FLOAT, "The size that it traded then.", low=0, sources=("fills.size",)),
        Column("share", FLOAT, "Its share of each cycle's trades, summed with the cycles' weights.", low=0,
               sources=_FILLS),
        Column("lift", FLOAT, "The same, with each share over its usual one.", low=0, sources=_FILLS),
        Column("evidence", FLOAT, "What these trades add to the log10 likelihood ratio.", low=0,
               sources=_FILLS),
    ),
)  # fmt: skip

_BOTH = ("placed_pressure.evidence", "pair_fills.evidence")
# The figures that a case's score rests on. They are those of its best level of pressure and run of dates.
FIGURES = (
    Column("least_pressure", FLOAT, "The cycles that count have this pressure or more.", sources=_BOTH),
    Column("from_date", pa.date32(), "They are those from this date.", sources=_BOTH),
    Column("to_date", pa.date32(), "To this one.", sources=_BOTH),
    Column("placed_in", pa.list_(TEXT), "And in these symbols, those with a fill first.", sources=_BOTH),
    Column("related", BOOL, "The trades against them were in related symbols.", sources=_BOTH),
    Column("traded_size", FLOAT, "The size of those trades.", low=0, sources=("pair_fills.traded_size",)),
    Column("fill_share", FLOAT, "Their share of all that traded on that side during the cycles.", low=0,
           high=1, sources=("pair_fills.share",)),
    Column("usual_fill_share", FLOAT, "The account's usual share around those times.", low=0, high=1,
           sources=("pair_fills.lift",)),
)  # fmt: skip
OPTIONAL_FIGURES = tuple(replace(column, nullable=True) for column in FIGURES)

TRADER_PAIRS = Table(
    "trader_pairs",
    "One row is one account's pressure against another's fills, over all days and symbols. It is a lead, "
    "never proof. Pairs with a score below -1 are left out.",
    (
        Column("placer", TEXT, "Who placed and withdrew the orders. Null for anyone but the beneficiary: "
               "several accounts, or unnamed ones.", True, sources=("placed_pressure.placer",)),
        Column("beneficiary", TEXT, "Who traded on the other side meanwhile.",
               sources=("pair_fills.beneficiary",)),
        Column("score", FLOAT, "Minus the log10 of the number of honest pairs expected to score as high.",
               sources=_BOTH),
        Column("p_value", FLOAT, "The chance that any does, and 0.001 at least.", low=0, high=1,
               sources=_BOTH),
        Column("flagged", BOOL, "That number is within `alerts.case_budget`. A row without a placer is not "
               "flagged if a named placer explains the same account better.", sources=_BOTH),
        Column("cycles", INT, "The placer's cycles that count.", low=1, sources=("placed_pressure.cycles",)),
        Column("cycles_with_fill", INT, "Those during which the beneficiary traded on the other side.", low=1,
               sources=("pair_fills.cycles_with_fill",)),
        Column("expected_with_fill", FLOAT, "How many chance would give.", low=0,
               sources=("placed_pressure.trades",)),
        Column("withdrawn_size", FLOAT, "The total size of the cycles.", low=0,
               sources=("placed_pressure.withdrawn_size",)),
        *FIGURES,
        Column("reason", TEXT, "The evidence in plain words.", sources=_BOTH),
    ),
    {"a pair has one row": lambda t: not t.duplicated(["placer", "beneficiary"]).any()},
    partitioned=False,
)  # fmt: skip
