"""Figures of the campaigns, the look-alikes, the false alerts and the cases."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from spoof_pipeline.evaluation.baselines import BASELINES
from spoof_pipeline.evaluation.bench import ANONYMOUS, NAMED
from spoof_pipeline.evaluation.figures import RIVAL, Figure, best_variant, by_symbol, rates, share
from spoof_pipeline.evaluation.planting import FIRST_NINE
from spoof_pipeline.evaluation.rules import RULES
from spoof_pipeline.evaluation.scoring import poisson_interval
from spoof_pipeline.evaluation.trials import ABLATION, STRICT_BUDGET, outcome_of

_TOP = 10  # the leads that an analyst might look at in a day


def _rival(table: str, name: str, rows: pd.DataFrame, judged: pd.DataFrame) -> Iterator[Figure]:
    """The one variant of one baseline that finds most of the `judged` rows. Its column says which."""
    if best := best_variant(judged, (*RULES, *BASELINES)):
        yield share(
            table, name, RIVAL + f": {best.partition(': ')[0]}" * bool(judged[best].any()), rows[best]
        )


def _kinds(table: str, rows: pd.DataFrame, outcome: str) -> Iterator[Figure]:
    nine = rows[rows.condition.isin(FIRST_NINE)]
    others = rows[~rows.condition.isin(FIRST_NINE)]
    for name, own in (
        *nine.groupby("condition", sort=False),
        ("first nine kinds", nine),
        *others.groupby("condition", sort=False),
    ):
        if len(own):
            yield from rates(table, name, own, outcome)
            yield from _rival(table, name, own, own)
    # Every baseline at once, each with its own false alarms, and the best picked for each kind afterwards.
    picked = [
        own[best] for _, own in nine.groupby("condition") if (best := best_variant(own, (*RULES, *BASELINES)))
    ]
    if picked:
        yield share(table, "first nine, best of each kind", RIVAL, pd.concat(picked))


def _disguises(rows: pd.DataFrame) -> Iterator[Figure]:
    for view, shown in rows.groupby("view", sort=False):
        found = shown.pivot_table(outcome_of("disguises", view), ["symbol", "condition", "run"], "disguise")
        for name in shown.disguise.unique():
            yield share("disguises", name or "plain", f"found, {view}", found[name].dropna())
            if name and len(kept := found[name][found[""] > 0].dropna()):
                yield share("disguises", name, f"of those found plain, {view}", kept)


def search_figures(searches: list[dict[str, Any]]) -> Iterator[Figure]:
    """From `search.search`."""
    for found in searches:
        for column in ("campaigns", "found plain", "found disguised"):
            yield Figure("search", found["name"], column, found[column], unit="count")
        yield Figure("search", found["name"], "pressure kept", found["pressure kept"])


def _ranks(rows: pd.DataFrame) -> Iterator[Figure]:
    for name, own in rows.groupby("condition", sort=False):
        yield Figure(
            "ranks", name, "median", float(np.quantile(own["rank"], 0.5, method="higher")), unit="count"
        )
        yield share("ranks", name, "first", own["rank"] == 1)
        yield share("ranks", name, f"in the first {_TOP}", own["rank"] <= _TOP)
        yield share("ranks", name, "is a cycle", np.isfinite(own["rank"]))


def _look_alikes(rows: pd.DataFrame, nine: pd.DataFrame) -> Iterator[Figure]:
    """Beside the baseline that is best over the first nine kinds."""
    for view, shown in rows.groupby("view", sort=False):
        for name, own in (*shown.groupby("condition", sort=False), ("all", shown)):
            label = name + ", named" * (view == NAMED)
            yield from rates("look-alikes", label, own, "alerted")
            yield share("look-alikes", label, "a careless rule", own.careless)
            yield from _rival("look-alikes", label, own, nine[nine.view == view])


def _ablation(campaigns: pd.DataFrame, untouched: pd.DataFrame) -> Iterator[Figure]:
    campaigns = campaigns[campaigns.group != "disguises"]
    rows = campaigns[campaigns.condition.isin(FIRST_NINE) | (campaigns.group == "look-alikes")]
    others = [name for name in untouched if name.startswith(ABLATION)]
    for column in ["", *others] if others else ():
        name = column.removeprefix(ABLATION) or "as set"
        for view in (ANONYMOUS, NAMED):
            for group, own in rows[rows.view == view].groupby("group", sort=False):
                label = "look-alikes" if group == "look-alikes" else "found"
                yield share("ablation", name, f"{label}, {view}", own[column or outcome_of(group, view)])
            if (untouched.view == view).any():
                alerts = untouched[column][untouched.view == view].sum()
                yield Figure("ablation", name, f"untouched, {view}", alerts, unit="count")


def campaign_figures(scored: pd.DataFrame, untouched: pd.DataFrame) -> Iterator[Figure]:
    """From `Examiner.trials` and `Examiner.false_alerts`."""
    if scored.empty:
        return
    campaigns = scored[scored["size"].isna()]
    for (group, view), rows in campaigns[~campaigns.group.isin(["look-alikes", "disguises"])].groupby(
        ["group", "view"]
    ):
        yield from _kinds(group, rows, outcome_of(group, view))
    yield from _disguises(campaigns[campaigns.group == "disguises"])
    yield from _ranks(campaigns[campaigns.group == "casebook"])
    yield from _look_alikes(
        scored[scored.group == "look-alikes"], campaigns[campaigns.condition.isin(FIRST_NINE)]
    )
    yield from _ablation(campaigns, untouched)


def false_alert_figures(untouched: pd.DataFrame) -> Iterator[Figure]:
    """Days that can raise no alert are counted apart, so that their hours do not lower a rate."""
    able = untouched.status == "ok"
    for view, shown in untouched[able].groupby("view", sort=False):
        for symbol, rows in by_symbol(shown):
            name, hours = f"{symbol}, {view}", rows.hours.sum()
            yield Figure("false-alerts", name, "days", len(rows), unit="count")
            yield Figure("false-alerts", name, "hours", hours, unit="rate")
            for column, suffix in (("", ""), ("strict", f" at a budget of {STRICT_BUDGET}")):
                alerts = int(rows[column].sum())
                low, high = poisson_interval(alerts)
                yield Figure("false-alerts", name, f"alerts{suffix}", alerts, unit="count")
                yield Figure(
                    "false-alerts",
                    name,
                    f"an hour{suffix}",
                    alerts / hours,
                    low / hours,
                    high / hours,
                    unit="rate",
                )
    if len(rest := untouched[~able]):
        for column, value, unit in (
            ("days", len(rest), "count"),
            ("hours", rest.hours.sum(), "rate"),
            ("alerts", rest[""].sum(), "count"),
        ):
            yield Figure("false-alerts", "too little trading for a threshold", column, value, unit=unit)


def case_figures(cases: pd.DataFrame) -> Iterator[Figure]:
    """From `Weeks.trial`."""
    for kind, rows in cases.groupby("kind", sort=False) if len(cases) else ():
        yield share("cases", kind, "flagged and first", rows.flagged & (rows["rank"] == 1))
        yield share("cases", kind, "flagged", rows.flagged)
        yield share("cases", kind, "first", rows["rank"] == 1)
        yield Figure("cases", kind, "trials", len(rows), unit="count")
        yield Figure("cases", kind, "others flagged, a trial", rows.others_flagged.mean(), unit="rate")


def pair_figures(trials: pd.DataFrame) -> Iterator[Figure]:
    """From `pair_trial`."""
    for view, rows in trials.groupby("view", sort=False) if len(trials) else ():
        parts = {"all four": rows, "those with 4 fills or more": rows[rows.fills >= 4]}
        for name, own in [*rows.groupby("kind", sort=False), *parts.items()]:
            yield from [share("pairs", name, view, own.flagged)] if len(own) else []
        yield Figure("pairs", "others flagged, a trial", view, rows.others_flagged.mean(), unit="rate")
