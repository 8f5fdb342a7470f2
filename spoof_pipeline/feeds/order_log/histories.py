"""Order histories: tables whose rows say when the order was placed, and when it last changed."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import SECOND, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.table.cells import Cells, Faults, Mask, quoted
from spoof_pipeline.feeds.table.stamps import StampReader

_ZONE_STEP = 900 * SECOND  # stamps that are all multiples of this are dates
_MOSTLY = 0.9


def is_blank(column: Cells | pa.Array) -> Mask:
    if not isinstance(column, Cells):
        return column.is_null().to_numpy(zero_copy_only=False)
    return pc.match_substring_regex(column.strings(), r"^(0|-+)$").fill_null(True).to_numpy(False)


class SecondStamp:
    """Finds out, from a file's first rows, whether a second column of stamps makes it a history.

    It does if the earlier stamp stays the same through an order's rows. Otherwise the two are only the clocks
    of two systems.
    """

    def __init__(self, stamps: StampReader) -> None:
        self._stamps, self._field, self._is_settled = copy(stamps), "", False

    def read(
        self, columns: Mapping[str, Any], time: Ints, order: Ints, faults: Faults
    ) -> tuple[Ints, Ints] | None:
        """When each row's order was placed, and when it last changed. None if the table is no history."""
        if not self._is_settled and not faults.bad.all():
            fields = (field for field in ("updated_time", "placed_time", "date") if field in columns)
            self._field = next((f for f in fields if self._is_history(columns, f, time, order, faults)), "")
            self._is_settled = True
        if not self._field:
            return None
        column, (other, unread) = columns[self._field], self._other(columns, self._field, time, faults)
        if isinstance(column, Cells):
            faults.add(unread & ~is_blank(column), lambda row: f"{quoted(column.text(row))} is not a time")
        return (
            (time, np.maximum(other, time))
            if self._field == "updated_time"
            else (np.minimum(other, time), time)
        )

    def _other(self, columns: Mapping[str, Any], field: str, time: Ints, faults: Faults) -> tuple[Ints, Mask]:
        """A column's stamps, and which of them cannot be read. Those are taken from `time`."""
        own = faults.silent(is_blank(columns[field]))
        other = self._stamps.read(columns[field], None if field == "date" else columns.get("date"), own)
        return np.where(own.bad, time, other), own.bad

    def _is_history(
        self, columns: Mapping[str, Any], field: str, time: Ints, order: Ints, faults: Faults
    ) -> bool:
        if field == "date" and not pc.any(pc.match_substring(columns[field].array, ":")).as_py():
            return False
        try:
            other, unread = self._other(columns, field, time, faults)
        except InputError:
            if len(np.unique(order)) == len(order):  # with a row for each order, both stamps are needed
                raise
            return False
        placed, updated = (time, other) if field == "updated_time" else (other, time)
        rows = np.flatnonzero(~unread & ~faults.bad)
        rows = rows[np.lexsort((updated[rows], order[rows]))]
        placed, updated, order = placed[rows], updated[rows], order[rows]
        if not (placed % _ZONE_STEP).any() and (field == "date" or len(np.unique(order)) > 10):
            return False
        steps = (np.diff(order) == 0) & (np.diff(updated) > 0)
        stays = np.count_nonzero(np.diff(placed)[steps] == 0) >= _MOSTLY * steps.sum()
        return bool(len(rows) and stays and (placed <= updated + SECOND).mean() >= _MOSTLY)
