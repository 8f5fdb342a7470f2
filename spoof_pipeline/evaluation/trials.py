"""Plant a day again and again, and score the pipeline and the baselines on each copy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any, get_args

import numpy as np
import pandas as pd

from spoof_pipeline.detection.growing import stamps
from spoof_pipeline.diffs import SECOND, MemoryFeed
from spoof_pipeline.evaluation import rules
from spoof_pipeline.evaluation.baselines import Baselines, Scores
from spoof_pipeline.evaluation.bench import ANONYMOUS, NAMED, NO_IDS, OWN_LOG, Bench, Outcome
from spoof_pipeline.evaluation.conditions import Condition
from spoof_pipeline.evaluation.planting import (
    DISGUISES,
    FIRST_NINE,
    HONEST,
    Planted,
    Recipe,
    plant,
    plant_campaign,
)
from spoof_pipeline.evaluation.planting.flips import Flip
from spoof_pipeline.evaluation.scoring import covered, cycle_ranks, score, stray_alerts
from spoof_pipeline.own_orders.drop_copy import log_of
from spoof_pipeline.own_orders.store import with_own_orders
from spoof_pipeline.settings.detection import Evidence

ACCOUNTS = 12  # in a firm's own log
STRICT_BUDGET = 0.05
ABLATION = "ablation: "  # starts the name of a column that holds an outcome under other evidence
WASSERSTEIN = "other weight"  # names the outcome with the Wasserstein evidence switched on, or off
_WEIGHT = 0.5  # that switches it on
_OFFSET_MS = 1, 20  # how far the log's clock is off, either way
_JITTER = SECOND // 2000  # and how far each of its stamps strays from that
_RUNS = 1 << 20  # a seed's runs draw from a block of this many numbers; the last few train the baselines
_LESSONS = 6
_EMPTY_RUNS = 3  # a condition is given up when this many feeds in a row had no room for it


def outcome_of(group: str, view: str) -> str:
    """The column of `scoring.score` by which a campaign, or a `headline` episode, is judged."""
    by_view = {NAMED: "accused", OWN_LOG: "identified"}.get(view, "caught")
    return {"look-alikes": "alerted", "headline": "found"}.get(group, by_view)


class Examiner:
    """With `ablates`, campaigns are also scored with other evidence. `flips` are real days to replay."""

    def __init__(
        self,
        bench: Bench,
        seed: int = 0,
        ablates: bool = False,
        flips: Sequence[Sequence[Flip]] = (),
    ) -> None:
        self.bench, self.seed, self.ablates, self.flips = bench, seed, ablates, flips
        self.first_run = seed * _RUNS
        self._untouched: dict[str, dict[str, Outcome]] = {}

    def show(self, planted: Planted, view: str, run: int = 0, paired: bool = False) -> Planted:
        """The planted feed as the pipeline gets it. If `paired`, a run has one trader under any disguise."""
        if view == ANONYMOUS:
            return planted
        if view == NO_IDS:
            return planted.without_ids()
        owners, rng = self.bench.owners, np.random.default_rng([run, len(planted.rows)])
        named = owners.name(planted, run, owners.suspect(np.random.default_rng(run)) if paired else ())
        if view == NAMED:
            return named
        trader = named.episodes.trader[0] if len(named.episodes) else owners.suspect(rng)
        offset = int(rng.choice([-1, 1]) * rng.uniform(*_OFFSET_MS) * SECOND / 1000)
        log = log_of(named.feed, owners.firm(trader, ACCOUNTS, rng), offset, _JITTER, run)
        (joined,), _ = with_own_orders([planted.feed], log, self.bench.settings.feed)
        return replace(named, feed=MemoryFeed.load(joined))

    def _run(self, feed: MemoryFeed, ablate: bool, with_model: bool = False) -> dict[str, Outcome]:
        """Under the empty name, with the settings as they are. Under the others, with one change each."""
        bench, alerts = self.bench, self.bench.settings.alerts
        outcomes = {"": bench.run(feed, with_model)}
        if with_model:
            outcomes[WASSERSTEIN] = bench.rerun(imbalance_weight=0.0 if alerts.imbalance_weight else _WEIGHT)
        for kind in get_args(Evidence) if ablate and self.ablates else ():
            if kind not in alerts.ignore:
                outcomes[f"{ABLATION}without {kind}"] = bench.rerun(ignore=(*alerts.ignore, kind))
        return outcomes

    def untouched(self, view: str) -> dict[str, Outcome]:
        if view not in self._untouched:
            self._untouched[view] = self._run(
                self.show(self.bench.bare, view).feed, view in (ANONYMOUS, NAMED), view == ANONYMOUS
            )
            self._untouched[view]["strict"] = self.bench.rerun(budget=STRICT_BUDGET)
        return self._untouched[view]

    def describe(self) -> dict[str, Any]:
        """The day with nothing planted: its alerts, and what the paper's rule flags as published."""
        bench, alerts = self.bench, self.untouched(ANONYMOUS)[""].alerts
        indicators = bench.as_it_came.indicators
        return {
            "symbol": bench.day.symbol,
            "date": bench.day.date,
            "minutes": 60 * bench.hours,
            "market_orders": bench.market_orders,
            "alerts": len(alerts),
            "cover": covered(stamps(alerts.start_time), stamps(alerts.end_time), bench.tape.periods),
            "alerts_no_ids": len(self.untouched(NO_IDS)[""].alerts),
            "weighted": bool(bench.settings.alerts.imbalance_weight),
            WASSERSTEIN: len(self.untouched(ANONYMOUS)[WASSERSTEIN].alerts),
            "windows": len(indicators),
            "crossings": int(indicators.crossing.sum()),
        }

    def false_alerts(self, views: Sequence[str]) -> list[dict[str, Any]]:
        """For each view, the untouched day's alerts: under "", "strict" and each ablation's name."""
        return [
            {"symbol": self.bench.day.symbol, "view": view, "hours": self.bench.hours, "status": "ok"}
            | {name: len(outcome.alerts) for name, outcome in self.untouched(view).items()}
            for view in views
        ]

    @cached_property
    def _signals(self) -> tuple[Baselines, Scores]:
        tape, recipes = (
            self.bench.tape,
            [Recipe(way, size) for way in ("taker", "passive") for size in (1, 0.5)],
        )
        lessons = [plant(tape, recipes[n % len(recipes)], _RUNS - 1 - n) for n in range(_LESSONS)]
        signals = Baselines(tape, lessons, self.bench.settings.monitoring.crossing_run)
        return signals, signals.scores(tape.diffs, self.bench.as_it_came.indicators)

    @cached_property
    def _leads(self) -> dict[tuple[str, str], rules.Leads]:
        bare = self.bench.bare
        return rules.leads(self.show(bare, NAMED) if self.bench.tape.has_ids else bare, self.bench.tape)

    def _rivals(self, planted: Planted, view: str, indicators: pd.DataFrame) -> pd.DataFrame:
        """With as many false alarms as the pipeline raised; in the columns that start with +, one more."""
        episodes, allowed = planted.episodes, len(self.untouched(view)[""].alerts)
        leads = rules.leads(planted, self.bench.tape)
        signals, untouched = self._signals
        scores = signals.scores(planted.feed.diffs, indicators) if view == ANONYMOUS else {}
        columns = {"careless": rules.careless(leads, len(episodes))}
        for prefix, alarms in (("", allowed), ("+", allowed + 1)):
            columns |= signals.finds(scores, untouched, alarms, episodes).add_prefix(prefix).to_dict("series")
            for key, own in leads.items():
                columns[prefix + ": ".join(key)] = rules.finds(own, self._leads[key], alarms, len(episodes))
        return pd.DataFrame(columns)

    def trial(self, planted: Planted, condition: Condition) -> pd.DataFrame:
        """A row for each episode: see `scoring.score`, and `_rivals` for the baselines."""
        group, name, _, view, _ = condition
        with_model = group == "headline" or (group == "casebook" and name in FIRST_NINE and self.ablates)
        before, full = self.untouched(view), view in (ANONYMOUS, NAMED) and group != "disguises"
        outcomes = self._run(planted.feed, full and name in (*FIRST_NINE, *HONEST), with_model)
        outcome = outcomes.pop("")
        rows = score(planted, outcome.alerts, outcome.orders, before[""].alerts)
        rows["rank"] = cycle_ranks(planted, outcome.cycles)
        # What belongs to the whole feed is shared out, so that sums over episodes are right.
        rows["stray_alerts"] = stray_alerts(planted, outcome.alerts) / len(rows)
        rows["market_orders"] = self.bench.market_orders / len(rows)
        for label, other in outcomes.items():
            rows[label] = score(planted, other.alerts, other.orders, before[label].alerts)[
                outcome_of(group, view)
            ]
        if group == "headline":
            crossings = stamps(outcome.indicators.time[outcome.indicators.crossing])
            rows["crossed"] = crossings.searchsorted(rows.end, "right") > crossings.searchsorted(rows.start)
        if full and group not in ("patterns", "variations"):
            indicators = outcome.indicators if group == "headline" else pd.DataFrame()
            rows = rows.join(self._rivals(planted, view, indicators))
        return rows

    def _plant(self, condition: Condition, run: int) -> Planted:
        if condition.recipe:
            return plant(self.bench.tape, condition.recipe, run)
        rng = np.random.default_rng([run, len(self.bench.feed.diffs)])
        flip_day = self.flips[int(rng.integers(len(self.flips)))] if self.flips else None
        return plant_campaign(
            self.bench.tape, condition.name, run, flip_day, DISGUISES.get(condition.disguise)
        )

    def trials(self, condition: Condition, wanted: int) -> pd.DataFrame:
        """Plant the day afresh until this many episodes are scored, or it proves to have no room for them."""
        scored: list[pd.DataFrame] = []
        empty = 0
        for run in count(self.first_run):
            if sum(map(len, scored)) >= wanted or empty == _EMPTY_RUNS:
                break
            planted = self._plant(condition, run)
            empty = (empty + 1) * planted.episodes.empty
            if not empty:
                shown = self.show(planted, condition.view, run, condition.group == "disguises")
                scored.append(self.trial(shown, condition).assign(run=run))
        group, name, recipe, view, disguise = condition
        return (pd.concat(scored, ignore_index=True) if scored else pd.DataFrame()).assign(
            symbol=self.bench.day.symbol,
            group=group,
            condition=name,
            view=view,
            disguise=disguise,
            size=recipe.size if recipe else np.nan,
        )
