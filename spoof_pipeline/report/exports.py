"""Tables of the warehouse as files that stand alone: CSV, Parquet, or one DuckDB database."""

from __future__ import annotations

import datetime as dt
import difflib
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb

from spoof_pipeline.errors import UserError
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.sql import OFFLINE, Connection, quoted
from spoof_pipeline.util.atomic import Replacement

# A spreadsheet takes a cell for a formula by its first character, after any blanks. Set to another language,
# it also starts a new cell at a semicolon, a tab or a line break, whatever the quotes say.
_SIGNS = r"=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}"
_RISKY_START = rf"^([\t\r\n]|[\s\pZ\pC]*[{_SIGNS}])"
_RISKY_INSIDE = rf"([;\t\r\n])([ \x22]*[{_SIGNS}])"
_NEGATIVE_NUMBER = r"-[0-9]+(\.[0-9]+)?"


@dataclass(frozen=True)
class Selection:
    """Which symbol-days to take. By default, all."""

    symbols: tuple[str, ...] = ()
    first: dt.date | None = None
    last: dt.date | None = None

    def sql(self) -> str:
        tests = [f"symbol IN ({', '.join(map(quoted, self.symbols))})"] if self.symbols else []
        tests += [f"date {sign} '{date}'" for sign, date in ((">=", self.first), ("<=", self.last)) if date]
        return " AND ".join(tests) or "true"

    def rows_of(self, table: str) -> str:
        """A case spans all days, so it goes with the selection if its trader appears there."""
        traders = f"IN (SELECT trader FROM trader_scores WHERE {self.sql()})"
        if self == Selection():
            return f"FROM {table}"
        if table == "trader_cases":
            return f"FROM {table} WHERE trader {traders}"
        if table == "trader_pairs":
            return f"FROM {table} WHERE beneficiary {traders} OR placer {traders}"
        of_cases = f" OR (subject = 'case' AND subject_trader {traders})" if table == "reviews" else ""
        return f"FROM {table} WHERE ({self.sql()}){of_cases}"

    def check(self, connection: Connection) -> None:
        """A slip of the pen must not pass for an empty result."""
        days = """(
            SELECT symbol, date FROM feed_summaries
            UNION SELECT symbol, date FROM reviews WHERE subject != 'case'
        )"""
        known = [symbol for (symbol,) in connection.sql(f"SELECT DISTINCT symbol FROM {days}").fetchall()]
        for symbol in self.symbols:
            if symbol not in known:
                raise UserError(f"this home has no symbol {symbol}{suggestion(symbol.upper(), known)}")
        if (self.first or self.last) and not connection.sql(
            f"FROM {days} WHERE {self.sql()} LIMIT 1"
        ).fetchall():
            raise UserError("this home has no symbol-day on those dates")


