"""One of the warehouse's two private databases. Its user holds the warehouse's lock."""

from __future__ import annotations

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from spoof_pipeline.storage.journal import Journal
from spoof_pipeline.util.atomic import replacing
from spoof_pipeline.util.files import file_version, is_open_elsewhere, read_json, write_json


class Replica:
    """It holds nothing that the store does not, so one whose state is unknown is discarded."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = folder / f"{name}.duckdb"
        self.pending = Journal(folder / f"{name}-lacks")  # days that have changed since its last update
        self._note = folder / f"{name}.json"

    def note(self) -> dict[str, Any]:
        """What it was last brought up to date with. Empty if a crash or a client has changed it since."""
        note = read_json(self._note)
        return note if self.path.exists() and note.get("file") == file_version(self.path) else {}

    def save_note(self, note: dict[str, Any]) -> None:
        write_json(self._note, note | {"file": file_version(self.path)})

    def drop_note(self) -> None:
        self._note.unlink(missing_ok=True)

    def is_private(self) -> bool:
        """Whether it can be changed: it has no other name, and no reader is left from when it had one."""
        if self.path.stat().st_nlink > 1:
            return False
        return not self.note().get("shown") or is_open_elsewhere(self.path) is False

    def start_from(self, other: Replica) -> None:
        """Become a copy of the other or, if its state is unknown too, empty. Readers keep the old file."""
        self.drop_note()
        for path in (self.path, self.path.with_suffix(".duckdb.wal")):
            path.unlink(missing_ok=True)
        self.pending.clear()
        if note := other.note():
            with replacing(self.path, self.path.with_suffix(".partial")) as aside:
                shutil.copyfile(other.path, aside)
            if other.note() != note:
                self.path.unlink()
                return
            if other.pending:
                self.pending.add(other.pending.days())
            self.save_note(note | {"shown": False})

    def link_as(self, aside: Path) -> None:
        """Give it a second name. A copy must do where the system cannot tell when its readers have left."""
        aside.unlink(missing_ok=True)
        if is_open_elsewhere(self.path) is False:
            self.save_note(self.note() | {"shown": True})
            with suppress(OSError):
                aside.hardlink_to(self.path)
                return
        shutil.copyfile(self.path, aside)
