"""A subclass of Dagster's SQLite storage, in the same files and format, for runs in this process.

The stock classes open a new engine for every statement and create each run's tables afresh, which adds 1.4 s
to every `run`, and 3.3 s to a home's first. These keep their connections, and copy blank databases from the
user's cache folder. The service keeps the stock classes, since the UI follows a run's log by watching its
database file, which changes only when the last connection closes.
"""

from __future__ import annotations

import json
import sqlite3
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.sqlite import sqlite_event_log
from dagster._core.storage.runs import SqliteRunStorage
from dagster._core.storage.schedules import SqliteScheduleStorage
from dagster._core.storage.sqlite import create_db_conn_string
from dagster._core.storage.sqlite_storage import DagsterSqliteStorage

from spoof_pipeline.instance.internals.patching import overriding, patch
from spoof_pipeline.util.atomic import replacing
from spoof_pipeline.util.files import cache_folder

_RUNS, _INDEX, _SCHEDULES = "history/runs.db", "history/runs/index.db", "schedules/schedules.db"
_BUSY_TIMEOUT_S = 60


@cache
def _blank_databases() -> dict[str, bytes]:
    names = (_RUNS, _INDEX, _SCHEDULES)
    kept = cache_folder() / f"dagster-{dg.__version__}.zip"
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(kept) as archive:
        return {name: archive.read(name) for name in names}
    with tempfile.TemporaryDirectory() as scratch:
        DagsterSqliteStorage.from_local(scratch).dispose()
        blanks = {name: Path(scratch, name).read_bytes() for name in names}
    # Without a cache they are made again next time.
    with suppress(OSError), replacing(kept) as aside, zipfile.ZipFile(aside, "w") as archive:
        for name, content in blanks.items():
            archive.writestr(name, content)
    return blanks


def _create(path: Path, like: str) -> None:
    if not path.exists():
        with replacing(path) as aside:
            aside.write_bytes(_blank_databases()[like])


def _engine(path: Path) -> sqlalchemy.Engine:
    def connect() -> sqlite3.Connection:
        connection = sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S, check_same_thread=False)
        connection.execute("PRAGMA synchronous = NORMAL")  # with a write-ahead log, still safe from damage
        return connection

    return sqlalchemy.create_engine("sqlite://", creator=connect, poolclass=sqlalchemy.QueuePool)


@lru_cache(maxsize=8)
def _stock_engine(address: str, options: str) -> sqlalchemy.Engine:
    return sqlalchemy.create_engine(address, poolclass=sqlalchemy.NullPool, connect_args=json.loads(options))


def reuse_stock_engines() -> None:
    """Patch the stock storage, in this process.

    Connections still close after each statement. Keeping the engine and its compiled SQL saves 2 ms of the 8
    that an event takes.
    """

    def engine(address: str, poolclass: Any = None, connect_args: Any = None) -> sqlalchemy.Engine:
        return _stock_engine(address, json.dumps(connect_args or {}))

    patch(sqlite_event_log, "create_engine", engine)


@overriding
class _Runs(SqliteRunStorage):
    def __init__(self, path: Path) -> None:
        self._engine = _engine(path)
        super().__init__(create_db_conn_string(str(path.parent), path.stem))

    @contextmanager
    def connect(self) -> Iterator[sqlalchemy.Connection]:
        with self._engine.begin() as connection:
            yield connection

    def dispose(self) -> None:
        self._engine.dispose()


@overriding
class _Events(SqliteEventLogStorage):
    """Each run has a database of its own, beside the index. The index and the latest run stay open."""

    def __init__(self, index: Path) -> None:
        self._index = index.stem
        self._engines = {self._index: _engine(index)}
        super().__init__(str(index.parent))

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        with self._db_lock:
            if shard not in self._engines:
                for other in set(self._engines) - {self._index}:
                    self._engines.pop(other).dispose()
                path = Path(self.path_for_shard(shard))
                _create(path, _INDEX)
                self._engines[shard] = _engine(path)
            with self._engines[shard].begin() as connection:
                yield connection

    def dispose(self) -> None:
        for engine in self._engines.values():
            engine.dispose()
        super().dispose()


@overriding
class QuickSqliteStorage(DagsterSqliteStorage):
    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        for name in (_RUNS, _INDEX, _SCHEDULES):
            _create(Path(base_dir, name), name)
        schedules = Path(base_dir, _SCHEDULES)
        self.base_dir, self._inst_data = base_dir, inst_data
        self._run_storage = _Runs(Path(base_dir, _RUNS))
        self._event_log_storage = _Events(Path(base_dir, _INDEX))
        self._schedule_storage = SqliteScheduleStorage(
            create_db_conn_string(str(schedules.parent), schedules.stem)
        )
        super(DagsterSqliteStorage, self).__init__()

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> QuickSqliteStorage:
        return cls(inst_data=inst_data, **config_value)
