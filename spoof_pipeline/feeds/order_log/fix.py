"""FIX 4.2 to 5.0 as it is logged: the order messages among any other text, as columns of cells."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.order_log import fix_framing as framing
from spoof_pipeline.feeds.order_log.fix_framing import CHECKSUM, MESSAGE_TYPE, PARTY, TAG_LIMIT, Bytes
from spoof_pipeline.feeds.order_log.layout import NAMES, TERMS, mapped
from spoof_pipeline.feeds.reader import BLOCK_BYTES, MAX_LINE_BYTES
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.feeds.table.cells import Cells, Faults, Mask
from spoof_pipeline.feeds.table.splitter import Utf8, head_as_utf8
from spoof_pipeline.settings.feed import FeedSettings

# Customer account, client, investor; then the trader who originated, executed or entered the order.
_OWNER_ROLES = (24, 3, 5, 11, 12, 36)
# Each field's tags. The first that a message has holds.
_TAGS = {field: [int(name) for name in names.split() if name.isdigit()] for field, names in NAMES.items()} | {
    "time": [60, 122, 52],  # a resent message keeps its first SendingTime in 122
    "sent_time": [],
    "account": [1, *(PARTY + role for role in _OWNER_ROLES), 109],
}
_SENDER, _TARGET, _SUFFIX, _DESCRIPTION, _LEG = 49, 56, 65, 107, 442
_CANCEL_SCOPE, _AFFECTED_TOTAL, _ACTION, _ACTION_SCOPE, _ACTION_RESPONSE = 531, 533, 1373, 1374, 1375
_OTHER_TAGS = (
    _SENDER, _TARGET, _SUFFIX, _DESCRIPTION, _LEG, _CANCEL_SCOPE, _AFFECTED_TOTAL, _ACTION, _ACTION_SCOPE,
    _ACTION_RESPONSE, CHECKSUM, MESSAGE_TYPE, PARTY, *framing.AFFECTED,
)  # fmt: skip
_LISTED_IDS = {"order_id": [535], "exchange_order_id": [536], "client_order_id": [1824, 41]}
_ORDER_TYPES = ("8", "D", "G")  # execution report, new order, replace request
_START = rb"8=FIXT?\.\d\.\d[^\r\n]{1,30}?35="
_MESSAGE, _ORDER_MESSAGE = re.compile(_START), re.compile(_START + rb"([8DGr]|BZ)(?![A-Za-z\d])")
_ONE_SECURITY, _ALL_ORDERS = "1", "7"  # scopes of a mass cancel
_CONTRACT = r"^[A-Z0-9]{1,6}[FGHJKMNQUVXZ]\d\d?([- ].*)?$"


def starts_fix_log(head: bytes) -> bool:
    return bool(_MESSAGE.search(head_as_utf8(head)))


def has_orders(source: Source) -> bool:
    """Whether a FIX log has any message about orders. Heartbeats and prices may fill most of it."""
    recoder, held = Utf8(source.label, None), b""
    with source.open() as stream:
        while more := stream.read(BLOCK_BYTES // 8):
            held = held[-2 * framing.LONGEST_START :] + recoder.recode(more, False, 1)
            if _ORDER_MESSAGE.search(held):
                return True
    return False


def _tag_named(name: str) -> int | None:
    """`57`, or `party 12` for the party of that role."""
    found = re.fullmatch(r"(party\W*)?(\d{1,5})", name.strip().lower())
    tag = int(found[2]) + PARTY * bool(found[1]) if found else TAG_LIMIT
    return tag if tag < TAG_LIMIT else None


class _Messages:
    """Rows from `framing.split`."""

    def __init__(self, data: Bytes, slots: Ints, bounds: Ints) -> None:
        self._data, self._slots, self._bounds = data, slots, bounds

    def __getitem__(self, rows: Ints) -> _Messages:
        return _Messages(self._data, self._slots, self._bounds[rows])

    def cells(self, *tags: int) -> Cells:
        """The first of these tags that each row has."""
        chosen = self._bounds[:, self._slots[tags[0]]].copy()
        for tag in tags[1:]:
            lacking = chosen[:, 0] == chosen[:, 1]
            chosen[lacking] = self._bounds[lacking, self._slots[tag]]
        buffers = [None, *map(pa.py_buffer, framing.gather(self._data, chosen))]
        cells = Cells(pa.Array.from_buffers(pa.binary(), len(chosen), buffers)).trimmed()
        return cells.blanked(_among(cells, "[N/A]"))

    def has(self, tag: int, *values: str) -> Mask:
        """One of these values; or any, if none is given."""
        return _among(self.cells(tag), *values) if values else self.cells(tag).lengths > 0


def _among(cells: Cells, *values: str) -> Mask:
    return pc.is_in(cells.array, pa.array(values, pa.binary())).to_numpy(zero_copy_only=False)


def _words(rows: Mask, word: str) -> Cells:
    return Cells.of(pc.if_else(rows, word, ""))


class FixFile:
    def __init__(self, source: Source, settings: FeedSettings, notes: list[str]) -> None:
        self._source, self._encoding, self._notes = source, settings.encoding, notes
        given = {field: [tag] for field, name in mapped(settings).items() if (tag := _tag_named(name))}
        self._tags, self._names_symbol = {f: t for f, t in (_TAGS | given).items() if t}, "symbol" in given
        wanted = sorted({*_OTHER_TAGS, *(tag for tags in self._tags.values() for tag in tags)})
        self._slots = np.full(TAG_LIMIT, -1)
        self._slots[wanted] = np.arange(len(wanted))
        self._has_checksums = False

    def blocks(self) -> Iterator[tuple[dict[str, Any], Faults]]:
        """The order messages, some thousands at a time. Their `row` is the line."""
        recoder, held, line = Utf8(self._source.label, self._encoding), b"", 1
        with self._source.open() as stream:
            more = b"start"
            while more:
                more = stream.read(BLOCK_BYTES)
                text = held + recoder.recode(more, not more, line)
                data, most = np.frombuffer(text, np.uint8), text.count(b"8=FIX")
                if b"%d=" % framing.AFFECTED_COUNT in text:
                    most += sum(text.count(b"%d=" % tag) for tag in framing.AFFECTED)
                bounds = np.zeros((most, self._slots.max() + 1, 2), np.int32)
                places = np.empty((most, 2), np.int64)
                count, whole = framing.split(data, not more, self._slots, bounds, places)
                held = text[whole:]
                if len(held) > MAX_LINE_BYTES:
                    cause = f"a message is longer than {MAX_LINE_BYTES >> 20} MB, the limit"
                    raise InputError(self._source.label, cause, f"from line {line} on")
                if count:
                    lines = line + np.flatnonzero(data == ord("\n")).searchsorted(places[:count, 0])
                    yield from self._block(
                        _Messages(data, self._slots, bounds[:count]), places[:count, 1], lines
                    )
                line += text.count(b"\n", 0, whole)

    def _block(self, rows: _Messages, parents: Ints, lines: Ints) -> Iterator[tuple[dict[str, Any], Faults]]:
        self._has_checksums |= bool(rows.has(CHECKSUM).any())
        is_leg = rows.has(_LEG, "2")  # a spread's fill, told again for each leg
        is_entry = parents != np.arange(len(parents))
        is_mass = self._mass_cancels(rows, parents, is_entry, lines)
        kept = np.flatnonzero(rows.has(MESSAGE_TYPE, *_ORDER_TYPES) & ~is_leg | is_mass)
        if not len(kept):
            return
        messages, lines, is_mass, is_entry = rows[parents[kept]], lines[kept], is_mass[kept], is_entry[kept]
        faults = Faults(self._source.label, len(kept), lambda row: f"line {lines[row]}")
        unended = ~messages.has(CHECKSUM) & self._has_checksums
        faults.add(unended, lambda row: "the message is cut short: it has no CheckSum (10)")
        columns = {field: messages.cells(*tags) for field, tags in self._tags.items()}
        is_nobody = (columns["account"].lengths == 0) & messages.has(PARTY)
        columns["account"] = columns["account"].replaced(is_nobody, _words(is_nobody, "NORE"))
        if not self._names_symbol:
            columns["symbol"], is_contract = _symbols(messages)
        for field in TERMS:
            columns[field] = columns[field].blanked(
                np.full(len(kept), True) if self._names_symbol else is_contract
            )
        ends = [messages.cells(tag).strings() for tag in (_SENDER, _TARGET)]  # either direction, one session
        session = _joined(pc.min_element_wise(*ends), pc.max_element_wise(*ends), " ")
        columns.setdefault("session", Cells.of(session))
        if is_mass.any():
            columns = _as_cancels(columns, rows[kept], is_mass, is_entry)
        yield columns | {"row": lines}, faults

    def _mass_cancels(self, rows: _Messages, parents: Ints, is_entry: Mask, lines: Ints) -> Mask:
        """The orders that mass cancel reports list; and reports that list none but have a plain scope."""
        cancels = rows.has(MESSAGE_TYPE, "r") & ~rows.has(_CANCEL_SCOPE, "0") | (
            rows.has(MESSAGE_TYPE, "BZ") & ~rows.has(_ACTION, "2") & ~rows.has(_ACTION_RESPONSE, "0")
        )
        unlisted = cancels & ~rows.has(_AFFECTED_TOTAL, "0")
        unlisted[parents[is_entry]] = False
        scope = rows.cells(_CANCEL_SCOPE, _ACTION_SCOPE)
        is_plain = _among(scope, _ALL_ORDERS) | _among(scope, _ONE_SECURITY) & rows.has(55)
        if (unclear := lines[unlisted & ~is_plain]).size:
            self._notes.append(
                f"{self._source.label}, line {unclear[0]}: a mass cancel does not say which orders it took, "
                "so they rest until reports of their own end them"
            )
        return cancels[parents] & is_entry | unlisted & is_plain


def _as_cancels(
    columns: dict[str, Cells], rows: _Messages, is_mass: Mask, is_entry: Mask
) -> dict[str, Cells]:
    """A listed order is known by its ids alone. The ids of the message itself are the mass cancel's."""
    scope = ("account", "side", "symbol", *TERMS)
    columns = {
        field: cells
        if field in ("time", "session", "resent")
        else cells.blanked(is_entry if field in scope else is_mass)
        for field, cells in columns.items()
    }
    for field, tags in _LISTED_IDS.items():
        columns[field] = columns[field].replaced(is_entry, rows.cells(*tags))
    event = columns["event"].replaced(is_mass, _words(is_mass, "MassCancel"))
    return columns | {"event": event.replaced(is_entry, _words(is_entry, "Cancelled"))}


