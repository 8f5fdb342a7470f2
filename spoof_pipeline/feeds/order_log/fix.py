"""FIX 4.2 to 5.0 as it is logged: the order messages among any other text, as columns of cells."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spoof_pipeline.compiled import kernel, part
from spoof_pipeline.diffs import Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.order_log.layout import NAMES, mapped
from spoof_pipeline.feeds.reader import BLOCK_BYTES, MAX_LINE_BYTES
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.feeds.table.cells import Cells, Faults, decode
from spoof_pipeline.feeds.table.splitter import Utf8, head_as_utf8
from spoof_pipeline.settings.feed import FeedSettings

Bytes = NDArray[np.uint8]

_PARTY = 100_000  # a party of role R counts as the tag _PARTY + R
_TAG_LIMIT = _PARTY + 10_000
# Customer account, client, investor; then the trader who originated, executed or entered the order.
_OWNER_ROLES = (24, 3, 5, 11, 12, 36)
# Each field's tags. The first that a message has holds.
_TAGS = {field: [int(name) for name in names.split() if name.isdigit()] for field, names in NAMES.items()} | {
    "time": [60, 122, 52],  # a resent message keeps its first SendingTime in 122
    "sent_time": [],
    "account": [1, *(_PARTY + role for role in _OWNER_ROLES), 109],
}
_SENDER, _TARGET, _SUFFIX, _DESCRIPTION, _MATURITY, _PUT_OR_CALL, _STRIKE, _LEG = (
    49, 56, 65, 107, 200, 201, 202, 442,
)  # fmt: skip
_CHECKSUM, _TEXT, _XML_DATA, _PARTY_ID, _PARTY_ROLE = 10, 58, 213, 448, 452
_BEGIN = np.frombuffer(b"8=FIX", np.uint8)
_MESSAGE = re.compile(rb"8=FIXT?\.\d\.\d[^\r\n]{1,30}?35=(\w)")
_ORDER_MESSAGES = pa.array(["8", "D", "G"])  # execution report, new order, replace request
_ZERO, _EQUALS, _DOT, _T, _LF, _CR = b"0=.T\n\r"
_LONGEST_DELIMITER = 8


def starts_fix_log(head: bytes) -> bool:
    """Not so a log of market data (35=W or X)."""
    types = set(_MESSAGE.findall(head_as_utf8(head)))
    return b"8" in types or (bool(types) and not types & {b"W", b"X"})


@part
def _has(data: Bytes, at: int, text: Bytes) -> bool:
    same = 0
    while same < len(text) and at + same < len(data) and data[at + same] == text[same]:
        same += 1
    return same == len(text)


@part
def _number(data: Bytes, at: int) -> tuple[int, int]:
    """The digits from here on, and where they end."""
    value = 0
    while at < len(data) and _ZERO <= data[at] <= _ZERO + 9:
        value = min(10 * value + data[at] - _ZERO, _TAG_LIMIT)
        at += 1
    return value, at


@part
def _delimiter(data: Bytes, at: int) -> tuple[int, int]:
    """Whatever stands between the version and the next tag, 9 or 35: SOH, `|`, `^A`, `\\001` and so on."""
    start = at + len(_BEGIN)
    while start < len(data) and (data[start] in (_DOT, _T) or _ZERO <= data[start] <= _ZERO + 9):
        start += 1
    for end in range(start + 1, min(start + _LONGEST_DELIMITER, len(data) - 2)):
        tag, after = _number(data, end)
        if tag in (9, 35) and data[end] != _ZERO and after < len(data) and data[after] == _EQUALS:
            return start, end
    return start, start


@kernel
def _split(data: Bytes, slots: Ints, bounds: Ints) -> tuple[Ints, int]:
    """Put in `bounds[message, slot]` where each wanted tag's value lies. Gives each message's offset."""
    offsets, count, at = np.empty(len(bounds), np.int64), 0, 0
    while at < len(data):
        if not _has(data, at, _BEGIN):
            at += 1
            continue
        start, end = _delimiter(data, at)
        if start == end:
            at = start
            continue
        offsets[count], delimiter, party = at, data[start:end], (0, 0)
        at = end
        while at < len(data) and not _has(data, at, _BEGIN):
            tag, start = _number(data, at)
            if start == at or start == len(data) or data[start] != _EQUALS:
                tag, start = 0, at - 1  # the rest of a text that holds the delimiter
            if tag == _XML_DATA:  # it may wrap a whole message, which is found next
                break
            end = start = start + 1
            while end < len(data) and not _has(data, end, delimiter) and not _has(data, end, _BEGIN):
                if data[end] in (_LF, _CR) and tag != _TEXT:
                    break
                end += 1
            if tag == _PARTY_ID:
                party = start, end
            value = party if tag == _PARTY_ROLE else (start, end)
            tag = _PARTY + _number(data, start)[0] if tag == _PARTY_ROLE else tag * (tag < _PARTY)
            if tag < _TAG_LIMIT and slots[tag] >= 0 and bounds[count, slots[tag], 1] == 0:
                bounds[count, slots[tag], 0], bounds[count, slots[tag], 1] = value
            at = end
            if tag == _CHECKSUM or not _has(data, end, delimiter):
                break
            at += len(delimiter)
        count += 1
    return offsets, count


@kernel
def _gather(data: Bytes, bounds: Ints) -> tuple[NDArray[np.int32], Bytes]:
    offsets = np.zeros(len(bounds) + 1, np.int32)
    for row in range(len(bounds)):
        offsets[row + 1] = offsets[row] + bounds[row, 1] - bounds[row, 0]
    text = np.empty(offsets[-1], np.uint8)
    for row in range(len(bounds)):
        for at in range(bounds[row, 1] - bounds[row, 0]):
            text[offsets[row] + at] = data[bounds[row, 0] + at]
    return offsets, text


def _tag_named(name: str) -> int | None:
    """`57`, or `party 12` for the party of that role."""
    found = re.fullmatch(r"(party\W*)?(\d{1,5})", name.strip().lower())
    tag = int(found[2]) + _PARTY * bool(found[1]) if found else _TAG_LIMIT
    return tag if tag < _TAG_LIMIT else None


class FixFile:
    def __init__(self, source: Source, settings: FeedSettings) -> None:
        self._source, self._encoding = source, settings.encoding
        given = {field: [tag] for field, name in mapped(settings).items() if (tag := _tag_named(name))}
        self._tags, self._names_symbol = {f: t for f, t in (_TAGS | given).items() if t}, "symbol" in given
        others = _SENDER, _TARGET, _SUFFIX, _DESCRIPTION, _MATURITY, _PUT_OR_CALL, _STRIKE, _LEG, _CHECKSUM
        wanted = sorted({*others, *(tag for tags in self._tags.values() for tag in tags)})
        self._slots = np.full(_TAG_LIMIT, -1)
        self._slots[wanted] = np.arange(len(wanted))
        self._has_checksums = False

    def blocks(self) -> Iterator[tuple[dict[str, Any], Faults]]:
        """The order messages, some thousands at a time. Their `row` is the line."""
        recoder, held, line = Utf8(self._source.label, self._encoding), b"", 1
        with self._source.open() as stream:
            more = b"start"
            while more:
                more = stream.read(BLOCK_BYTES)
                data = held + recoder.recode(more, not more, line)
                whole = data.rfind(b"8=FIX") if more else len(data)
                whole = whole if whole >= 0 else data.rfind(b"\n") + 1
                data, held = data[:whole], data[whole:]
                if len(held) > MAX_LINE_BYTES:
                    cause = f"a message is longer than {MAX_LINE_BYTES >> 20} MB, the limit"
                    raise InputError(self._source.label, cause, f"from line {line} on")
                yield from self._block(data if data.isascii() else decode(data).encode(), line)
                line += data.count(b"\n")

    def _block(self, text: bytes, first_line: int) -> Iterator[tuple[dict[str, Any], Faults]]:
        data = np.frombuffer(text, np.uint8)
        bounds = np.zeros((text.count(b"8=FIX"), self._slots.max() + 1, 2), np.int32)
        offsets, count = _split(data, self._slots, bounds)
        bounds = bounds[:count]

        def values(*tags: int) -> pa.Array:
            chosen = bounds[:, self._slots[tags[0]]].copy()
            for tag in tags[1:]:
                lacking = chosen[:, 0] == chosen[:, 1]
                chosen[lacking] = bounds[lacking, self._slots[tag]]
            strings = pa.StringArray.from_buffers(len(chosen), *map(pa.py_buffer, _gather(data, chosen)))
            strings = pc.ascii_trim_whitespace(strings)
            return pc.if_else(pc.is_in(strings, pa.array(["", "[N/A]"])), None, strings)

        self._has_checksums |= values(_CHECKSUM).null_count < count
        is_leg = pc.equal(values(_LEG), "2").fill_null(False)  # a spread's fill, told again for each leg
        kept = np.flatnonzero(pc.and_not(pc.is_in(values(35), _ORDER_MESSAGES), is_leg))
        if not len(kept):
            return
        bounds, lines = bounds[kept], first_line + np.flatnonzero(data == _LF).searchsorted(offsets[kept])
        faults = Faults(self._source.label, len(kept), lambda row: f"line {lines[row]}")
        unended = np.asarray(values(_CHECKSUM).is_null()) & self._has_checksums
        faults.add(unended, lambda row: "the message is cut short: it has no CheckSum (10)")
        columns = {field: values(*tags) for field, tags in self._tags.items()}
        if not self._names_symbol:
            columns["symbol"] = _contract(values)
        ends = values(_SENDER), values(_TARGET)  # in either direction, one session
        columns.setdefault("session", _joined(pc.min_element_wise(*ends), pc.max_element_wise(*ends), " "))
        yield {field: Cells.of(column) for field, column in columns.items()} | {"row": lines}, faults


def _joined(first: pa.Array, second: pa.Array, mark: str) -> pa.Array:
    return pc.coalesce(pc.binary_join_element_wise(first, second, mark), first)


def _contract(values: Any) -> pa.Array:
    """The symbol, with what tells its contracts apart: `BRK.B`, `ESH4`, `ES 202403`, `ABC 202403 1 50`."""
    symbol, description = pc.coalesce(values(55), values(48)), values(_DESCRIPTION)
    root = pc.replace_substring_regex(description, r"[FGHJKMNQUVXZ]\d\d?([- ].*)?$", "")
    is_future = pc.and_(pc.equal(root, symbol), pc.not_equal(root, description)).fill_null(False)
    terms = _joined(_joined(values(_MATURITY), values(_PUT_OR_CALL), " "), values(_STRIKE), " ")
    is_whole = pc.match_substring_regex(symbol, r"\d")
    named = pc.if_else(is_whole, symbol, _joined(_joined(symbol, values(_SUFFIX), "."), terms, " "))
    return pc.if_else(is_future, description, named)
