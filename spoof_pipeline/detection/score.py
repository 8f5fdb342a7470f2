"""The score. Each cycle is scored as the latest of a *group*: the earlier cycles that seem the same hand's.

    score = size + bounded(repetition + owner)

- `size_term`: how rare its pressure is for the symbol.
- `repetition_term`: the likelihood ratio of a hand that returns at a steady pace, against chance. Each
  earlier cycle is the hand's with the odds `pace x likeness / usual rate`, so the log ratio of a window is
  the sum of log(1 + odds), less pace x the window's length. Timing around trades is part of the likeness.
- `owner_term`: the evidence of the owner's own fills, summed over the group.
- `bounded`: a habit can say no more than its pressure allows, however regular it is.

`best_groups` searches the paces, the windows, and the owner's cycles or everyone's.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spoof_pipeline.book.traders import NOBODY
from spoof_pipeline.compiled import kernel, part, record
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.pressure import alike
from spoof_pipeline.detection.usual import HOUR_S, TRAITS
from spoof_pipeline.diffs import SECOND, Floats, Ints

PACES = tuple(10 / C.minute_s / 4**step for step in range(6))  # cycles a second, down to one in 100 minutes

# A cycle that is scored. `per_hour` is the usual rate of its pressure or more, and `rate` that a second of
# about its pressure. `traded` is 1 if anything traded while it rested, and `lean` is added to its score.
# `stood` grows with the minutes for which it was kept out of reach by being moved.
# `lifts` are the inverses of the traits' usual shares.
CYCLE = np.dtype(
    [
        *record(
            "id owner start end taken", "log_pressure count evidence clock per_hour rate traded stood lean"
        ).descr,
        *((name, np.float64, len(TRAITS)) for name in ("traits", "lifts")),
    ]
)
# A group reaches from the cycle `first` to `last`. `odds` times a cycle's likeness are the odds that it is a
# member. It is `shared` if it may hold any owner's cycles. `own_score` is the best of those that are not.
GROUP = record("first last shared", "score own_score odds")


class Evidence(NamedTuple):
    """What counts."""

    steadiness: Floats  # for each trait, the chance that a hand keeps to it; 0 to ignore it
    trades: bool
    fills: bool


@part
def size_term(per_hour: Any) -> Any:
    return np.log10(1 + (C.rare_per_hour / per_hour) ** 2)


@part
def repetition_term(log_ratio: float) -> float:
    """From a natural logarithm."""
    ratio = log_ratio / math.log(10)
    return C.repeat_weight * (C.repeat_knee * math.log1p(ratio / C.repeat_knee) if ratio > 0 else ratio)


@part
def owner_term(evidence: float) -> float:
    return max(C.fill_weight * evidence, -C.unproven)


@part
def bounded(habit: Any, pressure: Any) -> Any:
    limit = (pressure / C.harmless) ** 2
    return habit * limit / (limit + np.maximum(habit, 0))


@part
def trait_likeness(cycle: Any, traits: Floats, steadiness: Floats) -> float:
    """How much likelier another cycle's traits are if one hand placed both than by chance."""
    ratio = 1.0
    for trait, steady in enumerate(steadiness):
        ratio *= 1 - steady + steady * alike(traits[trait] - cycle["traits"][trait]) * cycle["lifts"][trait]
    return ratio


@part
def pressure_likeness(log_ratio: float) -> float:
    difference = log_ratio / C.size_width
    if abs(difference) > 4:
        return 0.0
    return (1 - C.stray / 2) * alike(difference) + C.stray / 2 * alike(difference / 2)


@part
def likeness(cycle: Any, other: Any, steadiness: Floats) -> float:
    near = pressure_likeness(other["log_pressure"] - cycle["log_pressure"])
    return near * trait_likeness(cycle, other["traits"], steadiness) if near > 0 else 0.0


@kernel
def clustering(cycles: np.ndarray, examples: Floats, steadiness: Floats) -> Floats:
    """The factor by which cycles like each of these come more often than if traits were independent.

    Ordinary traits go together: a move of the price, for one, pulls many orders at once just before a trade.
    Two groups among the `Usual.examples` show this, and the higher estimate counts.
    One is the clearly smaller cycles, and the other those of about the same pressure, but for the minutes
    around this one. A campaign may be among them. It shows as more cycles of its pressure than the usual rate
    allows, and then the estimate is discounted: a spoofer cannot make a habit usual by repeating it.
    """
    found, prior = np.ones(len(cycles)), 1 / C.stray**2 / 2
    for at, cycle in enumerate(cycles):
        smaller, weights, same, nearest, as_large = prior, prior, 0.0, 0.0, 0.0
        for example in examples[: len(examples) * (cycle["count"] > 0)]:
            apart = cycle["log_pressure"] - example[2]
            if apart > -4 * C.size_width:
                like = min(trait_likeness(cycle, example[3:], steadiness), C.most_alike)
                weight = 1 - alike(max(apart, 0) / C.size_width / 2)
                smaller, weights = smaller + weight * like, weights + weight
                if abs(example[0] - cycle["end"] / SECOND) > 2 * C.spell_s:
                    weight = pressure_likeness(apart) * example[1] / cycle["rate"]
                    same, as_large = same + weight * like, as_large + weight
                    nearest = max(nearest, weight * like)  # one like cycle is no cluster
        found[at] = max(1, max(smaller / weights, same - nearest) / max(as_large / C.crowded, 1) ** 3)
    return found


