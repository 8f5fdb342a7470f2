"""Rows of `cycles` as leads: the best ones, their orders, and their story in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import urlencode

import pandas as pd

from spoof_pipeline.diffs import SECOND
from spoof_pipeline.report import paths
from spoof_pipeline.report.replay import cycles_of, order_frame
from spoof_pipeline.report.text import duration, number, records
from spoof_pipeline.storage.sql import Connection, quoted
from spoof_pipeline.util.naming import count

OF_A_DAY = 10  # leads that its page lists
MAX_CYCLES = 20  # that a moment's page draws
FIRST_SEQ = "list_min(placed_seqs)"  # names a cycle within its day

Row = dict[str, Any]


def best(views: Connection, test: str, most: int) -> list[Row]:
    """The cycles that pass the SQL `test` and score highest. `lead` is each one's first row."""
    query = f"""SELECT *, {FIRST_SEQ} AS lead FROM cycles WHERE {test}
        ORDER BY score DESC, size_to_depth DESC, date, lead LIMIT {most}"""
    return records(views.sql(query).to_arrow_table())


def address(cycle: Mapping[str, Any]) -> str:
    return paths.desk_address(
        f"{paths.MOMENT}?{urlencode({k: cycle[k] for k in ('symbol', 'date', 'lead')})}"
    )


def story(cycle: Mapping[str, Any]) -> str:
    owner = "" if cycle["trader"] is None else f" of trader {cycle['trader']}"
    filled = f"{cycle['filled_share']:.0%} filled" if cycle["filled_share"] >= 0.005 else "unfilled"
    return (
        f"{count(cycle['orders'], cycle['side'] + ' order')}{owner} showed up to {number(cycle['size'])} "
        f"({number(cycle['size_to_depth'], 2)} times the usual depth of five levels) within "
        f"{duration((cycle['end_time'] - cycle['start_time']) / SECOND)}, and left {filled}."
    ) + (f" Most of its pressure is discounted: {cycle['excuse']}." if cycle["excuse"] else "")


class Within(NamedTuple):
    cycles: pd.DataFrame  # the best, as `cycles_of` gives them, and with their rows' evidence
    orders: pd.DataFrame  # theirs
    every: int  # how many cycles there are


def _orders(views: Connection, chosen: list[Row]) -> pd.DataFrame:
    numbers = {cycle["cycle_id"]: cycle["cycle"] for cycle in chosen}
    rows = views.sql(f"FROM withdrawals WHERE cycle_id IN ({', '.join(map(str, [0, *numbers]))})")
    orders = order_frame(rows.to_arrow_table())
    return orders.assign(cycle=orders["cycle_id"].map(numbers).astype("int64"))


def within(
    views: Connection, first: int, last: int, trader: str | None, lead: Mapping[str, Any] | None
) -> Within:
    """The cycles active between two rows, numbered in time. The `lead` is among them in any case.

    Hundreds of large orders just rest through any minute. Of those, only the ones in an alert count.
    """
    acts = f"len(list_filter(placed_seqs || cancelled_seqs, lambda seq: seq BETWEEN {first} AND {last})) > 0"
    test = (
        f"{FIRST_SEQ} <= {last} AND list_max(cancelled_seqs) >= {first} AND (alert_id IS NOT NULL OR {acts})"
    )
    test += "" if trader is None else f" AND trader = {quoted(trader)}"
    [(every,)] = views.sql(f"SELECT count(*) FROM cycles WHERE {test}").fetchall()
    found = {
        cycle["lead"]: dict(cycle) for cycle in [*best(views, test, MAX_CYCLES), *([lead] if lead else [])]
    }
    chosen = [found[first] | {"cycle": at} for at, first in enumerate(sorted(found), 1)]
    orders = _orders(views, chosen)
    evidence = pd.DataFrame(chosen, columns=["cycle", "lead", "score", "trader", "alert_id", "excuse"])
    return Within(cycles_of(orders).merge(evidence.astype({"cycle": "int64"})), orders, every)
