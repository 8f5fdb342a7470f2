"""`sql`, `book`, and the warehouse as a DuckDB client meets it."""

import csv
import dataclasses
import io
import os
import shutil
import subprocess
import sys
from collections import Counter
from decimal import Decimal

import duckdb
import pyarrow.parquet as pq
import pytest
from platform_tools import MONDAY, call, contents, query, started, write_day

from spoof_pipeline.assets.graph import TABLES
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.schemas.table import INT, Column
from spoof_pipeline.storage.home import Home


def printed(*arguments):
    return list(csv.reader(io.StringIO(call(*arguments, "--csv").stdout)))


def test_every_relation_is_there_even_when_empty(tmp_path):
    with Home.create(tmp_path).connect() as connection:
        kinds = dict(
            connection.sql("SELECT table_name, table_type FROM information_schema.tables").fetchall()
        )
        for name, table in TABLES.items():
            assert kinds[name] == ("VIEW" if table.per_event else "BASE TABLE")
            columns = connection.sql(f"DESCRIBE {name}").fetchall()
            keyed = [column[:2] for column in columns[:2]] == [("symbol", "VARCHAR"), ("date", "DATE")]
            assert keyed == table.partitioned
            assert connection.sql(f"FROM {name}").fetchall() == []


def test_types_are_the_same_with_rows_as_without(finished_home, tmp_path):
    Home.create(tmp_path).warehouse.publish()
    columns = "SELECT table_name, column_name, data_type FROM information_schema.columns ORDER BY ALL"
    assert query(finished_home, columns) == query(tmp_path, columns)


def test_a_moved_home_opens_from_anywhere_without_a_command(home, tmp_path, expected, monkeypatch):
    call("sql", "SELECT 1", "--home", home)
    moved = home.rename(tmp_path / "moved [here]")
    monkeypatch.chdir(tmp_path)
    assert contents(moved) == contents(moved.relative_to(tmp_path)) == expected
    call("sql", "SELECT 1", "--home", moved)
    with duckdb.connect() as connection:
        connection.sql("ATTACH 'moved [here]/warehouse.duckdb' AS w (READ_ONLY)")
        assert connection.sql("SELECT count(DISTINCT symbol) FROM w.books").fetchall() == [(2,)]


@pytest.mark.parametrize("lost", ["warehouse.duckdb", "state/warehouse", "state"])
def test_a_deleted_warehouse_is_rebuilt_from_the_store(home, expected, lost):
    shutil.rmtree(home / lost) if (home / lost).is_dir() else (home / lost).unlink()
    call("sql", "SELECT 1", "--home", home)
    assert contents(home) == expected


def test_a_release_that_adds_columns_still_opens_the_home(home, monkeypatch):
    [(books,)] = query(home, "SELECT count(*) FROM books")
    for name in ("books", "data_quality"):
        columns = (*TABLES[name].columns, Column("new", INT, "", nullable=True))
        monkeypatch.setitem(TABLES, name, dataclasses.replace(TABLES[name], columns=columns))
    Home.open(home).warehouse.publish(force=True)
    assert query(home, "SELECT count(*), count(new) FROM data_quality") == [(5, 0)]
    assert query(home, "SELECT count(*), count(new) FROM books") == [(books, 0)]


