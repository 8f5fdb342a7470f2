"""A home that the first release made opens whole, and a run brings it up to date."""

import json
import tarfile
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from platform_tools import TABLES, call, contents, query

from spoof_pipeline.storage.home import Home


@pytest.fixture
def home(tmp_path):
    with tarfile.open(Path(__file__).with_name("release_home.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "home"


@pytest.fixture
def alert_id(home):
    return json.loads((home / "reviews.jsonl").read_text())["alert_id"]


@pytest.fixture
def feed(home):
    """The home's own copy of its input."""
    [path] = (path for path in (home / "landing/files").rglob("*") if path.is_file())
    return path


def test_every_table_has_the_rows_that_were_stored(home):
    files = {path.parts[-4]: pq.ParquetFile(path).read() for path in home.glob("tables/*/*/*/*.parquet")}
    assert len(files) == 16
    with Home.open(home).connect() as connection:
        for name, table in TABLES.items():
            shown = connection.sql(f"FROM {name}").to_arrow_table()
            assert len(shown) == len(files.get(name, ())), name
            for column in table.columns if name in files and not table.view else ():
                if column.name in files[name].column_names:
                    values = shown[column.name]
                    assert values.equals(files[name][column.name].cast(values.type)), (name, column.name)
                else:
                    assert shown[column.name].null_count == len(shown), (name, column.name)
        assert connection.sql("SELECT DISTINCT symbol, date::VARCHAR FROM raw_diffs").fetchall() == [
            ("SIM", "2024-03-04")
        ]


def test_the_commands_work_before_anything_is_run_again(home, alert_id, feed, tmp_path):
    before = {path: path.read_bytes() for path in home.glob("tables/*/*/*/*")}
    assert "escalated" in call("review", alert_id, "--home", home).stdout
    for page in home.glob("reports/**/*.html"):
        page.unlink()
    call("report", "--home", home)
    assert "Seen under the first release." in (home / f"reports/alerts/{alert_id}.html").read_text()
    assert (home / "reports/days/SIM/2024-03-04.html").exists()
    call("export", "alerts", "--output", tmp_path / "alerts.csv", "--home", home)
    assert alert_id in (tmp_path / "alerts.csv").read_text()
    call("export", "--alert", alert_id, "--output", tmp_path / "evidence.zip", "--home", home)
    lines = map(json.loads, call("watch", feed, "--no-follow", "--home", home).stdout.splitlines())
    indicators = sum(line["type"] == "indicator" for line in lines)
    assert query(home, "SELECT count(*) FROM monitoring_indicators") == [(indicators,)]
    assert {path: path.read_bytes() for path in home.glob("tables/*/*/*/*")} == before


def test_a_run_gives_what_a_new_home_would_hold_and_keeps_the_verdict(home, alert_id, feed, tmp_path):
    call("sql", "SELECT 1", "--home", home)
    before = json.loads((home / "home.json").read_text())
    assert "1 computed" in call("run", "--home", home).stdout
    assert (before["format_version"], json.loads((home / "home.json").read_text())) == (
        1,
        before | {"format_version": 2},
    )
    (tmp_path / "SIM_2024-03-04_simulated.csv").write_bytes(feed.read_bytes())
    call("run", tmp_path / "SIM_2024-03-04_simulated.csv", "--home", tmp_path / "new")
    assert contents(home) == contents(tmp_path / "new")
    assert len(list(home.glob("tables/*/*/*/*"))) == len(TABLES)
    assert "escalated" in call("review", alert_id, "--home", home).stdout
    assert alert_id not in call("review", "--state", "open", "--home", home).stdout
