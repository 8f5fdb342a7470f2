"""The tables of each cycle's pressure on the book, and of its score."""

from dataclasses import replace

from spoof_pipeline.schemas.cycles import SHAPE
from spoof_pipeline.schemas.table import BOOL, FLOAT, INT, Column, Table

_SIZE = ("cycle_shapes.weighted_size", "alert_thresholds.usual_bid_depth")
_TIME, _OWN = ("cycle_shapes.lifetime_s",), ("fills.trader",)
_IN_ORDER = {"rows are in the order of their cycles": lambda t: t.cycle_id.is_monotonic_increasing}

PRESSURE = Table(
    "pressure",
    "One row is the pressure that a cycle put on the book. Those that showed less than 0.1 are left out.",
    (
        *(replace(c, sources=(f"cycle_shapes.{c.name}",)) for c in SHAPE[:5]),
        Column("pressure", FLOAT, "Its withdrawn size over the depth of five levels, reduced for distance, "
               "brevity, fills and its hand's orders on the other side.", low=0, sources=_SIZE),
        Column("standing_s", FLOAT, "How long it had stood, with the cycles that it continues.", low=0,
               sources=_TIME),
        Column("repetitions", FLOAT, "What it counts for: 1 if it is fresh. "
               "An order that is moved counts a few times a minute, and its other cycles 0.", low=0,
               sources=_TIME),
        Column("own_fill", BOOL, "An order of its owner's began to trade on the other side meanwhile. Null "
               "without a name, as are the next two.", True, sources=_OWN),
        Column("own_fill_chance", FLOAT, "The probability of that by chance.", True, 0, 1, sources=_OWN),
        Column("own_fill_ratio", FLOAT, "The likelihood ratio that the owner's fills went with it.", True,
               low=0, sources=_OWN),
        Column("own_fill_evidence", FLOAT, "The log10 of that ratio, weighted as the cycle counts.",
               sources=_OWN),
    ),
    _IN_ORDER,
    per_event=True,
)  # fmt: skip

_PRESSURE = ("pressure.pressure", "pressure.own_fill_evidence", "alert_thresholds.pressure_rates")
SCORES = Table(
    "scores",
    "One row is the score of a cycle that counts, with the earlier cycles that seem the same hand's.",
    (
        Column("cycle_id", INT, "The cycle.", low=1, sources=("pressure.cycle_id",)),
        Column("first_cycle_id", INT, "The first cycle of its best group.", low=1, sources=_PRESSURE),
        Column("score", FLOAT, "That group's score, as in `alerts`.", low=0, sources=_PRESSURE),
        Column("trader_score", FLOAT, "The best score among its owner's cycles alone; null without a name.",
               True, low=0, sources=_PRESSURE),
    ),
    _IN_ORDER,
    per_event=True,
)  # fmt: skip
