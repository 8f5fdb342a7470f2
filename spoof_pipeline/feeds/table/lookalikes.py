"""What a file that cannot be read seems to be, and what its owner can do."""

from __future__ import annotations

import re
from collections.abc import Sequence

from spoof_pipeline.feeds.table.splitter import head_as_utf8

_AS_TABLE = "write it as a diff table (time, symbol, side, price, book_change, reason)"
_AS_LEVELS = "write it as a table of time, symbol, side, price and size, and give --sizes level"
_NEEDS_EVENTS = "get the venue's order-by-order or incremental depth feed, with its trades"
_SNAPSHOTS = (
    "it seems to be a wide table of book snapshots, which does not show what was placed, cancelled or traded "
    f"between its rows; {_NEEDS_EVENTS}"
)
_BY_START = (
    (
        rb"\xd0\xcf\x11\xe0|PK\x03\x04",
        "a workbook cannot be read; save the sheet as CSV, with its stamps as text",
    ),
    (rb"7z\xbc\xaf|Rar!", "a 7z or RAR archive cannot be read; unpack it first"),
    (
        rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d|\n\r\r\n",
        "it seems to be a packet capture; extract its messages first, as an ITCH file or a diff table",
    ),
    (
        rb"\x89HDF|SQLite format 3|\x93NUMPY|\x80[\x02-\x05]|(?s:.{8})DUCK",
        "it seems to be a database, or an HDF5, NumPy or pickle file; export its table as Parquet or CSV",
    ),
    (
        rb"version https://git-lfs",
        "it is a Git LFS pointer in place of the data; fetch the file with `git lfs pull`",
    ),
    (
        rb"(?i)\s*<(!doctype html|html|\?xml)",
        "it seems to be a web page or XML, as a failed download leaves; download the data again",
    ),
)
_JSON_VENUES = {
    "Coinbase": r'"product_id"',
    "Bybit": r'"topic"\s*:\s*"(orderbook|publicTrade)',
    "OKX": r'"instId"',
    "Deribit": r'"instrument_name"',
    "Kraken": r'"channel"\s*:\s*"(book|level3)"|"book-\d+"',
    "Bitstamp": r'"microtimestamp"',
    "BitMEX": r'"table"\s*:\s*"orderBook',
}
_LEVEL_COLUMN = re.compile(
    r"(?=.*(bid|ask|offer|buy|sell|买|卖|^[abs][pvsq]?\d|^[abs]\d+[pvsq]$))\D*(\d\d?)\D*"
)


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def is_snapshots(names: Sequence[str]) -> bool:
    """Whether the columns name prices and sizes at several levels of both sides."""
    levels = [found[2] for name in names if (found := _LEVEL_COLUMN.fullmatch(_squeezed(name)))]
    return len(levels) >= 8 and len(set(levels)) > 1


def by_columns(names: Sequence[str]) -> str | None:
    """For a table that lacks columns of a diff table."""
    plains = set(map(_squeezed, names))
    if is_snapshots(names):
        return _SNAPSHOTS
    if plains & {"万得代码", "mdtime", "bizindex", "applseqnum"}:
        return (
            "it seems to be Shenzhen's data, which is not read, or Shanghai's with columns missing; give "
            f"Shanghai's orders and trades as delivered, or {_AS_TABLE}"
        )
    if {"open", "high", "low", "close"} <= plains:
        return f"it seems to be a table of price bars, which holds no orders; {_NEEDS_EVENTS}"
    if (
        all(any(re.match(f"(best)?({side})", name) for name in plains) for side in ("bid", "ask|offer"))
        and "side" not in plains
    ):
        return f"it seems to be a table of best bids and asks, which holds no orders; {_NEEDS_EVENTS}"
    if plains & {"tradeid", "isbuyermaker", "aggtradeid", "trdmatchid", "takerside"}:
        return (
            f"it seems to be a list of trades, which makes no book; {_NEEDS_EVENTS}. To give it beside a "
            "table of orders, add a `reason` of Traded, and let `side` be the resting order's"
        )
    return None


def _first_lines(head: bytes) -> tuple[list[str], str | None]:
    """As text, and the East Asian code page that they seem to be in."""
    lines = [line for line in head_as_utf8(head).splitlines()[:20] if line.strip()]
    for encoding in ("utf-8", "gbk", "shift_jis"):
        try:
            first = lines[0].decode(encoding) if lines else ""
        except UnicodeDecodeError:
            continue
        if encoding == "utf-8" or re.search(r"[\u3040-\u30ff\u4e00-\u9fff]{2}", first):
            return [
                line.decode(encoding, "replace") for line in lines
            ], None if encoding == "utf-8" else encoding
    return [line.decode("cp1252", "replace") for line in lines], None


def _names(line: str) -> list[str]:
    return re.split(r"[,;|\t]", line)


def starts_as_snapshots(head: bytes) -> bool:
    return any(is_snapshots(_names(line)) for line in _first_lines(head)[0][:3])


def by_content(head: bytes) -> str | None:
    """For a file that no reader recognises."""
    if not head.strip(b"\0\t\n\r \xef\xbb\xbf\xfe\xff"):
        return "the file is empty"
    if advice := next((advice for start, advice in _BY_START if re.match(start, head)), None):
        return advice
    lines, encoding = _first_lines(head)
    text = "\n".join(lines)
    if re.search(r"8=FIXT?\.\d", text):
        if re.search(r"\b35=[WX]\b", text):
            return f"it seems to be FIX market data (35=W or X), which is not read; {_AS_TABLE}"
        return "it seems to be a FIX log with no execution reports (35=8); give the log that has those"
    if re.match(r"""\ufeff?[\d\s:.TZ+-]*[\[{]\s*["\[{\d]""", text):
        venue = next((f"{name}'s " for name, mark in _JSON_VENUES.items() if re.search(mark, text)), "")
        return (
            f"it seems to be {venue}JSON, and only Binance's, Databento's and Hyperliquid's is read; get "
            f"the same day in Tardis's CSV layout, or {_AS_LEVELS}"
        )
    if advice := next(filter(None, (by_columns(_names(line)) for line in lines[:3])), None):
        return advice
    if encoding and len(_names(lines[0])) > 2:
        return (
            f"it seems to be a table in {encoding.upper()}, with the columns "
            f"{', '.join(_names(lines[0])[:12])!r}; give --encoding {encoding}, and say what they are under "
            "[feed.columns] in the settings file"
        )
    return None
