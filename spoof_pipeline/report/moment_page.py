"""Any stretch of a stored day: the replay of its book, its cycles, and one trader's part in it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spoof_pipeline.book.ladder import Ladder
from spoof_pipeline.book.snapshot import levels_after_each
from spoof_pipeline.diffs import SECOND, Diffs, SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.report import leads
from spoof_pipeline.report.day_views import day_views
from spoof_pipeline.report.excerpts import Stretch
from spoof_pipeline.report.items import reading
from spoof_pipeline.report.origin import Origin
from spoof_pipeline.report.render import render
from spoof_pipeline.report.replay import MARGIN, Script, order_frame, replays
from spoof_pipeline.report.text import Clock, duration, nanoseconds, records
from spoof_pipeline.runner import Day
from spoof_pipeline.schemas.book import DATA_QUALITY, MARKET_ORDERS
from spoof_pipeline.schemas.cycles import CYCLES, WITHDRAWALS
from spoof_pipeline.schemas.detection import ALERTS
from spoof_pipeline.schemas.feed import RAW_DIFFS
from spoof_pipeline.schemas.reviews import Item, stamp_of, time_of
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.sql import Connection
from spoof_pipeline.storage.stored_day import StoredDay
from spoof_pipeline.util.files import digest
from spoof_pipeline.util.moments import TIME_OF_DAY, missing_day, parse_moment

MAX_TRADER_ORDERS = 3_000  # on a page, the largest
_WORDS = {
    "cycle": "Cycle", "withdrawn": "Order of a cycle", "genuine": "Trader's filled order",
    "other": "Trader's other order", "fill": "Trader's fill",
}  # fmt: skip
# An order's stay at a price begins when it had nothing there. Without ids, a level's size is one order.
_TRADER_ORDERS = f"""
    WITH own AS MATERIALIZED (
        SELECT seq, time, order_id, trader, side, price, change_units, size_decimals, traded_size
        FROM raw_diffs WHERE trader IN $accounts AND change_units != 0 AND seq <= $last_seq
    ),
    near AS (
        SELECT order_id FROM own GROUP BY ALL HAVING epoch_ns(max(time)) >= $start OR sum(change_units) > 0
    ),
    running AS (
        SELECT own.*, sum(change_units) OVER (PARTITION BY own.order_id, side, price ORDER BY seq) AS resting
        FROM own SEMI JOIN near ON own.order_id IS NOT DISTINCT FROM near.order_id
    ),
    stays AS (
        SELECT *,
            count_if(resting = change_units) OVER (PARTITION BY order_id, side, price ORDER BY seq) AS stay
        FROM running
    )
    SELECT order_id, side, price, min(trader) AS trader, if(sum(traded_size) > 0, 'genuine', 'other') AS role,
        (max(resting) / pow(10, max(size_decimals)))::DOUBLE AS size, min(seq) AS placed_seq,
        min(time) AS placed_time, sum(change_units) > 0 AS rests_on,
        if(rests_on, $last_seq + 1, max(seq)) AS cancelled_seq,
        if(rests_on, $late::TIMESTAMP_NS, max(time)) AS cancelled_time,
        sum(traded_size) * pow(10, max(size_decimals)) / sum(greatest(change_units, 0)) AS filled_share
    FROM stays GROUP BY order_id, side, price, stay
    HAVING epoch_ns(placed_time) <= $end AND epoch_ns(cancelled_time) >= $start AND size > 0
    ORDER BY size DESC LIMIT {MAX_TRADER_ORDERS}"""
_TRADER_FILLS = """
    SELECT seq FROM market_orders
    WHERE epoch_ns(time) BETWEEN $start AND $end
        AND (trader IN $accounts OR list_has_any(resting_traders, $accounts))"""


def _stored(home: Home, key: SymbolDay) -> Day:
    stored = StoredDay(home, key)
    if len(key.symbol) > 100 or not stored.stamps:
        raise missing_day(home.store.days(RAW_DIFFS), *key)
    if not stored.is_whole():
        raise UserError(f"some tables of {key} are missing. `spoof-pipeline run` makes them")
    return stored.tables()


def _feed_span(home: Home, key: SymbolDay) -> tuple[int, int]:
    with day_views(home, [key], RAW_DIFFS) as views:
        [(first, last)] = views.sql(
            "SELECT epoch_ns(min(time)), epoch_ns(max(time)) FROM raw_diffs"
        ).fetchall()
    if first is None:
        raise UserError(f"{key} has no events")
    return first, last


@dataclass(frozen=True)
class Moment:
    day: SymbolDay
    start: int
    end: int
    trader: str | None = None
    lead: Mapping[str, Any] | None = None  # the cycle that it is, if it is one

    @classmethod
    def around(cls, home: Home, key: SymbolDay, time: str, seconds: float, trader: str | None) -> Moment:
        """A session may open on the eve of its trading date, so a time of day is looked for there too."""
        if not (time := time.strip()):
            raise UserError("give a time, such as 10:42")
        clock, (first, last) = Clock(_stored(home, key).info().timezone), _feed_span(home, key)
        half = round(seconds * SECOND / 2)
        for back in (0, 1, -1) if TIME_OF_DAY.fullmatch(time) else (0,):
            middle = parse_moment(time, key.date - dt.timedelta(back), clock.zone, "time")
            if first - half <= middle <= last + half:
                return cls(key, middle - half, middle + half, trader)
        span = " to ".join(f"{clock.moment(end):%Y-%m-%d %H:%M:%S}" for end in (first, last))
        raise UserError(f"{key} has no events near {time}. Its feed runs from {span} ({clock.name})")

    @classmethod
    def of_lead(cls, home: Home, key: SymbolDay, first_seq: int) -> Moment:
        _stored(home, key)
        with day_views(home, [key], CYCLES) as views:
            found = leads.best(views, f"{leads.FIRST_SEQ} = {first_seq:d}", 1)
        if not found:
            raise UserError(f"no cycle of {key} starts at event {first_seq}. The day may have been run again")
        return cls.of_cycle(found[0])

    @classmethod
    def of_cycle(cls, cycle: Mapping[str, Any]) -> Moment:
        day = SymbolDay(cycle["symbol"], cycle["date"])
        return cls(day, cycle["start_time"], cycle["end_time"], cycle["trader"], cycle)

    @classmethod
    def of_item(cls, home: Home, item: Item) -> Moment:
        """With its cycle, if it was a lead and today's tables still have that."""
        start, end = time_of(item.start_time), time_of(item.end_time)
        with day_views(home, [item.day], CYCLES) as views:
            same = leads.best(views, f"epoch_ns(start_time) = {start} AND epoch_ns(end_time) = {end}", 1)
        return cls(item.day, start, end, item.trader, same[0] if same else None)


