"""A batch of diffs as bytes. Arrow's IPC format with zstd takes 3 to 4 times as long, and 1.3 to 3 times the
space, for batches of 16,000 down to 100 rows.

A batch is _MARK, the length of its content, and that content compressed. The content is a header, the
numbers, the flags, and an Arrow stream with any other columns. A column of numbers is kept as its steps from
row to row, divided by their common unit, in as few bytes as hold them. All lowest bytes come first, which
compresses well.

Earlier releases wrote only the content, with each number as its distance from the column's least.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spoof_pipeline.compiled import kernel, read_only
from spoof_pipeline.diffs import STATED_PRICES, Diffs, Ints

_NUMBERS = ("time", "price", "change", "size", "order_id", "other_order_id", "source_row", "sequence")
_FLAGS = {"kind": np.int8, "side": np.int8, "settled": np.bool_}
_ARROW = {name: pa.string() for name in ("order_label", "trader", "other_trader")} | dict.fromkeys(
    STATED_PRICES, pa.int64()
)
_TYPES = {1: np.uint8, 2: np.uint16, 4: np.uint32, 8: np.int64}
_ABSENT = -1  # in place of a width
_MARK = b"zstd\xff\xff\xff\xff"  # earlier releases began with a stamp, which is never negative
_LARGEST_UNIT = 1 << 62


@kernel
def _to_steps(values: Ints, steps: Ints, planes: NDArray[np.uint8]) -> tuple[int, int]:
    """Returns the unit and the width. A step that overflows wraps around, and back again when it is added."""
    count, unit, bits = len(values), 0, 0
    steps[0] = 0
    for row in range(1, count):
        steps[row] = values[row] - values[row - 1]
    for row in range(count):
        if unit == 1:
            break
        step = abs(steps[row]) if -_LARGEST_UNIT < steps[row] < _LARGEST_UNIT else 1
        while step and unit:  # Euclid's algorithm
            step, unit = unit, step % unit
        unit = unit or step
    if unit > 1:
        for row in range(count):
            steps[row] //= unit
    for row in range(count):
        steps[row] = steps[row] << 1 ^ steps[row] >> 63  # the sign in the lowest bit
        bits |= steps[row]
    width = 0
    while width < 8 and bits >> 8 * width:
        plane = planes[width * count :]
        for row in range(count):
            plane[row] = steps[row] >> 8 * width
        width += 1
    return unit, width


@kernel
def _from_steps(planes: NDArray[np.uint8], first: int, unit: int, values: Ints) -> None:
    count = len(values)
    for row in range(count):
        values[row] = 0
    for byte in range(len(planes) // count):
        plane = planes[byte * count :]
        for row in range(count):
            values[row] |= np.int64(plane[row]) << 8 * byte
    for row in range(count):
        first += (np.int64(np.uint64(values[row]) >> np.uint64(1)) ^ -(values[row] & 1)) * unit  # type: ignore[assignment]
        values[row] = first


def pack(file: BinaryIO, diffs: Diffs, sequence: Ints | None) -> None:
    rows, header, at = len(diffs), [], 24 * len(_NUMBERS)
    content, steps = (
        np.empty(at + rows * (8 * len(_NUMBERS) + len(_FLAGS)), np.uint8),
        np.empty(rows, np.int64),
    )
    for name in _NUMBERS:
        column: Any = sequence if name == "sequence" else getattr(diffs, name)
        if column is None:
            header += [0, 0, _ABSENT]
        else:
            header += [int(column[0]), *_to_steps(read_only(column, np.int64), steps, content[at:])]
            at += rows * header[-1]
    content[: 8 * len(header)].view(np.int64)[:] = header
    for name in _FLAGS:
        content[at : at + rows], at = getattr(diffs, name), at + rows
    content = content[:at]
    if texts := {name: getattr(diffs, name) for name in _ARROW if getattr(diffs, name) is not None}:
        batch, sink = pa.record_batch(texts), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema) as stream:
            stream.write_batch(batch)
        content = np.concatenate([content, np.frombuffer(sink.getvalue(), np.uint8)])
    file.write(_MARK + len(content).to_bytes(8, "little"))
    file.write(pa.compress(content, "zstd"))


def _content(data: bytes) -> tuple[Any, list[list[int]]]:
    """What follows the header; and of each column of numbers its first value, its unit and its width."""
    if not data.startswith(_MARK):
        header = np.frombuffer(data, np.int64, 2 * len(_NUMBERS)).reshape(-1, 2)
        return memoryview(data)[header.nbytes :], [[least, 1, width] for least, width in header.tolist()]
    content = pa.decompress(memoryview(data)[16:], int.from_bytes(data[8:16], "little"), "zstd")
    header = np.frombuffer(content, np.int64, 3 * len(_NUMBERS)).reshape(-1, 3)
    return memoryview(content)[header.nbytes :], header.tolist()


def _pooled(count: int, kind: Any) -> np.ndarray:
    """From Arrow's pool, which keeps its pages. Fresh ones would cost more than filling them does."""
    return np.frombuffer(pa.allocate_buffer(count * np.dtype(kind).itemsize), kind)


def unpack(file: BinaryIO, batches: Sequence[Sequence[int]]) -> tuple[Diffs, Ints | None]:
    """Batches, each given by its offset, bytes and rows, as one run of diffs with their sequence numbers."""
    total, start, has_sequence = sum(rows for _, _, rows in batches), 0, True
    columns: dict[str, Any] = {
        name: _pooled(total, _FLAGS.get(name, np.int64)) for name in (*_NUMBERS, *_FLAGS)
    }
    texts: list[dict[str, pa.Array]] = []
    for offset, size, rows in batches:
        file.seek(offset)
        saved, at = file.read(size), 0
        data, header = _content(saved)
        for name, (base, unit, width) in zip(_NUMBERS, header, strict=True):
            values = columns[name][start : start + rows]
            if width == _ABSENT:
                has_sequence = False
                continue
            if width == 0:
                values[:] = base
            elif saved.startswith(_MARK):
                _from_steps(read_only(np.frombuffer(data, np.uint8, width * rows, at)), base, unit, values)
            else:
                np.add(np.frombuffer(data, _TYPES[width], rows, at), np.int64(base), values)
            at += width * rows
        for name, kind in _FLAGS.items():
            columns[name][start : start + rows] = np.frombuffer(data, kind, rows, at)
            at += rows
        batch = pa.ipc.open_stream(data[at:]).read_next_batch() if at < len(data) else None
        texts.append(dict(zip(batch.schema.names, batch.columns, strict=True)) if batch else {})
        start += rows
    for name in {name for own in texts for name in own}:
        parts = (own.get(name, pa.nulls(rows)) for own, (_, _, rows) in zip(texts, batches, strict=True))
        columns[name] = pa.concat_arrays([part.cast(_ARROW[name]) for part in parts])
    sequence = columns.pop("sequence")
    return Diffs(**columns), sequence if has_sequence else None
