"""Simulated days, and the method run on them in memory."""

import datetime as dt

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.execution.memory import MemoryTables
from spoof_pipeline.report.paper_figures import paper_figures
from spoof_pipeline.report.series_figures import MidPrices, Timeline
from spoof_pipeline.report.text import Clock
from spoof_pipeline.settings import Settings
from spoof_pipeline.simulation.market import MarketLaws, simulate_day

HOUR = MarketLaws(length_s=3600)
PRESETS = ["default", "paper"]


def days(count, market=HOUR, **more):
    return [simulate_day("SIM", dt.date(2024, 1, 8 + day), market, **more).feed for day in range(count)]


class Run:
    """The method's steps on the last of some days, or on day `at`."""

    def __init__(self, feeds, preset="default", at=-1, **sections):
        self.settings, self.tables = Settings.build(preset, **sections), MemoryTables(feeds)
        self.day = feeds[at].info.day
        for day in self.tables.feeds:
            self.tables.run(PIPELINE.day_steps, day, self.settings)
        self.tables.run([step for step in PIPELINE.steps if step.group == "model"], self.day, self.settings)
        (self.row,) = self.tables.stored["calibrated_parameters", self.day].to_pylist()
        self.indicators = self["monitoring_indicators"]

    def __getitem__(self, name):
        return self.tables.frame(name, self.day)

    def figures(self, row=None):
        day, row = self.tables.day(self.day), row or self.row
        timeline = Timeline.of(day, Clock("UTC"))
        mids = MidPrices.read(day, timeline, row["price_step"], row["depth"])
        return paper_figures(day, row, timeline, mids).figures
