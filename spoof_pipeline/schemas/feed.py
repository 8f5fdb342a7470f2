"""The tables that hold a feed, and their conversion from and to `Diffs` and `FeedInfo`."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spoof_pipeline import diffs as d
from spoof_pipeline.schemas.table import BOOL, FLOAT, INT, TEXT, TIME, Column, Table

# The keys of `FeedInfo.counts`. Each is a column of `data_quality`.
FEED_COUNTS = {
    "bad_rows": "Malformed rows that were skipped, on request.",
    "unknown_orders": "Cancels and fills of orders older than the feed, which left the book alone.",
    "oversized_changes": "Removals of more than was resting, cut down to what was.",
    "reused_order_ids": "Orders placed under the id of one that was still resting.",
    "duplicate_rows": "Rows that another file had given already.",
    "stale_updates": "Updates older than the snapshot that they came with.",
    "disordered_rows": "Rows stamped earlier than the row before them.",
    "wild_stamps": "Stamps far from those on both sides, which took the stamp before them.",
    "mended_rows": "Events that the feed reported twice or out of turn, and that were put right.",
    "trades_beyond_hours": "Trades that showed the market open when its calendar calls it closed.",
    "gaps": "Breaks in the feed's sequence.",
    "snapshots": "Times that the whole book was replaced.",
    "lost_trades": "Trades that the feed's trade ids skip. No drop in size around them is called a cancel.",
    "quotes_checked": "Rows at which the feed states its own best prices.",
    "quotes_missed": "Those at which the rebuilt book has other best prices.",
}


def _decode(column: str, names: tuple[str, ...]) -> str:
    return f"{list(names)}[{column} + 1]"


_SHOWN_AS_STORED = (
    Column("source_row", INT, "Row or record of the source file, from 1.", low=0),
    Column("settled", BOOL, "False inside one message of the venue, where the book must not be read."),
    Column("trader", TEXT, "Owner of the resting order, where the feed names one.", nullable=True),
    Column("other_trader", TEXT, "Owner of the aggressor, where the feed names one.", nullable=True),
    Column("price_nanos", INT, "The exact price, in billionths."),
    Column("change_units", INT, "The exact book change, in units of 10^-size_decimals."),
    Column("size_decimals", pa.int8(), "Decimal places of this day's sizes.", low=0, high=18),
)
_SEQ = Column("seq", INT, "Position in the day, from 1.", low=1)
_TIME = Column("time", TIME, "When it happened, UTC.")
_UNIT = "pow(10, size_decimals)"


def _changes_fit_their_kind(t: pd.DataFrame) -> pd.Series:
    adds = t.kind == d.ADD
    return (t.kind >= d.ADJUST) | (adds & (t.change_units >= 0)) | (~adds & (t.change_units <= 0))


RAW_DIFFS = Table(
    "raw_diffs",
    "One row is a change to the book, or a trade. The book is the running sum of `book_change`.",
    (
        _SEQ,
        _TIME,
        Column("kind", pa.int8(), "Code of the reason.", low=0, high=len(d.REASON_NAMES) - 1),
        Column("side_code", pa.int8(), "Code of the side.", low=d.BID, high=d.NO_SIDE),
        Column("size_units", INT, "The exact quantity traded.", low=0),
        Column("order_number", INT, "The order's id, or its hash."),
        Column("other_order_number", INT, "The aggressor's id, or its hash."),
        Column("order_label", TEXT, "The order's id, where it is not a plain number.", nullable=True),
        *_SHOWN_AS_STORED,
    ),
    {
        "rows are in order": lambda t: t.seq.is_monotonic_increasing and t.time.is_monotonic_increasing,
        "a change has a side": lambda t: not ((t.side_code == d.NO_SIDE) & (t.change_units != 0)).any(),
        "orders add volume; cancels and trades do not": _changes_fit_their_kind,
    },
    per_event=True,
    view=(
        _SEQ,
        _TIME,
        Column("side", TEXT, "Side of the resting order.", sql=_decode("side_code", d.SIDE_NAMES)),
        Column("price", FLOAT, "The level that changed, or a hidden trade's price.", sql="price_nanos / 1e9"),
        Column("book_change", FLOAT, "Signed change of the level's size.", sql=f"change_units / {_UNIT}"),
        Column("reason", TEXT, f"One of: {', '.join(d.REASON_NAMES)}.", sql=_decode("kind", d.REASON_NAMES)),
        Column("traded_size", FLOAT, "Quantity traded; 0 unless a trade.", sql=f"size_units / {_UNIT}"),
        Column("order_id", TEXT, "The resting order.", True,
               sql=f"coalesce(order_label, nullif(order_number, {d.NO_ID})::VARCHAR)"),
        Column("other_order_id", TEXT, "The aggressor; a negative hash of an id in text.", True,
               sql=f"nullif(other_order_number, {d.NO_ID})::VARCHAR"),
        *_SHOWN_AS_STORED,
    ),
)  # fmt: skip

FEED_SUMMARIES = Table(
    "feed_summaries",
    "One row is a symbol-day's feed: what was recognised, and which files it came from.",
    (
        Column("format", TEXT, "The feed's format."),
        Column("timezone", TEXT, "The exchange's time zone."),
        Column("tick", FLOAT, "Smallest price increment; 0 if the day has no price.", low=0),
        Column("size_decimals", INT, "Decimal places of sizes.", low=0),
        Column("session_bounds", pa.list_(TIME), "Open, close, open, close... of continuous trading.", True),
        Column("source_files", pa.list_(TEXT), "Names of the files read."),
        Column("source_hashes", pa.list_(TEXT), "SHA-256 of each."),
        Column("counts", TEXT, "What the reader skipped or repaired, as JSON. See `data_quality`."),
    ),
    {"every file has a hash": lambda t: t.source_files.map(len) == t.source_hashes.map(len)},
)

_STORED_AS = {
    "side": "side_code",
    "price": "price_nanos",
    "change": "change_units",
    "size": "size_units",
    "order_id": "order_number",
    "other_order_id": "other_order_number",
}
_TEXT_FIELDS = ("order_label", "trader", "other_trader")
_NUMBER_FIELDS = (*d.DiffArrays._fields, "source_row")
# The stored columns that make up `Diffs`, and those that are enough to rebuild the book.
DIFF_COLUMNS = tuple(_STORED_AS.get(name, name) for name in (*_NUMBER_FIELDS, *_TEXT_FIELDS))
BOOK_COLUMNS = ("time", "kind", "side_code", "price_nanos", "change_units", "settled")


def diffs_to_rows(diffs: d.Diffs, first_seq: int, size_decimals: int) -> dict[str, Any]:
    rows = {_STORED_AS.get(name, name): getattr(diffs, name) for name in (*_NUMBER_FIELDS, *_TEXT_FIELDS)}
    rows["seq"] = np.arange(first_seq, first_seq + len(diffs))
    rows["size_decimals"] = np.full(len(diffs), size_decimals, np.int8)
    return rows


def diffs_from_rows(batch: pa.RecordBatch) -> d.Diffs:
    """Stored rows as `Diffs`. Columns that were not read are zero."""
    columns: dict[str, Any] = {}
    for name in _NUMBER_FIELDS:
        stored = _STORED_AS.get(name, name)
        if stored in batch.schema.names:
            values = batch[stored].to_numpy(zero_copy_only=False)
            # Numba compiles a kernel again for read-only arrays, which is what Arrow hands out.
            columns[name] = np.require(values.view(np.int64) if name == "time" else values, requirements="W")
        else:
            columns[name] = np.zeros(len(batch), np.bool_ if name == "settled" else np.int64)
    for name in _TEXT_FIELDS:
        if name in batch.schema.names and batch[name].null_count < len(batch):
            columns[name] = batch[name]
    return d.Diffs(**columns)


def info_to_row(info: d.FeedInfo) -> dict[str, Any]:
    return {
        "format": info.format,
        "timezone": info.timezone,
        "tick": info.tick / d.PRICE_SCALE,
        "size_decimals": info.size_decimals,
        "session_bounds": None if info.sessions is None else [t for span in info.sessions for t in span],
        "source_files": [name for name, _ in info.sources],
        "source_hashes": [digest for _, digest in info.sources],
        "counts": json.dumps({name: int(count) for name, count in info.counts.items()}, sort_keys=True),
    }


def info_from_table(day: d.SymbolDay, table: pa.Table) -> d.FeedInfo:
    bounds = table["session_bounds"].cast(pa.list_(INT))[0].as_py()
    row = table.drop_columns("session_bounds").to_pylist()[0]
    return d.FeedInfo(
        day,
        row["format"],
        row["timezone"],
        round(row["tick"] * d.PRICE_SCALE),
        row["size_decimals"],
        None if bounds is None else tuple(zip(bounds[::2], bounds[1::2], strict=True)),
        tuple(zip(row["source_files"], row["source_hashes"], strict=True)),
        json.loads(row["counts"]),
    )
