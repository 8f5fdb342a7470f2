"""A trader's case: their evidence over all days and symbols."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spoof_pipeline.detection.traders import AT_LEVEL, LEVELS
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.report import figures as f
from spoof_pipeline.report import leads
from spoof_pipeline.report.alert_page import headline
from spoof_pipeline.report.day_views import day_views
from spoof_pipeline.report.items import CASES
from spoof_pipeline.report.render import render
from spoof_pipeline.report.text import Clock, records
from spoof_pipeline.schemas.cycles import CYCLES
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.sql import Connection, quoted

MAX_CYCLES = 20  # that a case lists, and that its bundle replays
_NEXT_HIGHEST = 5
# The cases that have a page in the report's folder. The desk shows any.
LISTED = f"""(
    FROM {CASES} QUALIFY flagged OR alert_id IN (SELECT alert_id FROM reviews)
        OR row_number() OVER (PARTITION BY flagged ORDER BY score DESC, trader) <= {_NEXT_HIGHEST}
            AND score > 0
)"""

Row = dict[str, Any]


def _at_level(day: Row, pressure: float | None) -> Row:
    """A row of `trader_scores` with the counts that the case rests on. Earlier releases stored none."""
    if pressure is None or day["level_cycles_with_fill"] is None:
        return day
    level = int(np.abs(LEVELS - pressure).argmin())
    return day | {name: day[f"level_{name}"][level] for name in AT_LEVEL}


@dataclass(frozen=True)
class Case:
    row: Row  # of `trader_cases`, with its id
    scores: list[Row]  # its rows of `trader_scores`, in order of date
    alerts: list[Row]  # that name the trader

    @classmethod
    def read(cls, connection: Connection, case_id: str) -> Case | None:
        def rows(query: str, value: str) -> list[Row]:
            return records(connection.sql(query, params=[value]).to_arrow_table())

        if not (found := rows(f"FROM {CASES} WHERE alert_id = ?", case_id)):
            return None
        scores = """SELECT s.*, timezone, unsound FROM trader_scores s
            JOIN feed_summaries USING (symbol, date) JOIN data_quality USING (symbol, date)
            WHERE trader = ? ORDER BY date, symbol"""
        alerts = """SELECT alerts.*, coalesce(state, 'open') AS state
            FROM alerts LEFT JOIN (SELECT alert_id, state FROM reviews WHERE latest) USING (alert_id)
            WHERE trader = ? ORDER BY score DESC, alert_id"""
        days = [_at_level(row, found[0]["least_pressure"]) for row in rows(scores, found[0]["trader"])]
        return cls(found[0], days, rows(alerts, found[0]["trader"]))

    @property
    def days(self) -> list[SymbolDay]:
        return [SymbolDay(row["symbol"], row["date"]) for row in self.scores]

    def best_cycles(self, home: Home) -> list[Row]:
        """Of the days that weigh most. `file` is the name of each one's replay in a bundle."""
        heaviest = sorted(self.scores, key=lambda row: (-row["cycles_with_fill"], -row["score"]))[
            : 2 * MAX_CYCLES
        ]
        with day_views(home, [SymbolDay(row["symbol"], row["date"]) for row in heaviest], CYCLES) as views:
            found = leads.best(views, f"trader = {quoted(self.row['trader'])} AND excuse IS NULL", MAX_CYCLES)
        return [cycle | {"file": f"cycle-{at:02}.html"} for at, cycle in enumerate(found, 1)]

    def page(self, cycles: list[Row], bundled: bool = False) -> str:
        """`with_reviews` completes it. A `bundled` page links to the replays beside it, and not the desk."""
        clocks = {day: Clock(row["timezone"]) for day, row in zip(self.days, self.scores, strict=True)}
        return render(
            "case.html",
            root="" if bundled else "../", case=self.row, days=list(zip(self.days, self.scores, strict=True)),
            alerts=self.alerts, headline=headline, cycles=cycles, bundled=bundled, address=leads.address,
            clocks=clocks, data={"figures": {"days": self._figure()}},
        )  # fmt: skip

    def _figure(self) -> f.Figure:
        dates, at = np.unique([str(row["date"]) for row in self.scores], return_inverse=True)

        def running(name: str) -> list[float]:
            return f.listed(np.cumsum(np.bincount(at, [row[name] for row in self.scores])))

        lines = (
            ("cycles", "Cycles", f.GREY, "solid"),
            ("cycles_with_fill", "With an own fill on the other side", f.ORANGE, "solid"),
            ("expected_with_fill", "As chance would have it", f.BLUE, "dash"),
        )
        traces = [
            f.line(dates.tolist(), running(name), label, colour, dash=dash, mode="lines+markers")
            for name, label, colour, dash in lines
        ]
        x = f.axis("Trading date", type="category", nticks=12)
        return f.figure(traces, x, f.axis("Cycles so far", rangemode="tozero"))
