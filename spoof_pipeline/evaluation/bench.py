"""Run one day's planted copies through the ordinary pipeline, in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.detection.growing import stamps
from spoof_pipeline.diffs import FILL, SECOND, DayFeed, Diffs, MemoryFeed, SymbolDay
from spoof_pipeline.evaluation.planting import Owners, Planted, Tape, merge
from spoof_pipeline.execution.memory import MemoryTables
from spoof_pipeline.runner import Step
from spoof_pipeline.settings import Settings

# What the pipeline is shown of a feed.
ANONYMOUS, NO_IDS, NAMED, OWN_LOG = "no names", "no ids", "all named", "own log"

_MODEL_STEPS = [step for step in PIPELINE.symbol_day_steps if step.group == "model"]
DETECTION_STEPS = [step for step in PIPELINE.symbol_day_steps if step not in _MODEL_STEPS]


@dataclass(frozen=True)
class Outcome:
    """What the pipeline made of one feed."""

    alerts: pd.DataFrame
    orders: pd.DataFrame
    cycles: pa.Table
    indicators: pd.DataFrame  # empty unless the paper's model was fitted to this very feed


def first_rows(feed: DayFeed, limit: int) -> tuple[MemoryFeed, bool]:
    """The feed up to `limit` rows, and whether it had more. It is read to its end, to complete its info."""
    kept, rows = [], 0
    for chunk in feed:
        if rows < limit:
            kept.append(chunk[: limit - rows])
        rows += len(chunk)
    return MemoryFeed(feed.info, Diffs.concat(kept)), rows > limit


def day_to_plant(days: Sequence[MemoryFeed]) -> int:
    """Which of a symbol's days is the latest with at least half the fills of the busiest."""
    fills = np.array([np.count_nonzero(feed.diffs.kind == FILL) for feed in days])
    return int(np.flatnonzero(2 * fills >= fills.max())[-1])


def changed(settings: Settings, section: str, **values: Any) -> Settings:
    return settings.model_copy(update={section: getattr(settings, section).model_copy(update=values)})


def leave_out_model(tables: MemoryTables, day: SymbolDay) -> None:
    """Store the tables of the paper's model as empty. Fitting it would take most of a run's time."""
    tables.stored |= {
        (out.name, day): out.arrow.empty_table() for step in _MODEL_STEPS for out in step.outputs
    }


def _affected(names: set[str]) -> list[Step]:
    """The steps that read one of these settings, and those after them."""
    return [
        step
        for step in DETECTION_STEPS
        if any(names.intersection(before.settings) for before in PIPELINE.up_to(step))
    ]


class Bench:
    """One day to plant in. `earlier` days of its symbol stay untouched, and serve as its reference.

    The paper's model is fitted only where a run asks for it, or where it counts in the score.
    """

    def __init__(
        self, feed: MemoryFeed, settings: Settings | None = None, earlier: Sequence[MemoryFeed] = ()
    ) -> None:
        self.feed, self.settings, self.day = feed, settings or Settings(), feed.info.day
        count = self.settings.calibration.reference_days
        self._tables = tables = MemoryTables(earlier[-count:] if count else ())
        for day in tables.feeds:
            tables.run(PIPELINE.day_steps, day, self.settings, check_large=False)
        self.as_it_came = self.run(feed, with_model=True)
        self.status: str = tables.frame("alert_thresholds", self.day).status[0]  # `ok`, or why none can alert
        self.market_orders = tables.stored["market_orders", self.day].num_rows
        periods = tables.frame("trading_periods", self.day)
        self.hours = float((stamps(periods.end_time) - stamps(periods.start_time)).sum()) / (3600 * SECOND)

    @cached_property
    def tape(self) -> Tape:
        return Tape(self.feed, self.settings.book)

    @cached_property
    def owners(self) -> Owners:
        return Owners(self.tape)

    @cached_property
    def bare(self) -> Planted:
        """The day with nothing planted, but renumbered and without traders, as the planted ones are."""
        return merge(self.tape, [])

    def run(self, feed: MemoryFeed, with_model: bool = False) -> Outcome:
        self._tables.feeds[self.day] = feed
        if with_model or self.settings.alerts.imbalance_weight:
            return self._outcome(PIPELINE.symbol_day_steps, self.settings)
        leave_out_model(self._tables, self.day)
        return self._outcome(DETECTION_STEPS, self.settings)

    def rerun(self, **alert_settings: Any) -> Outcome:
        """The feed of the last run again, with other `[alerts]` settings."""
        steps = _affected({"alerts", *(f"alerts.{name}" for name in alert_settings)})
        return self._outcome(steps, changed(self.settings, "alerts", **alert_settings))

    def summed_up(self, table: str) -> pd.DataFrame:
        """A table over all days, as it is for the feed of the last run alone."""
        alone = MemoryTables([])
        alone.stored = {key: rows for key, rows in self._tables.stored.items() if key[1] == self.day}
        alone.run(PIPELINE.home_steps, None, self.settings)
        return alone.frame(table)

    def _outcome(self, steps: Sequence[Step], settings: Settings) -> Outcome:
        tables, day = self._tables, self.day
        tables.run(steps, day, settings, check_large=False)
        return Outcome(
            tables.frame("alerts", day),
            tables.frame("alert_orders", day),
            tables.stored["cycles", day].select(["score", "group_score", "placed_seqs"]),
            tables.frame("monitoring_indicators", day),
        )
