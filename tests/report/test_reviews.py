import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from platform_tools import call, query
from report_tools import alert_ids, page_data, table

from spoof_pipeline.reviews.trail import Reviews
from spoof_pipeline.storage.home import Home

TRAIL = "SELECT alert_id, state, note, latest FROM reviews ORDER BY review_number"


def states(home):
    alerts = page_data((home / "reports/index.html").read_text())["alerts"]
    return dict(zip(alerts["alert_id"], alerts["state"], strict=True))


def test_reviews_are_added_and_show_everywhere(home):
    first, second, *others = alert_ids(home)
    assert query(home, TRAIL) == []
    call(
        "review", first[:6].upper(), "--escalate", "--note", "it's 假", "--reviewer", "desk 1", "--home", home
    )
    before = (home / "reviews.jsonl").read_bytes()
    call("review", first, second, "--dismiss", "--note", "hedging", "--home", home)
    call("review", second, "--reopen", "--home", home)

    assert (home / "reviews.jsonl").read_bytes().startswith(before)
    assert query(home, TRAIL) == [
        (first, "escalated", "it's 假", False),
        (first, "dismissed", "hedging", True),
        (second, "dismissed", "hedging", False),
        (second, "open", "", True),
    ]
    same = (
        "SELECT count(*) FROM reviews JOIN alerts USING (alert_id, symbol, date, start_time, end_time, score)"
    )
    assert query(home, same) == [(4,)]
    assert states(home) == {first: "dismissed"} | dict.fromkeys([second, *others], "open")
    page = (home / f"reports/alerts/{first}.html").read_text()
    assert page.index("hedging") < page.index("it&#39;s 假") and "desk 1" in page
    listed = table("review", "--state", "open", "--home", home)
    assert [row["alert_id"] for row in listed if row["subject"] == "alert"] == [second, *others]
    assert "escalated by desk 1: it's 假" in call("review", first, "--home", home).stdout


def test_reviews_outlive_their_alert_and_everything_that_can_be_rebuilt(home):
    [(alert_id, date), (unreviewed, _)] = query(
        home,
        "SELECT arg_max(alert_id, score), arg_max(date, score) FROM alerts "
        "GROUP BY symbol ORDER BY symbol LIMIT 2",
    )
    call("review", alert_id, "--escalate", "--note", "kept", "--home", home)
    pages, settings = home / "reports/alerts", home / "settings.toml"
    settings.write_text("[alerts]\nsmallest_size = 500")
    call("run", "--home", home)

    assert alert_ids(home) == [] and query(home, TRAIL) == [(alert_id, "escalated", "kept", True)]
    assert page_data((home / "reports/index.html").read_text())["gone"]["note"] == ["kept"]
    assert "no longer raise" in (pages / f"{alert_id}.html").read_text()
    assert not (pages / f"{unreviewed}.html").exists()
    assert "escalated, no longer raised" in call("review", "--home", home).stdout
    refused = call("export", "--alert", alert_id, "-o", home / "a.zip", "--home", home, code=2)
    assert "no longer raised" in refused.stderr
    call("review", alert_id, "--dismiss", "--home", home)

    settings.write_text("")
    for folder in ("reports", "state/warehouse", f"tables/alert_thresholds/symbol=SIMA/date={date}"):
        shutil.rmtree(home / folder)
    (home / "warehouse.duckdb").unlink()
    call("run", "--home", home)
    assert (states(home)[alert_id], states(home)[unreviewed]) == ("dismissed", "open")
    assert "kept" in (pages / f"{alert_id}.html").read_text() and len(query(home, TRAIL)) == 2


def test_an_episode_raised_under_a_new_id_keeps_its_verdict(home, tmp_path):
    alert_id, earlier = alert_ids(home)[0], "0123456789ab"
    call("review", alert_id, "--dismiss", "--note", "seen before", "--home", home)
    trail = home / "reviews.jsonl"
    trail.write_text(trail.read_text().replace(alert_id, earlier))
    call("report", "--home", home)

    page = (home / f"reports/alerts/{alert_id}.html").read_text()
    assert "seen before" in page and f"overlapping alert {earlier}" in page
    assert states(home)[alert_id] == "dismissed"
    joined = "SELECT state, carried_from FROM alerts JOIN (FROM reviews WHERE latest) USING (alert_id)"
    assert query(home, joined) == [("dismissed", earlier)]
    listed = table("review", "--state", "dismissed", "--home", home)
    assert [(row["alert_id"], row["carried_to"]) for row in listed] == [(alert_id, ""), (earlier, alert_id)]
    assert f"(as alert {earlier}): seen before" in call("review", alert_id, "--home", home).stdout
    call("export", "--alert", alert_id, "-o", tmp_path / "out", "--home", home)
    assert all(
        "seen before" in (tmp_path / "out" / name).read_text() for name in ("reviews.csv", "alert.json")
    )


def test_a_failed_write_and_simultaneous_writers_lose_nothing(home, monkeypatch):
    alert_id = alert_ids(home)[0]
    call("review", alert_id, "--escalate", "--home", home)
    reviews = Reviews(Home.open(home))
    before, [review] = reviews.path.read_bytes(), reviews.read().reviews

    def disk_full(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", disk_full)
        assert "No space" in call("review", alert_id, "--dismiss", "--home", home, code=1).stderr
    assert reviews.path.read_bytes() == before

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: reviews.add([review.model_copy(update={"note": str(n)})]), range(24)))
    notes = table("sql", "SELECT note FROM reviews", "--home", home)
    assert sorted(int(row["note"]) for row in notes[1:]) == list(range(24))


def test_a_damaged_line_is_named_and_kept(home):
    alert_id = alert_ids(home)[0]
    call("review", alert_id, "--escalate", "--home", home)
    trail = home / "reviews.jsonl"
    line = trail.read_bytes().strip()
    undated = json.dumps(json.loads(line) | {"reviewed_time": "soon"}).encode()
    damaged = b"\xef\xbb\xbf" + b"\r\n".join([line, undated, line[:40]])
    trail.write_bytes(damaged)
    warned = call("review", alert_id, "--dismiss", "--home", home).stderr
    assert "line 2" in warned and "reviewed_time" in warned and "line 3" in warned
    assert trail.read_bytes().startswith(damaged) and "line 3" in (home / "reports/index.html").read_text()
    assert [state for _, state, *_ in query(home, TRAIL)] == ["escalated", "dismissed"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ffffffffffff", "--dismiss"], "no alert ffffffffffff"),
        (["ID", "ffffffffffff", "--dismiss"], "no alert"),
        (["", "--dismiss"], "too short"),
        (["ID", "--dismiss", "--escalate"], "give one of"),
        (["ID", "--note", "x"], "give one of"),
        (["ID", "--state", "dismissed"], "for the list"),
        (["--dismiss"], "name the alert"),
        (["ID", "--dismiss", "--note", "x" * 10_001], "10,000"),
        (["ID", "--dismiss", "--note", "caf\udce9"], "UTF-8"),
        (["--symbol", "sima"], "Did you mean SIMA"),
    ],
)
def test_a_bad_call_records_nothing(demo, arguments, cause):
    home = demo[0]
    arguments = [alert_ids(home)[0] if argument == "ID" else argument for argument in arguments]
    assert cause in call("review", *arguments, "--home", home, code=2).stderr
    assert not (home / "reviews.jsonl").exists()
