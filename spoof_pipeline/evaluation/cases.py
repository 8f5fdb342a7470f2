"""Campaigns over ten days, judged by `trader_cases`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.evaluation.bench import DETECTION_STEPS, Bench, changed, leave_out_model
from spoof_pipeline.evaluation.planting import Owners, Planted, Tape, plant_weeks
from spoof_pipeline.evaluation.planting.weeks import WEEKS, shifted, twin
from spoof_pipeline.execution.memory import MemoryTables
from spoof_pipeline.settings.detection import SymbolGroup

DAYS = 10
KINDS = tuple(WEEKS)


class Weeks:
    """A bench's day as ten days in a row, beside a related symbol. Made-up owners are drawn anew for each."""

    def __init__(self, bench: Bench) -> None:
        self.bench, self._tapes = bench, (bench.tape, Tape(twin(bench.feed), bench.settings.book))
        self._owners = [[Owners(tape, day) for tape in self._tapes] for day in range(DAYS)]
        symbols = [tape.feed.info.day.symbol for tape in self._tapes]
        self._related = changed(bench.settings, "related", symbols=(SymbolGroup(together=tuple(symbols)),))

    def _cases(self, days: Sequence[Sequence[Planted]], trader: str) -> pd.DataFrame:
        settings = self._related if len(days[0]) > 1 else self.bench.settings
        tables = MemoryTables(
            shifted(owners.name(planted, number, trader).feed, number)
            for number, day in enumerate(days)
            for planted, owners in zip(day, self._owners[number], strict=False)
        )
        for steps in (PIPELINE.day_steps, PIPELINE.history_steps):
            for key in sorted(tables.feeds):
                leave_out_model(tables, key)
                tables.run(
                    [step for step in steps if step in DETECTION_STEPS], key, settings, check_large=False
                )
        tables.run(PIPELINE.home_steps, None, settings)
        return tables.frame("trader_cases")

    def trial(self, kind: str, seed: int) -> dict[str, Any]:
        """Whether the planted trader is flagged, their rank, and how many others are flagged."""
        trader = self.bench.owners.suspect(np.random.default_rng([seed, len(self.bench.feed.diffs)]))
        days = plant_weeks(*self._tapes, kind, DAYS, seed)
        cases = self._cases([day[:1] if kind == "lone-cycle" else day for day in days], trader)
        own = cases[cases.trader == trader]
        return {
            "symbol": self.bench.day.symbol,
            "kind": kind,
            "flagged": bool(own.flagged.any()),
            "rank": float((cases.score >= own.score.max()).sum()) if len(own) else np.inf,
            "others_flagged": int(cases.flagged.sum() - own.flagged.sum()),
        }
