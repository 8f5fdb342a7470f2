"""The rows of `trader_scores`: what one symbol-day shows of each named trader."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book.traders import NOBODY, TraderNumbers
from spoof_pipeline.detection.pressure import LEVELS_OF_PRESSURE, shapes_of
from spoof_pipeline.diffs import Floats, Ints

HIDDEN_COLUMNS = ("trader", "passive", "size", "hidden_size")  # what is read of `fills`


def _ratio(above: np.ndarray, below: np.ndarray) -> Floats:
    return above / np.where(below > 0, below, np.nan)


def _habits(rows: pa.Table, owners: Ints, count: int, size: str) -> dict[str, np.ndarray]:
    """Each owner's orders of one size class, their fill rate and their lifetime."""
    orders = rows["orders"].to_numpy() * (rows["large"].to_numpy() == (size == "large"))
    total = np.bincount(owners, orders, count)
    filled = np.bincount(owners, rows["filled_orders"].to_numpy() * (orders > 0), count)
    logs = np.bincount(owners, orders * np.log(rows["lifetime_s"].to_numpy()), count)
    return {
        f"{size}_orders": total,
        f"{size}_fill_rate": _ratio(filled, total),
        f"{size}_lifetime_s": np.exp(_ratio(logs, total)),
    }


def trader_rows(
    shapes: pa.Table,
    pressure: pa.Table,
    scores: pa.Table,
    fills: pa.Table,
    habits: pa.Table,
    past: pa.Table,
    accused: Sequence[str | None],
    owners: Mapping[str, str],
) -> dict[str, Any]:
    """Every column but `p_value`. `past` is the `trader_habits` of the earlier reference days."""
    traders, fills = TraderNumbers(owners), fills.filter(pc.is_valid(fills["trader"]))
    pressure = pressure.filter(pc.is_valid(pressure["trader"]))
    scores = scores.filter(pc.is_valid(scores["trader_score"]))
    traded, today, earlier, placed = (traders.owners_of(t["trader"]) for t in (fills, habits, past, pressure))
    scored = traders.owners_of(shapes["trader"].take(scores["cycle_id"].to_numpy() - 1))
    named, count = traders.of(pa.array(accused, pa.string())), len(traders)
    at_level = pressure["pressure"].to_numpy()[:, None] >= LEVELS_OF_PRESSURE

    def by_level(values: Any) -> np.ndarray:
        return np.column_stack(
            [np.bincount(placed, own * np.nan_to_num(values), count) for own in at_level.T]
        )

    score, resting = np.zeros(count), fills["size"].to_numpy() * fills["passive"].to_numpy()
    np.maximum.at(score, scored, scores["trader_score"].to_numpy())
    before = _habits(past, earlier, count, "large")
    rows = {
        "score": score,
        "cycles": by_level(1)[:, -1],
        "cycles_with_fill": by_level(pressure["own_fill"].fill_null(False).to_numpy())[:, -1],
        "expected_with_fill": by_level(pressure["own_fill_chance"].to_numpy())[:, -1],
        "withdrawn_size": by_level(shapes_of(pressure, shapes)["size"].to_numpy())[:, -1],
        "level_cycles": by_level(1),
        "level_evidence": by_level(pressure["own_fill_evidence"].to_numpy()).astype(float),
        "alerts": np.bincount(named[named != NOBODY], minlength=count),
        **_habits(habits, today, count, "large"),
        **_habits(habits, today, count, "small"),
        **{f"earlier_{name}": before[name] for name in ("large_fill_rate", "large_lifetime_s")},
        "hidden_share": _ratio(
            np.bincount(traded, fills["hidden_size"].to_numpy(), count), np.bincount(traded, resting, count)
        ),
    }
    present = np.unique(np.concatenate([traded, today, placed]))
    present = present[pc.sort_indices(traders.names(present))]
    return {"trader": traders.names(present)} | {
        name: pa.FixedSizeListArray.from_arrays(own.ravel(), own.shape[1]) if own.ndim > 1 else own
        for name, own in ((name, values[present]) for name, values in rows.items())
    }
