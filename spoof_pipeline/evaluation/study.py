"""One whole evaluation: what is measured on each symbol, and the figures of them all."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import pandas as pd

from spoof_pipeline.diffs import MemoryFeed
from spoof_pipeline.errors import UserError
from spoof_pipeline.evaluation import cases, pairs
from spoof_pipeline.evaluation.bench import ANONYMOUS, NAMED, NO_IDS, OWN_LOG, Bench, day_to_plant
from spoof_pipeline.evaluation.campaign_figures import (
    campaign_figures,
    case_figures,
    false_alert_figures,
    pair_figures,
    search_figures,
)
from spoof_pipeline.evaluation.conditions import CONDITIONS, DISGUISED, Condition
from spoof_pipeline.evaluation.episode_figures import episode_figures
from spoof_pipeline.evaluation.figures import TITLES, Figure
from spoof_pipeline.evaluation.planting.flips import Flip
from spoof_pipeline.evaluation.search import search
from spoof_pipeline.evaluation.trials import STRICT_BUDGET, Examiner
from spoof_pipeline.settings import Settings

AS_IT_CAME = "as it came"
_ABLATED = ("casebook", "traders", "look-alikes")


@dataclass
class Study:
    groups: Collection[str]
    episodes: int  # of each short pattern, on each symbol
    campaigns: int  # of each kind
    cases: int  # trials over ten days, of each kind
    seed: int = 0
    flips: Sequence[Sequence[Flip]] = ()
    days: list[dict[str, Any]] = field(default_factory=list)
    untouched: list[dict[str, Any]] = field(default_factory=list)
    scored: list[pd.DataFrame] = field(default_factory=list)
    weeks: list[dict[str, Any]] = field(default_factory=list)
    paired: list[dict[str, Any]] = field(default_factory=list)
    searches: list[dict[str, Any]] = field(default_factory=list)

    @property
    def conditions(self) -> list[Condition]:
        ablated = _ABLATED if "ablation" in self.groups else ()
        return [c for c in CONDITIONS if c.group in self.groups or (c.group in ablated and not c.recipe)]

    @property
    def steps(self) -> int:
        """How often `add` reports progress."""
        return (
            len(self.conditions)
            + len(cases.KINDS) * ("cases" in self.groups)
            + len(pairs.KINDS) * ("pairs" in self.groups)
            + len(DISGUISED) * ("search" in self.groups)
        )

    def _as_it_came(self, bench: Bench) -> None:
        self.untouched.append(
            {"symbol": bench.day.symbol, "view": AS_IT_CAME, "hours": bench.hours, "status": bench.status}
            | {"": len(bench.as_it_came.alerts), "strict": len(bench.rerun(budget=STRICT_BUDGET).alerts)}
        )

    def add(self, feeds: Sequence[MemoryFeed], settings: Settings, done: Callable[[], Any] = bool) -> str:
        """Measure one symbol, from its days in order. Return a line that says what was planted.

        Raises `UserError` if it has too little trading to plant in. Its false alerts count all the same.
        """
        chosen = day_to_plant(feeds)
        for number in range(len(feeds)) if "untouched" in self.groups else (chosen,):
            other = Bench(feeds[number], settings, feeds[:number])
            self._as_it_came(other)
            if number == chosen:
                bench = other
        if bench.status != "ok":
            raise UserError(f"{bench.day} can raise no alerts: {bench.status}")

        examiner = Examiner(bench, self.seed, "ablation" in self.groups, self.flips)
        views = [ANONYMOUS, NO_IDS]
        if bench.tape.has_ids:  # a trader's orders cannot be made up without them
            wanted = {condition.view for condition in self.conditions}
            views += [view for view in (NAMED, OWN_LOG) if view in wanted or "untouched" in self.groups]
        self.days.append(examiner.describe())
        self.untouched += examiner.false_alerts(views)

        planted, short = 0, []
        for condition in self.conditions:
            if condition.view in views:
                count = self.episodes if condition.recipe else self.campaigns
                rows = examiner.trials(condition, count)
                self.scored += [rows] * bool(len(rows))
                planted += len(rows)
                short += [condition.name] * (len(rows) < count)
            done()
        if "cases" in self.groups and bench.tape.has_ids:
            weeks = cases.Weeks(bench)
            for kind in cases.KINDS:
                self.weeks += [weeks.trial(kind, self.seed * self.cases + n) for n in range(self.cases)]
                done()
        for kind in pairs.KINDS if "pairs" in self.groups and bench.tape.has_ids else ():
            for view, run in product(pairs.PLACERS, range(self.campaigns)):
                self.paired += pairs.pair_trial(bench, kind, view, examiner.first_run + run)
            done()
        for kind, view in DISGUISED if "search" in self.groups and bench.tape.has_ids else ():
            self.searches.append(search(examiner, kind, view, self.campaigns))
            done()
        return (
            f"{bench.day}: {planted:,} episodes planted"
            + f"; too little room for: {'; '.join(dict.fromkeys(short))}" * bool(short)
            + "; none with traders, for want of order ids" * (not bench.tape.has_ids)
        )

    def figures(self) -> list[Figure]:
        """In the order of TITLES."""
        scored = pd.concat(self.scored, ignore_index=True) if self.scored else pd.DataFrame()
        untouched = pd.DataFrame(self.untouched)
        found = [
            *episode_figures(pd.DataFrame(self.days), scored),
            *false_alert_figures(untouched),
            *campaign_figures(scored, untouched),
            *search_figures(self.searches),
            *case_figures(pd.DataFrame(self.weeks)),
            *pair_figures(pd.DataFrame(self.paired)),
        ]
        return sorted(found, key=lambda figure: list(TITLES).index(figure.table))
