"""Pressure: how far a cycle moves the book's imbalance with size that does not trade.

    pressure = withdrawn size x depth weight / depth of five levels x seen x one-sided x unfilled

The last three factors lie between 0 and 1, and fall smoothly. See `reductions`.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spoof_pipeline.book.traders import NOBODY, TraderNumbers
from spoof_pipeline.compiled import kernel, part, record
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.growing import Growing, sides_of, times_of
from spoof_pipeline.detection.hands import depth_weight, seen
from spoof_pipeline.detection.own_fills import SPAN, OwnFills
from spoof_pipeline.diffs import SECOND, Floats
from spoof_pipeline.schemas.method import OK
from spoof_pipeline.schemas.pressure import PRESSURE

LEVELS_OF_PRESSURE = C.smallest * 2.0 ** np.arange(4, -1, -1)  # from which an account's cycles are summed
LEVELS = np.arange(21.0)  # behind the best price, at which `Scale.weights` are given
# A cycle on its way to `pressure`. `opposite` and `filled` are shares of its size, which it may inherit from
# the cycle that it continues. `minutes` is its life, which counts more the further back it was. `owed` and
# `owed_evidence` wait for a later cycle of the hand to count them. `last_moved` is the latest cycle before it
# of an order that was being moved.
_CYCLE = record(
    "group start end last_moved",
    "shown order_size minutes opposite filled evidence age count owed owed_evidence",
)


class Scale(NamedTuple):
    """What turns a symbol's sizes and distances into pressure."""

    depths: Floats  # the usual volume of five levels, by side
    gap: float  # the usual price gap between levels
    weights: Floats  # at LEVELS


def depth_weights(fit: Mapping[str, Any], gap: float) -> Floats:
    """The smooth fallback, raised to the paper's weight wherever the fit shows that to be higher.

    `fit` is a row of `calibrated_parameters`. A level counts at the lower end of its weight's interval, so a
    weight that is poorly determined changes nothing. None is lowered: a spoof need not work to be one.
    """
    fallback = depth_weight(LEVELS)
    if fit.get("status") != OK or not fit["mu_plus_significant"]:
        return fallback
    low = np.append(fit["weights_low"], 0) / max(fit["weights"])
    return np.maximum(
        fallback, low[np.minimum(LEVELS * gap / fit["price_step"] + 1e-6, len(low) - 1).astype(int)]
    )


@part
def alike(difference: Any) -> Any:
    """Near 1 for a difference of less than a width, a half at one width, and soon near 0 beyond."""
    return 1 / (1 + difference**4)


def size_to_depth(shapes: pa.Table, scale: Scale) -> Floats:
    """The depth is the geometric mean of the usual one and the recent one. An auction has no recent one."""
    usual = scale.depths[sides_of(shapes["side"])]
    recent = np.where(shapes["in_auction"].to_numpy(), usual, shapes["recent_depth"].to_numpy())
    return shapes["size"].to_numpy() / np.sqrt(usual * recent)


def shown_pressure(shapes: pa.Table, scale: Scale) -> Floats:
    """Before any reduction. In an auction, half of it depends on the shift of the indicative price."""
    size, weighted, levels, shift = (
        shapes[name].to_numpy() for name in ("size", "weighted_size", "levels_behind", "auction_shift")
    )
    fitted = np.interp(levels, LEVELS, scale.weights / depth_weight(LEVELS))
    moved = np.where(shapes["in_auction"].to_numpy(), 1 - scale.gap / (shift + scale.gap) / 2, 1)
    return size_to_depth(shapes, scale) * weighted / size * fitted * moved


def shapes_of(pressure: pa.Table, shapes: pa.Table) -> pa.Table:
    """For each row of `pressure`, its own among these consecutive rows of `cycle_shapes`."""
    return shapes.take(shapes["cycle_id"].to_numpy().searchsorted(pressure["cycle_id"].to_numpy()))


