"""The named columns of a table, whether it is delimited text, Parquet or an Arrow file."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.feeds.table.cells import BLOCK_ROWS, Cells, Faults
from spoof_pipeline.feeds.table.splitter import IsHeader, Splitter, find_header

_PARQUET, _ARROW = b"PAR1", b"ARROW1"

Columns = dict[str, Any]  # each is `Cells`, or Arrow timestamps where those were asked for


def is_typed(head: bytes) -> bool:
    """Whether a file is Parquet or Arrow. A data frame reaches a reader as an Arrow file."""
    return head.startswith((_PARQUET, _ARROW))


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[Any]:
    from pyarrow import parquet

    try:
        with source.open() as stream:
            file = stream if stream.seekable() else io.BytesIO(stream.read())
            is_arrow = source.head.startswith(_ARROW)
            yield pa.ipc.open_file(file) if is_arrow else parquet.ParquetFile(file, pre_buffer=False)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(source.label, f"not a whole Parquet or Arrow table ({str(error).strip()})") from None


def typed_names(source: Source) -> list[str]:
    """The column names of a Parquet or Arrow file."""
    with _opened(source) as file:
        return getattr(file, "schema_arrow", file.schema).names


def cells_of(column: pa.Array) -> Cells:
    """A float is taken for the shortest decimal that gives it, which is what was quoted."""
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), pa.scalar(None, column.type), column)
        with contextlib.suppress(pa.ArrowInvalid):
            if (pc.max(pc.abs(column)).as_py() or 0) <= 2**53:
                column = column.cast(pa.int64())
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        column = column.dictionary_encode()
    if pa.types.is_dictionary(column.type):
        words = pa.concat_arrays([column.dictionary.cast(pa.string()), pa.array([""])])
        return Cells.of(words)[column.indices.cast(pa.int64()).fill_null(len(words) - 1).to_numpy()]
    return Cells.of(column)


def typed_block(
    batch: pa.RecordBatch, names: Mapping[str, str], stamps: Collection[str], label: str, first_row: int
) -> tuple[Columns, Faults]:
    """`names` gives each field's column. Fields among `stamps` stay timestamps if they are."""
    columns = {
        field: batch[name]
        if field in stamps and pa.types.is_timestamp(batch[name].type)
        else cells_of(batch[name])
        for field, name in names.items()
    }
    return columns, Faults(label, len(batch), lambda row: f"row {first_row + row}")


class TableFile:
    """One file. In text, the header is the first line that `is_header`; without one, `names` is empty."""

    def __init__(self, source: Source, is_header: IsHeader, encoding: str | None = None) -> None:
        self.source, self._is_header, self._encoding = source, is_header, encoding
        self.names: list[str] = []
        self.usual_mark = "."  # for `NumberReader`
        if is_typed(source.head):
            self.names = typed_names(source)
        elif header := find_header(source.head, is_header, encoding):
            self.names, self.usual_mark = header.names, header.usual_mark

    def blocks(
        self, wanted: Mapping[str, int], stamps: Collection[str] = ("time",)
    ) -> Iterator[tuple[Columns, Faults]]:
        """The rows, some thousands at a time. `wanted` gives each field's position among `names`."""
        return self._typed(wanted, stamps) if is_typed(self.source.head) else self._text(wanted)

    def _text(self, wanted: Mapping[str, int]) -> Iterator[tuple[Columns, Faults]]:
        splitter = Splitter(self.source.label, self._encoding, self._is_header, "no header names its columns")
        for block in splitter.read(self.source):
            yield {field: block[at] for field, at in wanted.items()}, block.faults

    def _typed(self, wanted: Mapping[str, int], stamps: Collection[str]) -> Iterator[tuple[Columns, Faults]]:
        names, rows = {field: self.names[at] for field, at in wanted.items()}, 0
        with _opened(self.source) as file:
            if self.source.head.startswith(_ARROW):
                batches = (file.get_batch(at) for at in range(file.num_record_batches))
            else:
                batches = file.iter_batches(BLOCK_ROWS, columns=[*{*names.values()}], use_threads=False)
            for batch in batches:
                batch.validate(full=True)  # the kernels trust its offsets
                for start in range(0, len(batch), BLOCK_ROWS):
                    part = batch.slice(start, BLOCK_ROWS)
                    yield typed_block(part, names, stamps, self.source.label, rows + 1)
                    rows += len(part)
