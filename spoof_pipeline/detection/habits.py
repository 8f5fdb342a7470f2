"""The rows of `trader_habits`: what became of each account's large orders, and of its small ones."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.growing import sides_of, times_of
from spoof_pipeline.detection.market import Market
from spoof_pipeline.diffs import SECOND

_SUMS = [(name, "sum") for name in ("orders", "filled_orders", "log_lifetime")]


def _summed(rows: pa.Table) -> pa.Table:
    sums = rows.group_by(["trader", "large"], use_threads=False).aggregate(_SUMS)
    return sums.rename_columns([name.removesuffix("_sum") for name in sums.column_names])


def habit_sums(orders: pa.Table, market: Market) -> pa.Table:
    """Of some rows of `orders`."""
    acted = pc.is_in(orders["reason"], pa.array(["cancelled", "reduced", "filled"]))
    names = ["trader", "side", "size", "filled_size", "start_time", "end_time"]
    orders = orders.select(names).filter(pc.and_(acted, orders["trader"].is_valid()))
    ends = times_of(orders["end_time"])
    depths, _ = market.scales(ends, sides_of(orders["side"]))
    rows = {
        "trader": orders["trader"],
        "large": orders["size"].to_numpy() >= C.smallest * depths,
        "orders": np.ones(len(orders), np.int64),
        "filled_orders": (orders["filled_size"].to_numpy() > 0).astype(np.int64),
        "log_lifetime": np.log((ends - times_of(orders["start_time"])) / SECOND + C.instant_s),
    }
    return _summed(pa.table(rows))


def habit_rows(sums: Sequence[pa.Table]) -> pa.Table:
    rows = _summed(pa.concat_tables(sums)).sort_by([("trader", "ascending"), ("large", "ascending")])
    lifetime = pc.exp(pc.divide(rows["log_lifetime"], rows["orders"]))
    return rows.drop_columns("log_lifetime").append_column("lifetime_s", lifetime)
