"""The parsed rows of the landing's files, which can always be made again from its copies."""

from __future__ import annotations

import hashlib
import json
import shutil
import uuid
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.calendars import day_start_s
from spoof_pipeline.feeds.formats import reader_named
from spoof_pipeline.feeds.source import Source, file_name
from spoof_pipeline.feeds.table.folders import told_by_folders
from spoof_pipeline.landing import spool
from spoof_pipeline.landing.copies import Copies
from spoof_pipeline.landing.cutting import Cutter
from spoof_pipeline.landing.ordering import Spooled
from spoof_pipeline.landing.spool import Segment
from spoof_pipeline.settings.feed import FeedSettings
from spoof_pipeline.util.files import read_json

# Raise it when the same files give other rows. Files that were landed before are then parsed again on need.
VERSION = 4
_FIRST_VERSION = 2  # whose readings do not name theirs
_APPLIED_LATER = {"format", "tick", "consolidate", "carry_book"}
_ROWS, _SEGMENTS = "rows", "segments.json"

Json = dict[str, Any]


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def parsing_settings(settings: FeedSettings) -> Json:
    """The settings that parsed rows depend on."""
    unused = _APPLIED_LATER | (set() if day_start_s(settings.sessions) else {"sessions"})
    return settings.model_dump(mode="json", exclude_defaults=True, exclude=unused)


def reading_of(format: str, sources: Sequence[Source], settings: Json) -> Json:
    """All that is needed to parse a group of files again."""
    files = [{"label": source.label, "digest": source.digest} for source in sources]
    return {
        "format": format,
        "files": files,
        "settings": settings,
        "as_written": reader_named(format).as_written,
        "version": VERSION,
    }


def key_of(reading: Json) -> str:
    files = [(file_name(file["label"]), file["digest"]) for file in reading["files"]]
    if "version" not in reading:
        return digest(_FIRST_VERSION, reading["format"], files, reading["settings"])
    folders = [repr(told_by_folders(file["label"])) for file in reading["files"]]
    return digest(reading["version"], reading["format"], files, folders, reading["settings"])


def renewed(reading: Json, changes: Json) -> Json:
    """The reading of the same files today."""
    settings = {name: value for name, value in (reading["settings"] | changes).items() if value is not None}
    return reading | {"settings": settings, "version": VERSION}


def _place(segment: Segment) -> tuple[object, ...]:
    return segment.symbol, segment.market.venue, segment.date


class Readings:
    """Whoever calls a method that writes holds the landing's lock."""

    def __init__(self, root: Path, scratch: Path, copies: bool) -> None:
        self._root, self._scratch, self._copied = root, scratch, copies
        self.copies = Copies(root / "files", scratch, copies)

    def part_for(self, reading: Json) -> Readings:
        """A copy that knows this reading's files only, and so is cheap to send to another process."""
        part = Readings(self._root, self._scratch, self._copied)
        for file in reading.get("files", ()):
            part.copies.hold(self.source(file))
        return part

    def source(self, file: Json) -> Source:
        return self.copies.source(file["label"], file["digest"])

    def _folder(self, reading: Json) -> Path:
        key = key_of(reading)
        return self._root / "parsed" / key[:2] / key

    def parsed(self, reading: Json) -> Json:
        """What an earlier `parse` found; empty if there was none."""
        return read_json(self._folder(reading) / _SEGMENTS)

    def parse(self, reading: Json) -> tuple[list[Segment], Json]:
        """The segments; and the reader's `notes` and the `symbols` that it met."""
        found = self.parsed(reading) or self._parse(reading)
        return [Segment.from_json(saved | {"reading": reading}) for saved in found["segments"]], found

    def _parse(self, reading: Json) -> Json:
        settings = FeedSettings(**reading["settings"])
        reader, sources = reader_named(reading["format"])(settings), list(map(self.source, reading["files"]))
        label, aside = sources[-1].label, self._scratch / uuid.uuid4().hex
        cutter = Cutter(settings, reader.as_written, label)
        aside.mkdir()
        try:
            with ExitStack() as stack:
                given = [stack.enter_context(self.copies.as_given(source)) for source in sources]
                pieces = (piece for chunk in reader.read(given) for piece in cutter.cut(chunk))
                segments = spool.write(chain(pieces, cutter.finish()), aside / _ROWS, label)
            for segment in segments:
                Spooled(replace(segment, reading=reading), aside / _ROWS).check()
            found = {
                "segments": [segment.to_json() for segment in segments],
                "notes": reader.notes,
                "symbols": sorted(cutter.symbols)[:20],
            }
            (aside / _SEGMENTS).write_text(json.dumps(found))
            self.forget(reading)
            self._folder(reading).parent.mkdir(parents=True, exist_ok=True)
            aside.replace(self._folder(reading))
        except FileNotFoundError:
            raise InputError(label, "the home's copy of this file is gone; run the file again") from None
        finally:
            shutil.rmtree(aside, ignore_errors=True)
        return found

    def open(self, segment: Segment) -> Spooled:
        """Raises FileNotFoundError if its rows have to be parsed again."""
        return Spooled(segment, (self._folder(segment.reading) / _ROWS).resolve(strict=True))

    def reopen(self, segment: Segment, changes: Json, may_parse: bool = True) -> Spooled:
        """The same rows by today's reader, under changed settings, where None stands for a default.

        If today's reader refuses the file, or finds other days in it, an older reader's rows stand.
        Raises FileNotFoundError if rows have to be parsed, and that is not allowed.
        """
        reading = renewed(segment.reading, changes)
        if reading == segment.reading and self._folder(reading).exists():
            return self.open(segment)
        if not (may_parse or self._folder(reading).exists()):
            raise FileNotFoundError(self._folder(reading))
        older = {} if changes or reading == segment.reading else self.parsed(segment.reading)
        try:
            segments = self.parse(reading)[0]
        except InputError:
            if not older:
                raise
            segments = []
        if older and {_place(Segment.from_json(saved)) for saved in older["segments"]} != set(
            map(_place, segments)
        ):
            return self.open(segment)
        is_old = segment.reading.get("version") != VERSION
        for found in segments:
            # A setting may move some of the rows to another date. A newer reader may just give other rows.
            if _place(found) == _place(segment) and (found.rows == segment.rows or is_old):
                return self.open(found)
        cause = "under today's settings its rows belong to other symbols or dates; run the file again"
        raise InputError(segment.reading["files"][-1]["label"], cause)

    def forget(self, reading: Json) -> None:
        if self._folder(reading).exists():
            shutil.rmtree(self._folder(reading).replace(self._scratch / uuid.uuid4().hex))

    def forget_closings(self) -> None:
        """They are made again on need."""
        shutil.rmtree(self._root / "closing", ignore_errors=True)

    def closing_file(self, key: str) -> Path:
        return self._root / "closing" / key[:2] / key
