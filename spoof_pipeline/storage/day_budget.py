"""`alerts.per_day`: one budget for all symbols of a date.

A symbol-day is searched as if it had that budget to itself, so its stored rows do not depend on which other
symbols there are. The relations `alerts` and `alert_orders` then hold back what the date's trading as a whole
would bring too often by chance. An alert that has been reviewed is never held back.
"""

SCHEMA = "stored"  # where the warehouse keeps these tables whole
TABLES = ("alerts", "alert_orders")
HOURS = "(SELECT date, sum(hours) AS date_hours FROM day_scores GROUP BY date)"


def within_budget(table: str) -> str:
    """The rows that are shown. It also reads `day_scores` and `reviews`."""
    return f"""
        FROM {SCHEMA}.{table} WHERE alert_id NOT IN (
            SELECT alert_id FROM {SCHEMA}.alerts JOIN day_scores USING (symbol, date)
                JOIN {HOURS} USING (date)
            WHERE per_hour * date_hours > per_day AND alert_id NOT IN (SELECT alert_id FROM reviews)
        )"""
