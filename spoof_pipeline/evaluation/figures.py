"""Figures with intervals, and those as tables to read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pandas as pd

from spoof_pipeline.evaluation.scoring import wilson

TITLES = {
    "untouched": "Untouched data",
    "false-alerts": "Alerts with nothing planted",
    "casebook": "Campaigns with an alert in which most orders are planted, without traders' names",
    "traders": "The same, with every trader named: the alert must also name the planted one",
    "own-orders": "Campaigns whose trader is named, from an own-order log of a dozen accounts",
    "no-ids": "Campaigns with an alert in which most orders are planted, without order ids",
    "disguises": "The same campaigns under each disguise",
    "search": "The disguise that escaped best with half of the pressure at its fills, on new campaigns",
    "ranks": "The rank in `cycles` of a campaign's best cycle, without names",
    "cases": "One trader over ten days, in `trader_cases`",
    "pairs": "Campaigns flagged in `trader_pairs` after one day, where others place the fakes",
    "recall": "Planted episodes found",
    "evidence": "In the episodes found: delay, and the orders named",
    "look-alikes": "Planted look-alikes that raised an alert",
    "baselines": "Against the baselines, at an equal number of false alarms (taker and passive)",
    "looser-baselines": "The same, with each baseline allowed one false alarm more",
    "wasserstein": "With and without the Wasserstein evidence",
    "ablation": "Without each kind of evidence: the first nine kinds, look-alikes and untouched alerts",
}
RIVAL = "best baseline"  # a column of this name goes on to say which, and a table shows that in the cell


class Figure(NamedTuple):
    table: str
    row: str
    column: str
    value: float
    low: float | None = None  # a 95% interval; for a delay, the quartiles
    high: float | None = None
    episodes: int | None = None
    unit: str = "share"

    def __str__(self) -> str:
        if self.unit == "share" and self.low is not None and self.high is not None:
            return f"{self.value:.0%} ({100 * self.low:.0f}-{100 * self.high:.0f})"
        if self.unit == "s":
            return f"{self.value:.0f} s ({self.low:.0f}-{self.high:.0f})"
        if self.unit == "rate" and self.low is not None:
            return f"{self.value:.2f} ({self.low:.2f}-{self.high:.2f})"
        return format(self.value, {"share": ".1%", "rate": ".2f", "count": ",.0f"}[self.unit])


def share(table: str, row: str, column: str, outcomes: pd.Series) -> Figure:
    hits, count = int(outcomes.sum()), len(outcomes)
    return Figure(table, row, column, hits / count, *wilson(hits, count), count)


def by_symbol(rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    symbols = list(rows.groupby("symbol"))
    return symbols if len(symbols) == 1 else [*symbols, ("all symbols", rows)]


def rates(table: str, name: str, rows: pd.DataFrame, outcome: str) -> Iterator[Figure]:
    for symbol, own in by_symbol(rows):
        yield share(table, name, symbol, own[outcome])
    yield Figure(table, name, "episodes", len(rows), unit="count")


def best_variant(rows: pd.DataFrame, baselines: Iterable[str], prefix: str = "") -> str | None:
    """The column of these baselines that alarms in most of the rows. It must have been run on all of them."""
    starts = tuple(f"{prefix}{baseline}: " for baseline in baselines)
    columns = [name for name in rows if name.startswith(starts) and rows[name].notna().all()]
    return str(rows[columns].astype(bool).sum().idxmax()) if columns and len(rows) else None


def tables(found: list[Figure]) -> Iterator[tuple[str, list[str], list[list[str]]]]:
    """Each table's title, column names and rows of text."""
    for table, title in TITLES.items():
        rows: dict[str, dict[str, str]] = {}
        for figure in found:
            if figure.table == table:
                column, _, which = (
                    figure.column.partition(": ")
                    if figure.column.startswith(RIVAL)
                    else (figure.column, "", "")
                )
                rows.setdefault(figure.row, {})[column] = f"{figure} {which}".rstrip()
        widest_first = sorted(rows.values(), key=len, reverse=True)
        columns = list(dict.fromkeys(column for cells in widest_first for column in cells))
        if rows:
            yield (
                title,
                ["", *columns],
                [[name, *(row.get(c, "") for c in columns)] for name, row in rows.items()],
            )
