"""The pages in headless Chromium."""

import csv
import dataclasses
import datetime as dt
import re
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pandas as pd
import pyarrow as pa
import pytest
from platform_tools import call, query
from report_tools import MARKUP, alert_ids, assert_ladder_is_the_book, column, table

from spoof_pipeline.diffs import MemoryFeed, SymbolDay
from spoof_pipeline.report import excerpts
from spoof_pipeline.report.folder import Reports
from spoof_pipeline.report.overview_page import overview_page
from spoof_pipeline.simulation.market import MarketLaws, Spoof, simulate_day
from spoof_pipeline.simulation.market_files import write_diffs
from spoof_pipeline.storage.home import Home


def drawn(page):
    """How many figures the page has, having checked that each shows something and names both axes."""
    figures = page.evaluate(
        """[...document.querySelectorAll(".plot")].map((node) => [
            node.id, node.querySelectorAll(".trace path, .hm image").length,
            node.querySelector(".ytitle")?.textContent, node.querySelector(".xtitle")?.textContent])"""
    )
    assert all(marks and y and x for _, marks, y, x in figures), figures
    return len(figures)


def test_from_the_queue_to_an_alert_and_through_its_ladder(demo, visit):
    home, printed = demo
    assert printed.splitlines()[-1] == f"Report: {home / 'reports/index.html'}"
    page = visit(home / "reports/index.html")
    assert column(page, "queue", "Alert") == alert_ids(home)
    symbol, date = column(page, "queue", "Symbol")[0], column(page, "queue", "Date")[0]
    page.locator("#queue tbody tr td").first.click()
    page.wait_for_selector("body[data-ready] #ladder")
    assert drawn(page) >= 2

    def seq_after(action, *arguments):
        action(*arguments)
        return assert_ladder_is_the_book(page, home, symbol, date)

    first = assert_ladder_is_the_book(page, home, symbol, date)
    assert page.locator("#ladder td.suspect").count()
    notes = " ".join(page.locator("#depth .annotation-text").all_text_contents())
    assert re.search("1. Shown: .* 2. Genuine fill: .* 3. Cancelled", notes)
    assert [seq_after(page.click, "#next") for _ in range(4)] == [first + step for step in (1, 2, 3, 4)]
    assert seq_after(page.click, "#previous") == first + 3
    assert seq_after(page.keyboard.press, "ArrowLeft") == first + 2
    own = """SELECT placed_seq, cancelled_seq, if(role = 'genuine', [], trade_seqs)
        FROM alert_orders WHERE alert_id = ?"""  # the ladder stops at a genuine order's first and last fill
    keys = {
        seq
        for placed, gone, trades in query(home, own, alert_ids(home)[0])
        for seq in (placed, gone, *trades)
    }
    assert [seq_after(page.click, "#next-key") for _ in range(3)] == sorted(k for k in keys if k > first + 2)[
        :3
    ]
    page.select_option("#levels", "50")
    assert seq_after(page.locator("#orders tbody tr").first.click) == min(keys)
    assert "Suspect" in page.text_content("#event")
    assert seq_after(page.press, "#position", "End") > max(keys)
    assert seq_after(page.press, "#position", "Home") < min(keys)

    # The heat map's cursor and the ladder's clock are the exchange's, whatever the browser's zone.
    seq = seq_after(page.click, "#next-cycle")
    at = f"FROM raw_diffs WHERE symbol = '{symbol}' AND date = '{date}' AND seq = {seq}"
    time = pd.Timestamp(table("sql", at, "--home", home)[0]["time"], tz="UTC").tz_convert("America/New_York")
    assert page.text_content("#event").startswith(f"{time:%H:%M:%S.%f}")
    page.wait_for_function(
        "(at) => byId('depth').layout.shapes[0].x0.startsWith(at)", arg=f"{time:%FT%T.%f}"[:21]
    )

    # Dragging zooms, and the heat map is rebuilt for the new stretch.
    page.click("#whole")
    page.wait_for_function("byId('depth').layout.annotations.length === 2")
    whole = page.evaluate("byId('depth').data[0].x")
    box = page.locator("#depth .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 100, steps=3)
    page.mouse.up()
    page.wait_for_function("(first) => byId('depth').data[0].x[0] !== first", arg=whole[0])
    zoomed = page.evaluate("byId('depth').data[0].x")
    assert whole[185] < zoomed[0] < whole[199] and whole[233] < zoomed[-1] < whole[247]


def test_the_ladder_of_a_thinned_episode_is_exact_at_each_stop(home, visit, monkeypatch):
    [(alert_id, symbol, date)] = query(
        home, "SELECT alert_id, symbol, date FROM alerts ORDER BY cycles DESC LIMIT 1"
    )
    monkeypatch.setattr(excerpts, "MAX_EVENTS", 3000)
    Reports(Home.open(home)).write_day(SymbolDay(symbol, date), again=True)
    page = visit(home / f"reports/alerts/{alert_id}.html")
    assert "too many for one page" in page.text_content("#replay")
    stops = []
    for _ in range(8):
        page.click("#next")
        stops.append(assert_ladder_is_the_book(page, home, symbol, date))
    assert stops[-1] - stops[0] > 7


def test_the_day_and_theory_pages_draw_every_figure(home, visit, tmp_path):
    call("report", "--symbol", "SIMA", "--output", tmp_path / "day.html", "--home", home)
    call("report", "--theory", "--symbol", "SIMA", "--home", home)
    page = visit(tmp_path / "day.html")
    assert drawn(page) == 23
    weights = query(home, "SELECT weights FROM calibrated_parameters WHERE symbol = 'SIMA' ORDER BY date")
    assert page.evaluate("byId('drift').data[0].y") == pytest.approx([w[0] for (w,) in weights], abs=1e-6)
    assert page.evaluate("byId('price').data[0].x[0]").startswith("2024-03-06T09:30:0")
    assert drawn(visit(home / "reports/days/SIMA/2024-03-06.theory.html")) == 17


def test_a_page_saves_itself_as_one_file(demo, visit, tmp_path):
    home = demo[0]
    page = visit(home / f"reports/alerts/{alert_ids(home)[0]}.html")
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(tmp_path / "sent.html")
    sent = visit(tmp_path / "sent.html")
    assert drawn(sent) == drawn(page)
    assert sent.text_content("#ladder") == page.text_content("#ladder")


def test_ten_thousand_alerts_sort_filter_and_page(demo, visit, tmp_path):
    copy = shutil.copy(demo[0] / "warehouse.duckdb", tmp_path)
    with duckdb.connect(copy) as connection:
        for name in ("alerts", "feed_summaries", "data_quality", "calibrated_parameters", "alert_thresholds"):
            own = ", printf('%012x', n) AS alert_id, 5 + n * 7919 % 10000 / 100 AS score" * (name == "alerts")
            own += ", 1e-9 / (5 + n * 7919 % 10000 / 100) AS per_hour, NULL::VARCHAR AS trader" * bool(own)
            connection.execute(
                f"""CREATE OR REPLACE TABLE {name} AS
                SELECT t.* REPLACE (
                    'S' || n % 500 AS symbol, DATE '2024-01-01' + (n // 500)::INT AS date{own}
                )
                FROM (FROM {name} LIMIT 1) t, range(10000) r(n)"""
            )
        path = tmp_path / "index.html"
        path.write_text(overview_page(connection, {}), encoding="utf-8")
        alerts = connection.sql(
            "SELECT alert_id, symbol, date::VARCHAR AS date FROM alerts ORDER BY score DESC"
        ).df()
    assert path.stat().st_size < 4e6

    page = visit(path)
    assert page.locator("tr").count() < 100
    assert column(page, "queue", "Alert") == list(alerts.alert_id[:25])
    page.click("#queue button:has-text('Next')")
    assert column(page, "queue", "Alert") == list(alerts.alert_id[25:50])
    for _ in ("descending", "ascending"):
        page.click("#queue th:has-text('Score') button")
    assert column(page, "queue", "Alert") == list(alerts.alert_id[::-1][:25])
    page.select_option("#symbol", "S77")
    page.fill("#from", "2024-01-05")
    page.fill("#to", "2024-01-09")
    wanted = alerts[(alerts.symbol == "S77") & alerts.date.between("2024-01-05", "2024-01-09")].alert_id
    assert len(wanted) == 5 and column(page, "queue", "Alert") == list(wanted[::-1])
    page.reload()
    page.wait_for_selector("body[data-ready]")
    assert column(page, "queue", "Alert") == list(wanted)
    page.select_option("#state", "dismissed")
    assert column(page, "queue", "Alert") == []


def test_users_text_stays_text(visit, tmp_path):
    symbol = "=1+1<script>alert(1)</script>"
    market = MarketLaws(length_s=900, frequency_s=2, traders=True)
    feed = simulate_day(symbol, dt.date(2024, 3, 4), market, 1, [Spoof(start_s=500)]).feed
    owners = {
        name: pa.array([owner and f"@{owner}{MARKUP}" for owner in getattr(feed.diffs, name).to_pylist()])
        for name in ("trader", "other_trader")
    }
    source, home = tmp_path / "=<b>feed.csv", tmp_path / "home #1"
    write_diffs(MemoryFeed(feed.info, dataclasses.replace(feed.diffs, **owners)), source)
    with ThreadPoolExecutor(1) as aside:  # Playwright holds this thread's event loop, and Dagster wants one
        aside.submit(call, "run", source, "--home", home).result()
    alert_id, note = alert_ids(home)[0], f"=1+1\n{MARKUP}"
    call("review", alert_id, "--dismiss", "--note", note, "--reviewer", f"+{MARKUP}", "--home", home)

    page = visit(home / "reports/index.html")
    assert [column(page, "queue", name)[0] for name in ("Symbol", "Note")] == [symbol, note]
    page.select_option("#symbol", symbol)
    for link, marker in (("#queue td:nth-child(1) a", "#ladder"), ("header a >> nth=1", "#price")):
        assert not page.locator("img, main script").count()
        page.locator(link).first.click()
        page.wait_for_selector(f"body[data-ready] {marker}")
        assert page.text_content("h1").startswith(symbol) and source.name in page.text_content(".facts")
        if marker == "#ladder":
            assert note in page.text_content("#reviews") and MARKUP in page.text_content(".story")
            assert column(page, "orders", "Trader")[0].endswith(MARKUP)
            label = "Plotly.relayout('episode', {'xaxis.title.text': plain(text)})"
            page.evaluate(f"async (text) => void await {label}", MARKUP)
            assert page.text_content("#episode .xtitle") == MARKUP
    assert not page.locator("img, main script").count()

    call("export", "--output", tmp_path / "tables", "--home", home)
    call("export", "--alert", alert_id, "--output", tmp_path / "bundle.zip", "--home", home)
    zipfile.ZipFile(tmp_path / "bundle.zip").extractall(tmp_path / "tables" / "bundle")
    (tmp_path / "tables" / "queue.csv").write_text(call("review", "--csv", "--home", home).stdout)
    cells = set()
    for path in (tmp_path / "tables").rglob("*.csv"):
        with path.open(newline="") as file:
            cells.update(cell for row in csv.reader(file) for cell in row)
    assert f"'{note}" in cells
    assert all(re.fullmatch(r"-[\d.e+-]+", cell) for cell in cells if cell.startswith(tuple("=+-@\t\r")))