def shelter(shapes: pa.Table) -> Floats:
    """0 at the best price, where standing means risking a fill, and towards 1 behind it."""
    levels = shapes["levels_behind"].to_numpy()
    return levels / (levels + C.half_levels / 4)


def offsets(shapes: pa.Table) -> tuple[Floats, Floats]:
    """What a cycle's hand showed on the other side, and traded in like orders, as shares of its size."""
    opposite = shapes["opposite_size"].to_numpy() / np.maximum(shapes["weighted_size"].to_numpy(), 1e-300)
    return np.minimum(opposite, 1), shapes["like_filled_size"].to_numpy() / shapes["size"].to_numpy()


def reductions(shapes: pa.Table, opposite: Floats, like_filled: Floats) -> dict[str, Floats]:
    """The factors by which a cycle's pressure falls, each under its word in `cycles.excuse`."""
    life, filled = shapes["lifetime_s"].to_numpy(), shapes["filled_share"].to_numpy()
    noticed = np.where(shapes["in_auction"].to_numpy(), C.minute_s, C.reaction_s)
    return {
        "two-sided": (1 - opposite**3) / (1 + (opposite / C.half_opposite) ** 3),
        "partly filled": 1 / (1 + (filled / (1 - filled) / C.half_filled) ** 2),
        "immediate": seen(life, noticed),
        "worked": 1 / (1 + (like_filled / C.half_filled) ** 2),
    }


@part
def _moved_s(cycle: Any) -> float:
    """How long the cycles that it continues had stood."""
    return cycle["age"] - (cycle["end"] - cycle["start"]) / SECOND


@part
def _mirrored(cycles: np.ndarray, at: int) -> float:
    """The share of a standing order that a like one offsets, which is being moved on the other side.

    A market maker moves each quote on its own clock, so the two are not placed together.
    """
    cycle, share = cycles[at], 0.0
    before = cycle["last_moved"]
    for _ in range(C.memory):
        if before < 0:
            break
        other, before = cycles[before], cycles[before]["last_moved"]
        since = (cycle["start"] - other["end"]) / SECOND / C.spell_s
        if since > 3:
            break
        if other["group"] == cycle["group"] ^ 1:
            like = alike(math.log(cycle["order_size"] / other["order_size"]) / C.manner_width)
            stands = alike(C.minute_s / _moved_s(other)) * alike(max(since, 0))
            share = max(share, like * stands * min(other["shown"] / cycle["shown"], 1))
    return share


@kernel
def _continue_hands(cycles: np.ndarray, first: int, counts_standing: bool) -> None:
    """Let each cycle from `first` on inherit from the like cycles that ended as it began, and count it.

    A fresh cycle counts once. One that continues another counts for the time that it stood, up to once, and
    not until half a count has built up. So an order that is moved is scored as it stands.
    """
    reach = int(3 * C.renewal_s * SECOND)
    for at in range(first, len(cycles)):
        cycle, renewal, former = cycles[at], 0.0, at
        cycle["last_moved"] = -1
        if at:
            cycle["last_moved"] = (
                at - 1 if _moved_s(cycles[at - 1]) > C.pause_s else cycles[at - 1]["last_moved"]
            )
        opposite, before = cycle["opposite"], np.searchsorted(cycles["end"], cycle["start"] - reach)
        while before < at and cycles[before]["end"] < cycle["start"] + reach:
            other, before = cycles[before], before + 1
            if other["group"] != cycle["group"]:
                continue
            like = alike(math.log(cycle["order_size"] / other["order_size"]) / C.size_width)
            like *= alike(C.stray * cycle["shown"] / other["shown"])  # a far order continues no near one
            follows = like * alike(max(cycle["start"] - other["end"], 0) / SECOND / C.renewal_s)
            since = (cycle["end"] - other["end"]) / SECOND
            cycle["filled"] = max(cycle["filled"], like * other["filled"] * math.exp(-since / C.spell_s))
            cycle["age"] = max(cycle["age"], follows * (other["age"] + since) * (follows > 0.5))
            if follows > renewal:
                renewal, former, kept = follows, before - 1, follows * math.exp(-since / C.minute_s)
                cycle["opposite"] = kept * other["opposite"] + (1 - kept) * opposite
        count = max(1 - renewal, -math.expm1(-cycle["minutes"]) * counts_standing)
        owed, evidence = count, cycle["evidence"] * count
        if renewal > 0.5:
            cycle["opposite"] = max(cycle["opposite"], _mirrored(cycles, at))
            owed, evidence = owed + cycles[former]["owed"], evidence + cycles[former]["owed_evidence"]
            cycles[former]["owed"] = cycles[former]["owed_evidence"] = 0.0
        if owed >= 0.5:
            cycle["count"], cycle["evidence"] = owed, evidence
        else:
            cycle["owed"], cycle["owed_evidence"], cycle["evidence"] = owed, evidence, 0.0


