"""The small files of a home: locks and JSON notes."""

from __future__ import annotations

import hashlib
import json
import os
import signal
import sys
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock

from spoof_pipeline.util.atomic import write_text


def cache_folder() -> Path:
    """Where to keep what is slow to work out and the same for every home. It may not be writable."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "spoof-pipeline")


def lock(path: Path) -> BaseFileLock:
    """A lock between processes. The system releases it when its holder dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path)


def is_open_elsewhere(path: Path, for_writing: bool = False) -> bool | None:
    """Whether any local process has the file open, or has it open for writing. None if there is no telling.

    Linux tells by refusing a lease on the file.
    """
    if sys.platform != "linux":
        return None
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # the default for a broken lease would kill us
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK if for_writing else fcntl.F_WRLCK)
    except OSError as error:
        return True if isinstance(error, BlockingIOError) else None
    return False


def file_version(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1, sort_keys=True) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """A missing file reads as empty."""
    try:
        return json.loads(path.read_bytes() or b"{}")
    except FileNotFoundError:
        return {}


def digest(*parts: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]
