"""Delimited text, in any encoding and with any line ending, cut anywhere, as blocks of cells."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.reader import MAX_LINE_BYTES
from spoof_pipeline.feeds.source import HEAD_BYTES, Source
from spoof_pipeline.feeds.table import lines
from spoof_pipeline.feeds.table.cells import Cells, Faults, decode
from spoof_pipeline.util.threads import prefetched

MAX_COLUMNS = 1000
_BLOCK_BYTES = 1 << 21  # few enough to stay in the processor's cache
_BLOCKS_AHEAD = 3
_TITLE_LINES = 200  # how far down the header may be
_OPENS_COMMENT = (b"#", b"`")  # or a code fence
_LINE = re.compile(rb"([^\r\n]*)(\r\n|\r|\n|\Z)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNMARKED = {(False, True, False, True): "utf-16-le", (True, False, True, False): "utf-16-be"}

IsHeader = Callable[[list[str]], bool]


def _encoding(start: bytes, given: str | None) -> str | None:
    """By the first four bytes. None: the bytes can be parsed as they are."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start.startswith(codecs.BOM_UTF8):
        return None
    return given or _UNMARKED.get(tuple(byte == 0 for byte in start[:4]))  # type: ignore[arg-type]


def head_as_utf8(head: bytes, encoding: str | None = None) -> bytes:
    encoding = _encoding(head, encoding)
    return head.decode(encoding, "replace").encode() if encoding else head


class Utf8:
    """Turns one file's bytes, cut anywhere, into UTF-8."""

    def __init__(self, label: str, encoding: str | None) -> None:
        self._label, self._given = label, encoding
        self._start: bytes | None = b""  # until the encoding is known
        self._decoder: codecs.IncrementalDecoder | None = None

    def recode(self, data: bytes, final: bool, line: int) -> bytes:
        """`line` is how far the file has been read, for a message."""
        if self._start is not None:
            data = self._start = self._start + data
            if len(data) < 4 and not final:
                return b""
            encoding, self._start = _encoding(data, self._given), None
            self._decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        try:
            return self._decoder.decode(data, final).encode() if self._decoder else data
        except UnicodeError as error:
            cause = f"the text is cut short or in another encoding ({error}); see --encoding"
            raise InputError(self._label, cause, f"from line {line} on") from None


class Header(NamedTuple):
    names: list[str]
    delimiter: str
    text: bytes
    line: int
    end: int
    cells: int  # with the empty ones after the last name

    @property
    def usual_mark(self) -> str:
        """The decimal mark to assume in 1.234. Semicolons come with either."""
        return "" if self.delimiter == ";" else "."


@lru_cache(32)  # every format asks about the same first lines
def _readings(line: bytes) -> tuple[bool, list[tuple[str, list[str], int]]]:
    """Whether a line looks like data; and each delimiter that it may have, with the names and their count."""
    text, readings = decode(line[:HEAD_BYTES]).lstrip("\ufeff"), []
    for mark in sorted((mark for mark in ";\t|," if mark in text), key=text.count, reverse=True):
        names = [name.strip() for name in next(csv.reader([text], delimiter=mark, skipinitialspace=True))]
        cells = len(names)
        while names and not names[-1]:
            names.pop()
        readings.append((mark, names, cells))
    return max(map(line.rstrip(b",;|\t").count, b",;|\t")) > 3 and bool(re.search(rb"\d\d", line)), readings


def _find_header(data: bytes, is_header: IsHeader, final: bool) -> Header | None:
    rows = 0  # lines that look like data; past a few, no header will come
    for number, line in enumerate(_LINE.finditer(data), 1):
        if line.start() > HEAD_BYTES or number > _TITLE_LINES or not (line[2] or final):
            break
        is_data, readings = _readings(line[1])
        if (rows := rows + is_data) > 10:
            break
        for mark, names, cells in readings:
            if is_header(names):
                return Header(
                    [*names], mark, line[1].removeprefix(codecs.BOM_UTF8), number, line.end(), cells
                )
    return None


