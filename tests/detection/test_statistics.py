import itertools
import math

import numpy as np
import pyarrow as pa
import pytest

from spoof_pipeline import diffs as d
from spoof_pipeline.book.traders import TraderNumbers
from spoof_pipeline.detection import score
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.own_fills import SPAN, OwnFills
from spoof_pipeline.detection.pressure import depth_weights
from spoof_pipeline.detection.thresholds import threshold_for
from spoof_pipeline.detection.usual import TRAITS


def plain_score(cycles, last, steadiness):
    """The score as docs/alerts.md defines it, by trying every window and pace."""
    cycle, before = cycles[last], cycles[:last][::-1]
    apart = (before["log_pressure"] - cycle["log_pressure"]) / 0.4
    like = (0.9 / (1 + apart**4) + 0.1 / (1 + (apart / 2) ** 4)) * (abs(apart) <= 4)
    near = 1 / (1 + (before["traits"] - cycle["traits"]) ** 4)
    like *= (1 - steadiness + steadiness * near * cycle["lifts"]).prod(axis=1)

    def bounded(habit, pressure):
        return 1 / (1 / habit + (C.harmless / pressure) ** 2) if habit > 0 else habit

    best = bounded(max(C.fill_weight * cycle["evidence"], -1), math.exp(cycle["log_pressure"]))
    for pace, shared in itertools.product(score.PACES, (False, True)):
        odds = (
            pace
            * like
            / cycle["rate"]
            * (1 if shared else (1 / C.trader_share) * (before["owner"] == cycle["owner"]))
        )
        for first in np.flatnonzero(odds >= 0.5):
            own, member = before[: first + 1], (odds / (1 + odds))[: first + 1]
            window = cycle["clock"] - own["clock"][-1] + 10
            ratio = (np.log1p(odds[: first + 1]) @ own["count"] - pace * window) / math.log(10)
            repetition = C.repeat_weight * (
                C.repeat_knee * math.log1p(ratio / C.repeat_knee) if ratio > 0 else ratio
            )
            owner = -1 if shared else max(C.fill_weight * (cycle["evidence"] + member @ own["evidence"]), -1)
            mean = np.average(
                [*own["log_pressure"], cycle["log_pressure"]], weights=[*(member * own["count"]), 1]
            )
            best = max(
                best,
                bounded(
                    repetition * (1 - 0.2 ** (1 + member.sum())) + owner,
                    math.exp(min(mean, cycle["log_pressure"] + 0.2)),
                ),
            )
    return best + math.log10(1 + (C.rare_per_hour / cycle["per_hour"]) ** 2)


def test_the_search_finds_what_trying_every_window_finds():
    rng, cycles, steadiness = np.random.default_rng(0), np.zeros(120, score.CYCLE), np.full(len(TRAITS), 0.8)
    cycles["clock"], cycles["log_pressure"] = np.sort(rng.uniform(0, 3000, 120)), rng.normal(-1, 0.7, 120)
    cycles["traits"], cycles["lifts"] = rng.normal(0, 2, (120, len(TRAITS))), 3
    cycles["owner"], cycles["evidence"] = rng.integers(3, size=120), rng.choice([-0.3, 0, 1], 120)
    cycles["count"], cycles["traded"] = rng.uniform(0.5, 1.5, 120), 1
    cycles["traits"][60:90:3] *= 0.2
    cycles["log_pressure"][60:90:3] = 0
    cycles["per_hour"] = 20 * np.exp(-2 * cycles["log_pressure"])
    cycles["rate"] = 2 * cycles["per_hour"] / 3600
    found = score.best_groups(cycles, np.arange(120), score.Evidence(steadiness, True, True))["score"]
    assert found.max() > 2
    assert found == pytest.approx([plain_score(cycles, last, steadiness) for last in range(120)], abs=1e-4)


def test_a_fitted_weight_counts_only_where_it_is_well_determined():
    fit = {"status": "ok", "mu_plus_significant": True, "price_step": 0.04, "weights": [0.2, 0.1, 0.7]}
    fallback = depth_weights({}, 0.01)
    assert (depth_weights(fit | {"weights_low": [0, 0, 0]}, 0.01) == fallback).all()
    sure = depth_weights(fit | {"weights_low": [0.15, 0.05, 0.63]}, 0.01)
    assert sure[8:12] == pytest.approx([0.9] * 4) and (np.delete(sure - fallback, range(8, 12)) == 0).all()


@pytest.mark.parametrize(("hours", "budget"), [(4, 0.2), (30, 0.2), (30, 0.02)])
def test_a_wilder_symbol_gets_a_higher_threshold_and_spoofing_does_not_raise_it(hours, budget):
    """It checks the estimator alone. `benchmarks/fit_tail.py` checks the tail, on real days."""
    rng, rates = np.random.default_rng(0), []
    for _ in range(200):
        peaks = list(C.tail_location + rng.exponential(C.tail_scale, rng.poisson(2 * hours)))
        clean, dirty = (threshold_for(peaks + more, hours, 1, budget) for more in ([], [40.0] * 4))
        assert dirty < clean + C.tail_scale
        rates.append(2 * math.exp((C.tail_location - clean) / C.tail_scale))
    assert 0.6 * budget < np.mean(rates) < 1.4 * budget


def ratios(trade_owners, times, ends):
    traders = TraderNumbers({})
    fills, count = OwnFills(traders), len(times)
    columns = {
        "seq": np.arange(count),
        "time": times.view("M8[ns]"),
        "side": ["sell"] * count,
        "trader": trade_owners,
        "passive": [True] * count,
        "first": [True] * count,
    }
    fills.add(pa.table(columns))
    spans = np.zeros(len(ends), SPAN)
    spans["start"], spans["end"], spans["until"] = ends - 3 * d.SECOND, ends, ends
    spans["owner"] = traders.of(pa.array(["A"]))
    return fills.answers(np.zeros(len(ends), np.int64), spans)["ratio"]


def test_chance_gives_a_ratio_of_one_at_most_on_average_also_in_spells():
    rng, count = np.random.default_rng(0), 200_000
    times = np.cumsum(rng.exponential(np.repeat(rng.lognormal(0, 1, count // 50), 50)) * d.SECOND).astype(
        np.int64
    )
    in_spell = np.repeat(rng.random(count // 500) < 0.2, 500)
    owners = np.where(rng.random(count) < np.where(in_spell, 0.15, 0.002), "A", "B")
    ends = times[in_spell][::9] + d.SECOND  # their cycles come in their spells, and just after trades
    assert 0.7 < ratios(owners, times, ends).mean() < 1.05
    assert np.log10(ratios(owners, times, times[owners == "A"][::40] + 1)).mean() > 0.3


def test_one_fill_speaks_for_one_cycle():
    times = np.arange(1, 1001) * d.SECOND
    first, second = ratios(np.where(times == times[800], "A", "B"), times, times[[800, 801]] + 1)
    assert first > 20 and second < 1
