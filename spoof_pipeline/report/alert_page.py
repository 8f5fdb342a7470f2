"""An alert's page: its story, the replay of the book, its orders, and why it scored."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import Ints
from spoof_pipeline.report import figures as f
from spoof_pipeline.report.headlines import headline
from spoof_pipeline.report.origin import Origin
from spoof_pipeline.report.render import render
from spoof_pipeline.report.replay import Script, cycles_of, order_frame, replays, scenes_of, trade_seqs
from spoof_pipeline.report.text import Clock, nanoseconds, records
from spoof_pipeline.runner import Day
from spoof_pipeline.schemas.book import DATA_QUALITY, TRADING_PERIODS
from spoof_pipeline.schemas.cycles import CYCLES
from spoof_pipeline.schemas.detection import ALERT_ORDERS, ALERT_THRESHOLDS, ALERTS
from spoof_pipeline.schemas.method import CALIBRATED_PARAMETERS

_MAX_POINTS = 1500  # of the day's other cycles, the highest
_WORDS = {"cycle": "Cycle", "withdrawn": "Suspect order", "genuine": "Genuine order", "fill": "Genuine fill"}

Row = dict[str, Any]


def _script(orders: pd.DataFrame, periods: pa.Table) -> Script:
    fills = trade_seqs(orders[orders["role"] == "genuine"])
    return Script(orders, cycles_of(orders), scenes_of(orders, periods), fills)


def alert_pages(day: Day, origin: Origin) -> Iterator[tuple[str, str]]:
    """Each alert's id and its page, which `with_reviews` completes. They share one replay."""
    if not (alerts := records(day.arrow(ALERTS))):
        return
    info, orders, periods = day.info(), order_frame(day.arrow(ALERT_ORDERS)), day.arrow(TRADING_PERIODS)
    clock = Clock(info.timezone)
    shared = {
        "usual": records(day.arrow(ALERT_THRESHOLDS))[0],
        "unsound": day.arrow(DATA_QUALITY, ["unsound"])["unsound"][0].as_py(),
        "has_impact": day.arrow(CALIBRATED_PARAMETERS, ["mu_plus_significant"])[0][0].as_py(),
    }
    scored = day.arrow(CYCLES, ("start_time", "score", "alert_id"))
    scores = scored["score"].to_numpy()
    rising = np.argsort(scores)[: np.count_nonzero(~np.isnan(scores))]
    scripts = [_script(orders[orders["alert_id"] == alert["alert_id"]], periods) for alert in alerts]
    for at, replay in replays(day, scripts):
        alert, script = alerts[at], scripts[at]
        figures = {"ranks": _ranks_figure(scored, rising, alert["alert_id"], clock)} if scored else {}
        words = _WORDS | ({"cycle": "Spell"} if alert["kind"] == "standing" else {})
        page = render(
            "alert.html",
            root="../", day=day.key, alert=alert, kind=alert["kind"], headline=headline(alert),
            clock=clock, info=info, origin=origin, **shared, cycles=script.cycles,
            genuine=script.orders[script.orders["role"] == "genuine"],
            data={"replay": replay, "figures": figures, "words": words},
        )  # fmt: skip
        yield alert["alert_id"], page


def _ranks_figure(cycles: pa.Table, rising: Ints, alert_id: str, clock: Clock) -> f.Figure:
    """`rising` has the cycles with a score, from the lowest."""
    own = pc.equal(cycles["alert_id"], alert_id).fill_null(False).to_numpy()
    scores, times = cycles["score"].to_numpy(), nanoseconds(cycles["start_time"])
    shown = (
        (rising[~own[rising]][-_MAX_POINTS:], "Other cycles", f.PALE, 5),
        (np.flatnonzero(own), "This alert's", f.ORANGE, 8),
    )
    traces = [
        {"x": f.times(clock, times[rows]), "y": f.rough(scores[rows]), "name": name, "mode": "markers"}
        | {"marker": {"color": colour, "size": size}}
        for rows, name, colour, size in shown
    ]
    return f.figure(traces, f.time_axis(clock), f.axis("Score as a lead"), showlegend=True)
