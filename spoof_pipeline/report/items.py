"""The queue: alerts, traders' cases and the stretches that analysts add, and the giving of verdicts."""

from __future__ import annotations

import datetime as dt
import getpass
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from spoof_pipeline.errors import UserError
from spoof_pipeline.report.paths import CASE_PREFIX, case_id
from spoof_pipeline.reviews.trail import Reviews

if TYPE_CHECKING:
    from spoof_pipeline.schemas.reviews import Item, Review
    from spoof_pipeline.storage.home import Home
    from spoof_pipeline.storage.sql import Connection

SHORTEST_ID = 4  # characters that may stand for an id
MAX_NOTE = 10_000  # characters

# A dismissed case comes back when its score has risen by this much: evidence ten times as strong.
_GROWTH = 1

CASES = f"(SELECT '{CASE_PREFIX}' || left(sha256(trader), 12) AS alert_id, * FROM trader_cases)"
_ITEMS = f"""
    SELECT alert_id, 'alert' AS subject, symbol, date, start_time, end_time, score, reason, trader, side,
        pattern, kind, cycles, withdrawn_size, estimated_gain
    FROM alerts
    UNION ALL BY NAME
    SELECT alert_id, 'case' AS subject, trader, score, reason, cycles, withdrawn_size, last_date
    FROM {CASES}
    WHERE flagged OR alert_id IN (SELECT alert_id FROM reviews)"""
_KEPT = ("subject", "symbol", "date", "start_time", "end_time", "score", "reason")
# Every item that is raised or has been reviewed, with the verdict that counts.
QUEUE = f"""(
    SELECT alert_id, coalesce(state, 'open') AS state,
        i.subject IS NOT NULL OR r.subject = 'stretch' AS raised,
        {", ".join(f"coalesce(i.{name}, r.{name}) AS {name}" for name in _KEPT)},
        if(i.subject IS NULL, subject_trader, trader) AS trader, side, pattern, kind, cycles,
        withdrawn_size, estimated_gain, last_date,
        coalesce(i.subject = 'case' AND state = 'dismissed' AND i.score >= r.score + {_GROWTH}, false)
            AS grown,
        reviewer, note, reviewed_time, coalesce(review_number, 0) AS review_number, carried_from, carried_to
    FROM ({_ITEMS}) i FULL JOIN (FROM reviews WHERE latest) r USING (alert_id)
        LEFT JOIN (
            SELECT carried_from AS alert_id, min(alert_id) AS carried_to FROM reviews GROUP BY carried_from
        ) USING (alert_id)
)"""
# Scores of alerts and of cases are not on one scale, so each subject is ranked apart.
QUEUE_ORDER = "raised DESC, subject, score DESC, alert_id"


_ONE_READER = threading.RLock()


@contextmanager
def reading(home: Home) -> Iterator[Connection]:
    """The warehouse, one thread at a time: DuckDB gives no newer copy while the process has one open."""
    with _ONE_READER, home.connect() as connection:
        yield connection


def _items(connection: Connection, test: str, value: object) -> list[Item]:
    from spoof_pipeline.schemas.reviews import Item

    stamps = ", ".join(
        f"strftime({name}, '%Y-%m-%dT%H:%M:%S.%nZ') AS {name}" for name in ("start_time", "end_time")
    )
    unflagged = (
        f"SELECT alert_id, 'case' AS subject, trader, score, reason FROM {CASES} ANTI JOIN q USING (alert_id)"
    )
    rows = connection.sql(
        f"""WITH q AS {QUEUE}
        FROM (SELECT * REPLACE ({stamps}) FROM q UNION ALL BY NAME {unflagged}) WHERE {test}""",
        params=[value],
    )
    return [Item.model_validate(row) for row in rows.to_dicts()]


def items_with(connection: Connection, ids: Iterable[str]) -> dict[str, Item]:
    """Those of the ids that exist. What is no longer raised is found through its last review."""
    return {item.alert_id: item for item in _items(connection, "alert_id IN (SELECT unnest(?))", list(ids))}


def find_item(connection: Connection, given: str) -> Item:
    """The item with this id, or with the only id that starts so."""
    wanted = given.strip().lower().encode(errors="replace").decode()
    found = _items(connection, "starts_with(alert_id, ?) ORDER BY alert_id LIMIT 4", wanted)
    if not found:
        raise UserError(f"there is no alert {given}. `spoof-pipeline review` lists them")
    if found[0].alert_id != wanted and len(wanted) < SHORTEST_ID:
        raise UserError(f"`{given}` is too short for an alert's id: give {SHORTEST_ID} characters or more")
    if found[0].alert_id != wanted and len(found) > 1:
        raise UserError(f"several alerts start with {given}: {', '.join(item.alert_id for item in found)}")
    return found[0]


def find_case(connection: Connection, trader: str) -> Item:
    if not (found := items_with(connection, [case_id(trader)])):
        raise UserError(f"there is no case of trader {trader}. The table `trader_cases` lists the traders")
    return found.popitem()[1]


def checked_text(name: str, given: str) -> str:
    if len(given) > MAX_NOTE:
        raise UserError(f"{name} may have {MAX_NOTE:,} characters at most")
    try:
        return given.encode().decode()
    except UnicodeError:
        raise UserError(f"{name} is not UTF-8 text") from None


def login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return f"uid {os.getuid()}" if sys.platform != "win32" else "unknown"


def give_verdict(
    home: Home,
    items: Iterable[Item],
    state: str,
    note: str,
    reviewer: str,
    check: Callable[[], None] = lambda: None,
) -> list[Review]:
    """Record one verdict on all the items. `check` is that of `Reviews.add`."""
    from spoof_pipeline.schemas.reviews import Review

    now = dt.datetime.now(dt.UTC).replace(tzinfo=None).isoformat()
    verdict = {"state": state, "note": note, "reviewer": reviewer, "reviewed_time": now}
    reviews = [Review.model_validate(vars(item) | verdict) for item in items]
    Reviews(home).add(reviews, check)
    return reviews
