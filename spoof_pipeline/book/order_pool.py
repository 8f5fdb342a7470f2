"""Resting orders for compiled code: a pool of records, found through a hash table with doubly linked buckets.

Beside it are rings of the latest placings and endings of each side and size, and counts of orders by size.
"""

import math
from typing import Any

import numpy as np

from spoof_pipeline.book.lives_records import BUCKET_BITS, NONE, OCTAVES, RING, Book
from spoof_pipeline.compiled import part

PLACED, ENDED = 0, 1
NEWEST, OLDEST = 0, 1
STILL_RESTING = np.iinfo(np.int64).max
_NEGLIGIBLE, _UNDERFLOW = 59.0, 746.0  # exp(-x) is below 2^-85 from the first, and 0 from the second


@part
def bucket_of(first: int, second: int) -> Any:
    golden = np.uint64(0x9E3779B97F4A7C15)
    mixed = (np.uint64(first) * golden + np.uint64(second)) * golden
    return np.int64(mixed >> np.uint64(64 - BUCKET_BITS))


@part
def _bits(amount: float) -> Any:
    return np.float64(amount).view(np.int64)


@part
def size_bucket(amount: float, salt: int) -> Any:
    return bucket_of(_bits(amount) >> 16, salt)


@part
def octave_of(amount: float) -> int:
    """The binary logarithm, shifted and clipped so that every octave has two on either side."""
    return min(max((_bits(amount) >> 52) - 1023 + OCTAVES // 2, 2), OCTAVES - 3)


@part
def share(book: Book, count: float) -> float:
    """A count of orders as a share of all, by Laplace's rule."""
    return (count + 1) / (book.by_octave[OCTAVES, PLACED] + 2)


@part
def count_order(book: Book, amount: float, what: int, step: int) -> None:
    book.by_size[size_bucket(amount, 0), what] += step
    book.by_octave[octave_of(amount), what] += step
    book.by_octave[OCTAVES, what] += step


@part
def insert(book: Book, key: int, size: int) -> int:
    """A record for new volume, so far without a history."""
    state, bucket = book.state[0], bucket_of(key, 0)
    if state["free"] == NONE:
        at = state["fresh"]
        state["fresh"] += 1
    else:
        at = state["free"]
        state["free"] = book.pool[at]["older"]
    state["in_use"] += 1
    order, newest = book.pool[at], book.buckets[bucket, NEWEST]
    order["key"], order["newer"], order["older"] = key, NONE, newest
    order["size"], order["left"], order["amount"] = size, size, size / state["unit"]
    order["filled"] = order["cancelled"] = 0
    order["earlier"] = order["epoch"] = order["slot"] = NONE
    if newest == NONE:
        book.buckets[bucket, OLDEST] = at
    else:
        book.pool[newest]["newer"] = at
    book.buckets[bucket, NEWEST] = at
    return at


@part
def unlink(book: Book, order: Any) -> None:
    """Take the order out of the hash table. Its record stays until it is released."""
    bucket = bucket_of(order["key"], 0)
    if order["newer"] == NONE:
        book.buckets[bucket, NEWEST] = order["older"]
    else:
        book.pool[order["newer"]]["older"] = order["older"]
    if order["older"] == NONE:
        book.buckets[bucket, OLDEST] = order["newer"]
    else:
        book.pool[order["older"]]["newer"] = order["newer"]


@part
def release(book: Book, at: int) -> None:
    state = book.state[0]
    book.pool[at]["older"], state["free"] = state["free"], at
    state["in_use"] -= 1


@part
def find(book: Book, key: int, size: int, oldest: bool) -> int:
    """The oldest order under the key, or else the nearest in size among the newest. NONE if it has none."""
    at, best, misfit, compared = (
        book.buckets[bucket_of(key, 0), OLDEST if oldest else NEWEST],
        NONE,
        np.inf,
        0,
    )
    while at != NONE and compared < 2 * RING:
        order = book.pool[at]
        if order["key"] == key:
            if oldest or order["left"] == size:
                return at
            ratio, compared = max(order["left"] / size, size / order["left"]), compared + 1
            if ratio < misfit:
                best, misfit = at, ratio
        at = order["newer"] if oldest else order["older"]
    return best


@part
def remember(book: Book, what: int, at: int) -> None:
    """Put the order's placing or ending in its ring."""
    order = book.pool[at]
    side, octave = order["side"], octave_of(order["amount"])
    order["slot"] = book.recent_count[what, side, octave]
    book.recent_count[what, side, octave] += 1
    entry = book.recent[what, side, octave, order["slot"] % RING]
    entry["order"], entry["owner"], entry["replaces"] = at, order["owner"], order["earlier"] != NONE
    entry["size"], entry["amount"] = order["size"], order["amount"]
    entry["time"], entry["ended"] = book.state[0]["now"], STILL_RESTING


@part
def mark_taken(book: Book, what: int, order: Any, ended: int) -> None:
    """The order's entry in its ring can no longer be part of a replacement."""
    side, octave = order["side"], octave_of(order["amount"])
    if order["slot"] >= max(book.recent_count[what, side, octave] - RING, 0):
        entry = book.recent[what, side, octave, order["slot"] % RING]
        entry["order"], entry["ended"] = NONE, ended


@part
def take_partner(book: Book, what: int, at: int, time: int, longest: int, chance: float) -> int:
    """The other half of a replacement: the owner's latest placing or ending of this size before `time`.

    The wait may be `longest` at most, and so short that fewer than `chance` orders are expected in it: the
    side's rate of orders x the share of that size x the wait.
    """
    order = book.pool[at]
    side, size, octave = order["side"], order["size"], octave_of(order["amount"])
    mean_wait = book.sides[side]["add_gap"] / share(
        book, book.by_size[size_bucket(order["amount"], 0), PLACED]
    )
    longest = min(longest, int(chance * mean_wait) - book.state[0]["resolution"])
    count = book.recent_count[what, side, octave]
    for slot in range(count - 1, max(count - RING, 0) - 1, -1):
        entry = book.recent[what, side, octave, slot % RING]
        if time - entry["time"] > longest:
            break
        partner = entry["order"]
        if partner == NONE or entry["time"] > time or entry["owner"] != order["owner"]:
            continue
        # The new order may have the old one's full size, or what was left of it.
        old, new = (book.pool[partner], size) if what == ENDED else (order, entry["size"])
        if new == old["size"] or new == old["cancelled"]:
            entry["order"] = NONE
            return partner
    return NONE


@part
def opposite_volume(book: Book, order: Any, chance: float) -> float:
    """The mean volume, over the order's life, of the like orders on the other side that seem its owner's.

    They are within two octaves of its size, and were placed no longer before it than it has lived. Each is
    weighed by exp(-n), where n such orders are expected as near to its placing. Unless both are replacements,
    as a market maker's quotes are, n is taken in units of the root of `chance`.
    """
    now, side, own = book.state[0]["now"], 1 - order["side"], octave_of(order["amount"])
    start, volume, alike = order["placed_time"], 0.0, 0.0
    for octave in range(own - 2, own + 3):
        alike += book.by_octave[octave, PLACED]
    rate = 2 * share(book, alike) / (book.sides[side]["add_gap"] + 1)
    strict_rate = rate / math.sqrt(chance)
    least_rate = strict_rate if order["earlier"] == NONE else rate
    for octave in range(own - 2, own + 3):
        count = book.recent_count[PLACED, side, octave]
        oldest = max(count - RING, 0)
        if least_rate * (book.recent[PLACED, side, octave, oldest % RING]["time"] - start) >= _UNDERFLOW:
            continue
        for slot in range(count - 1, oldest - 1, -1):
            entry = book.recent[PLACED, side, octave, slot % RING]
            if entry["time"] < start - (now - start) or least_rate * (start - entry["time"]) >= _UNDERFLOW:
                break
            together = min(entry["ended"], now) - max(entry["time"], start)
            expected = (least_rate if entry["replaces"] else strict_rate) * abs(entry["time"] - start)
            # `exp` is slow, and most terms are too small to change a digit of the sum.
            limit = _NEGLIGIBLE if entry["amount"] * together < volume * 2.0**30 else _UNDERFLOW
            if (together > 0) & (entry["owner"] == order["owner"]) & (expected < limit):
                volume += math.exp(-expected) * entry["amount"] * together
    return volume / max(now - start, 1)
