"""The home's copies of its input files. They are zstd files, unless they came compressed."""

from __future__ import annotations

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
from filelock import BaseFileLock

from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.source import Source, is_compressed
from spoof_pipeline.util.atomic import replacing
from spoof_pipeline.util.files import file_version, lock

_PACKED = ".zst"  # a copy without it has the very bytes that were given, as all had in earlier releases
_DAMAGED = ".damaged"
_BLOCK_BYTES = 1 << 20


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Copies:
    """A file is first copied to the scratch folder, since it may still change, and read there."""

    def __init__(self, folder: Path, scratch: Path, wanted: bool) -> None:
        self._folder, self._scratch, self._wanted = folder, scratch, wanted
        self._new = folder / "new"  # copies that have yet to be compressed
        self._unkept: dict[str, Path] = {}  # files that are not in the landing, or not yet

    def take(self, source: Source) -> Source:
        """The file with its hash."""
        before, sha = file_version(source.path), _sha256(source.path)
        path = source.path
        if self._wanted and not self._file(sha).exists() and path.parent != self._scratch:
            path = Path(shutil.copyfile(source.path, self._scratch / uuid.uuid4().hex))
            if file_version(source.path) != before:
                sha = _sha256(path)
        return replace(source, path=self._file(sha) if self._file(sha).exists() else path, digest=sha)

    def hold(self, source: Source) -> None:
        """Make a file known that `take` gave, perhaps in another process."""
        if source.path != self._file(source.digest):
            self._unkept[source.digest] = source.path

    def source(self, label: str, sha: str) -> Source:
        return Source(self._unkept.get(sha) or self._file(sha), label, sha)

    def keep(self, sha: str) -> None:
        if sha in self._unkept and self._unkept[sha].parent == self._scratch:
            path = self._unkept.pop(sha)
            kept = self._new / sha if self._wanted and not is_compressed(path) else self._plain(sha)
            kept.parent.mkdir(parents=True, exist_ok=True)
            path.replace(kept)

    def compress_new(self, landing_lock: BaseFileLock) -> None:
        """Replace each copy in `new/` by a zstd file. Raises `Timeout` if a lock is taken."""
        for path in sorted(self._new.glob("*")):
            packed = self._plain(path.name).with_suffix(_PACKED)
            with lock(self._folder / "lock").acquire(blocking=False), suppress(FileNotFoundError):
                if not packed.exists():
                    _compress(path, packed, self._folder / ".partial")
                    if not path.exists():  # it was forgotten meanwhile
                        packed.unlink()
                with landing_lock.acquire(blocking=False):  # its holder may be reading the plain copy
                    path.unlink()

    def forget(self, sha: str) -> None:
        (self._new / sha).unlink(missing_ok=True)
        for suffix in ("", _PACKED, _DAMAGED):
            self._plain(sha).with_suffix(suffix).unlink(missing_ok=True)

    @contextmanager
    def as_given(self, source: Source) -> Iterator[Source]:
        """The file with the bytes that were given, since a reader may seek in it or pass on its path."""
        if source.path != self._file(source.digest) or source.path.suffix != _PACKED:
            yield source
            return
        path = self._scratch / uuid.uuid4().hex
        try:
            with source.path.open("rb") as file, path.open("wb") as plain:
                plain.writelines(_unpacked(pa.CompressedInputStream(file, "zstd")))
            if _sha256(path) != source.digest:
                # Set aside, so that the file is not taken as known when it comes again.
                source.path.replace(source.path.with_suffix(_DAMAGED))
                raise InputError(source.label, "the home's copy of this file is damaged; run the file again")
            yield replace(source, path=path)
        finally:
            path.unlink(missing_ok=True)

    def _plain(self, sha: str) -> Path:
        return self._folder / sha[:2] / sha

    def _file(self, sha: str) -> Path:
        uncompressed = filter(Path.exists, (self._plain(sha), self._new / sha))
        return next(uncompressed, self._plain(sha).with_suffix(_PACKED))


def _compress(path: Path, packed: Path, aside: Path) -> None:
    with (
        replacing(packed, aside),
        path.open("rb") as file,
        pa.CompressedOutputStream(os.fspath(aside), "zstd") as stream,
    ):
        shutil.copyfileobj(file, stream, _BLOCK_BYTES)


def _unpacked(stream: pa.CompressedInputStream) -> Iterator[bytes]:
    """As far as it can be read. The hash shows whether that is all."""
    with suppress(OSError):
        while data := stream.read(_BLOCK_BYTES):
            yield data
