"""Which column of an order table is which, and how such a table is told from a table of diffs."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

from spoof_pipeline.errors import InputError, UserError
from spoof_pipeline.feeds.table.cells import quoted
from spoof_pipeline.feeds.table.layout import plain
from spoof_pipeline.feeds.table.splitter import find_header, head_as_utf8
from spoof_pipeline.settings.feed import FeedSettings

_UPDATED = (
    "updatetime updatedat updated lastupdatetime lastupdated updatedtime utime lastupdate lastupdatedtime "
    "lastupdatedat modifiedat modifiedtime lastmodified closetime closetm closedat closedtime finishtime "
    "finishedat donetime doneat timedone endtime statustime ordupdatetime updateddate updatedon"
)
# The names of each field, the preferred first, as `_short` leaves them. Numbers are FIX tags.
NAMES = {
    "time": "transacttime 60 transactiontime exchtime eventtime timeevent time datetime eventdatetime "
    f"{_UPDATED} localtime timelocal exectime ordtime stamp epoch",
    "sent_time": "sendingtime 52 senttime logtime recvtime receivetime receivedtime sentat tradetime",
    # Of an order history, beside `time`.
    "placed_time": "createdat createtime created createdtime creationtime ctime entrytime placedat "
    "placedtime placetime timeplaced submittedat submittime submittedtime opentime opentm openedat "
    "inserttime ordtime ordcreatetime createddate createdate datecreated createdon timesetup",
    "updated_time": _UPDATED,
    "date": "date tradedate tradingdate tradingday eventdate businessdate orddate day",
    "symbol": "symbol 55 ticker instrument sym security stock tickersymbol contract product instrumentid "
    "securityid 48 ric isin code pair market",
    "maturity": "maturitymonthyear 200 maturity contractmonth lasttradedateorcontractmonth",
    "maturity_day": "maturityday 205",
    "maturity_date": "maturitydate 541",
    "put_or_call": "putorcall 201 putcall callput optiontype right",
    "strike": "strikepx 202 strike",
    "venue": "venue exch mic securityexch 207 exdestination 100",
    "account": "account 1 accountid acct acctid accountno acctno accountname accountcode tradingaccount "
    "subaccount trader traderid tradername client clientcode clientshortcode clientidcode "
    "clientidentificationcode shortcode customer customerid user userid username "
    "participant participantid owner portfolio strategy desk book member broker firm mpid",
    "session": "session sessionid fixsession connection gateway",
    "order_id": "ordid 37 oid ordno ordref ordreference internalordid omsordid brokerordid ordkey",
    "exchange_order_id": "exchordid venueordid marketordid publicordid mdentryid 278 secondaryordid 198 "
    "exchordno exchordref exchoid externalordid nativeordid ordsysid",
    "client_order_id": "clordid 11 cloid clientoid clordref clientref",
    "previous_order_id": "origclordid 41 origordid prevclordid prevordid oldclordid oldordid replacesordid "
    "replacedordid replaces origid previd",
    "execution_id": "execid 17 fillid tradeid",
    "message": "msgtype 35",
    "event": "exectype 150 eventtype event ordevent reporttype ordaction action updatetype activity "
    "eventname operation",
    "status": "ordstatus 39 status ordstate state",
    "transaction": "exectranstype 20",
    "side": "side 54 ordside buysell bs bidask direction buysellindicator sidecode",
    "price": "px 44 ordpx limitpx lmtpx limit prc",
    "quantity": "ordqty 38 qty origqty totalqty initialqty origordqty totalordqty",
    "last_quantity": "lastqty 32 lastfillqty lastexecqty lasttradeqty matchqty",
    "last_price": "lastpx 31 lastfillpx lastexecpx fillpx execpx tradepx matchpx",
    "cumulative_quantity": "cumqty 14 cumfillqty cumexecqty cumfill totalfillqty totalfill totalexecqty cum "
    "accfillsz",
    # Of this fill or of all so far: the rows tell which.
    "filled_quantity": "fillqty execqty tradeqty matchedqty qtyfill qtyexec qtytrade fill doneqty exec",
    "leaves_quantity": "leavesqty 151 leaves leaveqty remainingqty remaining remqty qtyremaining openqty "
    "qtyopen qtyleft leftqty outstandingqty unfillqty residualqty workingqty balance",
    "display_quantity": "displayqty 1138 maxfloor 111 maxshow 210 visibleqty shownqty showqty peakqty "
    "disclosedqty icebergqty display",
    "order_type": "ordtype 40 pxtype type",
    "time_in_force": "timeinforce 59 tif validity duration",
    "liquidity": "lastliquidityind 851 liquidity liquidityind liquidityindicator liquidityflag makertaker",
    "aggressor": "aggressorindicator 1057 isaggressor aggressor aggressorflag istaker",
    "resent": "possdupflag 43 possdup possresend 97",
}
IDS = ("order_id", "exchange_order_id", "client_order_id")
STAMPS = ("time", "placed_time", "updated_time")
TERMS = ("maturity", "maturity_day", "maturity_date", "put_or_call", "strike")
EVENTS = ("message", "event", "status")
QUANTITIES = tuple(field for field in NAMES if field.endswith("quantity"))
_SHORTER = {
    "quantity|size|volume|shares|amount|vol|lots": "qty", "price": "px", "order": "ord", "exchange": "exch",
    "original": "orig", "previous": "prev", "clientord": "clord", "cumulative": "cum", "number|num$": "no",
    "execut(ed|ion)": "exec", "filled": "fill", "traded(?!a)": "trade", "displayed": "display",
    "message": "msg", "timestamp|^ts(?=$|event|utc)|(?<=event)ts|(?<=exch)ts": "time",
    r"(?<=time)(utc|gmt|ns|us|ms|nanos|micros|millis)+$|^utc|^(tag|fix)(?=\d)": "",
    r"(?<=[a-z]{4})\d+$|^\d+(?=[a-z]{4})": "",
}  # fmt: skip
_ONLY_IN_LOGS = {
    "last_quantity", "cumulative_quantity", "filled_quantity", "leaves_quantity", "client_order_id",
    "previous_order_id",
}  # fmt: skip
_ONLY_IN_DIFFS = re.compile("(book|qty)?(change|delta)|otherordid")
_STATUS_OF_AN_ORDER = re.compile(rb"(?i)part(ial)?ly[ _-]?filled|pending|replaced|rejected")


@lru_cache(4096)
def _short(name: str) -> str:
    name = plain(name)
    for long, short in _SHORTER.items():
        name = re.sub(long, short, name)
    return name


def mapped(settings: FeedSettings) -> dict[str, str]:
    for field in settings.log_columns.keys() - NAMES.keys():
        close = difflib.get_close_matches(field, NAMES, 1)
        hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(NAMES)}"
        raise UserError(f"[feed.log_columns] has no field {field!r}; {hint}")
    return settings.log_columns


def _find(names: Sequence[str], given: Mapping[str, str]) -> dict[str, int]:
    plains, shorts = [plain(name) for name in names], [_short(name) for name in names]
    columns = {  # names may differ in case alone
        field: names.index(name) if name in names else plains.index(plain(name))
        for field, name in given.items()
        if plain(name) in plains
    }
    for field, choices in NAMES.items():
        found = (shorts.index(choice) for choice in choices.split() if choice in shorts)
        if free := [at for at in found if at not in columns.values()]:
            columns.setdefault(field, free[0])

    def take(field: str, *choices: str) -> None:
        found = [shorts.index(name) for name in choices if name in shorts]
        if found and field not in columns and found[0] not in columns.values():
            columns[field] = found[0]

    # These names mean one thing or another, by what else the table has.
    take("account" if columns.keys() & IDS else "client_order_id", "clientid", "109")
    if not columns.keys() & IDS:
        take("order_id", "id", "ord")
    for stand_in in ("sent_time", "placed_time", "date"):
        if "time" not in columns and stand_in in columns:
            columns["time"] = columns.pop(stand_in)
    if "strike" in columns or "time_in_force" not in columns:  # else it may be the order that expires
        take("maturity_date", "expiry", "expirydate", "expiration", "expirationdate")
    if "side" not in columns and "event" in columns and shorts[columns["event"]] == "action":
        columns["side"] = columns.pop("event")
    if not columns.keys() & EVENTS and "type" in shorts:
        columns = {field: at for field, at in columns.items() if shorts[at] != "type"}
        take("event", "type")
    if not columns.keys() & EVENTS:
        take("event", "reason")
    return columns


def _missing(columns: Mapping[str, int]) -> list[str]:
    needs = (("time",), ("side",), ("price",), ("quantity", "leaves_quantity"), IDS, EVENTS[::-1])
    return [choices[0] for choices in needs if not columns.keys() & choices]


def is_header(settings: FeedSettings) -> Callable[[list[str]], bool]:
    """A header names at least half of what is needed."""
    return lambda names: len(names) > 3 and len(_missing(_find(names, mapped(settings)))) <= 3


def columns_of(names: Sequence[str], settings: FeedSettings, label: str) -> dict[str, int]:
    """Where each field stands."""
    columns = _find(names, mapped(settings))
    listed = ", ".join(quoted(name) for name in names[:40])
    # A mapping serves every log of a home, so a log that has none of its names may do without it.
    absent = [name for name in settings.log_columns.values() if plain(name) not in map(plain, names)]
    if absent and (len(absent) < len(settings.log_columns) or _missing(columns)):
        cause = f"no column {quoted(absent[0])}, which [feed.log_columns] names; it has {listed}"
        raise InputError(label, cause)
    if missing := _missing(columns):
        cause = (
            f"as an order log, it has no column for {', '.join(f'`{field}`' for field in missing)} among "
            f"{listed}; name yours under [feed.log_columns] in the settings file"
        )
        raise InputError(label, cause)
    return columns


def names_fix_codes(name: str) -> bool:
    """Whether a column's name says that its letters are FIX's."""
    return _short(name) in ("exectype", "150", "ordstatus", "39")


def names_short_codes(name: str) -> bool:
    """Whether a column's name says that it holds MiFID II's codes for clients."""
    return bool(re.search("client.*code|shortcode", _short(name)))


def is_order_log(names: Sequence[str], settings: FeedSettings, head: bytes = b"") -> bool:
    """Whether a table's sizes are those of orders, and not changes to a book."""
    given = mapped(settings)
    columns = _find(names, given)
    # Without an id it cannot be read; it is claimed all the same, lest its sizes be taken for changes.
    missing = set(_missing(columns)) - ({"order_id"} if len(columns.keys() & _ONLY_IN_LOGS) > 1 else set())
    if missing or any(_ONLY_IN_DIFFS.fullmatch(_short(name)) for name in names):
        return False
    is_mapped = given and set(map(plain, given.values())) <= set(map(plain, names))
    by_name = is_mapped or columns.keys() & _ONLY_IN_LOGS or any(map(names_fix_codes, names))
    return bool(by_name or _STATUS_OF_AN_ORDER.search(head))


def starts_order_log(head: bytes, settings: FeedSettings) -> bool:
    header = find_header(head, is_header(settings), settings.encoding)
    return header is not None and is_order_log(header.names, settings, head_as_utf8(head))
