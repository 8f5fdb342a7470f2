"""How an asset's pieces reach validation: small ones joined, and those of a large day computed ahead."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TypeVar

import pyarrow as pa

from spoof_pipeline.diffs import CHUNK_ROWS
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.util.threads import prefetched

T = TypeVar("T")
Piece = tuple[Table, pa.Table]
_FEWEST_ROWS = 1 << 15  # below this, the fixed cost of checking and writing a piece outweighs its rows'
LARGE_ROWS = CHUNK_ROWS // 2  # small days run side by side in processes, and would only lose by a thread


def joined(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Each table's rows in order, without empty pieces, and with small ones joined to the next."""
    held = defaultdict[str, list[pa.Table]](list)
    tables = {}
    for table, rows in pieces:
        if len(rows):
            tables[table.name] = table
            held[table.name].append(rows)
            if sum(map(len, held[table.name])) >= _FEWEST_ROWS:
                yield table, pa.concat_tables(held.pop(table.name))
    for name, parts in held.items():
        yield tables[name], pa.concat_tables(parts)


def overlapped(items: Iterator[T], rows_of: Callable[[T], int], depth: int = 1) -> Iterator[T]:
    """The same items in the same order. On a large day, a thread makes up to `depth` in advance."""
    rows = 0
    for item in items:
        rows += rows_of(item)
        if rows >= LARGE_ROWS:
            yield from prefetched(chain([item], items), depth)
            return
        yield item