def suggestion(name: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(name, known, 1)
    return f". Did you mean {close[0]}?" if close else ""


def _as_text(column: str) -> str:
    """SQL for the column with an apostrophe before whatever a spreadsheet would compute."""
    text = f'"{column}"::VARCHAR'
    guarded = (
        rf"regexp_replace(regexp_replace({text}, '{_RISKY_INSIDE}', '\1''\2', 'g'), '{_RISKY_START}', '''\1')"
    )
    return f"CASE WHEN regexp_full_match({text}, '{_NEGATIVE_NUMBER}') THEN {text} ELSE {guarded} END"


def _copy(connection: Connection, query: str, path: Path, options: str) -> int:
    return connection.execute(f"COPY ({query}) TO {quoted(str(path))} ({options})").fetchall()[0][0]


def write_csv(connection: Connection, query: str, path: Path) -> int:
    """Write the query's rows so that no cell becomes a formula, and give their number."""
    columns = ", ".join(
        f'{_as_text(name)} AS "{name}"' if kind.startswith(("VARCHAR", "ENUM")) else f'"{name}"'
        for name, kind, *_ in connection.execute(f"DESCRIBE {query}").fetchall()
    )
    return _copy(connection, f"SELECT {columns} FROM ({query})", path, "FORMAT csv, HEADER")


def _write_parquet(connection: Connection, query: str, path: Path) -> int:
    return _copy(connection, query, path, "FORMAT parquet, COMPRESSION zstd")


def _write_database(connection: Connection, queries: dict[str, str], path: Path) -> dict[str, int]:
    """Real tables, in the oldest storage format, so that any client opens the file anywhere."""
    described = (
        "SELECT table_name, comment FROM duckdb_tables() UNION SELECT view_name, comment FROM duckdb_views()"
    )
    comments, counts = dict(connection.sql(described).fetchall()), {}
    with duckdb.connect(path, config=OFFLINE | {"storage_compatibility_version": "v1.0.0"}) as target:
        target.execute("SET enable_progress_bar = false")
        for name, query in queries.items():
            target.register("incoming", connection.sql(query).to_arrow_reader())
            counts[name] = target.execute(f"CREATE TABLE {name} AS FROM incoming").fetchall()[0][0]
            target.unregister("incoming")
            target.execute(f"COMMENT ON TABLE {name} IS {quoted(comments.get(name) or '')}")
    return counts


def check_target(home: Home, path: Path, overwrite: bool) -> None:
    """Refuse a file that would replace part of the home, or anything else unasked."""
    resolved = path.resolve()
    if resolved.is_relative_to(home.root):
        top = next(iter(resolved.relative_to(home.root).parts), "")
        files = ("home.json", "settings.toml", "reviews.jsonl", "warehouse.duckdb")
        if top in (*files, "tables", "landing", "state", "inbox", "dagster", "reviewed"):
            raise UserError(f"{path} belongs to the home. Choose another place")
    if path.is_dir():
        raise UserError(f"{path} is a folder. Give the name of a file")
    if path.exists() and not path.is_file():
        raise UserError(f"{path} is not a regular file")
    if path.exists() and not overwrite:
        raise UserError(f"{path} exists. Choose another name, or give --overwrite")


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A place on the same disk in which to finish files, so that half of one never bears the final name."""
    folder.mkdir(parents=True, exist_ok=True)
    aside = Path(tempfile.mkdtemp(".partial", ".", folder)).resolve()
    try:
        yield aside
    except duckdb.IOException as error:
        raise OSError(f"the export to {folder} failed: {error}") from None
    finally:
        shutil.rmtree(aside, ignore_errors=True)


def export_tables(
    home: Home, names: Sequence[str], selection: Selection, output: Path, kind: str, overwrite: bool = False
) -> list[tuple[str, int, Path]]:
    """Write the tables, or all if none is named. Give each one's name, count of rows and file.

    `output` is a file for DuckDB, or if it ends as the format does. Otherwise it is a folder.
    """
    with home.connect() as connection:
        known = [name for (name,) in connection.sql("SHOW TABLES").fetchall()]
        for name in names:
            if name not in known:
                hint = suggestion(name.lower(), known) or f". The tables are {', '.join(known)}"
                raise UserError(f"there is no table {name}{hint}")
        selection.check(connection)
        queries = {name: selection.rows_of(name) for name in names or known}
        one_file = kind == "duckdb" or output.suffix.lower() == f".{kind}"
        if one_file and kind != "duckdb" and len(queries) > 1:
            raise UserError(f"{output} can hold one table. Name one, or give a folder")
        if not one_file and output.is_file():
            raise UserError(f"{output} is a file. Give a folder, or a name that ends in .{kind}")
        targets = {name: output if one_file else output / f"{name}.{kind}" for name in queries}
        for path in targets.values():
            check_target(home, path, overwrite)

        with staging(output.parent if one_file else output) as aside:
            if kind == "duckdb":
                counts = _write_database(connection, queries, aside / "export")
                Path(f"{output}.wal").unlink(missing_ok=True)  # of the file that is being replaced
                Replacement(output, aside / "export").commit()
            else:
                write = write_csv if kind == "csv" else _write_parquet
                counts = {name: write(connection, query, aside / name) for name, query in queries.items()}
                for name, path in targets.items():
                    Replacement(path, aside / name).commit()
    return [(name, counts[name], path) for name, path in targets.items()]
