"""Posting each alert to the home's webhook, once."""

from __future__ import annotations

import json
import math
import queue
import threading
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, unquote_to_bytes, urlsplit

import requests
from filelock import Timeout
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from spoof_pipeline.settings.service import ServiceSettings
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.files import digest, lock, read_json, write_json

_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 15  # asked to wait longer, we leave the alerts for a later call
_LONGEST_RETRY_AFTER_S = 86_400


@dataclass
class Delivery:
    posted: int = 0
    waiting: int = 0
    problem: str | None = None  # never holds the address, which is often a secret


class _Failure(NamedTuple):
    problem: str
    answered: bool = False
    retry_after_s: float = 0


def _request(settings: ServiceSettings, alert: dict[str, Any]) -> _Failure | None:
    address = urlsplit(settings.webhook_url or "")
    login: Any = address.username and tuple(map(unquote_to_bytes, (address.username, address.password or "")))
    try:
        with requests.post(
            address._replace(netloc=address.netloc.rpartition("@")[2]).geturl(),
            json=alert,
            headers={"Idempotency-Key": quote(str(alert["alert_id"]))},
            auth=login or None,
            timeout=settings.webhook_timeout_s,
            allow_redirects=False,  # a redirected POST arrives as a GET, and would count as delivered
            stream=True,  # the body is never read
        ) as answer:
            if 200 <= answer.status_code < 300:
                return None
            return _Failure(f"it answered {answer.status_code}", True, _retry_after(answer))
    except (OSError, ValueError) as error:  # their text would show the address
        return _Failure(f"it could not be reached ({type(error).__name__})")


def _retry_after(answer: requests.Response) -> float:
    try:
        return min(Retry().parse_retry_after(answer.headers["Retry-After"]), _LONGEST_RETRY_AFTER_S)
    except (KeyError, InvalidHeader, OverflowError, ValueError):
        return 0


def _try_once(settings: ServiceSettings, alert: dict[str, Any]) -> _Failure | None:
    """A socket's timeout holds for each read, so a slow answer is waited for on a thread, and left to it."""
    outcome = queue.SimpleQueue[_Failure | None]()
    threading.Thread(target=lambda: outcome.put(_request(settings, alert)), daemon=True).start()
    try:
        return outcome.get(timeout=settings.webhook_timeout_s)
    except queue.Empty:
        return _Failure(f"it did not answer within {settings.webhook_timeout_s:g} s")


def _post(
    settings: ServiceSettings, alert: dict[str, Any], attempts: int, deadline: float
) -> _Failure | None:
    failure = _try_once(settings, alert)
    for retry in range(attempts - 1):
        if not failure or failure.retry_after_s > _LONGEST_PAUSE_S:
            break
        pause = max(_FIRST_PAUSE_S * 2**retry, failure.retry_after_s)
        if time.monotonic() + pause > deadline:
            break
        time.sleep(pause)
        failure = _try_once(settings, alert)
    return failure


def _unsent(home: Home, sent: list[str]) -> list[dict[str, Any]]:
    with home.connect() as connection:
        columns = connection.execute("DESCRIBE alerts").fetchall()
        stamps = ", ".join(
            f"strftime({name}, '%Y-%m-%dT%H:%M:%S.%nZ') AS {name}"
            for name, kind, *_ in columns
            if kind == "TIMESTAMP_NS"
        )
        rows = connection.execute(
            f"SELECT to_json(alert) FROM (SELECT * REPLACE ({stamps}) FROM alerts "
            "WHERE alert_id::VARCHAR NOT IN (SELECT unnest(?::VARCHAR[]))) alert "
            "ORDER BY start_time, alert_id",
            [sent],
        ).fetchall()
    return [json.loads(text, parse_constant=lambda _: None) for (text,) in rows]


def post_new_alerts(home: Home, within_s: float = math.inf) -> Delivery:
    """Post the alerts that the webhook has not accepted yet: oldest first, but those that failed before last.

    A crash between a post and its note in the ledger repeats that one, under the same Idempotency-Key.
    """
    settings, delivery = home.settings().service, Delivery()
    if not settings.webhook_url:
        return delivery
    ledger, deadline = home.state / "webhook" / "posted.txt", time.monotonic() + within_s
    try:
        held = lock(ledger.with_name("lock")).acquire(timeout=-1 if math.isinf(within_s) else 0)
    except Timeout:
        return delivery
    with held, ledger.open("a+", encoding="ascii", buffering=1) as notes:
        notes.seek(0)
        alerts = _unsent(home, [unquote(line) for line in notes.read().split()])
        state, address = ledger.with_name("failures.json"), digest(settings.webhook_url)
        earlier = read_json(state).get(address, {})
        failures, not_before = Counter[str](earlier.get("alerts", {})), earlier.get("not_before", 0)
        if alerts and time.time() < not_before:
            return Delivery(0, len(alerts), f"it asked for a pause, of {not_before - time.time():.0f} s more")
        failure = None
        for alert in sorted(alerts, key=lambda alert: failures[alert["alert_id"]]):
            if time.monotonic() > deadline:
                break
            # While the receiver keeps refusing, each further alert gets one try.
            if failure := _post(settings, alert, 1 if failure else settings.webhook_attempts, deadline):
                delivery.problem, not_before = failure.problem, time.time() + failure.retry_after_s
                failures[alert["alert_id"]] += 1
                if failure.retry_after_s or not failure.answered:
                    break
            else:
                notes.write(f"\n{quote(str(alert['alert_id']))}\n")
                delivery.posted += 1
                del failures[alert["alert_id"]]
        if alerts:
            write_json(state, {address: {"alerts": failures, "not_before": not_before}})
    delivery.waiting = len(alerts) - delivery.posted
    return delivery
