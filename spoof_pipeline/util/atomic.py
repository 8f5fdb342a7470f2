"""Replacing a file in one step, so that neither a crash nor another process ever meets half of it."""

from __future__ import annotations

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def name_full_disk(error: BaseException | None, path: Path) -> None:
    """A write that fails for lack of room names no file, or for a copy the source. Make it name `path`."""
    if isinstance(error, OSError) and error.errno in NO_ROOM and (error.filename2 or not error.filename):
        error.filename, error.strerror = os.fspath(path), os.strerror(error.errno)
        del error.filename2


class Replacement:
    """New content for `path`, to be written to `aside`. Leaving the block without `commit` discards it.

    `aside` must lie on the same file system. A writer that holds a lock should give a fixed one, so that
    what a killed writer left is written over.
    """

    def __init__(self, path: Path, aside: Path | None = None) -> None:
        self.path, self.aside = path, aside or path.with_name(f".{uuid.uuid4().hex}.partial")

    def __enter__(self) -> Replacement:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.aside.unlink(missing_ok=True)
        name_full_disk(error, self.path)

    def commit(self, durable: bool = False) -> None:
        """A `durable` replacement also outlasts a power cut."""
        if durable:
            _flush(self.aside)
        self.aside.replace(self.path)
        if durable and os.name == "posix":
            _flush(self.path.parent)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path, aside: Path | None = None, durable: bool = False) -> Iterator[Path]:
    """A path to write to. It replaces `path` if the block ends without an error."""
    with Replacement(path, aside) as replacement:
        yield replacement.aside
        replacement.commit(durable)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as aside:
        aside.write_text(text, encoding="utf-8")
