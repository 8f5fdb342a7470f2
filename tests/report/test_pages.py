"""What the pages hold, and when they are written. No browser."""

import datetime as dt
import json
import os
import subprocess
import sys
from pathlib import Path

import dagster as dg
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from platform_tools import FULL_SIZE, call, query, write_day
from report_tools import alert_ids, page_data

from spoof_pipeline.book.snapshot import ladder_at
from spoof_pipeline.diffs import ADJUST, SECOND, Diffs, SymbolDay
from spoof_pipeline.errors import InputError
from spoof_pipeline.instance.lifecycle import open_instance
from spoof_pipeline.report import excerpts
from spoof_pipeline.report.figures import peak_rows
from spoof_pipeline.report.folder import Reports
from spoof_pipeline.report.paths import case_id
from spoof_pipeline.report.replay import cycles_of, scenes_of
from spoof_pipeline.report.series_figures import Timeline, distance_figure
from spoof_pipeline.report.text import Clock
from spoof_pipeline.schemas.book import DATA_QUALITY, TRADING_PERIODS
from spoof_pipeline.schemas.method import CALIBRATED_PARAMETERS
from spoof_pipeline.storage.freshness import Freshness
from spoof_pipeline.storage.home import Home


@pytest.mark.parametrize("seed", range(12))
def test_an_excerpt_gives_the_ladder_at_each_of_its_steps(seed, monkeypatch):
    rng, count = np.random.default_rng(seed), 900
    side = rng.integers(0, 2, count)
    price = np.where(side, 1, -1) * rng.integers(1, 25, count)
    diffs = Diffs.of(
        np.sort(rng.integers(0, 500, count)), [ADJUST] * count, side, price, rng.integers(-5, 10, count)
    )
    chunks = [diffs[start : start + 20 + 30 * seed] for start in range(0, count, 20 + 30 * seed)]
    monkeypatch.setattr(excerpts, "LADDER_LEVELS", 4)
    monkeypatch.setattr(excerpts, "MAX_EVENTS", 60)
    keys = [np.sort(rng.choice(count, 3, replace=False)) + 1 for _ in range(3)] + [np.array([400, 410])]
    stretches = [
        excerpts.Stretch(diffs.time[own[0] - 1] - 5, diffs.time[own[-1] - 1] + 5, own) for own in keys
    ]

    found = dict(excerpts.excerpts(chunks, stretches))
    assert len(found) == 4 and (found[3].step == excerpts.STEP).all()
    for at, excerpt in found.items():
        assert set(keys[at]) <= set(excerpt.seq[excerpt.step == excerpts.STEP])
        sizes = excerpt.opening.copy()
        for seq, level, size, step in zip(
            excerpt.seq, excerpt.level, excerpt.size, excerpt.step, strict=True
        ):
            sizes[level] = size
            book = ladder_at([diffs], 0, 4, seq)
            for which, name, order in ((0, "bid", -1), (1, "ask", 1)) if step else ():
                best = np.flatnonzero(sizes[which::2])[::order][:4]
                assert list(sizes[which::2][best]) == list(book[f"{name}_size"][: len(best)])
                assert list(excerpt.prices[best] / 1e9) == [
                    p for p in book[f"{name}_price"] if not np.isnan(p)
                ]


@given(st.lists(st.tuples(st.integers(0, 6), st.floats(-9, 9)), max_size=60))
def test_thinning_keeps_each_slices_ends_and_extremes(points):
    rows = pd.DataFrame(points, columns=["slice", "value"]).sort_values("slice", ignore_index=True)
    kept = rows.iloc[peak_rows(rows["slice"].to_numpy(int), rows.value.to_numpy(float))]
    assert kept.groupby("slice").size().le(4).all()
    summary = ["first", "last", "min", "max"]
    assert kept.groupby("slice").value.agg(summary).equals(rows.groupby("slice").value.agg(summary))