def stretch_item(home: Home, moment: Moment) -> Item:
    """The same stretch always gets the same id."""
    clock, lead = Clock(_stored(home, moment.day).info().timezone), moment.lead
    length = duration((moment.end - moment.start) / SECOND)
    reason = f"An analyst put the {length} from {clock.time_of_day(moment.start)} in the queue."
    return Item(
        alert_id=digest(moment.day, moment.start, moment.end, moment.trader)[:12], subject="stretch",
        symbol=moment.day.symbol, date=moment.day.date, start_time=stamp_of(moment.start),
        end_time=stamp_of(moment.end), trader=moment.trader, score=lead["score"] if lead else None,
        reason=f"An analyst put this lead in the queue. {leads.story(lead)}" if lead else reason,
    )  # fmt: skip


def _rows_up_to(day: Day, times: list[int]) -> list[int]:
    rows = np.zeros(len(times), np.int64)
    for batch in day.batches(RAW_DIFFS, ["time"]):
        found = nanoseconds(batch["time"]).searchsorted(times, "right")
        rows += found
        if found.max() < len(batch):
            break
    return rows.tolist()


def _traders_part(
    views: Connection, view: Moment, accounts: list[str], last_seq: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """The trader's orders, and the market orders in which they took part."""
    given = {"accounts": accounts, "start": view.start, "end": view.end}
    more = {"late": stamp_of(view.end)[:-1], "last_seq": last_seq}
    orders = order_frame(views.sql(_TRADER_ORDERS, params=given | more).to_arrow_table())
    return orders, views.sql(_TRADER_FILLS, params=given).to_arrow_table()["seq"].to_numpy()


def moment_page(home: Home, moment: Moment, item: Item | None = None, root: str = "") -> str:
    """`item` is the queue's, if the stretch is there. Then `with_reviews` completes the page."""
    day, lead = _stored(home, moment.day), moment.lead
    room = max(MARGIN, (moment.end - moment.start) // 10) if lead else 0
    view, middle = (
        replace(moment, start=moment.start - room, end=moment.end + room),
        (moment.start + moment.end) // 2,
    )
    first, cursor, last = (max(row, 1) for row in _rows_up_to(day, [view.start, middle, view.end]))
    with day_views(home, [day.key], RAW_DIFFS, MARKET_ORDERS, CYCLES, WITHDRAWALS) as views:
        related = home.settings(day.key).related
        owner = view.trader and related.owners().get(view.trader, view.trader)
        cycles, orders, every = leads.within(views, first, last, owner, lead)
        fills = np.empty(0, np.int64)
        if view.trader is not None:
            own, fills = _traders_part(
                views, view, [view.trader, *related.accounts.get(view.trader, ())], last
            )
            orders = pd.concat([orders, own[~own["placed_seq"].isin(orders["placed_seq"])]])
    orders = orders[(orders["placed_seq"] <= last) & (orders["cancelled_seq"] >= first)]
    keys = np.concatenate([[first, cursor], orders["placed_seq"], orders["cancelled_seq"]]).astype(np.int64)
    stretch = Stretch(view.start, view.end, np.unique(keys[(keys >= first) & (keys <= last)]))
    [(_, replay)] = replays(day, [Script(orders.sort_values("placed_seq"), cycles, [stretch], fills)])

    info, alerts = day.info(), records(day.arrow(ALERTS))
    clock, seconds = Clock(info.timezone), (view.end - view.start) / SECOND
    opening = (
        {"open_cycle": int(cycles["cycle"][cycles["lead"] == lead["lead"]].iloc[0])}
        if lead
        else {"open_seq": cursor}
    )
    form = {
        "symbol": day.key.symbol,
        "date": day.key.date,
        "seconds": f"{seconds:.6g}",
        "trader": view.trader or "",
    }
    return render(
        "moment.html",
        root=root, day=day.key, info=info, clock=clock, origin=Origin.of(home, day.key), view=view, item=item,
        story=item.reason if item else leads.story(lead) if lead else None, every=every,
        unsound=day.arrow(DATA_QUALITY, ["unsound"])["unsound"][0].as_py(),
        absent=view.trader is not None and not len(orders) and not len(fills),
        alerts=[one for one in alerts if one["start_time"] <= view.end and one["end_time"] >= view.start],
        form=form | {"time": clock.exact_time(middle)},
        steps=[form | {"time": clock.exact_time(middle + by * (view.end - view.start))} for by in (-1, 1)],
        data={"replay": replay, "words": _WORDS, "root": root, **opening},
    )  # fmt: skip


def warm_up(home: Home) -> None:
    """Load what the first moment would otherwise wait seconds for: the fingerprints' code, and a kernel."""
    levels_after_each(Ladder(), Diffs.of([], [], [], [], []), 0)
    if days := home.landing.days():
        StoredDay(home, days[0]).is_outdated()


def choosing_page(home: Home, given: Mapping[str, str], problem: str | None = None) -> str:
    """The form alone, filled in as far as it was."""
    with reading(home) as connection:
        stored = connection.sql(
            "SELECT symbol, min(date), max(date) FROM data_quality GROUP BY 1 ORDER BY 1"
        ).fetchall()
    form = {
        "symbol": "",
        "date": max((last for *_, last in stored), default=""),
        "time": "",
        "seconds": 60,
        "trader": "",
    }
    return render("choosing.html", root="", data={}, stored=stored, problem=problem, form=form | dict(given))
