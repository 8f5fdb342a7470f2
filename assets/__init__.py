"""The pipeline's assets, and the jobs, sensors and schedule that run them.

    feeds.py    raw_diffs
    books.py    books, market_orders, orders
    model.py    sampled_series, calibrated_parameters, spoof_maps, monitoring_indicators
    alerts.py   cycle_shapes, pressure, scores, alerts, trader_scores, trader_cases
    report.py   report

Each function in the first four is an asset whose parameters name its inputs. `factory.py` hands it to
Dagster. Those four files do not import Dagster, so the Python API can call the same functions in memory.
"""
