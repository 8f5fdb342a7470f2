"""The rows of `trader_cases`: each trader's evidence added up over days and symbols.

For each level of rarity, the log ratios of `own_fills` are summed over the trader's best run of dates. Half
of the prior weight is on a run from their first date and the rest is spread over all their dates, so that
years of honest trading hide nothing. Their alerts give one more such sum. By Ville's inequality, an honest
trader's ratio ever reaches r with probability 1/r at most.

Traders are weighted by their share of the cycles at each level, which is known without looking at the fills.
The weights sum to 1, so chance gives at most 10^-score traders with a score, however many are tested.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from spoof_pipeline.detection.scan_kernel import LEVELS
from spoof_pipeline.diffs import Floats
from spoof_pipeline.naming import count

_SUMS = (
    "cycles",
    "cycles_with_fill",
    "expected_with_fill",
    "withdrawn_size",
    "alerts",
    "large_orders",
    "small_orders",
)


def _best_runs(by_date: pd.DataFrame) -> Floats:
    """`[trader, column]`: the highest sum over a run of dates, with the log10 of its start's weight."""
    sums = by_date.groupby("trader").cumsum()
    lowest = sums.groupby("trader").cummin().groupby("trader").shift().fillna(np.inf)
    dates = by_date.groupby("trader").size().to_numpy()[:, None]
    from_first = sums.groupby("trader").max().to_numpy() + np.log10((1 + 1 / dates) / 2)
    return np.maximum(from_first, (sums - lowest).groupby("trader").max().to_numpy() - np.log10(2 * dates))


def _scores(scores: pd.DataFrame) -> Floats:
    """In the order of the traders' names."""
    # An alert's p-value is for all traders at once. A tail is fitted and not known, so only its root is
    # trusted.
    p_values = scores.p_value.where(scores.alerts > 0, 1).clip(lower=1e-300)
    alerts = np.log10((1 + 0.5 / np.sqrt(p_values)) / 2) * (scores.cycles > 0).where(scores.alerts == 0, True)
    evidence = pd.DataFrame(np.column_stack([np.stack(scores.level_evidence), alerts.astype(float)]))
    runs = _best_runs(evidence.groupby([scores.trader, scores.date]).sum())
    cycles = pd.DataFrame(np.stack(scores.level_cycles)).groupby(scores.trader).sum().to_numpy()
    weights = np.column_stack([cycles / np.maximum(cycles.sum(axis=0), 1), np.full(len(runs), 1 / len(runs))])
    return logsumexp(runs * math.log(10), b=weights / (LEVELS + 1), axis=1) / math.log(10)


def _reason(case: pd.Series) -> str:
    text = (
        f"On {count(case.days, 'day')} in {count(len(case.symbols), 'symbol')}, "
        f"{case.cycles_with_fill:,} of their {count(case.cycles, 'cycle')} came with a fill of "
        f"their own on the other side, where chance would give {case.expected_with_fill:.2g}."
    )
    if case.large_orders and case.small_orders:
        text += f" {case.large_fill_rate:.0%} of their large orders traded, "
        text += f"and {case.small_fill_rate:.0%} of their small ones."
    return (
        f"They are named in {count(case.alerts, 'alert')}, which count as evidence. " if case.alerts else ""
    ) + text


def case_rows(scores: pd.DataFrame, budget: float) -> pd.DataFrame | list:
    """From all rows of `trader_scores`, the strongest case first."""
    if scores.empty:
        return []
    scores = scores.reset_index(drop=True)
    traders = scores.groupby("trader")
    cases = traders[list(_SUMS)].sum().assign(
        first_date=traders.date.min(), last_date=traders.date.max(), days=traders.date.nunique(),
        symbols=traders.symbol.unique().map(sorted), score=_scores(scores),
    )  # fmt: skip
    for size in ("large", "small"):
        filled = (scores[f"{size}_orders"] * scores[f"{size}_fill_rate"]).groupby(scores.trader).sum()
        cases[f"{size}_fill_rate"] = (filled / cases[f"{size}_orders"]).clip(upper=1)
    cases["p_value"] = 10 ** -cases.score.clip(lower=0)
    cases["flagged"] = (cases.p_value <= budget) & (cases.score > 0)
    cases["reason"] = [_reason(case) for case in cases.itertuples()]
    return cases.reset_index().sort_values(["score", "trader"], ascending=[False, True])
