"""Resting orders by id, for compiled code: a hash table with linear probing.

Kernels take the `slots` array. A slot's row is found with `find`, and is free if its ID is EMPTY.
"""

import numpy as np

from spoof_pipeline.compiled import kernel, part
from spoof_pipeline.diffs import Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.reader import MAX_RESTING_ORDERS

EMPTY = np.iinfo(np.int64).min
ID, PRICE, SIZE, TAG = range(4)  # last axis of `slots`. TAG has the side in its lowest bit


class OrderTable:
    def __init__(self) -> None:
        self.slots = np.full((16, 4), EMPTY, np.int64)
        self.count = 0  # kept by the caller

    def reserve(self, more: int, label: str) -> Ints:
        """The slots, with room for `more` new orders."""
        if self.count > MAX_RESTING_ORDERS:
            raise InputError(label, f"more than {MAX_RESTING_ORDERS:,} orders rest at once, the limit")
        needed = 3 * (self.count + more) // 2 + 1
        if needed > len(self.slots):
            larger = np.full((1 << needed.bit_length(), 4), EMPTY, np.int64)
            if self.count:
                _move(self.slots, larger)
            self.slots = larger
        return self.slots


@part
def _home(key: int, mask: int) -> int:
    return np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(36)) & mask  # type: ignore[return-value]


@part
def find(slots: Ints, key: int) -> int:
    """The slot of this id, or the free one where it belongs."""
    mask = len(slots) - 1
    at = _home(key, mask)
    while slots[at, ID] != key and slots[at, ID] != EMPTY:
        at = (at + 1) & mask
    return at


@part
def put(slots: Ints, at: int, key: int, price: int, size: int, tag: int) -> None:
    slots[at, ID], slots[at, PRICE], slots[at, SIZE], slots[at, TAG] = key, price, size, tag


@kernel
def remove(slots: Ints, at: int) -> None:
    """Free a slot. Later ones move up to close the hole, so slot numbers found earlier are void."""
    mask = len(slots) - 1
    later = (at + 1) & mask
    while slots[later, ID] != EMPTY:
        if (later - _home(slots[later, ID], mask)) & mask >= (later - at) & mask:
            for column in range(4):
                slots[at, column] = slots[later, column]
            at = later
        later = (later + 1) & mask
    slots[at, ID] = EMPTY


@kernel
def _move(old: Ints, new: Ints) -> None:
    for at in range(len(old)):
        if old[at, ID] != EMPTY:
            free = _home(old[at, ID], len(new) - 1)
            while new[free, ID] != EMPTY:  # not `find`, as an id may have several slots
                free = (free + 1) & (len(new) - 1)
            put(new, free, old[at, ID], old[at, PRICE], old[at, SIZE], old[at, TAG])
