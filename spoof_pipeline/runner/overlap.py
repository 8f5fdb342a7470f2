"""How an asset's pieces reach validation: small ones joined, and those of a large day computed ahead."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

import pyarrow as pa

from spoof_pipeline.diffs import CHUNK_ROWS
from spoof_pipeline.schemas.table import Table

T = TypeVar("T")
Piece = tuple[Table, pa.Table]
_FEWEST_ROWS = 1 << 15  # below this, the fixed cost of checking and writing a piece outweighs its rows'
_PIECES_AHEAD = 6  # a chunk of diffs gives up to this many pieces
_LARGE_ROWS = CHUNK_ROWS // 2  # small days run side by side in processes, and would only lose by a thread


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


def ahead(items: Iterator[T], rows_of: Callable[[T], int], most: int = 1) -> Iterator[T]:
    """The same items in the same order. On a large day, a thread makes up to `most` in advance."""
    rows = 0
    for item in items:
        if (rows := rows + rows_of(item)) >= _LARGE_ROWS:
            break
        yield item
    else:
        return

    def following() -> list[T]:
        return list(islice(items, 1))

    with ThreadPoolExecutor(1) as thread:
        coming = deque(thread.submit(following) for _ in range(most))
        yield item
        while made := coming.popleft().result():
            coming.append(thread.submit(following))
            yield made.pop()


def overlapped(pieces: Iterator[Piece]) -> Iterator[Piece]:
    """The next pieces are computed while the last are being checked and stored."""
    return ahead(pieces, lambda piece: len(piece[1]), _PIECES_AHEAD)
