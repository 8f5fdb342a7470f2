"""A case: the evidence on a trader, or on a pair of accounts, over all days and symbols."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.report import leads
from spoof_pipeline.report.case_figures import Picture, picture
from spoof_pipeline.report.day_views import day_views
from spoof_pipeline.report.headlines import case_headline, headline
from spoof_pipeline.report.items import CASES
from spoof_pipeline.report.render import render
from spoof_pipeline.report.text import Clock, records
from spoof_pipeline.schemas.cycles import CYCLES
from spoof_pipeline.schemas.pressure import PRESSURE
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.sql import Connection, quoted

MAX_CYCLES = 20  # that a case lists, and that its bundle replays
_PICTURES = 3  # days that get one
_NEXT_HIGHEST = 5
# The cases that have a page in the report's folder. The desk shows any.
LISTED = f"""(
    FROM {CASES} QUALIFY flagged OR alert_id IN (SELECT alert_id FROM reviews)
        OR row_number() OVER (PARTITION BY flagged ORDER BY score DESC, alert_id) <= {_NEXT_HIGHEST}
            AND score > 0
)"""
_CASE = f"WITH c AS (FROM {CASES} WHERE alert_id = ?)"
# The symbol-days that the case's figures are the sums of.
_COUNTED = f"""{_CASE}
    SELECT p.symbol, p.date, timezone, unsound, p.cycles, p.withdrawn_size,
        coalesce(f.cycles_with_fill, 0) AS cycles_with_fill, coalesce(f.traded_size, 0) AS traded_size,
        p.evidence + coalesce(f.evidence, 0) AS evidence
    FROM c JOIN placed_pressure p ON p.placer IS NOT DISTINCT FROM c.placer AND p.related = c.related
            AND p.least_pressure = c.least_pressure AND p.date BETWEEN from_date AND to_date
            AND p.symbol IN (SELECT unnest(placed_in) FROM c)
        JOIN feed_summaries USING (symbol, date) JOIN data_quality USING (symbol, date)
        LEFT JOIN pair_fills f ON f.placer IS NOT DISTINCT FROM p.placer AND f.beneficiary = c.trader
            AND f.symbol = p.symbol AND f.date = p.date AND f.related = p.related
            AND f.least_pressure = p.least_pressure
    ORDER BY p.date, p.symbol"""
_SCORES = f"""{_CASE}
    SELECT s.*, timezone, unsound FROM trader_scores s
        JOIN feed_summaries USING (symbol, date) JOIN data_quality USING (symbol, date)
    WHERE trader = (SELECT coalesce(placer, trader) FROM c) ORDER BY date, symbol"""
_ALERTS = f"""{_CASE}
    SELECT alerts.*, coalesce(state, 'open') AS state
    FROM alerts LEFT JOIN (SELECT alert_id, state FROM reviews WHERE latest) USING (alert_id)
    WHERE trader = (SELECT placer FROM c) ORDER BY score DESC, alert_id"""

Row = dict[str, Any]


def day_of(row: Row) -> SymbolDay:
    return SymbolDay(row["symbol"], row["date"])


@dataclass(frozen=True)
class Case:
    row: Row  # of `items.CASES`
    counted: list[Row]  # see _COUNTED. There are none if its alerts made the score
    scores: list[Row]  # the placer's rows of `trader_scores`, or the trader's if there is no one placer
    alerts: list[Row]  # that name the placer

    @classmethod
    def read(cls, connection: Connection, case_id: str) -> Case | None:
        def rows(query: str) -> list[Row]:
            return records(connection.sql(query, params=[case_id]).to_arrow_table())

        found = rows(f"{_CASE} FROM c")
        return cls(found[0], rows(_COUNTED), rows(_SCORES), rows(_ALERTS)) if found else None

    @property
    def days(self) -> list[SymbolDay]:
        """A pair's are those that count. A trader's are all."""
        return [day_of(row) for row in (self.counted if self.row["pair"] else self.scores)]

    @property
    def placed(self) -> str:
        """The SQL test for the placer's cycles."""
        if self.row["placer"] is None:
            return f"trader IS DISTINCT FROM {quoted(self.row['trader'])}"
        return f"trader = {quoted(self.row['placer'])}"

    def _strongest_days(self) -> list[Row]:
        if self.counted:
            return sorted(self.counted, key=lambda row: -row["evidence"])
        return sorted(self.scores, key=lambda row: -row["score"])

    def best_cycles(self, home: Home) -> list[Row]:
        """Of those that count. `file` is the name of each one's replay in a bundle."""
        days = [day_of(row) for row in self._strongest_days()[: 2 * MAX_CYCLES]]
        large = f"SELECT symbol, date, cycle_id FROM pressure WHERE pressure >= {self.row['least_pressure']}"
        counts = f"(symbol, date, cycle_id) IN ({large})"
        with day_views(home, days, CYCLES, PRESSURE) as views:
            test = f"{self.placed} AND {counts if self.counted else 'excuse IS NULL'}"
            found = leads.best(views, test, MAX_CYCLES)
        return [cycle | {"file": f"cycle-{at:02}.html"} for at, cycle in enumerate(found, 1)]

    def pictures(self, home: Home) -> list[Picture]:
        days = self._strongest_days()[:_PICTURES]
        drawn = (picture(home, day_of(row), Clock(row["timezone"]), self.row, self.placed) for row in days)
        return [one for one in drawn if one]

    def page(self, home: Home, cycles: list[Row], bundled: bool = False) -> str:
        """`with_reviews` completes it. A `bundled` page links to the replays beside it, and not the desk."""
        every, pictures = [*self.counted, *self.scores], self.pictures(home)
        return render(
            "case.html",
            root="" if bundled else "../", case=self.row, title=case_headline(self.row), counted=self.counted,
            scores=self.scores, alerts=self.alerts, headline=headline, cycles=cycles, bundled=bundled,
            address=leads.address, day_of=day_of,
            clocks={day_of(row): Clock(row["timezone"]) for row in every},
            unsound=sorted({day_of(row) for row in every if row["unsound"]}), pictures=pictures,
            data={"figures": {f"day-{at}": one.figure for at, one in enumerate(pictures)}},
        )  # fmt: skip
