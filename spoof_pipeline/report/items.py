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
from spoof_pipeline.storage.day_budget import HOURS, SCHEMA

if TYPE_CHECKING:
    from spoof_pipeline.schemas.reviews import Item, Review
    from spoof_pipeline.storage.home import Home
    from spoof_pipeline.storage.sql import Connection

SHORTEST_ID = 4  # characters that may stand for an id
MAX_NOTE = 10_000  # characters

# A dismissed case comes back when its score has risen by this much: evidence ten times as strong.
_GROWTH = 1
LEAST_PER_DAY = 0.001  # the smallest rate of chance that is printed
_LIKE = 1.5  # the most by which the cycles of like alerts differ in size

_ID = f"'{CASE_PREFIX}' || left(sha256({{}}), 12) AS alert_id"
# Traders' cases, and pairs'. The `trader` of a pair is its beneficiary.
CASES = f"""(
    SELECT {_ID.format("trader")}, *, trader AS placer, false AS pair FROM trader_cases
    UNION ALL BY NAME
    SELECT {_ID.format("concat(placer, chr(0), beneficiary)")}, *, beneficiary AS trader, true AS pair,
        'fills' AS basis, from_date AS first_date, to_date AS last_date, placed_in AS symbols
    FROM trader_pairs
)"""
# `per_day` is how many items as strong chance would bring in a day, over all symbols.
_ITEMS = f"""
    SELECT alert_id, 'alert' AS subject, symbol, date, start_time, end_time, score, reason, trader, side,
        pattern, kind, cycles, withdrawn_size, estimated_gain, per_hour * date_hours AS per_day
    FROM alerts LEFT JOIN {HOURS} USING (date)
    UNION ALL BY NAME
    SELECT alert_id, 'case' AS subject, trader, score, reason, cycles, withdrawn_size, placer, pair, basis,
        cycles_with_fill, coalesce(placed_in, symbols) AS symbols,
        coalesce(from_date, first_date) AS first_date, coalesce(to_date, last_date) AS last_date,
        10 ** -score / (SELECT greatest(count(DISTINCT date), 1) FROM day_scores) AS per_day
    FROM {CASES}
    WHERE flagged OR alert_id IN (SELECT alert_id FROM reviews)"""
_KEPT = ("subject", "symbol", "date", "start_time", "end_time", "score", "reason")
# Every item that is raised or has been reviewed, with the verdict that counts.
QUEUE = f"""(
    SELECT alert_id, coalesce(state, 'open') AS state,
        i.subject IS NOT NULL OR r.subject = 'stretch' AS raised,
        {", ".join(f"coalesce(i.{name}, r.{name}) AS {name}" for name in _KEPT)},
        if(i.subject IS NULL, subject_trader, trader) AS trader, side, pattern, kind, cycles, withdrawn_size,
        estimated_gain, per_day, placer, pair, basis, cycles_with_fill, symbols, first_date, last_date,
        coalesce(i.subject = 'case' AND state = 'dismissed' AND i.score >= r.score + {_GROWTH}, false)
            AS grown,
        reviewer, note, reviewed_time, coalesce(review_number, 0) AS review_number, carried_from, carried_to
    FROM ({_ITEMS}) i FULL JOIN (FROM reviews WHERE latest) r USING (alert_id)
        LEFT JOIN (
            SELECT carried_from AS alert_id, min(alert_id) AS carried_to FROM reviews GROUP BY carried_from
        ) USING (alert_id)
)"""
# The same with `place`, its order. An alert is `under` the case of its trader, or else under the strongest
# pair for which that trader placed the orders. It is like an alert of an earlier date if it has the same
# kind, symbol and trader, and about the same size of cycle. The latest verdict on those counts.
ORDERED_QUEUE = f"""(
    WITH q AS MATERIALIZED {QUEUE}, alike AS (
        SELECT a.alert_id, count(*) FILTER (d.state = 'dismissed') AS dismissed_like,
            arg_max(d.note, d.review_number) AS dismissed_note
        FROM q a JOIN q d ON a.kind = d.kind AND a.trader IS NOT DISTINCT FROM d.trader AND d.date < a.date
            AND a.symbol = d.symbol
        WHERE a.state = 'open' AND d.state != 'open'
            AND a.withdrawn_size * d.cycles / (d.withdrawn_size * a.cycles) BETWEEN 1 / {_LIKE} AND {_LIKE}
        GROUP BY ALL HAVING arg_max(d.state, d.review_number) = 'dismissed'
    ), heads AS (
        SELECT placer AS trader, alert_id AS under FROM q WHERE subject = 'case'
        QUALIFY row_number() OVER (PARTITION BY placer ORDER BY pair, per_day, alert_id) = 1
    ), joined AS (
        SELECT q.*, dismissed_like, dismissed_note, under, coalesce(under, alert_id) AS head
        FROM q LEFT JOIN alike USING (alert_id)
            LEFT JOIN heads ON q.subject = 'alert' AND q.raised AND q.trader = heads.trader
    )
    SELECT * EXCLUDE (head), row_number() OVER (
        ORDER BY raised DESC, subject != 'stretch', sunk, best NULLS LAST, top DESC, head, under IS NOT NULL,
            dismissed_like IS NOT NULL, greatest(per_day, {LEAST_PER_DAY}), score DESC, alert_id
    ) AS place
    FROM (
        SELECT *, bool_and(dismissed_like IS NOT NULL) OVER own AS sunk, min(per_day) OVER own AS best,
            max(score) OVER own AS top
        FROM joined WINDOW own AS (PARTITION BY head)
    )
)"""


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
    held_back = f"""SELECT alert_id, 'alert' AS subject, symbol, date, {stamps}, score, reason, trader, side
        FROM {SCHEMA}.alerts ANTI JOIN q USING (alert_id)"""
    rows = connection.sql(
        f"""WITH q AS {QUEUE}
        FROM (SELECT * REPLACE ({stamps}) FROM q UNION ALL BY NAME {unflagged} UNION ALL BY NAME {held_back})
        WHERE {test}""",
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
