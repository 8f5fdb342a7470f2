"""What a table's columns mean."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.source import file_name
from spoof_pipeline.feeds.table.cells import quoted
from spoof_pipeline.feeds.table.lookalikes import by_columns
from spoof_pipeline.settings.feed import FeedSettings

# The names of each column, the preferred first, as `plain` leaves them.
NAMES = {
    "time": "time timestamp datetime ts eventtime tsevent exchangetime exchangetimestamp transacttime "
    "transactiontime timeutc timestamputc datetimeutc localtime timens timeus timems timestampns timestampus "
    "timestampms epoch stamp",
    "date": "date tradedate tradingdate tradingday day",
    "symbol": "symbol ticker instrument sym security stock tickersymbol securityid instrumentid contract ric "
    "isin code",
    "side": "side buysell bidask bs orderside bookside direction",
    "price": "price px orderprice limitprice pricelevel prc",
    "book_change": "bookchange change delta sizechange quantitychange qtychange volumechange sizedelta "
    "qtydelta quantity qty size volume shares amount vol newsize newqty newquantity levelsize levelqty",
    "reason": "reason action event eventtype updatetype messagetype msgtype type status",
    "order_id": "orderid oid ordernumber orderno orderref ordid",
    "other_order_id": "otherorderid counterpartorderid counterpartyorderid contraorderid counterorderid "
    "aggressororderid aggressorid takerorderid otherid",
    "trader": "trader traderid account accountid participant participantid owner broker brokerid firm mpid",
    "other_trader": "othertrader othertraderid counterparty contratrader otherbroker contrabroker",
    "venue": "venue exchange mic",
    "traded_size": "tradedsize",
    "sequence": "seq sequence seqno seqnum sequencenumber sequenceno",
    "is_snapshot": "issnapshot",
    "market_state": "marketstate marketphase tradingphase tradingstate sessionstate",
    "best_bid": "bestbid bestbidprice",
    "best_ask": "bestoffer bestask bestofferprice bestaskprice",
    "best_bid_size": "bestbidsize",
    "best_ask_size": "bestoffersize bestasksize",
}
# A column for the rest of a stamp. Each has the nanoseconds in its unit.
_OF_A_STAMP = "(?:time|timestamp|ts|stamp|update|event|sub)?"
FRACTIONS = {
    "nanoseconds": (1, re.compile(f"{_OF_A_STAMP}(ns|nsecs?|nanos?|nanosecs?|nanoseconds?)")),
    "microseconds": (1000, re.compile(f"{_OF_A_STAMP}(us|usecs?|micros?|microsecs?|microseconds?)")),
    "milliseconds": (1_000_000, re.compile(f"{_OF_A_STAMP}(ms|msecs?|millis?|millisecs?|milliseconds?)")),
}
REQUIRED = ("time", "side", "price", "book_change", "reason")
_LEVEL_SIZES = ("newsize", "newqty", "newquantity", "levelsize", "levelqty")
_UNSIGNED = (*_LEVEL_SIZES, "quantity", "qty", "size", "volume", "shares", "amount", "vol")
_ROW_NUMBERS = re.compile(r"|Unnamed: 0|__index_level_0__")  # as pandas saves them
_TRADES = re.compile(r"(?<![a-z])(trades?|fills|executions)(?![a-z])", re.IGNORECASE)
_KNOWN = {name: field for field, names in NAMES.items() for name in names.split()}


@lru_cache(4096)
def plain(name: str) -> str:
    """A name without case, spaces, punctuation, or a unit in brackets."""
    name = re.sub(r"(?<=\S)\s*[(\[][^()\[\]]*[)\]]\s*$", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\W_]+", "", name.casefold())


def _mapped(settings: FeedSettings) -> dict[str, str]:
    return settings.columns.model_dump(exclude_none=True)


def is_header(settings: FeedSettings) -> Callable[[list[str]], bool]:
    """A header names most of the required columns."""
    known = _KNOWN | {plain(name): field for field, name in _mapped(settings).items()}
    return lambda names: len({known.get(plain(name)) for name in names} & set(REQUIRED)) >= 3


@dataclass(frozen=True)
class Layout:
    columns: dict[str, int]  # where each field stands
    signed: bool  # whether `book_change` is named as a change, and not merely as a size
    in_utc: bool  # whether the name of `time` says so
    names_levels: bool  # whether the size is named as a level's new one
    has_update_ids: bool  # as feeds of levels have
    only_trades: bool  # it has no `reason`, and its name says that it holds trades

    @classmethod
    def of(cls, names: Sequence[str], settings: FeedSettings, label: str, place: str | None) -> Layout:
        plains, mapped, columns = [plain(name) for name in names], _mapped(settings), dict[str, int]()
        listed = ", ".join(quoted(name) for name in names[:30])

        if {"rtype", "publisherid"} <= set(plains):  # its trades, fills and cancels would each be counted
            cause = (
                "these are Databento's records, not diffs; give them as DBN or CSV, in the format databento"
            )
            raise InputError(label, cause, place)

        def find(field: str, choices: Sequence[str]) -> None:
            for choice in choices:
                found = [
                    at for at, name in enumerate(plains) if name == choice and at not in columns.values()
                ]
                exact = [at for at in found if names[at].strip() == mapped.get(field, field)]
                if len(found) > 1 and len(exact) != 1:
                    twins = " and ".join(quoted(names[at]) for at in found[:2])
                    cause = f"the columns {twins} may both be `{field}`; name one under [feed.columns]"
                    raise InputError(label, cause, place)
                if found:
                    columns[field] = (exact or found)[0]
                    return

        for field, name in mapped.items():
            find(field, [plain(name)])
        for field, choices in NAMES.items():
            if field not in columns:
                find(field, choices.split())
        # A mapping serves every file of a home, so a file with all the usual names may do without it.
        absent = [f for f in mapped if f not in columns or plains[columns[f]] != plain(mapped[f])]
        if absent and (len(absent) < len(mapped) or not set(REQUIRED) <= set(columns)):
            close = difflib.get_close_matches(mapped[absent[0]], names, 1)
            hint = f"did you mean {quoted(close[0])}?" if close else f"it has {listed}"
            cause = (
                f"no column {quoted(mapped[absent[0]])}, which [feed.columns] gives for `{absent[0]}`; {hint}"
            )
            raise InputError(label, cause, place)
        if "time" not in columns and "date" in columns:
            columns["time"] = columns.pop("date")
        for field, (_, pattern) in FRACTIONS.items():
            find(field, [name for name in plains if pattern.fullmatch(name) and field not in columns])
        size = plains[columns["book_change"]] if "book_change" in columns else ""
        signed = "book_change" in mapped or size not in _UNSIGNED
        may_be_levels = settings.sizes == "level" or not (signed or settings.sizes or "order_id" in columns)
        # Without the resting order's id, a trade's side might be the aggressor's.
        only_trades = (
            bool(_TRADES.search(file_name(label))) and "order_id" in columns and "reason" not in columns
        )
        missing = [
            field for field in REQUIRED if field not in columns and not (field == "reason" and only_trades)
        ]
        seeming = by_columns(names) if missing else None
        if missing and (missing != ["reason"] or not may_be_levels or (seeming and not settings.sizes)):
            cause = seeming or (
                f"no column for {', '.join(f'`{field}`' for field in missing)} among {listed}; "
                "name yours under [feed.columns] in the settings file"
            )
            raise InputError(label, cause, place)
        in_utc = bool(re.search(r"(?<![a-z])utc\W*$", names[columns["time"]].lower()))
        has_update_ids = "is_snapshot" in columns or any(name.endswith("updateid") for name in plains)
        return cls(columns, signed, in_utc, size in _LEVEL_SIZES, has_update_ids, only_trades)


def ignored_note(label: str, names: Sequence[str], used: Collection[int]) -> list[str]:
    """A note that names the columns which were not read, if there are any."""
    left = [name for at, name in enumerate(names) if at not in used and not _ROW_NUMBERS.fullmatch(name)]
    listed = ", ".join(map(quoted, left[:20])) + f" and {len(left) - 20} more" * (len(left) > 20)
    return [f"{label}: ignored the column{'s' * (len(left) > 1)} {listed}"] if left else []
