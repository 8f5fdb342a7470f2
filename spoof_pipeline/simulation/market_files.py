"""Simulated days as files: the diff CSV or Parquet, and the truth beside them."""

from __future__ import annotations

import datetime as dt
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from spoof_pipeline.diffs import NO_ID, PRICE_SCALE, SECOND, DayFeed, Diffs, FeedInfo, SymbolDay
from spoof_pipeline.errors import InputError
from spoof_pipeline.simulation.market import Simulation
from spoof_pipeline.util.atomic import replacing, write_text

TRUTH_FILE = ".truth.json"  # hidden, so that a run on the folder passes over it
SIDES = pa.array(["Buy", "Sell"])
REASONS = pa.array(["Booked", "Cancelled", "Traded"])


def file_name(day: SymbolDay, suffix: str) -> str:
    """A name for any symbol that is neither hidden nor a path."""
    return f"{quote(day.symbol, safe='').replace('.', '%2E')}_{day.date}_simulated.{suffix}"


def _stamps_as_text(time: np.ndarray, timezone: str) -> pa.Array:
    """Local time with its offset. Arrow's own formatting of zoned stamps is several times slower."""
    first = dt.datetime.fromtimestamp(time[0] // SECOND, ZoneInfo(timezone))
    offset = first.utcoffset() or dt.timedelta()
    local = pa.array(time + int(offset.total_seconds()) * SECOND, pa.timestamp("ns")).cast(pa.string())
    return pc.binary_join_element_wise(local, first.isoformat()[-6:], "")


def _table(diffs: Diffs, info: FeedInfo, text: bool) -> pa.Table:
    prices, where = np.unique(diffs.price, return_inverse=True)
    columns = {
        "time": _stamps_as_text(diffs.time, info.timezone)
        if text
        else pa.array(diffs.time, pa.timestamp("ns", info.timezone)),
        "symbol": pa.repeat(info.day.symbol, len(diffs)),
        "side": SIDES.take(diffs.side),
        "price": pa.array(prices / PRICE_SCALE).cast(pa.string() if text else pa.float64()).take(where),
        "book_change": diffs.change,
        "reason": REASONS.take(diffs.kind),
        "order_id": diffs.order_id,
        "other_order_id": pa.array(diffs.other_order_id, mask=diffs.other_order_id == NO_ID),
    }
    if diffs.trader is not None:
        columns |= {"trader": diffs.trader, "other_trader": diffs.other_trader}
    return pa.table(columns)


def write_diffs(feed: DayFeed, path: Path) -> int:
    """Stream a simulated feed to a `.csv` or `.parquet` file, which appears whole. Returns its rows."""
    text, rows = path.suffix != ".parquet", 0
    quoting = "needed" if set(feed.info.day.symbol) & set(',"\r\n') else "none"
    options = csv.WriteOptions(batch_size=1 << 14, quoting_style=quoting, quoting_header="none")
    writer = None
    with replacing(path, durable=False) as partial:
        for diffs in feed:
            if not len(diffs):
                continue
            table = _table(diffs, feed.info, text)
            if writer is None:
                writer = (
                    csv.CSVWriter(partial, table.schema, write_options=options)
                    if text
                    else parquet.ParquetWriter(partial, table.schema)
                )
            writer.write_table(table)
            rows += len(diffs)
        if writer is not None:
            writer.close()
    return rows


def _truth(simulation: Simulation, rows: int) -> dict[str, Any]:
    def stamp(time: int) -> str:
        return f"{np.datetime64(time, 'ns')}Z"

    return {
        "symbol": simulation.info.day.symbol,
        "date": str(simulation.info.day.date),
        "rows": rows,
        "seed": simulation.seed,
        "market": asdict(simulation.market) | {"dp_plus": simulation.market.dp_plus.tolist()},
        "episodes": [
            asdict(episode) | {"start_time": stamp(episode.start_time), "end_time": stamp(episode.end_time)}
            for episode in simulation.episodes
        ],
    }


def write_day(simulation: Simulation, folder: Path, suffix: str = "csv") -> tuple[Path, int]:
    """Write a day into a folder, and enter it in the folder's truth file. Returns its path and its rows."""
    folder.mkdir(parents=True, exist_ok=True)
    truth_path, truth = folder / TRUTH_FILE, {}
    if truth_path.exists():
        try:
            truth = dict(json.loads(truth_path.read_bytes()))
        except (ValueError, TypeError):
            raise InputError(truth_path, "not a truth file; move it, or choose another folder") from None
    path = folder / file_name(simulation.info.day, suffix)
    rows = write_diffs(simulation, path)
    truth[path.name] = _truth(simulation, rows)
    write_text(truth_path, json.dumps(truth, indent=1) + "\n")
    return path, rows
