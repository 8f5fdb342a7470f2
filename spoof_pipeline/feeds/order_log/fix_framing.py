"""Where FIX messages and their fields lie in a log's bytes.

Logs are masked and edited, so BodyLength and the length of a data field count only where they are right.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from spoof_pipeline.compiled import kernel, part
from spoof_pipeline.diffs import Ints

Bytes = NDArray[np.uint8]

# Tags of our own, for fields of repeating groups.
PARTY = 100_000  # a party of role R counts as the tag PARTY + R
TAG_LIMIT = PARTY + 10_000
CHECKSUM, MESSAGE_TYPE = 10, 35
AFFECTED_COUNT = 534  # opens a mass cancel's list of orders, whose entries have these tags:
AFFECTED = (41, 1824, 535, 536)

_BODY_LENGTH, _TEXT, _XML_DATA, _PARTY_ID, _PARTY_SOURCE, _PARTY_ROLE = 9, 58, 213, 448, 447, 452
_CLIENT, _EXECUTING_TRADER = 3, 12
# The fields that give the length of the next, which may hold any bytes: those of FIX 4.2 to 5.0 SP2.
_LENGTHS = (
    90, 93, 95, 212, 348, 350, 352, 354, 356, 358, 360, 362, 364, 445, 618, 621,
    1184, 1277, 1280, 1282, 1397, 1401, 1403, 1468,
)  # fmt: skip
_BEGIN, _END = np.frombuffer(b"8=FIX", np.uint8), np.frombuffer(b"10=", np.uint8)
_ZERO, _EQUALS, _DOT, _T, _SHORT_CODE, _NOT_FIX, _LF, _CR = b"0=.TPn\n\r"
_LONGEST_DELIMITER = 8
LONGEST_START = 32  # bytes that show that a message starts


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
        value = min(10 * value + data[at] - _ZERO, TAG_LIMIT)
        at += 1
    return value, at


@part
def _delimiter(data: Bytes, at: int) -> tuple[int, int]:
    """Whatever stands between the version and the next tag, 9 or 35: SOH, `|`, `^A`, `\\001` and so on.

    It is empty if no message starts here.
    """
    if not _has(data, at, _BEGIN):
        return at, at
    start = at + len(_BEGIN)
    while start < len(data) and (data[start] in (_DOT, _T) or _ZERO <= data[start] <= _ZERO + 9):
        start += 1
    if start - at >= len(_BEGIN) + len(".4.2"):
        for end in range(start + 1, min(start + _LONGEST_DELIMITER, len(data) - 2)):
            tag, after = _number(data, end)
            is_next = tag in (_BODY_LENGTH, MESSAGE_TYPE) and after < len(data) and data[after] == _EQUALS
            if is_next and data[end] != _ZERO:
                return start, end
    return at, at


@part
def _starts(data: Bytes, at: int, delimiter: Bytes) -> bool:
    """Whether a message with this delimiter starts here."""
    if data[at] != _BEGIN[0]:
        return False
    start, end = _delimiter(data, at)
    return end - start == len(delimiter) and _has(data, start, delimiter)


@part
def _after(data: Bytes, at: int, length: int, delimiter: Bytes) -> int:
    """The place so many bytes on. A delimiter that the log spells out was one byte."""
    if len(delimiter) == 1:
        return at + length
    for _ in range(length):
        at += len(delimiter) if _has(data, at, delimiter) else 1
    return at


@part
def _value_end(data: Bytes, at: int, delimiter: Bytes, tag: int, body_end: int) -> int:
    """At the delimiter; or where the line ends or another message starts, if this one is cut short."""
    while at < len(data) and not _has(data, at, delimiter):
        if at >= body_end and ((data[at] in (_LF, _CR) and tag != _TEXT) or _starts(data, at, delimiter)):
            break
        at += 1
    return at


@part
def _is_nobody(data: Bytes, start: int, end: int, source: int, role: int) -> bool:
    """MiFID II's reserved short codes: no client, several, one to be named later; and no trader."""
    if end - start != 1 or role not in (_CLIENT, _EXECUTING_TRADER):
        return False
    reserved = (2 if role == _CLIENT else 3) if source == _SHORT_CODE else 0
    return _ZERO <= data[start] <= _ZERO + reserved


