"""`run`: what it stores, what it skips, and what it redoes."""

import json
import threading

import pyarrow as pa
import pytest
from platform_tools import (
    FRIDAY,
    MONDAY,
    THURSDAY,
    call,
    contents,
    only,
    query,
    replace_function,
    rewritten,
    write_day,
    written,
)

from spoof_pipeline.assets.graph import PIPELINE, TABLES
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import InputError
from spoof_pipeline.execution import tasks
from spoof_pipeline.execution.drafts import due_drafts
from spoof_pipeline.execution.memory import run_in_memory
from spoof_pipeline.settings import Settings
from spoof_pipeline.storage.freshness import Freshness
from spoof_pipeline.storage.home import Home

DAY_TABLES = {table.name for step in PIPELINE.day_steps for table in step.outputs}


def test_the_store_holds_what_the_library_computes_in_memory(finished_home):
    home = Home.open(finished_home)
    days = [day for day in home.landing.days() if day.symbol == "AAA"]
    memory = run_in_memory(home.landing.open(day, Settings().feed) for day in days)
    for (name, day), rows in memory.stored.items():
        if day is None:
            continue
        stored = pa.Table.from_batches(home.store.batches(TABLES[name], day)) if rows.num_rows else None
        assert stored is None or stored.to_pandas().equals(rows.to_pandas()), (name, day)
        counted = query(finished_home, f"SELECT count(*) FROM {name} WHERE symbol = ? AND date = ?", *day)
        assert counted == [(rows.num_rows,)]


def test_large_days_run_the_model_beside_the_detector_and_give_the_same_tables(
    tmp_path, feeds, expected, monkeypatch
):
    both_running = threading.Barrier(2, timeout=120)

    def meet_in(table):
        def meeting(**inputs):
            both_running.wait()
            return function(**inputs)

        function = replace_function(monkeypatch, PIPELINE.maker(table), meeting)

    monkeypatch.setattr(tasks, "LARGE_ROWS", 0)
    monkeypatch.setattr(tasks, "usable_cores", lambda: 2)
    meet_in("sampled_series")
    meet_in("cycle_shapes")
    call("run", *feeds.glob("BBB*"), "--home", tmp_path)
    assert contents(tmp_path) == only("BBB", expected)
    assert [copy.suffix for copy in tmp_path.glob("landing/files/*/*")] == [".zst"] * 2


def test_finished_work_is_skipped_and_the_summary_says_what_was_found(home, feeds):
    before = written(home)
    said = call("--home", home, "run", feeds).stdout
    assert not rewritten(home, before)
    assert "5 symbol-days: 5 up to date already" in said
    alerts = query(home, "SELECT alert_id FROM alerts")
    assert alerts
    assert all(alert in said for (alert,) in alerts)


def test_a_late_file_redoes_only_the_later_days_that_refer_to_it(tmp_path, feeds, expected):
    home, late = tmp_path / "home", feeds / f"AAA_{FRIDAY}.csv"
    call("run", *(path for path in feeds.glob("AAA*") if path != late), "--home", home)
    assert any(rows != expected[key] for key, rows in contents(home).items())
    before = written(home)
    assert "1 other day" in call("run", late, "--home", home).stdout
    redone = rewritten(home, before)
    assert {key[1:] for key in redone} == {("AAA", FRIDAY), ("AAA", MONDAY)}
    assert not {table for table, _, date in redone if date == MONDAY} & DAY_TABLES
    assert contents(home) == only("AAA", expected)


def test_a_corrected_file_replaces_the_day_and_redoes_the_next(home, tmp_path, expected):
    said = call("run", write_day(tmp_path, "BBB", THURSDAY, seed=1), "--home", home)
    assert "replaces an earlier" in said.stderr
    changed = {key for key, rows in contents(home).items() if rows != expected.get(key)}
    assert {("books", "BBB", THURSDAY), ("calibrated_parameters", "BBB", MONDAY)} <= changed
    call("run", write_day(tmp_path, "BBB", THURSDAY), "--home", home)
    assert contents(home) == expected


def test_a_changed_setting_redoes_only_what_depends_on_it(home):
    before = written(home)
    (home / "settings.toml").write_text("[service]\nnightly_at = '03:00'\n[symbols.BBB.alerts]\nbudget = 5")
    call("run", "--home", home)
    redone = rewritten(home, before)
    assert {symbol for _, symbol, _ in redone} == {"BBB"}
    tables = {table for table, _, _ in redone}
    assert "alerts" in tables
    assert not tables & {"books", "calibrated_parameters", "spoof_maps"}


