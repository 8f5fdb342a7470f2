"""`warehouse.duckdb`, which follows the store without ever blocking a reader or being blocked by one.

There are two private databases. One bears the public name as well, and is never written to while it does.
The other takes in the days that have changed, and then gets the name in one step. So nothing is copied,
unless a reader from before is still there, and a crash leaves the last whole one.
Opening a current warehouse imports none of the pipeline.
"""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from spoof_pipeline import __version__
from spoof_pipeline.reviews.trail import Reviews
from spoof_pipeline.storage.day_budget import hold_back
from spoof_pipeline.storage.replica import Replica
from spoof_pipeline.storage.sql import OFFLINE, WAREHOUSE_FILE, Connection
from spoof_pipeline.util.atomic import replacing
from spoof_pipeline.util.files import digest, file_version, lock, read_json, write_json

if TYPE_CHECKING:
    import pyarrow as pa

    from spoof_pipeline.schemas.table import Table
    from spoof_pipeline.storage.layout import Layout


@cache
def _declarations() -> str:
    """Changes with the code that defines the relations, which is read rather than imported."""
    package = Path(__file__).parents[1]
    folders = "schemas", "storage", "reviews", "assets"
    files = (file for folder in folders for file in (package / folder).glob("*.py"))
    return digest(__version__, duckdb.__version__, [file.read_bytes() for file in sorted(files)])


class Warehouse:
    def __init__(self, home: Layout) -> None:
        self.home = home
        self.path = home.root / WAREHOUSE_FILE
        self._log = home.root / f"{WAREHOUSE_FILE}.wal"  # only there if a client wrote to its copy
        self._folder = home.state / "warehouse"
        self._replicas = Replica(self._folder, "master"), Replica(self._folder, "second")
        self._published = self._folder / "published.json"  # what the public file is up to date with

    def connect(self) -> Connection:
        """A read-only connection to everything stored so far."""
        self.publish()
        try:
            connection = duckdb.connect(self.path, read_only=True, config=OFFLINE)
        except duckdb.IOException:  # a client holds this copy for writing
            self.publish(force=True)
            connection = duckdb.connect(self.path, read_only=True, config=OFFLINE)
        connection.execute("SET enable_progress_bar = false")
        return connection

    def publish(self, force: bool = False) -> None:
        """Take in what changed. This also mends a warehouse that was moved, edited or deleted."""
        if not force and self._is_published():
            return
        with lock(self._folder / "lock"):
            if not force and self._is_published():
                return
            replica = self._current_replica(force)
            with replacing(self.path, self._folder / "copy.partial") as aside:
                replica.link_as(aside)
                self._log.unlink(missing_ok=True)
            write_json(self._published, replica.note()["sources"] | {"file": file_version(self.path)})

    def all_days(self, table: Table) -> pa.Table:
        """Every stored row of a table that is not per event, in the order of its days. Publishes nothing."""
        import pyarrow as pa

        from spoof_pipeline.storage.relations import shown_columns

        with lock(self._folder / "lock"), self._opened(self._current_replica(), read_only=True) as database:
            rows = database.sql(f"FROM {table.name} ORDER BY symbol, date, rowid").to_arrow_table()
        return rows.cast(pa.schema((column.name, column.type) for column in shown_columns(table)))

    def checksum(self, table: Table) -> str:
        """Changes when `all_days` does."""
        with lock(self._folder / "lock"):
            current = [] if self.home.changes else list(filter(self._is_current, self._replicas))
            return digest((current or [self._current_replica()])[0].note()["checksums"][table.name])

    def _sources(self) -> dict[str, Any]:
        return {"path": str(self.path), "code": _declarations(), "reviews": Reviews(self.home).version()}

    def _is_published(self) -> bool:
        if self.home.changes or self._log.exists() or not self.path.exists():
            return False
        return read_json(self._published) == self._sources() | {"file": file_version(self.path)}

    def _is_current(self, replica: Replica) -> bool:
        return not replica.pending and replica.note().get("sources") == self._sources()

    def _current_replica(self, force: bool = False) -> Replica:
        """A private one, brought up to date. The caller holds the lock."""
        if self.home.changes:
            self._published.unlink(missing_ok=True)
            with self.home.changes.taking() as days:
                for replica in (replica for replica in self._replicas if replica.path.exists()):
                    replica.pending.add(sorted(days))
        spare = next((replica for replica in self._replicas if replica.note() and replica.is_private()), None)
        if not spare:  # both are in use, so replace the one that is further behind
            spare, other = sorted(self._replicas, key=lambda r: (bool(r.note()), -len(r.pending.entries())))
            spare.start_from(other)
        if force or not self._is_current(spare):
            self._update(spare)
        return spare

    @contextmanager
    def _opened(self, replica: Replica, read_only: bool = False) -> Iterator[Connection]:
        config = OFFLINE | {"storage_compatibility_version": "v1.0.0"}
        try:
            with duckdb.connect(replica.path, read_only, config) as database:
                database.execute("SET enable_progress_bar = false")
                yield database
        except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
            replica.drop_note()
            raise OSError(errno.EIO, f"{self.path} could not be updated: {error}") from error

    def _update(self, replica: Replica) -> None:
        from spoof_pipeline.storage.loading import load_reviews, update_relations

        note, sources = replica.note(), self._sources()
        same_code = note.get("sources", {}).get("code") == sources["code"]
        replica.drop_note()
        with replica.pending.taking() as days, self._opened(replica) as database:
            database.execute("BEGIN")
            known = note.get("relations", {}), note["checksums"] if same_code else {}
            relations, checksums = update_relations(database, self.home.store, days, *known)
            load_reviews(database, Reviews(self.home).rows())
            hold_back(database)
            database.execute("COMMIT")
            database.execute("CHECKPOINT")
        replica.save_note({"sources": sources, "relations": relations, "checksums": checksums})
