"""One column of a block of rows, as text, and the faults found in the block."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spoof_pipeline.diffs import Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.table import kernels as k
from spoof_pipeline.feeds.table.lines import PADDING

Mask = NDArray[np.bool_]
BLOCK_ROWS = 30_000  # of a typed table, parsed at a time: few enough to stay in the processor's cache
NO_VALUE = frozenset(["", "-", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "\\n"])
_FEW_WORDS = 6
_UNSEEN = {0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None}  # odd spaces


def decode(raw: bytes) -> str:
    """Text that is not UTF-8 is taken for Windows-1252."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def as_text(raw: bytes) -> str:
    text = decode(raw)
    text = (text if text.isascii() else unicodedata.normalize("NFC", text).translate(_UNSEEN)).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # a spreadsheet's text


def is_utf8(raw: bytes) -> bool:
    return decode(raw).encode() == raw


def quoted(text: str) -> str:
    """A piece of a file, fit for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass(frozen=True)
class Cells:
    array: pa.BinaryArray  # without nulls

    def __len__(self) -> int:
        return len(self.array)

    @classmethod
    def of(cls, strings: pa.Array) -> Cells:
        return cls(strings.cast(pa.string()).fill_null("").view(pa.binary()))

    @cached_property
    def buffers(self) -> k.Text:
        """Read-only, so that the kernels are compiled once."""
        _, offsets, data = self.array.buffers()
        bounds = np.frombuffer(offsets or bytes(4), np.int32, len(self) + 1, 4 * self.array.offset)
        text = k.Text(np.frombuffer(data or b"", np.uint8)[: bounds[-1]], bounds)
        text.data.flags.writeable = text.bounds.flags.writeable = False
        return text

    @property
    def lengths(self) -> NDArray[np.int32]:
        return np.diff(self.buffers.bounds)

    def __getitem__(self, rows: Any) -> Cells:
        """By a slice, a mask or row numbers."""
        if isinstance(rows, slice):
            return Cells(self.array[rows])
        return Cells(self.array.filter(rows) if rows.dtype == np.bool_ else self.array.take(rows))

    def trimmed(self) -> Cells:
        """Without spaces and control characters around each cell."""
        if not k.is_padded(self.buffers):
            return self
        return Cells(pc.ascii_trim(self.array.view(pa.string()), PADDING.decode()).view(pa.binary()))

    def blanked(self, rows: Mask) -> Cells:
        """With these rows empty."""
        return Cells(pc.if_else(rows, b"", self.array)) if rows.any() else self

    def replaced(self, rows: Mask, other: Cells) -> Cells:
        """With these rows taken from another column."""
        return Cells(pc.if_else(rows, other.array, self.array)) if rows.any() else self

    def pieces(self, starts: Ints, ends: Ints) -> Cells:
        """Stretches of the column's bytes, in rising order."""
        bounds = pa.py_buffer(np.column_stack([starts, ends]).astype(np.int32))
        buffers = [None, bounds, pa.py_buffer(self.buffers.data)]
        with_gaps = pa.Array.from_buffers(pa.binary(), 2 * len(starts) - 1, buffers)
        return Cells(with_gaps.take(np.arange(0, len(with_gaps), 2)))

    def text(self, row: int) -> str:
        return as_text(self.array[int(row)].as_py())

    def distinct(self) -> tuple[NDArray[np.int32], list[bytes]]:
        """A code for each row, and the bytes of each code."""
        codes, firsts = np.empty(len(self), np.int32), np.empty(_FEW_WORDS, np.int64)
        if (count := k.number_few(self.buffers, codes, firsts)) >= 0:
            return codes, [self.array[row].as_py() for row in firsts[:count].tolist()]
        encoded = self.array.dictionary_encode()
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()

    def words(self) -> tuple[Ints, list[str]]:
        """A code for each row, and the text of each code."""
        codes, raws = self.distinct()
        return codes.astype(np.int64), list(map(as_text, raws))

    def strings(self) -> pa.Array:
        """The cells as Arrow text, in which NO_VALUE is null."""
        data = self.buffers.data
        if ((data >= 128) | (data == ord('"'))).any():
            codes, words = self.words()
            strings = pa.array(words, pa.string()).take(codes)
        else:
            strings = self.array.view(pa.string())
        blank = pc.is_in(pc.ascii_lower(strings), pa.array(sorted(NO_VALUE)))
        return pc.if_else(blank, pa.scalar(None, pa.string()), strings)


class Faults:
    """The malformed rows of one block, and why the first of them is."""

    def __init__(self, label: str, count: int, place: Callable[[int], str]) -> None:
        self.bad = np.zeros(count, np.bool_)
        self._label, self._place = label, place
        self._first, self._cause = count, ""

    def add(self, rows: Mask, cause: Callable[[int], str]) -> None:
        if rows.any():
            self.bad |= rows
            row = int(rows.argmax())
            if row < self._first:
                self._first, self._cause = row, cause(row)

    def among(self, rows: Ints) -> Faults:
        """The faults of these rows, which must include all that are bad so far."""
        part = Faults(self._label, len(rows), lambda row: self._place(int(rows[row])))
        part.add(self.bad[rows], lambda row: self._cause)
        return part

    def silent(self, bad: Mask) -> Faults:
        """For a column whose faults only mark rows. `bad` are passed over from the start."""
        marks = Faults(self._label, len(self.bad), self._place)
        marks.bad = self.bad | bad
        return marks

    def first(self) -> InputError | None:
        return self.error(self._first, self._cause) if self._cause else None

    def error(self, row: int, cause: str) -> InputError:
        return InputError(self._label, cause, self._place(row))

    def refuse(self, rows: Mask, cause: Callable[[int], str]) -> None:
        """A doubt about the whole file, which skipping rows would not settle."""
        rows = rows & ~self.bad
        if rows.any():
            row = int(rows.argmax())
            raise self.error(row, cause(row))
