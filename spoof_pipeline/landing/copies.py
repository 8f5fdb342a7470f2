"""The home's copies of its input files. They are zstd files, unless they came compressed."""

from __future__ import annotations

import hashlib
import os
import shutil
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.source import Source, is_compressed
from spoof_pipeline.util.atomic import Replacement
from spoof_pipeline.util.files import file_version

_PACKED = ".zst"  # a copy without it has the very bytes that were given, as all had in earlier releases
_DAMAGED = ".damaged"
_BLOCK_BYTES = 1 << 20


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _pack(path: Path, stop: threading.Event | None = None) -> Path:
    """The file to keep in place of one in the scratch folder. If it is stopped, that is not made."""
    packed = path.with_suffix(_PACKED)
    if packed.exists():
        return packed
    if is_compressed(path):
        return path
    with Replacement(packed) as replacement, path.open("rb") as file:
        with pa.CompressedOutputStream(os.fspath(replacement.aside), "zstd") as stream:
            while data := file.read(_BLOCK_BYTES):
                if stop and stop.is_set():
                    return packed
                stream.write(data)
        replacement.commit()
    return packed


class Copies:
    """A file is first copied to the scratch folder, since it may still change, and read there."""

    def __init__(self, folder: Path, scratch: Path, wanted: bool) -> None:
        self._folder, self._scratch, self._wanted = folder, scratch, wanted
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
            path = _pack(path) if self._wanted else path
            self._file(sha).parent.mkdir(parents=True, exist_ok=True)
            path.replace(self._file(sha).with_suffix(path.suffix))

    def forget(self, sha: str) -> None:
        for suffix in ("", _PACKED, _DAMAGED):
            self._file(sha).with_suffix(suffix).unlink(missing_ok=True)

    @contextmanager
    def reading(self, sources: Sequence[Source]) -> Iterator[list[Source]]:
        """The files with the bytes that were given. A second thread meanwhile compresses the new ones."""
        new = [one.path for one in sources if self._wanted and one.path.parent == self._scratch]
        with ExitStack() as stack, _packing(new):
            yield [stack.enter_context(self._as_given(source)) for source in sources]

    @contextmanager
    def _as_given(self, source: Source) -> Iterator[Source]:
        """A reader may seek in its file, or hand its path to a library."""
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

    def _file(self, sha: str) -> Path:
        plain = self._folder / sha[:2] / sha
        return plain if plain.exists() else plain.with_suffix(_PACKED)


def _unpacked(stream: pa.CompressedInputStream) -> Iterator[bytes]:
    """As far as it can be read. The hash shows whether that is all."""
    with suppress(OSError):
        while data := stream.read(_BLOCK_BYTES):
            yield data


@contextmanager
def _packing(paths: Iterable[Path]) -> Iterator[None]:
    """What fails here is tried again by `keep`."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        for path in paths:
            thread.submit(_pack, path, stop)
        try:
            yield
        except BaseException:
            stop.set()
            raise
