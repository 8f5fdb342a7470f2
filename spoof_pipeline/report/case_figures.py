"""A case's picture: the placer's pressure through one day, with the trader's own buys and sells on it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spoof_pipeline.diffs import SECOND, Floats, Ints, SymbolDay
from spoof_pipeline.report import figures as f
from spoof_pipeline.report.day_views import day_views
from spoof_pipeline.report.text import Clock
from spoof_pipeline.schemas.orders import FILLS
from spoof_pipeline.schemas.pressure import PRESSURE
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.sql import quoted

_MAX_POINTS = 4000  # of a line, or of one kind of mark
_AFTER = SECOND // 100  # a trade this soon after a cancel still met its pressure
_MARGIN = 30 * SECOND


class Picture(NamedTuple):
    day: SymbolDay
    figure: f.Figure
    against: int  # the trader's orders that traded against pressure that counts
    along: int  # with it
    others: int  # at other times


def accounts_of(home: Home, days: list[SymbolDay], trader: str) -> str:
    """The trader's name and accounts, as an SQL list."""
    grouped = {one for day in days for one in home.settings(day).related.accounts.get(trader, ())}
    return ", ".join(map(quoted, sorted({trader, *grouped})))


def _fills(home: Home, day: SymbolDay, case: Mapping[str, Any]) -> tuple[Ints, Ints]:
    """Each of the trader's orders at its first fill: the time, and 1 for a buy or -1 for a sell."""
    symbols = home.settings(day).related.symbols_of(day.symbol) if case["related"] else {day.symbol: False}
    turned = ", ".join(["NULL", *(quoted(symbol) for symbol, opposite in symbols.items() if opposite)])
    with day_views(home, [SymbolDay(symbol, day.date) for symbol in symbols], FILLS) as views:
        rows = views.sql(
            f"""SELECT epoch_ns(time) AS time,
                if((side = 'buy') != list_contains([{turned}], symbol), 1, -1) AS sign
            FROM fills WHERE first AND trader IN ({accounts_of(home, [day], case["trader"])}) ORDER BY time"""
        ).to_arrow_table()
    return rows["time"].to_numpy(), rows["sign"].to_numpy()


def _steps(starts: Ints, ends: Ints, sizes: Floats) -> tuple[Ints, Floats]:
    """The times at which the sum of these spans' sizes changes, and the sum from each on."""
    times = np.concatenate([starts, ends])
    order = np.argsort(times, kind="stable")
    return times[order], np.cumsum(np.concatenate([sizes, -sizes])[order]).round(6)


def _marks(
    clock: Clock, times: Ints, heights: Floats, name: str, symbol: Any, colour: str, size: int
) -> f.Trace:
    step = len(times) // _MAX_POINTS + 1
    marker = {"symbol": list(symbol[::step]), "color": colour, "size": size, "line": {"width": 0}}
    x, y = f.times(clock, times[::step]), f.rough(heights[::step])
    return {"x": x, "y": y, "name": name, "mode": "markers", "marker": marker}


def picture(home: Home, day: SymbolDay, clock: Clock, case: Mapping[str, Any], placed: str) -> Picture | None:
    """`case` is a row of `items.CASES`, and `placed` the SQL test for its cycles. None without any."""
    with day_views(home, [day], PRESSURE) as views:
        cycles = views.sql(
            f"""SELECT epoch_ns(start_time), epoch_ns(end_time), if(side = 'buy', pressure, -pressure)
            FROM pressure WHERE {placed} AND pressure >= {case["least_pressure"] or 0.1}"""
        ).to_arrow_table()
    if not len(cycles):
        return None
    starts, ends, sizes = (column.to_numpy() for column in cycles.columns)
    times, pressure = _steps(starts, ends + _AFTER, sizes)
    traded, signs = _fills(home, day, case)
    met = np.append(0, pressure)[times.searchsorted(traded, "right")]
    against, along = met * signs < 0, met * signs > 0

    margin = max(_MARGIN, (times[-1] - times[0]) // 20)
    span = np.array([times[0] - margin, times[-1] + margin])
    drawn = f.peak_rows((times - times[0]) // ((span[1] - span[0]) // (_MAX_POINTS // 4)), pressure)
    x, y = np.r_[span[0], times[drawn], span[1]], np.r_[0, pressure[drawn], 0]
    line = f.line(
        f.times(clock, x), f.rough(y), "Pressure", f.BLUE, 1.2, fill="tozeroy", fillcolor=f.BLUE_WASH
    )
    line["line"]["shape"] = "hv"
    shapes = np.where(signs > 0, "triangle-up", "triangle-down")
    marks = [
        _marks(clock, traded[own], met[own], name, shapes[own], colour, size)
        for own, name, colour, size in (
            (~against, "Their other trades", f.GREY, 7),
            (against, "Traded against the pressure", f.ORANGE, 11),
        )
    ]
    shown = clock.wall_ms(span).astype("M8[ms]").astype(str).tolist()
    y_axis = f.axis("Pressure (+ bids, - offers)")
    figure = f.figure([line, *marks], f.time_axis(clock, range=shown), y_axis, showlegend=True)
    return Picture(day, figure, int(against.sum()), int(along.sum()), int((met == 0).sum()))
