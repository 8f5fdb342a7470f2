"""The rows of `trader_cases`: each trader's evidence added up over days and symbols.

There are two kinds of evidence, and each gets half the weight.

- *Fills.* At each level of pressure, the log ratios of `own_fills` are summed over the trader's best run of
  dates, so that years of honest trading hide nothing. The sum is bounded by the level, as a day's score is.
  It is weighted by the trader's share of the level's cycles, which allows for the number of traders.
- *Scores.* The smallest p-value of the trader's days, times the number of symbol-days searched.
"""

import numpy as np
import pandas as pd

from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.score import bounded
from spoof_pipeline.detection.stories import rough
from spoof_pipeline.detection.traders import AT_LEVEL, LEVELS
from spoof_pipeline.diffs import Floats
from spoof_pipeline.util.naming import count


def best_runs(by_date: pd.DataFrame) -> Floats:
    """`[trader, column]`: the highest sum over a run of dates, with the log10 of its start's weight.

    Half of the weight is on the trader's first date, and the rest is spread over all their dates.
    """
    sums = by_date.groupby("trader").cumsum()
    lowest = sums.groupby("trader").cummin().groupby("trader").shift().fillna(np.inf)
    dates = by_date.groupby("trader").size().to_numpy()[:, None]
    from_first = sums.groupby("trader").max().to_numpy() + np.log10((1 + 1 / dates) / 2)
    return np.maximum(from_first, (sums - lowest).groupby("trader").max().to_numpy() - np.log10(2 * dates))


def _levels(scores: pd.DataFrame, name: str) -> pd.DataFrame:
    """A day that an earlier release scored has none."""
    known = scores.level_expected_with_fill.notna().to_numpy()
    levels = np.zeros((len(scores), len(LEVELS)))
    levels[known] = np.stack(scores[f"level_{name}"][known]) if known.any() else 0
    return pd.DataFrame(levels)


def _reason(case: pd.Series) -> str:
    where = f"On {count(case.days, 'day')} in {count(len(case.symbols), 'symbol')}"
    fills = (
        f"{case.cycles_with_fill:,} of their {count(case.cycles, 'cycle')} with a pressure of "
        f"{case.least_pressure:g} or more came with a fill of their own on the other side, where chance "
        f"would give {rough(case.expected_with_fill)}"
    )
    text = f"{where}, {fills}."
    if case.by_scores:
        text = (
            f"{where}, the orders that they withdrew stood out for their size or repetition. Ordinary "
            f"trading gives any trader such a day with a chance of {rough(100 * case.best_day)}%"
            f"{' or less' * (case.best_day <= C.least_p_value)}."
        )
    if case.alerts:
        text += f" They are named in {count(case.alerts, 'alert')}."
    if case.large_orders and case.small_orders:
        text += f" {case.large_fill_rate:.0%} of their large orders traded, "
        text += f"and {case.small_fill_rate:.0%} of their small ones."
    return text


def case_rows(scores: pd.DataFrame, budget: float) -> pd.DataFrame | list:
    """From all rows of `trader_scores`, the strongest case first."""
    if scores.empty:
        return []
    scores = scores.reset_index(drop=True)
    traders = scores.groupby("trader")
    cases = traders[["alerts", "large_orders", "small_orders"]].sum().assign(
        first_date=traders.date.min(), last_date=traders.date.max(), days=traders.date.nunique(),
        symbols=traders.symbol.unique().map(sorted),
        best_day=traders.p_value.min().clip(lower=C.least_p_value),
    )  # fmt: skip
    sums = {name: _levels(scores, name).groupby(scores.trader).sum().to_numpy() for name in AT_LEVEL}
    runs = best_runs(_levels(scores, "evidence").groupby([scores.trader, scores.date]).sum())
    weights = sums["cycles"] / np.maximum(sums["cycles"].sum(axis=0), 1) / len(LEVELS)
    by_fills = weights * 10 ** np.minimum(bounded(runs, 1.5 * LEVELS), 300)
    by_scores = 1 / cases.best_day / len(scores[["symbol", "date"]].drop_duplicates())
    level = len(LEVELS) - 1 - by_fills[:, ::-1].argmax(axis=1)
    cases = cases.assign(
        score=np.log10((by_fills.sum(axis=1) + by_scores) / 2),
        least_pressure=LEVELS[level],
        by_scores=(by_scores > by_fills.sum(axis=1)) & (cases.alerts > 0),
        **{name: values[np.arange(len(cases)), level] for name, values in sums.items()},
    ).astype({"cycles": int, "cycles_with_fill": int})
    for size in ("large", "small"):
        filled = (scores[f"{size}_orders"] * scores[f"{size}_fill_rate"]).groupby(scores.trader).sum()
        cases[f"{size}_fill_rate"] = (filled / cases[f"{size}_orders"]).clip(upper=1)
    cases["p_value"] = (10**-cases.score).clip(C.least_p_value, 1)
    cases["flagged"] = cases.score > -np.log10(budget)
    cases["reason"] = [_reason(case) for case in cases.itertuples()]
    cases = cases.drop(columns=["best_day", "by_scores"]).reset_index()
    return cases.sort_values(["score", "trader"], ascending=[False, True])