@part
def _search(cycles: np.ndarray, last: int, shared: bool, counts: Evidence, sums: Floats, group: Any) -> None:
    """Try each window and pace.

    `sums` is room for `[pace, (log ratio, members, evidence, log pressure, members with a trade)]`.
    """
    cycle, seen = cycles[last], 0
    named = cycle["owner"] != NOBODY and not shared
    rate = cycle["rate"] * (C.trader_share if named else 1)
    base = size_term(cycle["per_hour"]) + cycle["lean"]
    longer = 1 + C.stray * cycle["stood"]
    for pace in range(len(PACES)):
        sums[pace, 0], sums[pace, 1], sums[pace, 4] = 0.0, 1.0, cycle["traded"]
        sums[pace, 2], sums[pace, 3] = cycle["evidence"], cycle["log_pressure"]
    for first in range(last - 1, -1, -1):
        other = cycles[first]
        if other["taken"] or not other["count"] or not (shared or other["owner"] == cycle["owner"]):
            continue
        if (seen := seen + 1) > C.most_a_day:
            break
        like = likeness(cycle, other, counts.steadiness)
        if like == 0:
            continue
        window = max(cycle["clock"] - other["clock"], 0) + C.pause_s / 2
        weight = other["count"] * (1 if other["traded"] or not counts.trades else 1.5 * C.stray)
        for at, pace in enumerate(PACES):
            odds = pace * like / rate
            member = odds / (1 + odds)
            gain = math.log1p(odds) if odds > 0.02 else (odds + member) / 2  # as good, and much faster
            sums[at, 0] += weight * gain
            sums[at, 1] += member * other["count"]
            sums[at, 2] += member * other["evidence"]
            sums[at, 3] += member * other["count"] * other["log_pressure"]
            sums[at, 4] += member * other["traded"]
            log_ratio = sums[at, 0] - pace * window
            owner = -C.unproven if shared else owner_term(sums[at, 2]) * counts.fills
            at_most = base + longer * C.repeat_weight * max(log_ratio, 0) / math.log(10) + owner
            if odds < 0.5 or at_most <= group["score"]:  # a window starts at a likely member
                continue
            pressure = math.exp(min(sums[at, 3] / sums[at, 1], cycle["log_pressure"] + C.size_width / 2))
            gained = 1 - C.stray ** sums[at, 4] * counts.trades  # nobody gains while nothing trades
            score = base + bounded(repetition_term(log_ratio) * gained * longer + owner, pressure * longer)
            if score > group["score"]:
                group["score"], group["odds"] = score, pace / rate
                group["first"], group["shared"] = first, shared


@kernel
def best_groups(cycles: np.ndarray, lasts: Ints, counts: Evidence) -> np.ndarray:
    """The GROUP that scores highest for each of these cycles, among those before it that are not taken."""
    groups, sums = np.zeros(len(lasts), GROUP), np.empty((len(PACES), 5))
    for group, last in zip(groups, lasts):  # noqa: B905
        cycle, group["first"], group["last"] = cycles[last], last, last
        alone = bounded(owner_term(cycle["evidence"]) * counts.fills, math.exp(cycle["log_pressure"]))
        group["score"] = size_term(cycle["per_hour"]) + cycle["lean"] + alone
        for shared in range(1 + (cycle["owner"] != NOBODY)):
            _search(cycles, last, shared > 0, counts, sums, group)
            group["own_score"] = group["own_score"] if shared else group["score"]
    return groups


@kernel
def _odds(cycles: np.ndarray, group: Any, stop: int, steadiness: Floats) -> Floats:
    cycle, found = cycles[group["last"]], np.zeros(stop - group["first"])
    for at, other in enumerate(cycles[group["first"] : stop]):
        if not other["taken"] and (group["shared"] or other["owner"] == cycle["owner"]):
            found[at] = group["odds"] * likeness(cycle, other, steadiness)
    found[group["last"] - group["first"]] = np.inf
    return found


def member_odds(cycles: np.ndarray, group: Any, stop: int, steadiness: Floats) -> Floats:
    """The odds that each cycle from the group's first to before `stop` is its hand's.

    A first pass shows which traits this hand keeps to, and the second holds each cycle to those.
    """
    members = 1 - 1 / (1 + _odds(cycles, group, stop, steadiness))
    near = alike(np.abs(cycles["traits"][group["first"] : stop] - cycles["traits"][group["last"]]))
    shown = (members @ near + steadiness - 1) / members.sum()  # the prior takes the place of the last cycle
    return _odds(cycles, group, stop, np.clip(shown, steadiness**2, 1) * (steadiness > 0))


def closeness(ends: Ints) -> Floats:
    """What is left of each member's odds by its neighbours: a lone cycle seldom belongs to bursts."""
    gaps = np.diff(ends / SECOND, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(np.minimum(gaps[:-1], gaps[1:]), HOUR_S) + C.renewal_s
    return 1 / (1 + (C.stray * nearest / np.median(nearest)) ** 2)


def chance_cycles(cycle: Any, members: Floats, counts: Floats) -> float:
    """How many of a group's cycles chance accounts for. Of a lone cycle, how many as large an hour brings."""
    return float(((1 - members) * counts).sum() if len(members) > 1 else cycle["per_hour"])
