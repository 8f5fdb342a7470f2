"""Compiled readers of single cells: exact decimals, clocks and ids, in more forms than Arrow's casts take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spoof_pipeline.compiled import kernel, part
from spoof_pipeline.diffs import NO_ID, SECOND, Ints

Bytes = NDArray[np.uint8]

FINE, BLANK, MALFORMED, SCIENTIFIC, NO_SECONDS, NO_CLOCK = range(6)  # what became of a cell
TOO_LARGE = np.iinfo(np.int64).min
POWERS = 10 ** np.arange(19, dtype=np.int64)
_FULL = np.iinfo(np.int64).max // 10  # from here on, one more digit may overflow
_SPACE, _PLUS, _COMMA, _MINUS, _POINT, _ZERO, _COLON = b" +,-.0:"


class Text(NamedTuple):
    """The buffers of an Arrow column. Cell `i` is `data[bounds[i] : bounds[i + 1]]`."""

    data: Bytes
    bounds: NDArray[np.int32]


class Numbers(NamedTuple):
    """Each is `digits` / 10 ** `decimals`."""

    digits: Ints
    decimals: Ints
    status: Bytes


class Clocks(NamedTuple):
    """The `H:MM:SS.fff` of each stamp. A run is a stretch of rows with the same text around their clocks."""

    nanos: Ints
    status: Bytes
    run: Ints  # of each row
    spans: Ints  # [run, 4]: where its date starts and ends in the data, and where its zone does


@part
def _byte(data: Bytes, at: int) -> int:
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]  # unsigned: no test for a minus


@part
def _is_digit(data: Bytes, at: int) -> bool:
    return np.uint64(_byte(data, at) - _ZERO) <= np.uint64(9)  # type: ignore[return-value]


@kernel
def parse_numbers(text: Text, mark: int, out: Numbers) -> None:
    """No fraction is left with a zero at its end."""
    (data, bounds), (digits, decimals, status) = text, out
    for row in range(len(status)):
        at, end = np.int64(bounds[row]), np.int64(bounds[row + 1])
        digits[row] = decimals[row] = 0
        if at == end:
            status[row] = BLANK
            continue
        negative = _byte(data, at) == _MINUS
        at += negative or _byte(data, at) == _PLUS
        value, places, seen, past_mark, outcome = 0, 0, 0, 0, FINE
        while at < end:
            digit = _byte(data, at) - _ZERO
            if 0 <= digit <= 9:
                seen += 1
                if value < _FULL:
                    value = value * 10 + digit
                    places += past_mark
                else:
                    places += past_mark - 1
            elif digit == mark - _ZERO and not past_mark:
                past_mark = 1
            else:
                break
            at += 1
        if at + 1 < end and _byte(data, at) | 32 == 101:  # an exponent
            downward = _byte(data, at + 1) == _MINUS
            at += 1 + (at + 2 < end and (downward or _byte(data, at + 1) == _PLUS))
            power = 0
            while at < end and _is_digit(data, at) and power < 1000:
                power = power * 10 + _byte(data, at) - _ZERO
                at += 1
            places += power if downward else -power
            outcome = SCIENTIFIC
        if at < end or not seen:
            status[row] = MALFORMED
            continue
        while places > 0 and value % 10 == 0:
            value //= 10
            places -= 1
        digits[row], decimals[row], status[row] = -value if negative else value, places, outcome


@kernel
def shift(digits: Ints, places: Ints, limit: int, out: Ints) -> None:
    """`digits` * 10 ** `places`, rounded. TOO_LARGE past the limit."""
    room = limit // POWERS
    for row in range(len(digits)):
        value, by = abs(digits[row]), places[row]
        if by < 0:
            value, by = (value // POWERS[-by - 1] + 5) // 10 if by >= -19 else 0, 0
        if value == 0:
            out[row] = 0
        elif by > 18 or value > room[by]:
            out[row] = TOO_LARGE
        else:
            out[row] = value * POWERS[by] if digits[row] > 0 else -value * POWERS[by]


@part
def _same(data: Bytes, one: int, other: int, length: int) -> bool:
    differences = 0
    for at in range(length):
        differences |= _byte(data, one + at) ^ _byte(data, other + at)
    return differences == 0


@kernel
def number_few(text: Text, codes: NDArray[np.int32], firsts: Ints) -> int:
    """Number the distinct cells, and note each one's first row. Returns their count, or -1 if too many.

    For sides, reasons and a file's one symbol, a search is several times quicker than Arrow's hashing.
    """
    (data, bounds), count = text, 0
    starts, lengths = np.empty_like(firsts), np.empty_like(firsts)
    for row in range(len(codes)):
        start, length, code = bounds[row], bounds[row + 1] - bounds[row], 0
        while code < count and (lengths[code] != length or not _same(data, start, starts[code], length)):
            code += 1
        if code == len(firsts):
            return -1
        if code == count:
            firsts[code], starts[code], lengths[code] = row, start, length
            count += 1
        codes[row] = code
    return count


@kernel
def is_padded(text: Text) -> bool:
    """Whether a cell starts or ends with a space or a control character."""
    data, bounds = text
    lowest = np.uint8(255)
    for at in range(len(data)):
        lowest = min(lowest, data[at])
    for row in range(len(bounds) - 1 if lowest <= _SPACE else 0):
        start, end = bounds[row], bounds[row + 1]
        if start < end and min(_byte(data, start), _byte(data, end - 1)) <= _SPACE:
            return True
    return False


@kernel
def parse_clocks(text: Text, out: Clocks) -> int:
    """Returns the count of runs."""
    (data, bounds), (nanos, status, run, spans) = text, out
    runs = date = date_length = zone = zone_length = 0  # of the last run
    for row in range(len(status)):
        start, end = int(np.int64(bounds[row])), int(np.int64(bounds[row + 1]))
        same_date = runs > 0 and start + date_length <= end and _same(data, start, date, date_length)
        at = start + date_length * same_date  # no date holds a colon
        while at < end and _byte(data, at) != _COLON:
            at += 1
        begin, found = at, at < end
        while begin > start and at - begin < 2 and _is_digit(data, begin - 1):
            begin -= 1
        seconds, parts, sound = 0, 0, begin < at
        for digit in range(begin, at):
            seconds = seconds * 10 + _byte(data, digit) - _ZERO
        while parts < 2 and at + 2 < end and _byte(data, at) == _COLON:
            tens, ones = _byte(data, at + 1) - _ZERO, _byte(data, at + 2) - _ZERO
            sound = sound and 0 <= tens <= 5 and 0 <= ones <= 9
            seconds = seconds * 60 + tens * 10 + ones
            at += 3
            parts += 1
        fraction, places = 0, 0
        if at + 1 < end and _byte(data, at) in (_POINT, _COMMA, _COLON):
            sound = sound and parts == 2
            at += 1
            while at < end and _is_digit(data, at):
                if places < 9:
                    fraction = fraction * 10 + _byte(data, at) - _ZERO
                    places += 1
                at += 1
        if sound and parts and seconds < (1440 if parts == 1 else 86_400):
            nanos[row] = seconds * (SECOND if parts == 2 else 60 * SECOND) + fraction * POWERS[9 - places]
            status[row] = FINE if parts == 2 else NO_SECONDS
        else:
            nanos[row], begin, at = 0, start, end
            status[row] = MALFORMED if found else BLANK if start == end else NO_CLOCK
        same_lengths = begin - start == date_length and end - at == zone_length
        if not (same_date and same_lengths and _same(data, at, zone, zone_length)):
            spans[runs, 0], spans[runs, 1], spans[runs, 2], spans[runs, 3] = start, begin, at, end
            runs, date, date_length, zone, zone_length = runs + 1, start, begin - start, at, end - at
        run[row] = runs - 1
    return runs


@part
def _hash(data: Bytes, start: int, end: int) -> np.uint64:
    """FNV-1a."""
    value = np.uint64(0xCBF29CE484222325)
    for at in range(start, end):
        value = (value ^ np.uint64(_byte(data, at))) * np.uint64(0x100000001B3)
    return value


@kernel
def parse_ids(text: Text, ids: Ints) -> None:
    """A plain number as itself, with or without `.0`; nothing as NO_ID; other text as a hash below NO_ID."""
    data, bounds = text
    for row in range(len(ids)):
        start, end = np.int64(bounds[row]), np.int64(bounds[row + 1])
        at, value = start, 0
        while at < end and _is_digit(data, at) and value < _FULL:
            value = value * 10 + _byte(data, at) - _ZERO
            at += 1
        plain = at > start and (at == start + 1 or _byte(data, start) != _ZERO)
        if at + 2 == end and _byte(data, at) in (_POINT, _COMMA) and _byte(data, at + 1) == _ZERO:
            at = end
        if start == end:
            ids[row] = NO_ID
        elif plain and at == end:
            ids[row] = value
        else:
            ids[row] = NO_ID - 1 - np.int64(_hash(data, start, end) >> np.uint64(2))
