"""The days' tests of `pair_test`, added up: for each placer and account, the best of several hypotheses.

A hypothesis is a level of pressure, one symbol or all of them, trades in the same symbol or in related ones,
and a run of dates, so that months of honest trading hide nothing. Its likelihood ratio is weighted to allow
for all that was tried:

    w     = 10^slack x the placer's share of the level's cycles / accounts that traded
    score = bounded(log10(ratio x w / (1 + w)))

A run that starts after the placer's first date is also divided by the number of their dates.

With no slack the weighted ratio is an e-value, and the best honest one is far smaller than Markov's
inequality allows. The slack is part of that gap, as measured on untouched days. It only lightens the
allowance, and never adds evidence. An account's trades against its own pressure need no search among
accounts, and have a smaller slack.
"""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa

from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.score import bounded

LEAST_SCORE = -1.0  # of a pair that is listed

# `scope` is a symbol, or null for all. Sums `to_*` run over a placer's or a pair's dates, up to the row's.
_LEVEL = "placer, related, least_pressure"
_PLACED = f"{_LEVEL}, scope"
_PLACED_SUMS = ("cycles", "withdrawn_size", "cycles_with_trade", "trades", "weight", "missed")
_PAIR_SUMS = ("cycles_with_fill", "traded_size", "share", "lift", "gained")


def _daily(table: str, keys: str, sums: tuple[str, ...], more: str = "") -> str:
    """Each date's sums in each scope, and their running sums."""
    running = ", ".join(f"sum({name}) OVER so_far AS to_{name}" for name in sums)
    return f"""
        SELECT *, {running} FROM (
            SELECT {keys}, date, {", ".join(f"sum({name}) AS {name}" for name in sums)} {more}
            FROM (SELECT *, evidence AS {sums[-1]}, unnest([symbol, NULL]) AS scope FROM {table}) GROUP BY ALL
        ) WINDOW so_far AS (PARTITION BY {keys} ORDER BY date)"""


def _same(keys: str, left: str, right: str) -> str:
    return " AND ".join(f"{left}.{key} IS NOT DISTINCT FROM {right}.{key}" for key in keys.split(", "))


_IN_RUN = ", ".join(
    f"to_{name} - if(late, arg_min(to_{name} - {name}, before) OVER so_far, 0) AS {name}"
    for name in (*_PLACED_SUMS, *_PAIR_SUMS)
)
_QUERY = f"""
    WITH days AS MATERIALIZED (
        SELECT *, count(*) OVER own AS dates, min(date) OVER own AS first_date,
            max(accounts) OVER own AS most_accounts,
            sum(weight) OVER own / sum(weight) OVER kind AS placer_share
        FROM ({_daily("placed", _PLACED, _PLACED_SUMS, ", max(accounts) AS accounts")})
        WINDOW own AS (PARTITION BY {_PLACED}),
            kind AS (PARTITION BY placer IS NULL, related, least_pressure, scope IS NULL)
    ), hits AS MATERIALIZED (
        SELECT f.*, d.* EXCLUDE ({_PLACED}, date),
            to_gained + to_missed - gained - missed + log10(dates) AS before  -- the cost of starting here
        FROM ({_daily("filled", f"{_PLACED}, beneficiary", _PAIR_SUMS)}) f
            JOIN days d ON {_same(f"{_PLACED}, date", "f", "d")}
    ), best AS (
        SELECT {_PLACED}, beneficiary, date AS to_date, min(before) OVER so_far < 0 AS late,
            if(late, arg_min(date, before) OVER so_far, first_date) AS from_date,
            if(placer = beneficiary, {10**C.own_slack}, {10**C.pair_slack} / most_accounts)
                * placer_share AS w,
            to_gained + to_missed - least(min(before) OVER so_far, 0) + log10(w / (1 + w)) AS score,
            {_IN_RUN}
        FROM hits WINDOW so_far AS (PARTITION BY {_PLACED}, beneficiary ORDER BY date)
    ), listed AS (
        FROM best WHERE score >= {LEAST_SCORE} OR placer = beneficiary
        QUALIFY row_number() OVER (
            PARTITION BY placer, beneficiary, least_pressure ORDER BY score DESC, related, scope, to_date
        ) = 1
    ), symbols AS (
        SELECT l.*, p.symbol AS placed_in, f.symbol IS NULL AS without_fill
        FROM listed l
            JOIN placed p ON {_same(_LEVEL, "l", "p")} AND p.date BETWEEN from_date AND to_date
                AND coalesce(scope, p.symbol) = p.symbol
            LEFT JOIN filled f ON {_same(f"{_LEVEL}, symbol, date", "p", "f")}
                AND f.beneficiary = l.beneficiary
    )
    SELECT * EXCLUDE (late, w, placed_in, without_fill),
        list(placed_in ORDER BY without_fill, placed_in) AS placed_in
    FROM (SELECT * EXCLUDE (without_fill), bool_and(without_fill) AS without_fill FROM symbols GROUP BY ALL)
    GROUP BY ALL"""


def best_links(placed: pa.Table, filled: pa.Table) -> pd.DataFrame:
    """From all rows of `placed_pressure` and `pair_fills`: a row for each pair, the strongest first."""
    # One thread adds in one order, so the same rows give the same digits.
    with duckdb.connect(config={"threads": 1, "enable_external_access": False}) as database:
        database.execute("SET enable_progress_bar = false")
        database.register("placed", placed)
        database.register("filled", filled)
        links = database.sql(_QUERY).to_arrow_table()
    types = [pa.int64() if pa.types.is_decimal(kind) else kind for kind in links.schema.types]
    links = links.cast(pa.schema(zip(links.column_names, types, strict=True))).to_pandas()
    links["score"] = bounded(links.score, 1.5 * links.least_pressure)
    links = links.sort_values(
        ["score", "beneficiary", "placer", "least_pressure"], ascending=[False, True, True, False]
    ).drop_duplicates(["placer", "beneficiary"])
    usual = (links.share / links.lift).clip(upper=1)
    missed = (1 - usual) ** (links.trades / links.cycles_with_trade)
    links = links.assign(
        fill_share=np.minimum(links.share / links.weight, 1),
        usual_fill_share=usual,
        expected_with_fill=links.cycles_with_trade * (1 - missed),
    )
    return links.drop(columns=["scope", "cycles_with_trade", "trades", "weight", "missed", *_PAIR_SUMS[2:]])
