"""`alerts.per_day`: one budget for all symbols of a date.

A symbol-day is searched as if it had that budget to itself, so its stored rows do not depend on which other
symbols there are. The relations `alerts` and `alert_orders` then hold back what the date's trading as a whole
would bring too often by chance. An alert that has been reviewed is never held back.
"""

from spoof_pipeline.storage.sql import Connection

SCHEMA = "held_back"  # where the warehouse keeps those rows
TABLES = ("alerts", "alert_orders")
HOURS = "(SELECT date, sum(hours) AS date_hours FROM day_scores GROUP BY date)"


def over_budget(alerts: str) -> str:
    """The ids among these alerts that the budget has no room for."""
    return f"""
        SELECT alert_id FROM {alerts} JOIN day_scores USING (symbol, date) JOIN {HOURS} USING (date)
        WHERE per_hour * date_hours > per_day"""


def hold_back(master: Connection) -> None:
    """Move each alert's rows to where they now belong."""
    every = f"(FROM alerts UNION ALL FROM {SCHEMA}.alerts)"
    master.execute(f"CREATE TEMP TABLE held AS {over_budget(every)} EXCEPT SELECT alert_id FROM reviews")
    for name in TABLES:
        for source, target, test in ((name, f"{SCHEMA}.{name}", "IN"), (f"{SCHEMA}.{name}", name, "NOT IN")):
            master.execute(f"INSERT INTO {target} FROM {source} WHERE alert_id {test} (FROM held)")
            master.execute(f"DELETE FROM {source} WHERE alert_id {test} (FROM held)")
