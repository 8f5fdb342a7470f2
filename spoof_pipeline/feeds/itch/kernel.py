"""Nasdaq TotalView-ITCH 5.0 messages as diffs, for all symbols in one pass.

A message is a two-byte length, then its type, stock locate (2 bytes), tracking number (2) and nanoseconds
since midnight (6), then its own fields. Numbers are big-endian, and prices are in ten-thousandths.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spoof_pipeline.compiled import inlined, kernel, record
from spoof_pipeline.diffs import (
    ADD,
    ADJUST,
    ASK,
    AUCTION,
    BID,
    CANCEL,
    FILL,
    HALT,
    HIDDEN,
    NO_ID,
    NO_SIDE,
    RESUME,
    SECOND,
    Ints,
)
from spoof_pipeline.feeds.diff_rows import AGGRESSOR, COLUMNS, SETTLED, emit
from spoof_pipeline.feeds.order_table import EMPTY, ID, PRICE, SIZE, TAG, find, put, remove

Bytes = NDArray[np.uint8]

MESSAGE_BYTES = {
    "S": 12, "R": 39, "H": 25, "Y": 20, "L": 26, "V": 35, "W": 12, "K": 28, "J": 35, "h": 21, "A": 36,
    "F": 40, "E": 31, "C": 36, "X": 23, "D": 19, "U": 35, "P": 44, "Q": 40, "B": 19, "I": 50, "N": 20,
    "O": 48,
}  # fmt: skip
LENGTHS = np.array([MESSAGE_BYTES.get(chr(code), 0) for code in range(256)], np.int64)
DIRECTORY, TRADING_ACTION, OPERATIONAL_HALT, NEW, NEW_ATTRIBUTED, TRADE, CROSS = b"RHhAFPQ"
EXECUTED, EXECUTED_AT, REDUCED, DELETED, REPLACED = b"ECXDU"
BUY, SELL, TRADING, NOT_PRINTABLE = b"BSTN"
PRICE_UNIT = 100_000
DAY = 86_400 * SECOND

# Why `parse` returned. From BAD_TYPE on, `memory.position` is the start of a malformed message.
NEEDS_BYTES, NEEDS_ROOM, BAD_TYPE, BAD_LENGTH, BAD_TIME, BAD_SIDE, BAD_ID, BAD_SYMBOL = range(8)
# What carries the parser from one block to the next. The last four find what an earlier file gave already.
MEMORY = record(
    "midnight market position messages written resting books last_time at_last_time seen_to seen_at_end"
)
# Last axis of `books`. HALTED has a bit for each of the two kinds of halt.
NAME, WANTED, HALTED, UNKNOWN, OVERSIZED, REUSED, DUPLICATES, BOOK_COLUMNS = range(8)
BOOK, ORPHANS = 0, 1  # last axis of `locates`: its book or -1, and its unknown orders while it had none
# An order's TAG has its side in the lowest bit, then its book, and from this bit on its participant.
_OWNER_BIT = 24
_BOOK_MASK = (1 << _OWNER_BIT - 1) - 1
OWNER = AGGRESSOR  # ITCH names no aggressor, so that column of a row holds the participant's four letters


class Tables(NamedTuple):
    """What is known of one day's orders and symbols."""

    orders: Ints  # an order table
    names: Ints  # another, from a symbol's eight letters to its book
    books: Ints
    locates: Ints
    wanted: Ints  # the symbols that were asked for; empty for all


class Output(NamedTuple):
    """Room for a row for every 12 bytes."""

    rows: Ints
    book_of_row: Ints


@inlined
def _u16(data: Bytes, at: int) -> int:
    return np.int64(data[np.uint64(at)]) << 8 | np.int64(data[np.uint64(at + 1)])  # type: ignore[return-value]


@kernel
def _u32(data: Bytes, at: int) -> int:
    return _u16(data, at) << 16 | _u16(data, at + 2)


@kernel
def _u64(data: Bytes, at: int) -> int:
    return _u32(data, at) << 32 | _u32(data, at + 4)


@kernel
def _book_named(names: Ints, books: Ints, memory: Any, wanted: Ints, name: int) -> int:
    """The number of a symbol's book, opened if need be. -1 if the name is not plain text."""
    for shift in range(0, 64, 8):
        if not 32 + (shift == 56) <= (name >> shift) & 255 < 127:
            return -1
    at = find(names, name)
    if names[at, ID] == EMPTY:
        book = memory.books
        memory.books += 1
        put(names, at, name, 0, 0, book)
        books[book, NAME], books[book, WANTED] = name, len(wanted) == 0
        for other in wanted:
            books[book, WANTED] |= other == name
    return names[at, TAG]


