"""A file as a reader sees it: a name and its bytes, unpacked."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

import pyarrow as pa

from spoof_pipeline.errors import InputError

HEAD_BYTES = 1 << 16
MAX_EXPANSION = 500  # feeds shrink to a twentieth or so, and LOBSTER's book files ten times further
_ANY_EXPANSION_BYTES = 1 << 28
_PACKED_SUFFIX = re.compile(r"\.(gz|gzip|zst|zstd|bz2|xz|lz4)$", re.IGNORECASE)


def file_name(label: str) -> str:
    return re.split(r"[/\\]", label)[-1]


def plain_name(label: str) -> str:
    """A file's name, without folders or a suffix such as `.gz`."""
    return _PACKED_SUFFIX.sub("", file_name(label))


def check_expansion(packed: int, unpacked: int, label: str) -> None:
    if unpacked > max(MAX_EXPANSION * packed, _ANY_EXPANSION_BYTES):
        raise InputError(
            label, f"it unpacks to over {MAX_EXPANSION} times its size, the limit; unpack it first"
        )


def is_compressed(path: Path) -> bool:
    """Parquet counts, as nearly all that write it compress its pages."""
    with _unpack(path) or path.open("rb") as stream:
        return not isinstance(stream, io.BufferedReader) or stream.read(4) == b"PAR1"


def _unpack(path: Path) -> IO[bytes] | None:
    with path.open("rb") as file:
        magic = file.read(10)
    if magic.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(path))
    if magic.startswith(b"BZh") and magic[4:] == b"1AY&SY":
        return bz2.open(path)
    if magic.startswith(b"\xfd7zXZ\0"):
        return lzma.open(path)
    for codec, start in (
        ("zstd", b"\x28\xb5\x2f\xfd"),
        ("zstd", b"\x50\x2a\x4d\x18"),
        ("lz4", b"\x04\x22M\x18"),
    ):
        if magic.startswith(start):
            return pa.CompressedInputStream(pa.OSFile(str(path)), codec)
    return None


class _Unpacked(io.RawIOBase):
    """Turns each library's complaint about a broken archive into one message."""

    def __init__(self, stream: IO[bytes], source: Source) -> None:
        self._stream, self._label = stream, source.label
        self._packed, self._unpacked = source.path.stat().st_size, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read(len(buffer))
        except (EOFError, OSError, zlib.error, lzma.LZMAError, pa.ArrowException) as error:
            raise InputError(self._label, f"the archive is cut short or damaged ({error})") from None
        self._unpacked += len(data)
        check_expansion(self._packed, self._unpacked, self._label)
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._stream.close()
        super().close()


@dataclass(frozen=True)
class Source:
    path: Path  # where the bytes are, perhaps compressed
    label: str  # what to call it in a message: the path as the user gave it
    digest: str = field(default="", compare=False)  # SHA-256

    @property
    def name(self) -> str:
        """The file's name, without folders or a suffix such as `.gz`."""
        return plain_name(self.label)

    @cached_property
    def head(self) -> bytes:
        """The first HEAD_BYTES, unpacked."""
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    def open(self) -> BinaryIO:
        """The unpacked bytes. `read(n)` gives n of them unless the file ends. Damage is an InputError."""
        stream = _unpack(self.path)
        return self.path.open("rb") if stream is None else io.BufferedReader(_Unpacked(stream, self))
