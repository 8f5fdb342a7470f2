"""Pairs at the desk, the queue's order, and the budget over all symbols."""

import csv
import datetime as dt
import zipfile

import pytest
from order_flows import market, spoof
from platform_tools import call, query, rewritten, write_day, written
from report_tools import MARKUP, serving, table

import spoof_pipeline
from spoof_pipeline import diffs as d
from spoof_pipeline.simulation.market_files import write_diffs


def saved(flow, folder):
    write_diffs(flow.feed(), path := folder / f"{flow.day.symbol}_{flow.day.date}.csv")
    return path


def repeating(cycles, **options):
    flow = market(1800, **options)
    for start in range(1000, 1000 + 60 * cycles, 60):
        flow.show(start, start + 2, d.ASK, 1, 6111)
    return flow


def test_a_pair_has_a_page_a_verdict_and_a_bundle(tmp_path, visit):
    flow, home = market(1800, names=True), tmp_path / "home"
    for start in range(300, 1700, 170):
        spoof(flow, flow, start, "A", taker=MARKUP)
    assert "1 pair of accounts flagged" in call("run", saved(flow, tmp_path), "--home", home).stdout
    (pair,) = (row for row in table("review", "--home", home) if row["placer"] == "A" != row["trader"])
    call("review", pair["alert_id"], "--escalate", "--home", home)
    assert query(home, "SELECT subject, subject_trader, state FROM reviews") == [
        ("case", MARKUP, "escalated")
    ]

    page = visit(home / f"reports/cases/{pair['alert_id']}.html")
    assert (
        page.text_content("h1")
        == f"{MARKUP} traded the other way while A showed orders and withdrew them: 9 times"
    )
    assert page.text_content(".story") == query(home, "SELECT reason FROM trader_pairs WHERE flagged")[0][0]
    assert page.evaluate("document.getElementById('day-0').data[2].x.length") == 9

    call("export", "--alert", pair["alert_id"], "-o", tmp_path / "pair.zip", "--home", home)
    with zipfile.ZipFile(tmp_path / "pair.zip") as bundle:
        diffs, pairs = (
            list(csv.DictReader(bundle.read(f"{name}.csv").decode().splitlines()))
            for name in ("raw_diffs", "trader_pairs")
        )
        assert "cycle-09.html" in bundle.namelist()
    assert len(pairs) == 1 and len(diffs) == 4 * 9


def test_alerts_are_folded_under_their_case(home, browser):
    rows = table("review", "--home", home)
    cases = [row for row in rows if row["subject"] == "case"]
    assert rows[0] == cases[0] and [float(r["per_day"]) for r in cases] == sorted(
        float(r["per_day"]) for r in cases
    )
    under = [row["alert_id"] for row in rows if row["under"] == cases[0]["alert_id"]]
    assert under and under == [row["alert_id"] for row in rows[1 : len(under) + 1]]
    with serving(home) as desk, browser.new_page() as page:
        page.goto(desk)
        page.wait_for_selector("body[data-ready]")
        assert page.locator("#queue tbody tr").count() == len(cases)
        page.keyboard.press("f")
        assert page.locator("#queue tr.under td:nth-child(2)").all_text_contents() == under
        page.keyboard.press("f")
        page.fill("#find", under[0])
        assert page.locator("#queue tbody tr").count() == 1


def test_an_alert_like_a_dismissed_one_says_so_and_sorts_lower(tmp_path):
    home, flows = (
        tmp_path / "home",
        [repeating(9), repeating(9, day=1, seed=1), repeating(5, symbol="XYZ", day=1)],
    )
    call("run", *(saved(flow, tmp_path) for flow in flows), "--home", home)

    def queue():
        return [
            (row["symbol"], row["date"][-1], row["dismissed_like"]) for row in table("review", "--home", home)
        ]

    assert queue()[-1] == ("XYZ", "5", "")
    [(first,)] = query(home, "SELECT alert_id FROM alerts WHERE date = '2024-03-04'")
    call("review", first, "--dismiss", "--note", "a known hedger", "--home", home)
    assert queue()[-1] == ("ABC", "5", "1") and len(queue()) == 3
    last = call("review", "--home", home).stdout.splitlines()[-1]
    assert "like 1 dismissed" in last and "a known hedger" in last
    call("review", first, "--escalate", "--home", home)
    assert queue()[-1] == ("XYZ", "5", "")


@pytest.mark.parametrize("reviewed", [False, True])
def test_more_symbols_hold_back_weak_alerts_and_recompute_nothing(tmp_path, reviewed):
    home, settings = tmp_path / "home", tmp_path / "settings.toml"
    files = [saved(repeating(4), tmp_path), saved(repeating(12, symbol="BIG"), tmp_path)]
    found = spoof_pipeline.run(files, settings={"alerts": {"per_day": 1}})["alerts"]
    weak = found.query("symbol == 'ABC'").per_hour.min()
    settings.write_text(f"[alerts]\nbudget = 1e-9\nper_day = {1.4 * weak}")  # two symbols trade an hour
    call("run", files[1], "--home", home)
    (home / "settings.toml").write_text(settings.read_text())
    call("run", *files, "--home", home)
    [(alert,)] = query(home, "SELECT alert_id FROM alerts WHERE symbol = 'ABC'")
    if reviewed:
        call("review", alert, "--escalate", "--home", home)

    before, more = written(home), [saved(market(1800, symbol=s), tmp_path) for s in ("X", "Y")]
    call("run", *more, "--home", home)
    assert not {symbol for _, symbol, _ in rewritten(home, before)} - {"X", "Y"}
    for name in ("alerts", "alert_orders"):
        shown = {symbol for (symbol,) in query(home, f"SELECT symbol FROM {name}")}
        assert shown == ({"ABC", "BIG"} if reviewed else {"BIG"})
        assert set(spoof_pipeline.run([*files, *more], settings=settings)[name].symbol) == {"BIG"}
    assert alert in call("review", alert, "--home", home).stdout


def test_a_day_without_indicators_says_why(tmp_path):
    home = tmp_path / "home"
    write_day(tmp_path / "feeds", "ABC", dt.date(2024, 3, 4))
    home.mkdir()
    (home / "settings.toml").write_text("[monitoring]\nwindow = 2000")
    assert (
        "No monitoring indicators: no trading period"
        in call("run", tmp_path / "feeds", "--home", home).stdout
    )