def test_a_long_day_gives_a_small_page_with_its_peaks(tmp_path):
    events, home = 5_000_000 if FULL_SIZE else 200_000, tmp_path / "home"
    call("simulate", tmp_path / "feed", "--events", events, "--format", "parquet", "--spoof", "taker-buy")
    call("run", tmp_path / "feed", "--home", home)
    call("report", "--symbol", "SIM", "--output", tmp_path / "day.html", "--home", home)
    assert all(path.stat().st_size < 10e6 for path in tmp_path.rglob("*.html"))
    figures = page_data((tmp_path / "day.html").read_text())["figures"]
    mids = "(SELECT (bid_price + ask_price) / 2 AS y FROM books WHERE state = 'trading')"
    series = {("price", 0): mids} | {
        (
            f"{side}-distances",
            at,
        ): f"(SELECT distance_{name} AS y FROM monitoring_indicators WHERE side = '{side}')"
        for side in ("buy", "sell")
        for at, name in enumerate(("legitimate", "spoofed"))
    }
    for (name, at), rows in series.items():
        y = figures[name]["data"][at]["y"]
        assert len(y) < 8100
        assert (np.nanmin(y), np.nanmax(y)) == pytest.approx(
            query(home, f"SELECT min(y), max(y) FROM {rows}")[0]
        )


def test_shading_covers_whole_crossings_and_stops_at_a_break():
    run_length = np.array([0, 1, 2, 3, 4, 0, 1, 2, 0, 0])
    times = np.array([0, 10, 20, 30, 40, 50, 60, 70, 200, 210]) * SECOND
    distances = {f"distance_{name}": np.ones(10) for name in ("legitimate", "spoofed")}
    flags = {"crossing": run_length > 2, "run_length": run_length, "worthwhile": np.arange(10) < 6}
    timeline = Timeline(Clock("Etc/GMT+5"), np.array([0, 200 * SECOND]), 210 * SECOND)
    figure = distance_figure(timeline, pa.table({"time": times.view("M8[ns]"), **distances, **flags}))
    line, _, idle, crossing = page_data(f'type="application/json">{json.dumps(figure)}</script>')["data"]
    assert list(crossing["x"][1::2] / 1000 + 5 * 3600) == [10, 40]
    assert list(idle["x"][1::2] / 1000 + 5 * 3600) == [60, 70, 200, 210]
    assert list(np.flatnonzero(np.isnan(line["y"]))) == [8]
    assert figure["layout"]["xaxis"]["title"]["text"] == "Time (UTC-05:00)"


def test_only_what_changed_is_written_again(home, tmp_path):
    def rewritten(*arguments):
        pages = list((home / "reports").rglob("*.*"))
        for page in pages:
            os.utime(page, (0, 0))
        call(*arguments, "--home", home)
        return {
            str(p.relative_to(home / "reports")) for p in (home / "reports").rglob("*.*") if p.stat().st_mtime
        }

    alert_id = alert_ids(home)[0]
    always = {"index.html", "models.html"}
    assert rewritten("report") == always
    [(trader,)] = query(home, "SELECT trader FROM alerts WHERE alert_id = ?", alert_id)
    showing_it = {f"alerts/{alert_id}.html", f"cases/{case_id(trader)}.html"}
    assert rewritten("review", alert_id, "--dismiss") == always | showing_it
    new = write_day(tmp_path, "NEW", dt.date(2024, 3, 7), length_s=20)
    assert rewritten("run", new) == {*always, "days/NEW/2024-03-07.html", "days/NEW/weights.js"}
    assert "Not calibrated" in (home / "reports/days/NEW/2024-03-07.html").read_text()
    days = page_data((home / "reports/index.html").read_text())["days"]
    assert days["symbol"][0] == "NEW" and days["status"][0].startswith("too")

    (home / f"reports/alerts/{alert_id}.html").unlink()
    (home / "settings.toml").write_text("[alerts]\nbudget = 3.5")
    assert f"alerts/{alert_id}.html" in rewritten("report")
    page = (home / f"reports/alerts/{alert_id}.html").read_text()
    assert "settings have changed" in page and "budget = 3.5" not in page


