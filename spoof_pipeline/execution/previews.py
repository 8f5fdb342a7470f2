"""What the UI shows of a stored partition, as plain values that a worker can send."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from functools import cache
from typing import Any

import duckdb
import pyarrow as pa

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.report.paths import DESK_PORT, day_path, desk_address
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.relations import selected
from spoof_pipeline.storage.sql import OFFLINE
from spoof_pipeline.util.files import read_json

DESK_NOTE = "desk.json"
_PREVIEW_ROWS = 5
_CELL_CHARACTERS = 60


class Markdown(str):
    pass


class Link(str):
    pass


def desk_link(home: Home, page: str = "") -> Link:
    """A page at the desk, on the port that `ui` last served it on. The queue is the empty path."""
    return Link(desk_address(page, read_json(home.state / DESK_NOTE).get("port", DESK_PORT)))


@cache
def _reader() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config=OFFLINE | {"threads": 1})


def _cell(value: Any) -> str:
    """Users' text must not turn into Markdown."""
    if isinstance(value, list):
        value = ", ".join(f"{item:.3g}" if isinstance(item, float) else str(item) for item in value)
    text = "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
    text = text if len(text) <= _CELL_CHARACTERS else text[:_CELL_CHARACTERS] + "…"
    return re.sub(r"[^\w .,…]|_", lambda found: f"&#{ord(found[0])};", text)


def _as_sql_shows(table: Table, rows: pa.Table) -> pa.Table:
    if not any(column.sql for column in table.view or ()):
        return rows.select([column.name for column in table.view]) if table.view else rows
    with _reader().cursor() as cursor:
        return cursor.from_arrow(rows).select(selected(replace(table, partitioned=False))).to_arrow_table()


def partition_metadata(home: Home, table: Table, day: SymbolDay | None, outcome: str) -> dict[str, Any]:
    """The metadata of one partition. A table of one row a day shows each of its values."""
    stamp = home.store.stamp(table, day)
    metadata: dict[str, Any] = {"dagster/partition_row_count": stamp["rows"], "rows": stamp["rows"]}
    metadata |= {"outcome": outcome, "desk": desk_link(home, day_path(day) if day else "")}
    if stamp["reference_dates"]:
        metadata["earlier_days_offered"] = ", ".join(stamp["reference_dates"])
    if stamp.get("related_symbols"):
        metadata["related_symbols"] = ", ".join(stamp["related_symbols"])
    if not stamp["rows"]:
        return metadata
    shown = _as_sql_shows(table, home.store.first_rows(table, day, _PREVIEW_ROWS))
    names, rows = shown.column_names, [tuple(row.values()) for row in shown.to_pylist()]
    lines = [names, ["---"] * len(names), *([_cell(value) for value in row] for row in rows)]
    metadata["preview"] = Markdown("\n".join(f"| {' | '.join(line)} |" for line in lines))
    if stamp["rows"] == 1 and not table.per_event:
        for name, value in zip(names, rows[0], strict=True):
            if isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
                metadata.setdefault(name, value)
            elif isinstance(value, list) and len(value) <= 100:
                metadata[name] = ", ".join(f"{v:.4g}" if isinstance(v, float) else str(v) for v in value)
    return metadata
