"""The queue as the desk and the overview list it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow.compute as pc

from spoof_pipeline.report import paths
from spoof_pipeline.report.headlines import item_headline
from spoof_pipeline.report.items import ORDERED_QUEUE, reading
from spoof_pipeline.report.render import render
from spoof_pipeline.report.text import Clock, nanoseconds, records
from spoof_pipeline.reviews.trail import Reviews
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.sql import Connection

Columns = dict[str, list[Any]]

_FOR_HEADLINES = ("subject", "raised", "end_time", "pattern", "pair", "basis", "cycles_with_fill")
_RAISED = f"""
    SELECT alert_id, if(subject = 'alert', coalesce(kind, 'repeated'), if(pair, 'pair', subject)) AS kind,
        symbol, coalesce(symbols, [symbol]) AS symbols, coalesce(date, last_date)::VARCHAR AS date,
        coalesce(date, first_date)::VARCHAR AS first_date, round(score, 2) AS score, per_day, side, cycles,
        withdrawn_size, estimated_gain, trader, placer, state, grown, coalesce(note, '') AS note,
        review_number, under, dismissed_like, dismissed_note, unsound IS NOT NULL AS unsound,
        coalesce(start_time, '1970-01-01') AS start_time, coalesce(timezone, 'UTC') AS timezone,
        {", ".join(_FOR_HEADLINES)}
    FROM {ORDERED_QUEUE} q
        LEFT JOIN (SELECT symbol, date, timezone FROM feed_summaries) USING (symbol, date)
        LEFT JOIN (SELECT symbol, date, unsound FROM data_quality) USING (symbol, date)
    WHERE raised AND ({{test}}) ORDER BY place"""


def queue_columns(connection: Connection, test: str = "true") -> Columns:
    """Every item that is raised and passes the SQL `test`, with its start on the exchange's clock."""
    rows = connection.sql(_RAISED.replace("{test}", test)).to_arrow_table()
    starts, wall = nanoseconds(rows["start_time"]), np.zeros(len(rows))
    names = {zone: Clock(zone).name for zone in rows["timezone"].unique().to_pylist()}
    for zone in names:
        own = pc.equal(rows["timezone"], zone).to_numpy()
        wall[own] = Clock(zone).wall_ms(starts[own])
    columns = rows.drop_columns(["start_time", *_FOR_HEADLINES]).to_pydict()
    stamps = wall.astype("M8[ms]").astype("M8[s]").astype(str).tolist()
    return columns | {
        "what": [item_headline(row) for row in records(rows)],
        "time": [symbol and stamp[11:] for symbol, stamp in zip(columns["symbol"], stamps, strict=True)],
        "timezone": [names[zone] for zone in columns["timezone"]],
    }


def symbol_folders(connection: Connection) -> list[tuple[str, str]]:
    symbols = connection.sql("SELECT DISTINCT symbol FROM data_quality ORDER BY symbol").fetchall()
    return [(symbol, paths.symbol_folder(symbol)) for (symbol,) in symbols]


def queue_page(home: Home) -> str:
    with reading(home) as connection:
        data = {"items": queue_columns(connection), "folders": symbol_folders(connection)}
    return render("queue.html", root="", data=data, notices=Reviews(home).read().problems)