def test_the_overview_names_a_day_that_could_not_be_read(home, tmp_path, monkeypatch):
    def unreadable(*_):
        raise InputError("feed.csv", "cut short", "row 7")

    monkeypatch.setattr(Freshness, "feed", unreadable)
    call(
        "run",
        write_day(tmp_path, "a/b", dt.date(2024, 3, 7), length_s=20, name="a.csv"),
        "--home",
        home,
        code=2,
    )
    refused = page_data((home / "reports/index.html").read_text())["refused"]
    assert refused == [{"symbol": "a/b", "date": "2024-03-07", "why": "feed.csv, row 7: cut short"}]


def test_dagster_links_to_the_pages(demo):
    with open_instance(Home.open(demo[0])) as instance:
        records = instance.fetch_materializations(dg.AssetKey("report"), 100).records
    linked = {record.asset_materialization.metadata["page"].value for record in records}
    assert linked == {path.as_uri() for path in demo[0].glob("reports/days/*/*.html")} and len(linked) == 9


def test_the_tutorial_as_written(tmp_path):
    text = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
    script = "".join(block.partition("```")[0] for block in text.split("```sh\n")[1:])
    environment = {name: value for name, value in os.environ.items() if name != "SPOOF_PIPELINE_HOME"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-euc", script], cwd=tmp_path, env=environment, check=True)
    reviewed = "SELECT subject, state, subject_trader IS NOT NULL FROM reviews ORDER BY subject"
    assert query(tmp_path / "spoof-home", reviewed) == [
        ("alert", "escalated", False),
        ("case", "escalated", True),
    ]
    assert (tmp_path / "case.zip").exists()
    assert (tmp_path / "evidence.zip").exists() and (tmp_path / "spoof-home/reports/index.html").exists()


def test_cycles_spread_over_a_day_each_get_a_scene_and_a_moving_wall_is_one_cycle():
    starts = np.arange(12) * 1800 * SECOND
    sparse = pd.DataFrame(
        {
            "cycle": range(12),
            "placed_time": starts,
            "cancelled_time": starts + SECOND,
            "side": "buy",
            "size": 5.0,
        }
    ).assign(role="withdrawn", placed_seq=np.arange(12) * 1000 + 1, trade_seqs=None)
    sparse["cancelled_seq"] = sparse["placed_seq"] + 9
    periods = TRADING_PERIODS.arrow.empty_table()
    scenes = scenes_of(sparse, periods)
    assert [(scene.start, scene.end) for scene in scenes] == [
        (t - 10 * SECOND, t + 11 * SECOND) for t in starts
    ]
    assert sum(scene.share for scene in scenes) == pytest.approx(1)

    wall = sparse.assign(
        cycle=1, cancelled_time=starts + 1800 * SECOND, cancelled_seq=sparse["placed_seq"] + 999
    )
    assert len(scenes_of(wall, periods)) == 1
    assert cycles_of(wall)[["orders", "size"]].to_numpy().tolist() == [[12, 5]]


def test_pages_say_that_a_day_is_unsound_and_not_that_spoofing_pays_without_impact(home):
    [(alert_id, *key)] = query(home, "SELECT alert_id, symbol, date FROM alerts ORDER BY score DESC LIMIT 1")
    stored, day, page = Home.open(home), SymbolDay(*key), home / f"reports/alerts/{alert_id}.html"
    assert "have paid" in page.read_text()
    for table, name, value in (
        (DATA_QUALITY, "unsound", "torn"),
        (CALIBRATED_PARAMETERS, "mu_plus_significant", False),
    ):
        rows = pq.ParquetFile(path := stored.store.path(table, day)).read()
        with stored.changes.announcing([day]):
            pq.write_table(rows.set_column(rows.column_names.index(name), name, [[value]]), path)
    Reports(stored).write_day(day, again=True)
    assert "have paid" not in page.read_text() and "unsound:</strong> torn" in page.read_text()
    overview = page_data(Reports(stored).refresh([]).read_text())
    assert overview["alerts"]["unsound"][overview["alerts"]["alert_id"].index(alert_id)]
