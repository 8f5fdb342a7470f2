"""The rows of `trader_cases` and `trader_pairs`: the evidence over all days and symbols, and its reason.

A trader's case has the stronger of two kinds of evidence.

- *Fills:* their trades against their own pressure, by the test of `links`.
- *Alerts:* the smallest p-value of their days, times twice the number of symbol-days searched.
"""

from typing import Any

import numpy as np
import pandas as pd

from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.stories import number, rough
from spoof_pipeline.util.naming import count

_COUNTS = ("cycles", "cycles_with_fill", "expected_with_fill", "withdrawn_size")


def _where(symbols: Any) -> str:
    return (
        " and ".join(symbols) if len(symbols) <= 2 else f"{symbols[0]} and {len(symbols) - 1} other symbols"
    )


def _when(first: Any, last: Any) -> str:
    return f"On {first}" if first == last else f"From {first} to {last}"


def _rarity(score: float, who: str) -> str:
    often = f"in {rough(100 * min(10**-score, 1))}%" if 10**-score > C.least_p_value else "in under 0.1%"
    return f" Chance alone would show this much of {who} {often} of searches like this one."


def _fills_reason(case: Any, placer: str, trader: str) -> str:
    """The shares are what the score rests on. The count of cycles ignores how near the cancel a trade was."""
    text = (
        f"{_when(case.from_date, case.to_date)}, in {_where(case.placed_in)}, {placer} showed large orders "
        f"and withdrew them {count(case.cycles, 'time')}: a size of {number(case.withdrawn_size)} in all, "
        f"and each at least {case.least_pressure:g} times the usual volume at the five best prices. {trader} "
        f"traded the other way{' in a related symbol' * case.related} during {case.cycles_with_fill:,} of "
        f"them, a size of {number(case.traded_size)} in all"
    )
    if case.cycles_with_fill > case.expected_with_fill:
        text += f"; by chance that would be {rough(case.expected_with_fill)} times"
    return (
        f"{text}. In those moments they made {rough(100 * case.fill_share)}% of the trades on that side, "
        f"against {rough(100 * case.usual_fill_share)}% as a rule."
    )


def _trader_reason(case: Any) -> str:
    if case.basis == "fills":
        return _fills_reason(case, f"trader {case.trader}", "They") + _rarity(case.score, "any trader")
    where = f"{_when(case.first_date, case.last_date)}, in {_where(case.symbols)}"
    if not case.alerts:
        return f"{where}, nothing that trader {case.trader} withdrew or traded stands out."
    return (
        f"{where}, the orders that trader {case.trader} showed and withdrew raised "
        f"{count(case.alerts, 'alert')} by their size or repetition.{_rarity(case.score, 'any trader')}"
    )


def _pair_reason(pair: Any) -> str:
    placer = "various accounts, named or not," if pd.isna(pair.placer) else f"account {pair.placer}"
    return _fills_reason(pair, placer, f"Account {pair.beneficiary}") + _rarity(
        pair.score, "any two accounts"
    )


def _judged(rows: pd.DataFrame, budget: float) -> pd.DataFrame:
    p_value = (10**-rows.score).clip(C.least_p_value, 1)
    return rows.assign(p_value=p_value, flagged=rows.score > -np.log10(budget))


def pair_rows(links: pd.DataFrame, budget: float) -> pd.DataFrame:
    """From `links.best_links`, in its order."""
    pairs = _judged(links[~(links.placer == links.beneficiary)], budget)
    pairs["flagged"] &= pairs.placer.notna() | ~pairs.beneficiary.duplicated()
    return pairs.assign(reason=[_pair_reason(pair) for pair in pairs.itertuples()])


def case_rows(scores: pd.DataFrame, links: pd.DataFrame, budget: float) -> pd.DataFrame:
    """From all rows of `trader_scores`, and `links.best_links`. The strongest case is first."""
    traders = scores.groupby("trader")
    cases = traders[["alerts", "large_orders", "small_orders", *_COUNTS]].sum().assign(
        first_date=traders.date.min(), last_date=traders.date.max(), days=traders.date.nunique(),
        symbols=traders.symbol.unique().map(sorted),
    )  # fmt: skip
    for size in ("large", "small"):
        filled = (scores[f"{size}_orders"] * scores[f"{size}_fill_rate"]).groupby(scores.trader).sum()
        cases[f"{size}_fill_rate"] = (filled / cases[f"{size}_orders"]).clip(upper=1)

    searched = len(scores[["symbol", "date"]].drop_duplicates())
    by_alerts = -np.log10(traders.p_value.min().clip(lower=C.least_p_value) * 2 * searched)
    own = links[links.placer == links.beneficiary].set_index("placer").drop(columns="beneficiary")
    own = own[own.score > by_alerts.reindex(own.index)]
    figures = own.reindex(cases.index).combine_first(cases[list(_COUNTS)].assign(score=by_alerts))
    cases = cases.drop(columns=list(_COUNTS)).join(figures).astype({"cycles": int, "cycles_with_fill": int})
    cases["basis"] = np.where(cases.index.isin(own.index), "fills", "alerts")
    cases = _judged(cases, budget).reset_index()
    cases["reason"] = [_trader_reason(case) for case in cases.itertuples()]
    return cases.sort_values(["score", "trader"], ascending=[False, True])
