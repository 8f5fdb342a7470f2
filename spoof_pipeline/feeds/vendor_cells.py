"""The vendors' tables: their named columns, and their kinds of cell, read strictly."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spoof_pipeline.diffs import NO_ID, Ints
from spoof_pipeline.feeds.reader import MAX_SIZE_UNITS
from spoof_pipeline.feeds.table import kernels as k
from spoof_pipeline.feeds.table.cells import Cells, Faults, Mask, quoted
from spoof_pipeline.feeds.table.layout import plain
from spoof_pipeline.feeds.table.numbers import NumberReader, read_ids, shift
from spoof_pipeline.feeds.table.splitter import Block, Splitter
from spoof_pipeline.feeds.vendor_files import NEWEST_FIRST, is_newest_first
from spoof_pipeline.settings.feed import FeedSettings

_NOT_A_CODE = -(2**62)


def has_columns(names: list[str], wanted: str) -> bool:
    return {plain(name) for name in wanted.split()} <= {plain(name) for name in names}


def column(table: Splitter, block: Block, name: str) -> Cells | None:
    """The column of this name, however its header is cased and spaced."""
    names = [plain(found) for found in table.header.names] if table.header else []
    return block[names.index(plain(name))] if plain(name) in names else None


def refuse_newest_first(time: Ints, faults: Faults) -> None:
    if is_newest_first(time[~faults.bad]):
        raise faults.error(0, NEWEST_FIRST)


def whole(cells: Cells, what: str, faults: Faults, numbers: NumberReader, low: int, high: int) -> Ints:
    digits, decimals, status = numbers.read(cells, what, faults)
    values = shift(digits, -decimals, max(-low, high))
    faults.add(status == k.BLANK, lambda row: f"the {what} is missing")
    faults.add(
        (decimals > 0) | (values < low) | (values > high),
        lambda row: f"the {what} {quoted(cells.text(row))} is not a whole number from {low:,} to {high:,}",
    )
    return values


def order_ids(cells: Cells, faults: Faults, numbers: NumberReader) -> Ints:
    """Ids that must be numbers. One past 63 bits becomes a hash."""
    ids, labels = read_ids(cells, faults)
    if labels is not None:
        digits, decimals, _ = numbers.read(cells, "order id", faults)
        values = shift(digits, -decimals, 10**18)
        faults.add(decimals > 0, lambda row: f"the order id {quoted(cells.text(row))} is not a whole number")
        ids = np.where((ids < NO_ID) & (values > 0), values, ids)
    return ids


def codes(cells: Cells, what: str, faults: Faults, meanings: Mapping[str, int]) -> Ints:
    """Words from a fixed list, in any case."""
    which, words = cells.words()
    known = {word.lower(): code for word, code in meanings.items()}
    found = np.array([known.get(word.lower(), _NOT_A_CODE) for word in words], np.int64)[which]
    listed = ", ".join(word for word in meanings if word)
    faults.add(found == _NOT_A_CODE, lambda row: f"the {what} {quoted(cells.text(row))} is none of {listed}")
    return found


def prices_and_sizes(
    prices: Cells, sizes: Cells, faults: Faults, numbers: NumberReader
) -> tuple[Ints, Ints, int]:
    """Decimal prices in billionths, and sizes in their finest unit, with its decimals."""
    numbers.settle([prices, sizes], faults)
    price, blank = numbers.prices(prices, faults)
    digits, decimals, status = numbers.sizes(sizes, faults)
    faults.add(blank, lambda row: "the price is missing")
    faults.add(status == k.BLANK, lambda row: "the size is missing")
    faults.add(digits < 0, lambda row: f"the size {quoted(sizes.text(row))} is negative")
    places = int(decimals.max(initial=0, where=~faults.bad))
    size = shift(digits, places - decimals, MAX_SIZE_UNITS)
    faults.refuse(
        size == k.TOO_LARGE,
        lambda row: f"with the {places} decimals of other rows, this size has over 17 digits, the limit",
    )
    return price, size, places


def good_rows(faults: Faults, settings: FeedSettings) -> Mask:
    """Raise for the first malformed row, unless such rows are to be skipped."""
    if not settings.skip_bad_rows and (fault := faults.first()):
        raise fault
    return ~faults.bad
