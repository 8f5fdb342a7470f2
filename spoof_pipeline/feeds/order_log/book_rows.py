"""What the visible book showed of a log's orders."""

from __future__ import annotations

from typing import Any

import numpy as np

from spoof_pipeline.compiled import kernel, part, record
from spoof_pipeline.diffs import ADD, ADJUST, CANCEL, FILL, HIDDEN, SNAPSHOT
from spoof_pipeline.feeds.order_log.chains import Records
from spoof_pipeline.feeds.order_log.events import trade_prices
from spoof_pipeline.feeds.order_log.states import KNOWN, PLACE, TRADE

ROW = record("event order time kind side price change size")
_NOTHING = -1


def book_rows(events: Records, taken: Any) -> Records:
    """ROWs as in `Diffs`, order by order. `taken` marks the trades in which the order was the aggressor.

    An order shows what is left after those. One from before the log comes in as a SNAPSHOT row.
    """
    rows = np.zeros(2 * len(events), ROW)
    rows = rows[: _show(events, taken, rows)]
    for name in ("order", "time", "side"):
        rows[name] = events[name][rows["event"]]
    hidden = rows["kind"] == HIDDEN
    rows["price"][hidden] = trade_prices(events[rows["event"][hidden]])
    return rows


@part
def _put(rows: Records, count: int, event: int, kind: int, price: int, change: int, size: int) -> int:
    row = rows[count]
    row.event, row.kind, row.price, row.change, row.size = event, kind, price, change, size
    return count + 1 if change or size else count


@kernel
def _show(events: Records, taken: Any, rows: Records) -> int:
    count = level = shown = was_open = 0
    due = _NOTHING  # the kind of row with which the order is about to enter the book
    for at in range(len(events)):
        event = events[at]
        if at == 0 or event.order != events[at - 1].order:
            shown, was_open, due = 0, 0, _NOTHING
        full = event.open if event.display < 0 else min(event.display, event.open)
        if event.kind == TRADE and not taken[at]:
            removed = min(shown, event.traded)
            count = _put(rows, count, at, FILL if shown else HIDDEN, level, -removed, event.traded)
            shown, due = shown - removed, ADJUST  # an iceberg shows its next part
        elif event.kind == PLACE:
            loses_place = event.price != level or (event.open > was_open and full > shown)
            kept = 0 if loses_place else min(shown, full)
            count = _put(rows, count, at, CANCEL, level, kept - shown, 0)
            shown, due = kept, ADD
        elif event.kind == KNOWN:
            due = SNAPSHOT
        elif due == _NOTHING:
            kept = full if shown and event.display < 0 else min(shown, full)
            count = _put(rows, count, at, ADJUST, level, kept - shown, 0)
            shown, due = kept, ADJUST
        was_open = event.open
        if at + 1 < len(events) and events[at + 1].order == event.order:
            after = events[at + 1]
            is_killed = taken[at] and after.kind == PLACE and after.open == 0 and after.time == event.time
            if not shown and (taken[at + 1] or is_killed):
                continue
        if not shown and due != _NOTHING:
            level, shown = event.price, full
            count = _put(rows, count, at, due, level, shown, 0)
        due = _NOTHING
    return count