class PressureMeter:
    """Turns one day's rows of `cycle_shapes` into rows of `pressure`. Chunking changes nothing."""

    def __init__(self, scale: Scale, owners: Mapping[str, str], ignored: Collection[str]) -> None:
        self._scale, self._ignored, self._traders = scale, ignored, TraderNumbers(owners)
        self.own_fills, self._cycles = OwnFills(self._traders), Growing(_CYCLE)

    def measure(self, shapes: pa.Table) -> pa.Table:
        """The next cycles, once `own_fills` has the fills around them."""
        shown = shown_pressure(shapes, self._scale)
        kept = shown * reductions(shapes, shown[:0], shown[:0])["immediate"] >= C.smallest
        shapes, first = shapes.filter(kept), len(self._cycles)
        sides, owners = sides_of(shapes["side"]), self._traders.owners_of(shapes["trader"])
        new = np.zeros(len(shapes), _CYCLE)
        new["group"], new["shown"], new["order_size"] = 2 * owners + sides, shown[kept], shapes["order_size"]
        new["start"], new["end"] = times_of(shapes["start_time"]), times_of(shapes["end_time"])
        new["age"] = shapes["lifetime_s"].to_numpy()
        new["minutes"] = new["age"] / C.minute_s * (C.stray + 2 * shelter(shapes))
        new["opposite"], new["filled"] = offsets(shapes)

        named = np.flatnonzero((owners != NOBODY) & ("own-fills" not in self._ignored))
        spans, ends = np.zeros(len(named), SPAN), new["end"][named]
        spans["start"], spans["end"], spans["owner"] = new["start"][named], ends, owners[named]
        spans["until"] = np.where(
            shapes["in_auction"].to_numpy()[named], self.own_fills.next_trades(ends), ends
        )
        answers = self.own_fills.answers(sides[named], spans)
        new["evidence"][named] = np.log10(answers["ratio"])

        self._cycles.extend(new)
        _continue_hands(self._cycles.rows, first, "standing" not in self._ignored)
        new, factors = self._cycles.rows[first:], []
        if "excuses" not in self._ignored:
            factors = list(reductions(shapes, new["opposite"], new["filled"]).values())
        place = pa.array(named.searchsorted(np.arange(len(new))), mask=~np.isin(np.arange(len(new)), named))
        return PRESSURE.conform(
            {
                **{name: shapes[name] for name in ("cycle_id", "side", "trader", "start_time", "end_time")},
                "pressure": new["shown"] * np.prod(factors, axis=0),
                "standing_s": new["age"].copy(),
                "repetitions": new["count"].copy(),
                "own_fill": pa.array(answers["filled"] > 0).take(place),
                "own_fill_chance": pa.array(answers["chance"]).take(place),
                "own_fill_ratio": pa.array(answers["ratio"]).take(place),
                "own_fill_evidence": new["evidence"].copy(),
            }
        )
