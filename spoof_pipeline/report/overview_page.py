"""The overview: the queue of alerts, the symbols most open to spoofing, and what went wrong."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.model.spoof import SpoofModel
from spoof_pipeline.report import quality
from spoof_pipeline.report.case_page import LISTED
from spoof_pipeline.report.figures import listed
from spoof_pipeline.report.items import QUEUE
from spoof_pipeline.report.queue_page import Columns, queue_columns, symbol_folders
from spoof_pipeline.report.render import render
from spoof_pipeline.schemas.method import OK
from spoof_pipeline.schemas.reviews import STATES
from spoof_pipeline.storage.sql import Connection

_KEY = "symbol, date::VARCHAR AS date"
_QUERIES = {
    "cases": f"""
        SELECT alert_id, if(pair, 'pair', 'case') AS kind, trader, symbols,
            first_date::VARCHAR AS first_date, last_date::VARCHAR AS date,
            round(c.score, 2) AS score, p_value, c.reason,
            state, grown, note
        FROM {LISTED} c LEFT JOIN (SELECT alert_id, state, grown, note FROM {QUEUE}) USING (alert_id)
        ORDER BY c.score DESC, alert_id""",
    "gone": f"""
        SELECT {_KEY}, alert_id, state, note, reviewer, reason, carried_to
        FROM {QUEUE} WHERE NOT raised ORDER BY review_number DESC""",
    "days": f"""
        SELECT {_KEY}, {", ".join(f"q.{name}" for name in quality.COLUMNS)}, q.market_orders,
            c.status, c.in_sample, round(mu_plus, 3) AS mu_plus, t.status AS threshold_status
        FROM data_quality q JOIN calibrated_parameters c USING (symbol, date)
            JOIN alert_thresholds t USING (symbol, date)
        ORDER BY date DESC, symbol""",
    "models": f"""
        SELECT {_KEY}, price_step, frequency_s, depth, weights, dq, mu_plus, mu_plus_significant, mean_rho
        FROM calibrated_parameters SEMI JOIN (
            SELECT symbol, max(date) AS date FROM calibrated_parameters WHERE status = '{OK}' GROUP BY symbol
        ) USING (symbol, date) ORDER BY symbol""",
}


def overview_page(
    connection: Connection, refused: Mapping[SymbolDay, str], notices: Sequence[str] = ()
) -> str:
    """`refused` says why each unreadable day could not be used."""
    tables = {name: connection.sql(query).to_arrow_table() for name, query in _QUERIES.items()}
    alerts = queue_columns(connection, "subject != 'case'")
    days = _days(tables["days"], alerts)
    data = {
        "folders": symbol_folders(connection),
        "alerts": alerts,
        "days": days,
        "symbols": [_openness(row) for row in tables["models"].to_pylist()],
        "cases": tables["cases"].to_pydict(),
        "gone": tables["gone"].to_pydict(),
        "refused": [
            {"symbol": day.symbol, "date": str(day.date), "why": why} for day, why in refused.items()
        ],
    }
    states = Counter(alerts["state"])
    return render(
        "overview.html",
        root="", data=data, notices=notices, states={state: states[state] for state in STATES},
        dates=sorted(set(days["date"])), warned=sum(map(bool, days["warnings"])),
        unsound=sum(days["unsound"]), uncalibrated=sum(status != OK for status in days["status"]),
    )  # fmt: skip


def _days(days: pa.Table, alerts: Columns) -> Columns:
    shown = ("symbol", "date", "diffs", "market_orders", "status", "in_sample", "mu_plus", "threshold_status")
    columns = days.select(shown).to_pydict()
    raised = Counter(
        (symbol, date)
        for symbol, date, kind in zip(alerts["symbol"], alerts["date"], alerts["kind"], strict=True)
        if kind != "stretch"
    )
    return columns | {
        "alerts": [raised[day] for day in zip(columns["symbol"], columns["date"], strict=True)],
        "unsound": days["unsound"].is_valid().to_pylist(),
        "warnings": quality.warnings_of(days),
    }


def _openness(row: dict[str, Any]) -> dict[str, Any]:
    """By how much the no-spoofing condition fails at each level, in a balanced book and at the mean rho."""
    walks = row.pop("dq")[row["depth"] + 2 :]
    if not row["mu_plus_significant"]:
        return row | {"level": None, "margin": None, "weights": listed(row["weights"]), "margins": []}
    model = SpoofModel.of(row["mu_plus"], row["weights"], walks)
    margins = np.ravel(model.margins(0.5, row["mean_rho"]))
    best = {"level": int(margins.argmax()), "margin": round(float(margins.max()), 6)}
    return row | best | {"weights": listed(row["weights"]), "margins": listed(margins)}