@pytest.mark.parametrize("read_only", [True, False])
def test_an_analyst_who_holds_the_warehouse_blocks_nothing(home, tmp_path, read_only):
    call("sql", "SELECT 1", "--home", home)
    script = f"""
import duckdb, sys
warehouse = duckdb.connect(sys.argv[1], read_only={read_only})
while True:
    print(warehouse.sql("SELECT count(*) FROM data_quality").fetchall()[0][0], flush=True)
    warehouse.sql(input())
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with started(sys.executable, "-c", script, home / "warehouse.duckdb", **pipes) as analyst:
        assert analyst.stdout.readline() == "5\n"
        count = ("sql", "SELECT count(*) FROM data_quality", "--home", home)
        assert printed(*count)[1] == ["5"]
        call("run", write_day(tmp_path, "CCC", MONDAY, length_s=20), "--home", home)
        print("SELECT 1" if read_only else "DELETE FROM data_quality", file=analyst.stdin, flush=True)
        assert analyst.stdout.readline() == ("5\n" if read_only else "0\n")
        assert printed(*count)[1] == ["6"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems cannot tell when the readers have left")
def test_publishing_copies_the_warehouse_only_for_a_reader_who_stays(home, expected, monkeypatch):
    opened, copies, copy = Home.open(home), [], shutil.copyfile
    monkeypatch.setattr(shutil, "copyfile", lambda *paths: copies.append(copy(*paths)))
    days, count = opened.landing.days(), "SELECT count(*) FROM data_quality"

    def remove_a_day():
        with opened.changes.announcing([day := days.pop()]):
            opened.store.path(TABLES["data_quality"], day).unlink()
        opened.warehouse.publish()

    for _ in range(2):
        opened.warehouse.publish(force=True)
    copies.clear()
    for left in (4, 3, 2):
        remove_a_day()
        assert (query(home, count), copies) == ([(left,)], [])
    with duckdb.connect() as reader:  # in this process, where DuckDB's own lock would not protect it
        reader.sql(f"ATTACH '{home / 'warehouse.duckdb'}' AS w (READ_ONLY); USE w")
        held = os.open(home / "warehouse.duckdb", os.O_RDONLY)
        before = os.fstat(held).st_mtime_ns
        remove_a_day()
        remove_a_day()
        assert (reader.sql(count).fetchall(), os.fstat(held).st_mtime_ns, len(copies)) == ([(2,)], before, 1)
        os.close(held)
    assert query(home, count) == [(0,)]


def test_the_checksum_kept_day_by_day_is_that_of_a_new_warehouse(home):
    opened, scores, day = Home.open(home), TABLES["trader_scores"], SymbolDay("AAA", MONDAY)
    path, sums = opened.store.path(scores, day), [opened.warehouse.checksum(scores)]
    for trader in ("a", "b", "a"):
        with opened.changes.announcing([day]):
            pq.write_table(scores.conform([{"trader": trader}]), path)
        opened.warehouse.publish()
        sums.append(opened.warehouse.checksum(scores))
    shutil.rmtree(home / "state/warehouse")
    assert len(set(sums)) == 3
    assert sums[1] == sums[3] == opened.warehouse.checksum(scores)


def test_sql_prints_values_exactly(finished_home):
    sql = "SELECT '2024-01-02 03:04:05.123456789'::TIMESTAMP_NS t, 0.1::DOUBLE a, NULL a, 'x,\"y' s, [1, 2] l"
    assert printed("sql", sql, "--home", finished_home) == [
        ["t", "a", "a", "s", "l"],
        ["2024-01-02 03:04:05.123456789", "0.1", "", 'x,"y', "[1, 2]"],
    ]
    assert printed("sql", "SELECT seq FROM books LIMIT 0", "--home", finished_home) == [["seq"]]
    assert "alert_orders" in call("sql", "SHOW TABLES", "--home", finished_home).stdout
    assert "alerts" in call("sql", "EXPLAIN FROM alerts", "--home", finished_home).stdout


@pytest.mark.parametrize(
    "sql, said", [("FROM alertz", "alertz"), ("DROP TABLE alerts", "read-only"), ("", "empty")]
)
def test_sql_refuses(finished_home, sql, said):
    assert said in call("sql", sql, "--home", finished_home, code=2).stderr


def test_book_is_the_running_sum_of_the_file(finished_home, feeds):
    with (feeds / f"AAA_{MONDAY}.csv").open() as file:
        rows = list(csv.DictReader(file))
    seq = next(at for at in range(5000, len(rows)) if rows[at]["time"] != rows[at - 1]["time"])
    sizes = {"Buy": Counter(), "Sell": Counter()}
    for row in rows[:seq]:
        sizes[row["side"]][Decimal(row["price"])] += int(row["book_change"])
    bids, asks = sorted((+sizes["Buy"]).items(), reverse=True), sorted((+sizes["Sell"]).items())
    ladder = [[*bid, *ask] for bid, ask in zip(bids[:4], asks[:4], strict=True)]

    stamp = rows[seq - 1]["time"]
    for moment in (("--seq", seq), ("--at", stamp), ("--at", stamp[:-6]), ("--at", stamp[11:-6])):
        header, *levels = printed("book", "AAA", MONDAY, *moment, "--levels", 4, "--home", finished_home)
        assert header == ["bid_price", "bid_size", "ask_price", "ask_size"]
        assert [list(map(Decimal, level)) for level in levels] == ladder


@pytest.mark.parametrize(
    "arguments, said",
    [
        ("AAA 2024-03-18", "either --at"),
        ("AAA 2024-03-17 --seq 1", "nearest is 2024-03-18"),
        ("aaa 2024-03-18 --seq 1", "Did you mean AAA"),
        ("AAA 2024-03-18 --seq 99999999", "diffs"),
        ("AAA 2024-03-18 --at noon", "give a time"),
        ("AAA 2024-03-18 --at 25:00", "--at 25:00"),
    ],
)
def test_book_refuses(finished_home, arguments, said):
    assert said in call("book", *arguments.split(), "--home", finished_home, code=2).stderr


@pytest.mark.parametrize(
    "arguments, unwanted",
    [
        (["--help"], ["dagster", "numpy", "duckdb", "pydantic"]),
        (["sql", "FROM alerts"], ["dagster", "numba", "pandera"]),
        (["book", "AAA", "2024-03-18", "--seq", "9"], ["dagster", "pandera"]),
    ],
)
def test_quick_commands_stay_light(finished_home, arguments, unwanted):
    script = (
        "import sys; from spoof_pipeline.cli import main; main(standalone_mode=False); print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, "--home", finished_home, *arguments]
    loaded = (
        subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split()
    )
    assert "click" in loaded
    assert not set(loaded) & set(unwanted)


def test_folders_above_the_home_are_not_taken_for_columns(home, tmp_path, expected):
    moved = tmp_path / "date=1999-01-01" / "symbol=X" / "side=up" / "home"
    shutil.rmtree(shutil.move(home, moved) / "state/warehouse")
    call("sql", "SELECT 1", "--home", moved)
    assert contents(moved) == expected
    [(_, plan)] = query(moved, f"EXPLAIN FROM books WHERE symbol = 'AAA' AND date = '{MONDAY}'")
    assert "Scanning Files: 1/5" in plan