@kernel
def parse(data: Bytes, memory: Any, tables: Tables, output: Output) -> int:
    """Read whole messages from `memory.position` on, and say why it stopped."""
    slots, names, books, locates, wanted = tables
    out, book_of_row = output
    midnight, market = memory.midnight, memory.market
    start, number, written, resting = memory.position, memory.messages, memory.written, memory.resting
    status = NEEDS_BYTES
    while start + 3 <= len(data):
        at = start + 2
        what, stated = data[at], _u16(data, start)
        length = LENGTHS[what]
        if not length or (stated and stated != length):
            status = BAD_LENGTH if length else BAD_TYPE
            break
        if at + length > len(data):
            break
        if 2 * resting >= len(slots) or 2 * memory.books >= len(names):
            status = NEEDS_ROOM
            break
        locate, clock = _u16(data, at + 1), _u16(data, at + 5) << 32 | _u32(data, at + 7)
        time, first = midnight + clock, written
        is_new = what in (NEW, NEW_ATTRIBUTED)
        is_change = what in (DELETED, REPLACED, EXECUTED, REDUCED, EXECUTED_AT)
        is_status = what in (TRADING_ACTION, OPERATIONAL_HALT)
        if not (is_new or is_change or is_status or what in (TRADE, CROSS, DIRECTORY)):
            start, number = at + length, number + 1
            continue
        order = _u64(data, at + 11)
        if clock >= DAY:
            status = BAD_TIME
        elif is_new and data[at + 19] != BUY and data[at + 19] != SELL:
            status = BAD_SIDE
        elif (is_new or is_change) and (order < 0 or (what == REPLACED and data[at + 19] > 127)):
            status = BAD_ID
        book = locates[locate, BOOK]
        if not is_change and not status:
            name = _u64(data, at + (24 if is_new or what == TRADE else 19 if what == CROSS else 11))
            if book < 0 or books[book, NAME] != name:
                book = _book_named(names, books, memory, wanted, name)
                if book < 0:
                    status = BAD_SYMBOL
                else:
                    books[book, UNKNOWN] += locates[locate, ORPHANS]
                    locates[locate, BOOK], locates[locate, ORPHANS] = book, 0
        if status:
            break
        start, number = at + length, number + 1
        if what == DIRECTORY:
            continue

        if clock <= memory.seen_to:
            if clock < memory.seen_to:
                memory.seen_at_end = memory.at_last_time
            if clock < memory.seen_to or memory.seen_at_end:
                memory.seen_at_end -= clock == memory.seen_to
                books[max(book, 0), DUPLICATES] += 1
                continue
        else:
            memory.seen_to = -1
        memory.at_last_time = memory.at_last_time + 1 if clock == memory.last_time else 1
        memory.last_time = clock

        side, price, size, owner = NO_SIDE, 0, 0, 0  # of the order to be placed, if any
        if is_change:
            slot = find(slots, order)
            asked = 0 if what in (DELETED, REPLACED) else _u32(data, at + 19)
            kind, traded = CANCEL, 0
            if what in (EXECUTED, EXECUTED_AT):
                # An execution that is not printed is part of a cross, which is printed whole.
                kind = AUCTION if what == EXECUTED_AT and data[at + 31] == NOT_PRINTABLE else FILL
                traded = asked
            if slots[slot, ID] != EMPTY:
                tag, left = slots[slot, TAG], slots[slot, SIZE]
                book, side, owner = tag >> 1 & _BOOK_MASK, tag & 1, tag >> _OWNER_BIT
                removed = left if what in (DELETED, REPLACED) else min(asked, left)
                books[book, OVERSIZED] += asked > left
                level = slots[slot, PRICE]
                written = emit(out, written, time, kind, side, level, -removed, traded, order, number)
                out[first, OWNER] = owner if owner else NO_ID
                slots[slot, SIZE] = left - removed
                if removed == left:
                    remove(slots, slot)
                    resting -= 1
                if what == REPLACED:
                    order, size, price = _u64(data, at + 19), _u32(data, at + 27), _u32(data, at + 31)
            elif book < 0:
                locates[locate, ORPHANS] += 1
            elif books[book, WANTED]:
                books[book, UNKNOWN] += 1
                kind = HIDDEN if kind == FILL else kind
                written = emit(out, written, time, kind, NO_SIDE, 0, 0, traded, order, number)
        elif not books[book, WANTED]:
            continue
        elif is_new:
            side = BID if data[at + 19] == BUY else ASK
            size, price = _u32(data, at + 20), _u32(data, at + 32)
            owner = _u32(data, at + 36) if what == NEW_ATTRIBUTED else 0
        elif is_status:
            was = books[book, HALTED]
            if what == TRADING_ACTION:
                books[book, HALTED] = was & 2 | (data[at + 19] != TRADING)
            elif data[at + 19] == market:
                books[book, HALTED] = was & 1 | (data[at + 20] != TRADING) << 1
            if (was > 0) != (books[book, HALTED] > 0):
                written = emit(out, written, time, RESUME if was else HALT, NO_SIDE, 0, 0, 0, NO_ID, number)
        else:
            kind, traded = (HIDDEN, _u32(data, at + 20)) if what == TRADE else (AUCTION, order)
            if traded > 0:
                level = _u32(data, at + (32 if what == TRADE else 27)) * PRICE_UNIT
                written = emit(out, written, time, kind, NO_SIDE, level, 0, traded, NO_ID, number)

        for row in range(first, written):
            book_of_row[row] = book
        if size:
            if written > first:
                out[first, SETTLED] = 0
            slot = find(slots, order)
            if slots[slot, ID] == EMPTY:
                resting += 1
            else:
                tag, level, left = slots[slot, TAG], slots[slot, PRICE], slots[slot, SIZE]
                books[tag >> 1 & _BOOK_MASK, REUSED] += 1
                book_of_row[written] = tag >> 1 & _BOOK_MASK
                written = emit(out, written, time, ADJUST, tag & 1, level, -left, 0, order, number)
            put(slots, slot, order, price * PRICE_UNIT, size, owner << _OWNER_BIT | 2 * book + side)
            book_of_row[written] = book
            written = emit(out, written, time, ADD, side, price * PRICE_UNIT, size, 0, order, number)
            out[written - 1, OWNER] = owner if owner else NO_ID
    memory.position, memory.messages, memory.written, memory.resting = start, number, written, resting
    return status


@kernel
def sort_by_book(out: Ints, book_of_row: Ints, next_place: Ints, columns: Ints) -> None:
    """Copy rows into columns, each book's from its `next_place` on."""
    for row in range(len(book_of_row)):
        place = next_place[book_of_row[row]]
        next_place[book_of_row[row]] += 1
        for column in range(COLUMNS):
            columns[column, place] = out[row, column]