@kernel
def split(data: Bytes, final: bool, slots: Ints, bounds: Ints, places: Ints) -> tuple[int, int]:
    """Put in `bounds[row, slots[tag]]` where each wanted tag's value lies, and in `places[row]` its message.

    A message has a row, followed by one for each order that it lists. A place is the message's offset and
    its row. A party that is nobody counts as the tag PARTY. Gives the number of rows, and where the bytes
    start that must wait for more unless they are `final`.
    """
    count = at = 0
    while at < len(data):
        start, end = _delimiter(data, at)
        if start == end:
            at += 1
            continue
        first = row = count
        places[row, 0], places[row, 1], count, delimiter, at = at, row, count + 1, data[start:end], end
        party, source, length, body_end, kind, lists = (0, 0), _SHORT_CODE, -1, 0, 0, False
        while at < len(data) and (at < body_end or not _starts(data, at, delimiter)):
            tag, start = _number(data, at)
            if start == at or start == len(data) or data[start] != _EQUALS:
                tag, start = 0, at - 1  # the rest of a text that holds the delimiter
            if tag == _XML_DATA and kind == _NOT_FIX:  # it may wrap a whole message, which is found next
                break
            start += 1
            end = _after(data, start, length, delimiter) if length >= 0 else -1
            if end + LONGEST_START > len(data) and not final:
                return first, places[first, 0]
            if end < 0 or not _has(data, end, delimiter):
                end = _value_end(data, start, delimiter, tag, body_end)
            length = _number(data, start)[0] if tag in _LENGTHS else -1
            value, at = (start, end), end + len(delimiter)
            if tag == _BODY_LENGTH and not kind:
                body_end = _after(data, at, _number(data, start)[0], delimiter)
                if body_end + LONGEST_START > len(data) and not final:
                    return first, places[first, 0]
                is_right = _has(data, body_end, _END) and _has(data, body_end - len(delimiter), delimiter)
                body_end *= is_right and _number(data, start)[0] < TAG_LIMIT
            elif tag == MESSAGE_TYPE and not kind and start < end:
                kind = data[start]
            elif tag == _PARTY_ID:
                party, source = value, _SHORT_CODE
            elif tag == _PARTY_SOURCE and start < end:
                source = data[start]
            elif tag == _PARTY_ROLE:
                role, value = _number(data, start)[0], party
                tag = PARTY if _is_nobody(data, party[0], party[1], source, role) else PARTY + role
            elif tag >= PARTY or (tag == CHECKSUM and start < body_end):
                tag = 0
            lists |= tag == AFFECTED_COUNT
            into = first
            if lists and tag in AFFECTED and count < len(bounds):
                if row == first or bounds[row, slots[tag], 1]:
                    row, count = count, count + 1
                    places[row] = places[first]
                into = row
            if tag < TAG_LIMIT and slots[tag] >= 0 and bounds[into, slots[tag], 1] == 0:
                bounds[into, slots[tag], 0], bounds[into, slots[tag], 1] = value
            if tag == CHECKSUM or not _has(data, end, delimiter):
                at = end
                break
        if at + LONGEST_START > len(data) and not final:
            return first, places[first, 0]
    return count, len(data) if final else max(len(data) - LONGEST_START, 0)


@kernel
def gather(data: Bytes, bounds: Ints) -> tuple[NDArray[np.int32], Bytes]:
    """The offsets and bytes of an Arrow array of these stretches."""
    offsets = np.zeros(len(bounds) + 1, np.int32)
    for row in range(len(bounds)):
        offsets[row + 1] = offsets[row] + bounds[row, 1] - bounds[row, 0]
    text = np.empty(offsets[-1], np.uint8)
    for row in range(len(bounds)):
        for at in range(bounds[row, 1] - bounds[row, 0]):
            text[offsets[row] + at] = data[bounds[row, 0] + at]
    return offsets, text