def test_options_stay_until_the_next_run_of_those_days(home, feeds, expected):
    file, day = feeds / f"BBB_{MONDAY}.csv", SymbolDay("BBB", MONDAY)
    call("run", file, "--preset", "paper", "--home", home)
    under_paper = contents(home)
    assert under_paper != expected
    call("run", "--home", home)
    assert contents(home) == under_paper
    assert Home.open(home).settings(day).preset == "paper"
    assert "an earlier run set preset" in call("run", file, "--home", home).stderr
    assert contents(home) == expected


def test_a_bad_file_fails_alone(tmp_path, feeds, expected):
    bad = tmp_path / "bad.csv"
    bad.write_text("time,symbol,side,price,book_change,reason\nnoon,CCC,Buy,cheap,1,Booked\n")
    result = call("run", bad, feeds / f"BBB_{THURSDAY}.csv", "--home", tmp_path / "home", code=2)
    assert "bad.csv" in result.stderr
    assert contents(tmp_path / "home") == {
        k: rows for k, rows in expected.items() if k[1:] == ("BBB", THURSDAY)
    }


@pytest.mark.parametrize("large_rows", [0, tasks.LARGE_ROWS])
@pytest.mark.parametrize("error, code", [(InputError("x.csv", "past a limit"), 2), (MemoryError(), 1)])
def test_a_day_that_fails_in_a_step(tmp_path, feeds, monkeypatch, error, code, large_rows):
    """Unusable input is left out of later days' references. Any other failure must not thin them out."""
    feed = Freshness.feed
    monkeypatch.setattr(tasks, "LARGE_ROWS", large_rows)

    def failing(freshness, day, settings):
        if day.date == THURSDAY:
            raise error
        return feed(freshness, day, settings)

    home = tmp_path / "home"
    with monkeypatch.context() as patch:
        patch.setattr(Freshness, "feed", failing)
        assert f"BBB {THURSDAY} failed" in call("run", *feeds.glob("BBB*"), "--home", home, code=code).stderr
    fits = "SELECT date, in_sample FROM calibrated_parameters ORDER BY date"
    assert query(home, fits) == ([(MONDAY, True)] if code == 2 else [])
    call("run", feeds / f"BBB_{THURSDAY}.csv", "--home", home)
    assert query(home, fits) == [(THURSDAY, True), (MONDAY, False)]


def test_a_setting_that_changes_during_a_step_is_not_missed(home, monkeypatch):
    step, day, seen = PIPELINE.maker("books"), SymbolDay("BBB", MONDAY), []

    def editing(raw_diffs, feed_summaries, settings):
        seen.append(settings.book.max_silence_s)
        (home / "settings.toml").write_text("[book]\nmax_silence_s = 77")
        return function(raw_diffs, feed_summaries, settings)

    function = replace_function(monkeypatch, step, editing)
    opened = Home.open(home)
    for draft in due_drafts(opened, step, day, again=["books"]):
        opened.store.commit(draft)
    assert seen == [Settings().book.max_silence_s, 77]
    assert Freshness(opened).is_current(step, day)


def test_any_symbol_is_only_a_name(tmp_path):
    symbols = ["000001", "NULL", "../O'NEIL/<b>", "a|b,[c]...é*=%25"]
    for number, symbol in enumerate(symbols):
        write_day(tmp_path / "in", symbol, MONDAY, length_s=20, name=f"{number}.csv")
    home = tmp_path / "it's [a] home*"
    call("run", tmp_path / "in", "--home", home)
    for table in ("raw_diffs", "calibrated_parameters"):
        assert {row[0] for row in query(home, f"SELECT symbol FROM {table}")} == set(symbols)
    for symbol in symbols:
        assert query(home, "SELECT DISTINCT symbol FROM books WHERE symbol = ?", symbol) == [(symbol,)]
    assert {path.name for path in tmp_path.iterdir()} == {"in", home.name}
    assert query(home, "SELECT count(*) FROM monitoring_indicators") == [(0,)]


def test_bad_calls_exit_with_2(home, tmp_path, feeds):
    assert "absent.csv" in call("run", tmp_path / "absent.csv", "--home", home, code=2).stderr
    assert "not a home yet" in call("run", "--home", tmp_path / "nowhere", code=2).stderr
    assert "not both" in call("run", "--workers", 2, "--scheduler", "x", "--home", home, code=2).stderr
    (home / "settings.toml").write_text("[alerts]\nbudgte = 1")
    assert "did you mean" in call("run", feeds, "--home", home, code=2).stderr
    (home / "home.json").write_text(json.dumps({"format_version": 99}))
    assert "format version 99" in call("sql", "SELECT 1", "--home", home, code=2).stderr
