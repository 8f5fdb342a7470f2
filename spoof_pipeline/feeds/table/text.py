"""The diff CSV."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from spoof_pipeline.feeds.reader import Chunk, StreamReader
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.feeds.table.layout import REQUIRED, Layout, ignored_note, is_header
from spoof_pipeline.feeds.table.rows import RowReader
from spoof_pipeline.feeds.table.splitter import Block, Header, Splitter, find_header
from spoof_pipeline.settings.feed import FeedSettings

NO_HEADER = (
    f"no header names the columns {', '.join(REQUIRED)}; name yours under [feed.columns] in the settings file"
)


def has_header(head: bytes, settings: FeedSettings) -> bool:
    return find_header(head, is_header(settings), settings.encoding) is not None


class CsvReader(StreamReader):
    format = "csv"
    as_written = True

    @classmethod
    def recognises(cls, name: str, head: bytes) -> bool:
        return has_header(head, FeedSettings())

    def begin(self, label: str) -> None:
        self._label = label
        self._splitter = Splitter(label, self.settings.encoding, is_header(self.settings), NO_HEADER)

    def feed(self, data: bytes) -> list[Chunk]:
        self._parse(data)
        return self._rows.take() if self._splitter.header else []

    def end(self) -> list[Chunk]:
        self._parse(b"", final=True)
        self._rows.check_whole()
        return self._rows.take()

    def read(self, sources: Sequence[Source]) -> Iterator[Chunk]:
        for source in sources:
            self.begin(source.label)
            for block in self._splitter.read(source, self._lay_out):
                self._add(block)
                if self._rows.is_full:
                    yield from self._rows.take()
            self._rows.check_whole()
            yield from self._rows.take()

    def _parse(self, data: bytes, final: bool = False) -> None:
        for block in self._splitter.feed(data, final, self._lay_out):
            self._add(block)

    def _add(self, block: Block) -> None:
        self._rows.add({name: block[at] for name, at in self._layout.columns.items()}, block.faults)

    def _lay_out(self, header: Header) -> None:
        self._layout = Layout.of(header.names, self.settings, self._label, f"line {header.line}")
        columns = self._layout.columns
        self._splitter.least_cells = 1 + max(columns.get(name, 0) for name in REQUIRED)
        self.notes += ignored_note(self._label, header.names, columns.values())
        self._rows = RowReader(self.settings, self._layout, self._label, header.usual_mark, self.notes)