def _joined(first: pa.Array, second: pa.Array, mark: str) -> pa.Array:
    return pc.coalesce(pc.binary_join_element_wise(first, second, mark), first)


def _symbols(messages: _Messages) -> tuple[Cells, Mask]:
    """Each row's symbol, and whether it is a whole contract's.

    That is Symbol with its suffix, as in `BRK.B`. But where SecurityDesc names a contract such as `ESH4`,
    Symbol is only its root or the code of its group.
    """
    symbol, suffix, description = (
        messages.cells(55, 48),
        messages.cells(_SUFFIX),
        messages.cells(_DESCRIPTION),
    )

    def matches(cells: Cells, pattern: str) -> Mask:
        return pc.match_substring_regex(cells.array, pattern).to_numpy(zero_copy_only=False)

    suffixed = Cells(pc.binary_join_element_wise(symbol.array, suffix.array, b"."))
    symbol = symbol.replaced((suffix.lengths > 0) & (symbol.lengths > 0) & ~matches(symbol, r"\d"), suffixed)
    is_contract = matches(description, _CONTRACT) & ~(matches(symbol, _CONTRACT) & (symbol.lengths > 3))
    # An option's description may be only its future's.
    is_whole = is_contract & (matches(description, " ") | ~messages.has(202))
    return symbol.replaced(is_contract, description), is_whole
