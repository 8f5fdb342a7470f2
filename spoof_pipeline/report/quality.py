"""Which rows of `data_quality` deserve a warning, and its words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from spoof_pipeline.report.text import duration
from spoof_pipeline.util.naming import count

# Any of these is worth a look. Cancels of orders older than the file, snapshots and closed hours are not.
_COUNTS = {
    "bad_rows": ("malformed row", "skipped"),
    "gaps": ("gap", "in the feed's sequence"),
    "oversized_changes": ("removal", "larger than what rested"),
    "reused_order_ids": ("order id", "reused"),
    "disordered_rows": ("row", "stamped out of order"),
    "lost_trades": ("trade", "missing from the feed"),
    "quotes_missed": ("row", "with other best prices than the feed's own"),
    "stale_levels": ("stale level", "dropped"),
}
_SET_ASIDE = {
    "gap_s": "after lost messages",
    "crossed_s": "as crossed",
    "one_sided_s": "for an empty side",
    "halted_s": "as halted",
    "silent_s": "as silent",
}
_NOTABLE_SHARE = 0.01  # of the time in trading, or of the diffs
_NUMBERS = (*_COUNTS, *_SET_ASIDE, "trading_s", "unknown_orders", "diffs")
COLUMNS = (*_NUMBERS, "unsound", "own_orders_warning")


def warnings_of(quality: pa.Table) -> list[str]:
    """For each row, its warnings as one sentence. Empty if it has none."""
    values: Mapping[str, Any] = {name: quality[name].fill_null(0).to_numpy() for name in _NUMBERS}
    found = [
        [f"the book is unsound and raises no alerts, as {why}"] if why else []
        for why in quality["unsound"].to_pylist()
    ]
    for row in np.flatnonzero(values["trading_s"] == 0):
        found[row].append("no continuous trading")
    for name, (noun, rest) in _COUNTS.items():
        for row in np.flatnonzero(values[name]):
            found[row].append(f"{count(values[name][row], noun)} {rest}")
    for row in np.flatnonzero(values["unknown_orders"] > _NOTABLE_SHARE * values["diffs"]):
        found[row].append(f"{count(values['unknown_orders'][row], 'row')} on orders older than the feed")
    for name, why in _SET_ASIDE.items():
        for row in np.flatnonzero(values[name] > _NOTABLE_SHARE * values["trading_s"]):
            found[row].append(f"{duration(values[name][row])} set aside {why}")
    for parts, warning in zip(found, quality["own_orders_warning"].to_pylist(), strict=True):
        parts += [warning.rstrip(".")] if warning else []
    return ["; ".join(parts) for parts in found]
