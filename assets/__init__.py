"""The pipeline's assets. Each is a function whose parameters name its inputs.

    feeds.py    raw_diffs
    books.py    books, market_orders, orders
    model.py    sampled_series, calibrated_parameters, spoof_maps, monitoring_indicators
    alerts.py   cycle_shapes, pressure, scores, alerts, trader_scores, pair_fills, trader_cases, trader_pairs

`graph.py` collects them, and `spoof_pipeline/orchestration/` hands them to Dagster. Nothing here imports
Dagster, so the Python API can call the same functions in memory.
"""
