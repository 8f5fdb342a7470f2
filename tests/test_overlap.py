import threading

import pyarrow as pa
import pytest

from spoof_pipeline.runner.overlap import joined, overlapped
from spoof_pipeline.schemas.book import BOOKS
from spoof_pipeline.schemas.orders import FILLS


def pieces(count, rows):
    for number in range(count):
        yield (number, threading.current_thread() is threading.main_thread()), pa.nulls(rows)
    raise ValueError("the stage failed")


@pytest.mark.parametrize(("rows", "threads"), [(10, {True}), (100_000, {True, False})])
def test_order_and_errors_are_kept(rows, threads):
    seen = []
    with pytest.raises(ValueError, match="the stage failed"):
        for label, _ in overlapped(pieces(9, rows), lambda piece: len(piece[1])):
            seen.append(label)
    assert [number for number, _ in seen] == list(range(9))
    assert {on_main for _, on_main in seen} == threads


def test_small_pieces_are_joined_and_each_table_keeps_its_order():
    sizes = [5, 0, 40_000, 7, 9]
    given = [(table, pa.table({"n": [n] * size})) for n, size in enumerate(sizes) for table in (BOOKS, FILLS)]
    made = list(joined(given))
    for table in (BOOKS, FILLS):
        own = [rows["n"].to_pylist() for other, rows in made if other is table]
        assert own == [[0] * 5 + [2] * 40_000, [3] * 7 + [4] * 9]
