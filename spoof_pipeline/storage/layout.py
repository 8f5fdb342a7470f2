"""Where a home keeps its partitions, locks and notes."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from spoof_pipeline.storage.journal import Journal, Key
from spoof_pipeline.util.naming import folder_name

if TYPE_CHECKING:
    from spoof_pipeline.storage.store import Store


class Layout:
    """The part of a `Home` that the warehouse is built on."""

    def __init__(self, root: Path, identity: str) -> None:
        self.root, self.identity = root, identity
        self.state = root / "state"  # the pipeline's own locks, queues and notes
        self.changes = Journal(self.state / "unpublished")  # days that the warehouse has yet to load

    @cached_property
    def store(self) -> Store:
        from spoof_pipeline.storage.store import Store

        return Store(self.root / "tables", self.identity, self.changes)

    def day_file(self, day: Key | None, suffix: str) -> Path:
        """A lock or note of one symbol-day, or for None of the tables that have no day."""
        return self.state / (f"days/{folder_name(day[0])}/{day[1]}.{suffix}" if day else f"all-days.{suffix}")
