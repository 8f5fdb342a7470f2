"""A symbol-day's page: the price, the paper's indicators, and the model behind them."""

from __future__ import annotations

import json
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.calibration.likelihood import SIGNIFICANCE
from spoof_pipeline.own_orders.findings import summary
from spoof_pipeline.report import leads
from spoof_pipeline.report import series_figures as series
from spoof_pipeline.report.figures import listed
from spoof_pipeline.report.headlines import headline
from spoof_pipeline.report.origin import Origin
from spoof_pipeline.report.paper_figures import paper_figures
from spoof_pipeline.report.quality import warnings_of
from spoof_pipeline.report.render import render, shared_script
from spoof_pipeline.report.text import Clock, records
from spoof_pipeline.runner import Day
from spoof_pipeline.schemas.book import DATA_QUALITY
from spoof_pipeline.schemas.cycles import CYCLES
from spoof_pipeline.schemas.detection import ALERT_THRESHOLDS, ALERTS
from spoof_pipeline.schemas.method import CALIBRATED_PARAMETERS, OK

_LEAD_COLUMNS = (
    "side", "trader", "start_time", "end_time", "orders", "size", "size_to_depth", "levels_ahead",
    "filled_share", "usual_per_hour", "score", "alert_id", "excuse", "placed_seqs",
)  # fmt: skip
_LEAD_ORDER = [("score", "descending"), ("size_to_depth", "descending"), ("lead", "ascending")]


def best_leads(day: Day) -> list[leads.Row]:
    """What `leads.best` gives of the cycles without an alert or an excuse, but without starting DuckDB."""
    found = []
    for batch in day.batches(CYCLES, _LEAD_COLUMNS):
        cycles = batch.filter(pc.and_(batch["alert_id"].is_null(), batch["excuse"].is_null()))
        if len(cycles):
            seqs = cycles["placed_seqs"]
            firsts = np.minimum.reduceat(seqs.values.to_numpy(), seqs.offsets.to_numpy()[:-1])
            cycles = cycles.append_column("lead", pa.array(firsts))
            found.append(cycles.take(pc.sort_indices(cycles, _LEAD_ORDER)[: leads.OF_A_DAY]))
    best = records(pa.Table.from_batches(found).sort_by(_LEAD_ORDER)[: leads.OF_A_DAY]) if found else []
    return [cycle | day.key._asdict() for cycle in best]


def day_page(day: Day, origin: Origin) -> str:
    """It loads the symbol's `drift_script`, so that a new day changes no older page."""
    info, quality = day.info(), day.arrow(DATA_QUALITY)
    clock, row = Clock(info.timezone), records(day.arrow(CALIBRATED_PARAMETERS))[0]
    alerts = sorted(records(day.arrow(ALERTS)), key=lambda alert: -alert["score"])
    fitted = row["status"] == OK
    timeline, grid = series.Timeline.of(day, clock), (row["price_step"], row["depth"]) if fitted else (1, 0)
    mids = series.MidPrices.read(day, timeline, *grid) if timeline else None
    figures, monitors = paper_figures(day, row, timeline, mids) if fitted else ({}, {})
    if timeline and mids:
        figures["price"] = series.price_figure(timeline, mids, alerts)
    return render(
        "day.html",
        root="../../", day=day.key, info=info, clock=clock, origin=origin, row=row, fitted=fitted,
        alerts=alerts, headline=headline, monitors=monitors, figures=figures,
        leads=best_leads(day), address=leads.address, own_orders=summary,
        threshold=records(day.arrow(ALERT_THRESHOLDS, ("status", "threshold")))[0],
        quality=records(quality)[0], quality_columns=DATA_QUALITY.columns, warnings=warnings_of(quality)[0],
        significance=SIGNIFICANCE, data={"figures": figures, "date": str(day.key.date)},
    )  # fmt: skip


def day_weights(day: Day) -> list[float] | None:
    weights = day.arrow(CALIBRATED_PARAMETERS, ["weights"])["weights"][0].as_py()
    return weights and listed(weights)


def drift_script(weights: Mapping[str, list[float]]) -> str:
    """From a symbol's weights, by date."""
    return shared_script(f"window.WEIGHTS = {json.dumps(weights, sort_keys=True)};")
