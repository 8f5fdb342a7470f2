"""The rows of `cycles`: every cycle of a day with its evidence, ranked whether or not it alerts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from spoof_pipeline.calibration.cycle_effects import ShownOrders, cycle_effects
from spoof_pipeline.calibration.result import Calibration
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.growing import sides_of
from spoof_pipeline.detection.pressure import offsets, reductions, shown_pressure, size_to_depth
from spoof_pipeline.detection.usual import Usual
from spoof_pipeline.diffs import CHUNK_ROWS
from spoof_pipeline.schemas.cycles import SHAPE

ORDER_COLUMNS = ("cycle_id", "placed_seq", "cancelled_seq", "size", "distance")  # of `withdrawals`


def evidence_columns(
    shapes: pa.Table, pressure: pa.Table, scores: pa.Table, usual: Usual, alerts: Mapping[int, str]
) -> dict[str, Any]:
    """The columns that need a reference period. `alerts` gives the alert of each cycle that has one."""

    def spread(rows: pa.Table, name: str, elsewhere: Any) -> np.ndarray:
        values = np.full(len(shapes), elsewhere)
        values[rows["cycle_id"].to_numpy() - 1] = rows[name].to_numpy()
        return values

    factors = reductions(shapes, *offsets(shapes))
    every = np.array(list(factors.values()))
    sizes = spread(pressure, "pressure", shown_pressure(shapes, usual.scale) * every.prod(axis=0))
    per_hour = usual.per_hour(sizes, shapes["in_auction"].to_numpy())
    per_hour *= C.smallest / np.clip(sizes, 1e-9, C.smallest)  # so that the smallest are ranked too
    ratio, group = spread(pressure, "own_fill_ratio", np.nan), spread(scores, "score", 0.0)
    listed = pa.table(
        {"cycle_id": pa.array(alerts, pa.int64()), "id": pa.array(alerts.values(), pa.string())}
    )
    return {
        "excuse": pa.array(list(factors)).take(pa.array(every.argmin(axis=0), mask=every.min(axis=0) > 0.5)),
        "size_to_depth": size_to_depth(shapes, usual.scale),
        "usual_per_hour": per_hour,
        "own_fill_ratio": ratio,
        "group_score": group,
        "score": -np.log10(per_hour) + np.log10(np.nan_to_num(ratio, nan=1)) + group,
        "alert_id": pa.array(spread(listed, "id", None), pa.string()),
    }


def cycle_rows(
    shapes: pa.Table,
    orders: pa.Table,
    evidence: dict[str, Any],
    calibration: Calibration | None,
    traded: float,
) -> Iterator[dict[str, Any]]:
    """`orders` has ORDER_COLUMNS, and `traded` is the size on which the model's gain is reckoned."""
    ids = orders["cycle_id"].to_numpy()
    for first in range(0, len(shapes), CHUNK_ROWS):
        own = shapes[first : first + CHUNK_ROWS]
        edges = ids.searchsorted(np.arange(first, first + len(own) + 1) + 1)
        part = orders[int(edges[0]) : int(edges[-1])]
        shown = ShownOrders(
            part["cycle_id"].to_numpy() - first - 1, part["size"].to_numpy(), part["distance"].to_numpy()
        )
        shift, gain = cycle_effects(calibration, sides_of(own["side"]), np.full(len(own), traded), shown)
        size, best = own["size"].to_numpy(), own["best_size"].to_numpy()
        starts = (edges - edges[0]).astype(np.int32)
        yield {
            **{column.name: own[column.name] for column in SHAPE},
            "size_to_depth": size / own["recent_depth"].to_numpy(),
            "size_to_best": size / np.where(best > 0, best, np.nan),
            "imbalance_shift": shift,
            "expected_gain": gain,
            "placed_seqs": pa.ListArray.from_arrays(starts, part["placed_seq"].combine_chunks()),
            "cancelled_seqs": pa.ListArray.from_arrays(starts, part["cancelled_seq"].combine_chunks()),
            **{name: values[first : first + len(own)] for name, values in evidence.items()},
        }
