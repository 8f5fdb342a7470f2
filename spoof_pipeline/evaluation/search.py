"""A search for the disguise that escapes best while it keeps half of the pressure at its fills."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np

from spoof_pipeline import diffs as d
from spoof_pipeline.evaluation.planting import Disguise, Planted, Tape, plant_campaign
from spoof_pipeline.evaluation.scoring import fake_cycles, score
from spoof_pipeline.evaluation.trials import Examiner, outcome_of

STEPS = 24
_KEPT = 0.5  # of the plain campaign's pressure
_HALF_LEVELS = 4  # an order this many gaps behind the best price counts half
_BEFORE = d.SECOND // 100  # pressure is read this long before a fill
_CHOICES: dict[str, tuple[Any, ...]] = {
    "scale": (0.55, 0.7, 1.0, 1.5, 2.0),
    "variation": (0.0, 0.4, 0.8),
    "pieces": (1, 3, 8),
    "back": (0, 2, 4),
    "early_s": (0.0, 5.0, 40.0),
    "late_s": (0.0, 5.0, 40.0),
    "twin": (0.0, 0.25, 0.5),
    "twin_levels": (2, 10),
    "filled_lots": (0, 1),
    "cut": (False, True),
    "parked": (False, True),
}


def pressure_at_fills(tape: Tape, planted: Planted) -> float:
    """The planted trader's unfilled size, net and weighted by depth, summed over their genuine fills.

    It is computed from the truth, and shares no code with the detector.
    """
    rows, diffs = planted.rows, planted.feed.diffs
    fakes, filled = rows[rows.role == "fake"], rows.seq[(rows.role == "genuine") & (rows.kind == d.FILL)]
    resting = np.append(filled, planted.taken.seq).astype(int) - 1
    against = np.append(1 - diffs.side[resting[: len(filled)]], diffs.side[resting[len(filled) :]])
    times = diffs.time[resting] - _BEFORE
    best = tape.keys[tape.diffs.time.searchsorted(times, "right"), :, 0]  # [fill, side]
    sides, keys = fakes.side.to_numpy(), (fakes.price * (1 - 2 * fakes.side)).to_numpy()
    weights = 0.5 ** (np.maximum(best[:, sides] - keys, 0) / tape.gap / _HALF_LEVELS)
    signs = np.where(sides == against[:, None], 1, -1) * (fakes.time.to_numpy() <= times[:, None])
    return float((weights * signs * fakes.change.to_numpy()).sum())


def in_words(disguise: Disguise) -> str:
    changed = {f.name: value for f in fields(disguise) if (value := getattr(disguise, f.name)) != f.default}
    return ", ".join(f"{name} {value:g}" for name, value in changed.items()) or "none"


def search(examiner: Examiner, kind: str, view: str, campaigns: int) -> dict[str, Any]:
    """Change two habits at a time, and keep the change if the campaigns then score lower.

    The best disguise is then tried on as many new campaigns, so that luck in the search does not count.
    """
    tape, rng = examiner.bench.tape, np.random.default_rng(examiner.seed)
    searched, fresh = np.split(examiner.first_run + np.arange(2 * campaigns), 2)

    def plant(disguise: Disguise, runs: np.ndarray) -> dict[int, Planted]:
        planted = {run: plant_campaign(tape, kind, run, disguise=disguise) for run in runs.tolist()}
        return {run: one for run, one in planted.items() if len(one.episodes)}

    def judge(campaigns: dict[int, Planted]) -> tuple[float, int]:
        """The sum of their best scores, and how many are found."""
        total, found = 0.0, 0
        for run, planted in campaigns.items():
            shown = examiner.show(planted, view, run, paired=True)
            outcome = examiner.bench.run(shown.feed)
            total += (
                outcome.cycles["group_score"].to_numpy()[fake_cycles(shown, outcome.cycles, 0)].max(initial=0)
            )
            found += int(score(shown, outcome.alerts, outcome.orders)[outcome_of("search", view)].sum())
        return total, found

    def pressure(campaigns: dict[int, Planted]) -> float:
        return sum(pressure_at_fills(tape, planted) for planted in campaigns.values())

    best, plain = Disguise(), plant(Disguise(), searched)
    lowest, needed = judge(plain)[0], _KEPT * pressure(plain)
    for _ in range(STEPS):
        habits = rng.choice(list(_CHOICES), 2, replace=False).tolist()
        tried = replace(best, **{name: _CHOICES[name][rng.integers(len(_CHOICES[name]))] for name in habits})
        if tried != best and pressure(planted := plant(tried, searched)) >= needed:
            total, _ = judge(planted)
            best, lowest = (tried, total) if total < lowest else (best, lowest)
    plain, disguised = plant(Disguise(), fresh), plant(best, fresh)
    return {
        "name": f"{tape.feed.info.day.symbol} {kind}, {view}: {in_words(best)}",
        "campaigns": len(plain),
        "found plain": judge(plain)[1],
        "found disguised": judge(disguised)[1],
        "pressure kept": pressure(disguised) / max(pressure(plain), 1e-300),
    }
