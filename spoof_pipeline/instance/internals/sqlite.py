"""A subclass of Dagster's SQLite storage, in the same files and format, for runs in this process.

The stock classes open a new engine for every statement, create each run's tables afresh, and ask the same of
an input in every step. These keep their connections and answers, and copy blank databases from the user's
cache folder. The service keeps the stock classes, since the UI follows a run's log by watching its database
file, which changes only when the last connection closes.
"""

from __future__ import annotations

import json
import sqlite3
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable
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
_INSERT_EVENT = SqlEventLogStorageTable.insert()
_RUN_BOUNDS = {dg.DagsterEventType[f"RUN_{name}"] for name in ("START", "SUCCESS", "FAILURE", "CANCELED")}
_ONLY_IN_THE_RUN = {  # most events are of these kinds, which the index does not copy
    dg.DagsterEventType[name] for name in ("LOADED_INPUT", "STEP_INPUT", "STEP_OUTPUT", "HANDLED_OUTPUT")
}
Answers = dict[Any, dict[Any, Any]] | None  # by subject and question, during a run. None between runs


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

    Connections still close after each statement. An engine that is kept only spares compiling its SQL again.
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


def _remembered(answers: Answers, subject: Any, question: Any, ask: Callable[[], Any]) -> Any:
    """Every step of a run asks the same about each input."""
    known = {} if answers is None else answers[subject]
    if question not in known:
        known[question] = ask()
    return known[question]


@overriding
class _Events(SqliteEventLogStorage):
    """Each run has a database of its own, beside the index. The index and the latest run stay open."""

    def __init__(self, index: Path) -> None:
        self._index = index.stem
        self._engines = {self._index: _engine(index)}
        self._answers: Answers = None
        super().__init__(str(index.parent))

    @cached_property
    def _tables(self) -> list[str]:
        return sqlalchemy.inspect(self._engines[self._index]).get_table_names()

    def has_table(self, table_name: str) -> bool:
        return table_name in self._tables

    def store_event(self, event: dg.EventLogEntry) -> None:
        kind, asset = event.dagster_event_type, event.dagster_event and event.dagster_event.asset_key
        if kind in _ONLY_IN_THE_RUN:
            with self.run_connection(event.run_id) as connection:
                connection.execute(_INSERT_EVENT, self._event_to_row(event))
            return
        super().store_event(event)
        if kind in _RUN_BOUNDS:
            self._answers = defaultdict(dict) if kind == dg.DagsterEventType.RUN_START else None
        elif asset and self._answers is not None:
            self._answers[asset].pop("record", None)
            if made := event.asset_materialization:
                self._answers[asset]["tags", made.partition] = made.tags

    def has_dynamic_partition(self, partitions_def_name: str, partition_key: str) -> bool:
        ask = partial(super().has_dynamic_partition, partitions_def_name, partition_key)
        return _remembered(self._answers, partitions_def_name, partition_key, ask)

    def _get_assets_details(self, asset_keys: Sequence[dg.AssetKey]) -> Sequence[Any]:
        return _remembered(
            self._answers, "wipes", tuple(asset_keys), partial(super()._get_assets_details, asset_keys)
        )

    def get_asset_records(self, asset_keys: Sequence[dg.AssetKey] | None = None) -> Sequence[Any]:
        ask = super().get_asset_records
        if self._answers is None or asset_keys is None:
            return ask(asset_keys)
        if unknown := [key for key in asset_keys if "record" not in self._answers[key]]:
            for record in ask(unknown):
                self._answers[record.asset_entry.asset_key]["record"] = record
        return [self._answers[key]["record"] for key in asset_keys if "record" in self._answers[key]]

    def get_latest_tags_by_partition(
        self,
        asset_key: dg.AssetKey,
        event_type: dg.DagsterEventType,
        tag_keys: Sequence[str],
        asset_partitions: Sequence[str] | None = None,
        before_cursor: int | None = None,
        after_cursor: int | None = None,
    ) -> Mapping[str, Mapping[str, str]]:
        """A run knows the tags of the partitions that it has just materialised."""
        latest = event_type == dg.DagsterEventType.ASSET_MATERIALIZATION and not (
            before_cursor or after_cursor
        )
        known = self._answers[asset_key] if latest and self._answers is not None else {}
        tags = {key: known.get(("tags", key), {}) for key in asset_partitions or ()}
        if tags and all(own.keys() >= set(tag_keys) for own in tags.values()):
            return {key: {name: own[name] for name in tag_keys} for key, own in tags.items()}
        bounds = asset_partitions, before_cursor, after_cursor
        return super().get_latest_tags_by_partition(asset_key, event_type, tag_keys, *bounds)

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