def find_header(head: bytes, is_header: IsHeader, encoding: str | None = None) -> Header | None:
    """The header among a file's first bytes."""
    return _find_header(head_as_utf8(head, encoding), is_header, True)


@dataclass(frozen=True)
class Block:
    """Rows that are not empty. `block[i]` is a column."""

    columns: list[pa.BinaryArray]
    lines: Ints
    faults: Faults  # so far, those of the wrong shape

    def __getitem__(self, column: int) -> Cells:
        return Cells(self.columns[column]).trimmed()

    @property
    def width(self) -> int:
        return len(self.columns)

    def every_cell(self) -> Cells:
        """Row after row."""
        by_column = np.arange(self.width * len(self.lines)).reshape(self.width, -1)
        return Cells(pa.concat_arrays(self.columns).take(by_column.T.ravel())).trimmed()


class Splitter:
    """Splits one file. The header is the first line that `is_header`; titles may stand above it.

    Where a format has no header, `is_header` must know a row when it sees one, and that row is given too.
    """

    def __init__(
        self, label: str, encoding: str | None, is_header: IsHeader, no_header: str, headerless: bool = False
    ) -> None:
        self.header: Header | None = None
        self.least_cells = 0  # a row with fewer is malformed; by default, the header's count
        self.spare_cells = 0  # that a row may have beyond the header's; blocks have so many more columns
        self._label, self._utf8, self._is_header = label, Utf8(label, encoding), is_header
        self._no_header, self._headerless = no_header, headerless
        self._pending, self._line, self._after_cr, self._has_short_rows = b"", 1, False, False

    def feed(
        self, data: bytes, final: bool = False, on_header: Callable[[Header], None] | None = None
    ) -> Iterator[Block]:
        """The rows that these bytes complete. `on_header` is called once, before the first of them."""
        data, at = self._pending + self._utf8.recode(data, final, self._line), 0
        if self.header is None:
            data, at = self._read_header(data, final)
            if self.header and on_header:
                on_header(self.header)
        if self.header and at < len(data):
            at += self._after_cr and data.startswith(b"\n")
            whole = len(data) if final else _last_line_end(data)
            while at < whole:
                ending = lines.LINE_END.search(data, min(at + _BLOCK_BYTES, whole - 1))
                end, before = ending.end() if ending else whole, at
                block, at = self._regular(data, at, end, self.header) or self._irregular(
                    data, at, end, self.header, final
                )
                if len(block.lines):
                    yield block
                if at == before:
                    break
        if data:
            self._pending, self._after_cr = data[at:], at == len(data) and data.endswith(b"\r")
        if len(self._pending) > MAX_LINE_BYTES:
            raise self._too_long(self._line)

    def read(self, source: Source, on_header: Callable[[Header], None] | None = None) -> Iterator[Block]:
        """The rows of a whole file. Past its first few blocks, a second thread unpacks and splits it."""

        def split() -> Iterator[Block]:
            with source.open() as stream:
                while data := stream.read(_BLOCK_BYTES):
                    yield from self.feed(data, False, on_header)
            yield from self.feed(b"", True, on_header)

        blocks = split()
        yield from islice(blocks, _BLOCKS_AHEAD)
        if (block := next(blocks, None)) is not None:
            yield block
            yield from prefetched(blocks, _BLOCKS_AHEAD)

    def _too_long(self, line: int) -> InputError:
        return InputError(self._label, f"longer than {MAX_LINE_BYTES >> 20} MB, the limit", f"line {line}")

    def _read_header(self, data: bytes, final: bool) -> tuple[bytes, int]:
        header = _find_header(data, self._is_header, final)
        if header is None:
            if final or len(data) > 2 * HEAD_BYTES or data.count(b"\n") > _TITLE_LINES:
                is_empty = not data.removeprefix(codecs.BOM_UTF8).strip()
                raise InputError(self._label, "the file is empty" if is_empty else self._no_header)
            return data, 0
        if len(header.names) > MAX_COLUMNS:
            raise InputError(
                self._label, f"more than {MAX_COLUMNS:,} columns, the limit", f"line {header.line}"
            )
        self.header, self.least_cells = header, len(header.names)
        if self._headerless:
            self._line = header.line
            return data, data.rindex(header.text, 0, header.end)
        self._line = header.line + 1
        return data, header.end

    def _block(self, columns: list[pa.Array], numbers: Ints) -> Block:
        return Block(columns, numbers, Faults(self._label, len(numbers), lambda row: f"line {numbers[row]}"))

    def _regular(self, data: bytes, at: int, end: int, header: Header) -> tuple[Block, int] | None:
        """The block and its end, if its lines are all rows as wide as the header, or empty."""
        if data[end - 1] not in b"\r\n" or end - at > MAX_LINE_BYTES:
            return None
        columns = lines.regular_columns(data, at, end, header.delimiter, header.cells)
        width = len(header.names) + self.spare_cells
        if columns is None or any(Cells(spare).trimmed().lengths.any() for spare in columns[width:]):
            return None
        last_name = header.text.rstrip(header.delimiter.encode()).rpartition(header.delimiter.encode())[2]
        last_name = last_name.strip(b'"')
        if not self._headerless and pc.any(pc.equal(columns[len(header.names) - 1], last_name)).as_py():
            return None  # the header may have come again
        numbers, columns = np.arange(len(columns[0])) + self._line, columns[:width]
        columns += [pa.repeat(b"", len(numbers))] * (width - len(columns))
        self._line += len(numbers)
        empty = np.ones(len(numbers), np.bool_)
        for column in columns:
            empty &= Cells(column).trimmed().lengths == 0
            if not empty.any():
                return self._block(columns, numbers), end
        return self._block([column.filter(~empty) for column in columns], numbers[~empty]), end

    def _irregular(self, data: bytes, at: int, end: int, header: Header, final: bool) -> tuple[Block, int]:
        """The same for any lines. Comments are passed over, as are headers where files were joined."""
        width, rows, numbers = len(header.names), [], []
        headers = () if self._headerless else (header.text, codecs.BOM_UTF8 + header.text)
        for row in lines.rows_of(data, at, end, header.delimiter, final):
            if row.end - row.start > MAX_LINE_BYTES:
                raise self._too_long(self._line)
            text = data[row.start : row.end]
            is_comment = (len(row.cells) < width or row.open_quote) and text.startswith(_OPENS_COMMENT)
            if _any_text(row.cells) and not is_comment and text not in headers:
                rows.append(row)
                numbers.append(self._line)
            self._line, at = self._line + row.lines, row.following
        kept = width + self.spare_cells
        cells = [row.cells[:kept] + [b""] * (kept - len(row.cells)) for row in rows]
        columns = [pa.array(column, pa.binary()) for column in zip(*cells, strict=True)]
        block = self._block(columns, np.array(numbers, np.int64))
        self._find_misshapen(rows, width, block.faults)
        return block, at

    def _find_misshapen(self, rows: list[lines.Row], width: int, faults: Faults) -> None:
        """Some programs leave out a row's last empty cells, but so does a file that is cut short."""
        shapes = [
            (
                len(row.cells),
                row.open_quote,
                row.end == row.following,
                _any_text(row.cells[width + self.spare_cells :]),
            )
            for row in rows
        ]
        cells, *flags = np.array(shapes, np.int64).reshape(-1, 4).T
        open_quote, unended, too_wide = (flag > 0 for flag in flags)
        faults.add(open_quote, lambda row: "a quote is not closed at the end of its cell")
        self._has_short_rows |= bool(((cells < width) & ~unended).any())
        faults.add(
            (cells < width) & unended & (not self._has_short_rows),
            lambda row: f"the file ends after {cells[row]} of this row's {width} cells",
        )
        faults.add(
            too_wide | (cells < self.least_cells),
            lambda row: f"the row should have {width} cells, not {cells[row]}",
        )


def _last_line_end(data: bytes) -> int:
    after_feed = data.rfind(b"\n") + 1
    return max(after_feed, data.rfind(b"\r", after_feed) + 1)


def _any_text(cells: list[bytes]) -> bool:
    return bool(b"".join(cells).strip(lines.PADDING))
