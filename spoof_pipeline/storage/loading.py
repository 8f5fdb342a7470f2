"""Bringing one of the warehouse's private databases up to date with the store."""

from __future__ import annotations

from collections.abc import Collection

import pyarrow as pa

from spoof_pipeline.assets.graph import PIPELINE, TABLES
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.schemas.reviews import REVIEWS
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.storage import day_budget, relations
from spoof_pipeline.storage.journal import Key
from spoof_pipeline.storage.sql import Connection, quoted
from spoof_pipeline.storage.store import Store
from spoof_pipeline.util.files import digest

_FILES_PER_INSERT = 500
_CHANGED = "(symbol, date) IN (FROM changed)"
_SUMMED = {name for step in PIPELINE.home_steps for name in step.inputs}


def update_relations(
    database: Connection, store: Store, days: Collection[Key], known: dict[str, str], sums: dict[str, int]
) -> tuple[dict[str, str], dict[str, int]]:
    """Take in the changed days.

    `known` and `sums` are what the last call returned: a hash of each definition, and a checksum of the rows
    of each table that a table over all days is made from.
    """
    database.execute("CREATE TEMP TABLE changed (symbol VARCHAR, date DATE)")
    if days:
        database.execute("INSERT INTO changed SELECT unnest(?), unnest(?)", list(zip(*days, strict=True)))
    defined, checksums = {}, {}
    for name, table in TABLES.items():
        kind = "VIEW" if table.per_event else "TABLE"
        query = _view(table, store, known.get(name)) if table.per_event else relations.no_rows(table)
        defined[name] = digest(kind, query) if table.partitioned else digest(query, store.stamp(table, None))
        is_new = known.get(name) != defined[name]
        if is_new:
            _drop(database, name)
            database.execute(f"CREATE {kind} {name} AS {query}")
            database.execute(f"COMMENT ON {kind} {name} IS {quoted(table.description)}")
        if name in day_budget.TABLES:
            held = f"{day_budget.SCHEMA}.{name}"
            database.execute(f"CREATE SCHEMA IF NOT EXISTS {day_budget.SCHEMA}")
            database.execute(
                f"CREATE {'OR REPLACE TABLE' if is_new else 'TABLE IF NOT EXISTS'} {held} AS {query}"
            )
            database.execute(f"DELETE FROM {held} WHERE {_CHANGED}")
        rest = sums[name] - _checksum(database, name, _CHANGED) if name in sums and not is_new else None
        if not table.per_event and (is_new or (days and table.partitioned)):
            _load(database, store, table, None if is_new else days)
        if name in _SUMMED:
            checksums[name] = (rest or 0) + _checksum(database, name, "true" if rest is None else _CHANGED)
    return defined, checksums


def load_reviews(database: Connection, rows: pa.Table) -> None:
    database.register("review_rows", rows)
    database.execute(f"CREATE OR REPLACE TABLE {REVIEWS.name} AS FROM review_rows")
    database.execute(f"COMMENT ON TABLE {REVIEWS.name} IS {quoted(REVIEWS.description)}")
    database.unregister("review_rows")


def _checksum(database: Connection, table: str, which: str) -> int:
    return database.sql(f"SELECT sum(hash(t::VARCHAR)) FROM {table} t WHERE {which}").fetchall()[0][0] or 0


def _view(table: Table, store: Store, known: str | None) -> str:
    """Once all files have today's columns they keep them, so only until then are they all looked at."""
    if not any(store.files(table)):
        return relations.no_rows(table)
    uniform, name = relations.all_rows(table, store, mixed=False), store.file_name(table)
    if known == digest("VIEW", uniform) or all(path.name == name for path in store.files(table)):
        return uniform
    return relations.all_rows(table, store, mixed=True)


def _load(database: Connection, store: Store, table: Table, days: Collection[Key] | None) -> None:
    """The rows of the changed days, or for None all of them."""
    if days is not None:
        database.execute(f"DELETE FROM {table.name} WHERE {_CHANGED}")
    paths = store.files(table) if days is None else (store.path(table, SymbolDay(*day)) for day in days)
    files = sorted(path for path in paths if path.exists())
    for start in range(0, len(files), _FILES_PER_INSERT):
        rows = relations.rows_of(table, files[start : start + _FILES_PER_INSERT])
        database.execute(f"INSERT INTO {table.name} {rows}")


def _drop(database: Connection, name: str) -> None:
    found = "SELECT table_type FROM information_schema.tables WHERE table_name = ? AND table_schema = 'main'"
    for (kind,) in database.execute(found, [name]).fetchall():
        database.execute(f"DROP {'VIEW' if kind == 'VIEW' else 'TABLE'} {name}")
