"""How an asset's pieces reach validation: small ones joined, and those of a large day computed ahead."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa

from spoof_pipeline.diffs import CHUNK_ROWS
from spoof_pipeline.schemas.table import Table

Piece = tuple[Table, pa.Table]
_FEWEST_ROWS = 1 << 15  # below this, the fixed cost of checking and writing a piece outweighs its rows'
_AHEAD = 6  # a chunk of diffs gives up to this many pieces
_SMALL_ROWS = CHUNK_ROWS + 1  # small days run side by side in processes, and would only lose by a thread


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


def overlapped(pieces: Iterator[Piece]) -> Iterator[Piece]:
    """The same pieces in the same order. A second thread makes the next while the last are being stored."""
    rows = 0
    for piece in pieces:
        yield piece
        rows += len(piece[1])
        if rows >= _SMALL_ROWS:
            break
    else:
        return

    def following() -> Piece | None:
        return next(pieces, None)

    with ThreadPoolExecutor(1) as thread:
        coming = deque(thread.submit(following) for _ in range(_AHEAD))
        while made := coming.popleft().result():
            coming.append(thread.submit(following))
            yield made
