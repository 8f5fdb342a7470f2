import csv
import hashlib
import json
import shutil
import zipfile
from collections import Counter

import duckdb
import pandas as pd
import pytest
from platform_tools import call, query
from report_tools import alert_ids, table

from spoof_pipeline.report.exports import write_csv


def test_each_format_holds_the_warehouses_rows_without_the_home(home, tmp_path):
    call("review", alert_ids(home)[0], "--escalate", "--note", 'a "b",\nc', "--home", home)
    [(symbol, date)] = query(home, "SELECT symbol, date FROM reviews")
    digest = "SELECT count(*), sum(hash(t::VARCHAR)) FROM {} t"
    own = f"WHERE symbol = '{symbol}' AND date = '{date}'"
    tests = {"trader_cases": f"WHERE trader IN (SELECT trader FROM trader_scores {own})"}
    traders = f"IN (SELECT trader FROM trader_scores {own})"
    tests["trader_pairs"] = f"WHERE placer {traders} OR beneficiary {traders}"
    names = [name for (name,) in query(home, "SHOW TABLES")]
    expected = {name: query(home, f"{digest.format(name)} {tests.get(name, own)}") for name in names}
    assert all(expected[name][0][0] for name in ("raw_diffs", "alerts", "reviews", "trader_cases"))
    chosen = ("--symbol", symbol, "--date", date, "--home", home)
    call("export", "-o", tmp_path / "it's.duckdb", *chosen)
    call("export", "--format", "parquet", "-o", tmp_path / "out", *chosen)
    call("export", "raw_diffs", "reviews", "-o", tmp_path / "out", *chosen)
    shutil.rmtree(home)

    with duckdb.connect(tmp_path / "it's.duckdb") as connection:
        for name, summary in expected.items():
            assert connection.sql(digest.format(name)).fetchall() == summary
            assert connection.sql(digest.format(f"'{tmp_path}/out/{name}.parquet'")).fetchall() == summary
        for name in ("raw_diffs", "reviews"):
            connection.execute(f"DELETE FROM {name}; COPY {name} FROM '{tmp_path}/out/{name}.csv' (HEADER)")
            assert connection.sql(digest.format(name)).fetchall() == expected[name]


def test_no_cell_becomes_a_formula_and_harmless_ones_stay(tmp_path):
    risky = [
        "=1+1",
        "+1",
        "-1+1",
        "@SUM(A1)",
        "\t=1",
        "\r=1",
        "  =1",
        "\xa0=1",
        "\uff1d1",
        "a;=1",
        'a;"=1',
        "a\n=1",
    ]
    harmless = ["BRK.B", "a=b", "-12", "-0.5", "it's; fine", "000001", 'a,"b"']
    with duckdb.connect() as connection:
        connection.execute("CREATE TABLE t AS SELECT unnest(?) AS text, -1.5 AS number", [risky + harmless])
        assert write_csv(connection, "FROM t", tmp_path / "t.csv") == len(risky + harmless)
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        texts, numbers = zip(*list(csv.reader(file))[1:], strict=True)
        assert set(numbers) == {"-1.5"} and list(texts[len(risky) :]) == harmless
        assert [text.replace("'", "") for text in texts[: len(risky)]] == risky
        for delimiter in ",;\t":
            file.seek(0)
            cells = [cell.strip() for row in csv.reader(file, delimiter=delimiter) for cell in row]
            assert not [cell for cell in cells if cell.startswith(("=", "+", "@", "-1+", "\uff1d"))]


def test_a_bundle_rebuilds_the_book_and_names_its_source(demo, tmp_path):
    home, alert_id = demo[0], alert_ids(demo[0])[0]
    call("export", "--alert", alert_id, "-o", tmp_path / "a.zip", "--home", home)
    zipfile.ZipFile(tmp_path / "a.zip").extractall(folder := tmp_path / "a")
    sums = dict(line.split()[::-1] for line in (folder / "SHA256SUMS").read_text().splitlines())
    files = [path for path in folder.iterdir() if path.name != "SHA256SUMS"]
    assert sums == {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    assert "<script data-shared" not in (folder / "alert.html").read_text()

    summary = json.loads((folder / "alert.json").read_text())
    alert, [source] = summary["alert"], summary["sources"]
    assert source["sha256"] == hashlib.sha256((home / "simulated" / source["file"]).read_bytes()).hexdigest()
    assert len(pd.read_csv(folder / "alert_orders.csv")) == alert["orders"]

    opening, diffs = pd.read_csv(folder / "opening_book.csv"), pd.read_csv(folder / "raw_diffs.csv")
    last = table(
        "book", alert["symbol"], alert["date"], "--seq", diffs.seq.max(), "--levels", 9999, "--home", home
    )
    for name, side in (("bid", "buy"), ("ask", "sell")):
        book = Counter(dict(opening[[f"{name}_price", f"{name}_size"]].dropna().to_numpy()))
        book.update(diffs[diffs.side == side].groupby("price").book_change.sum().to_dict())
        assert +book == {
            float(r[f"{name}_price"]): float(r[f"{name}_size"]) for r in last if r[f"{name}_size"]
        }


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["alert"], "Did you mean alerts"),
        (["--symbol", "SIMZ"], "no symbol SIMZ"),
        (["--from", "2030-01-01"], "no symbol-day"),
        (["alerts", "books", "-o", "two.csv"], "one table"),
        (["alerts", "-o", "a.xlsx"], "written as"),
        (["alerts", "-o", "a.csv", "--format", "parquet"], "does not fit"),
        (["alerts", "-o", "mine.csv"], "--overwrite"),
        (["-o", "HOME/warehouse.duckdb", "--overwrite"], "belongs to the home"),
        (["--alert", "ffff"], "no alert"),
    ],
)
def test_a_bad_call_writes_nothing(demo, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.csv").write_text("mine")
    arguments = [argument.replace("HOME", str(demo[0])) for argument in arguments]
    assert cause in call("export", *arguments, "--home", demo[0], code=2).stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("mine.csv", "mine")]
