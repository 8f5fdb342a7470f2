"""Arrays and tables that grow at one end as a feed comes in."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import Ints
from spoof_pipeline.schemas.book import SIDES


class Growing:
    """Records in a buffer that doubles when it is full. They are moved as plain bytes, for speed."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype, self._length = dtype, 0
        self._bytes = np.empty((0, dtype.itemsize), np.uint8)

    def __len__(self) -> int:
        return self._length

    def _between(self, start: int, stop: int) -> np.ndarray:
        return self._bytes[start:stop].reshape(-1).view(self._dtype)

    @property
    def rows(self) -> np.ndarray:
        return self._between(0, self._length)

    def room(self, count: int) -> np.ndarray:
        """Space after the rows. `take` makes it part of them."""
        if self._length + count > len(self._bytes):
            old, self._bytes = (
                self._bytes,
                np.empty((2 * (self._length + count), self._dtype.itemsize), np.uint8),
            )
            self._bytes[: self._length] = old[: self._length]
        return self._between(self._length, self._length + count)

    def take(self, count: int) -> None:
        self._length += count

    def extend(self, rows: np.ndarray) -> None:
        self.room(len(rows))[:] = rows
        self.take(len(rows))

    def drop(self, count: int) -> None:
        """Forget the first rows."""
        self._length -= count
        self._bytes[: self._length] = self._bytes[count : count + self._length]


class GrowingTable:
    """Pieces are merged like the digits of a binary counter, so that they stay few at little cost."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema, self._pieces = schema, [schema.empty_table()]

    def append(self, rows: pa.Table) -> None:
        pieces = self._pieces
        pieces.append(rows.select(self._schema.names))
        while len(pieces) > 1 and len(pieces[-2]) <= len(pieces[-1]):
            pieces[-2:] = [pa.concat_tables(pieces[-2:]).combine_chunks()]

    @property
    def rows(self) -> pa.Table:
        return pa.concat_tables(self._pieces)


def times_of(column: pa.ChunkedArray) -> Ints:
    return column.to_numpy().view(np.int64)


def stamps(times: pd.Series) -> Ints:
    return times.to_numpy("datetime64[ns]").view(np.int64)


def spans(starts: Ints, counts: Ints) -> Ints:
    """The ranges from each start, one after another."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def counted_until(ends: Ints, in_auction: np.ndarray, traded: Ints) -> Ints:
    """Each cycle's end or, in an auction, the uncrossing: the first of the times `traded` from then on."""
    return np.maximum(ends, np.append(traded, 0)[traded.searchsorted(ends)] * in_auction)


def sides_of(column: pa.ChunkedArray) -> Ints:
    """0 for `buy` and 1 for `sell`."""
    return pc.index_in(column, pa.array(SIDES)).to_numpy().astype(np.int64)
