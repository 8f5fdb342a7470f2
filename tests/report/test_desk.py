"""The desk's server, without a browser."""

import datetime as dt
import json
import re
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from platform_tools import COMMAND, call, query, started
from report_tools import alert_ids, ask, page_data, serving, table

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.files import lock

MOMENT = {"symbol": "SIMA", "date": "2024-03-06", "time": "09:58:00.5"}


@pytest.fixture
def desk(home):
    with serving(home) as address:
        yield address


def verdict(alert_id, seen=0, state="dismissed", **more):
    return {"state": state, "seen": {alert_id: seen}, **more}


def moment(**given):
    return "/moment?" + "&".join(f"{name}={value}" for name, value in (MOMENT | given).items())


def test_it_refuses_other_hosts_origins_files_and_sizes(home, desk, tmp_path):
    given, port = verdict(alert_ids(home)[0]), desk.rpartition(":")[2]
    assert ask(desk, "/", host=f"localhost:{port}")[0] == 200
    for host in ("other.example", f"localhost.other.example:{port}"):
        assert ask(desk, "/", host=host)[0] == ask(desk, "/api/verdicts", given, host=host)[0] == 400
    for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
        assert ask(desk, "/api/verdicts", given, origin=origin)[0] == 403
        assert ask(desk, "/api/stretches", MOMENT, origin=origin)[0] == 403
    assert ask(desk, "/api/verdicts", given, sec_fetch_site="same-site")[0] == 403
    assert ask(desk, "/api/verdicts", given, content_type="text/plain")[0] == 415
    assert ask(desk, "/api/verdicts", {}, content_length=str(2 << 20))[0] == 413
    for wrong in ({"note": "x" * 10_001}, {"note": "\ud800"}, {"state": "fine"}, {"seen": {"ffff": 0}}):
        assert ask(desk, "/api/verdicts", given | wrong)[0] == 400
    assert not (home / "reviews.jsonl").exists()

    (home / "outside.html").write_text("outside")
    (home / "reports/link.html").symlink_to(home / "outside.html")
    outside = ["/../outside.html", "/%2e%2e/outside.html", "/link.html", f"/{home}/outside.html"]
    odd = ["/a%00.html", "/days/../../settings.toml", "/days/%2e%2e/x.html", "/alerts", f"/{'x' * 300}.html"]
    for path in outside + odd:
        assert ask(desk, path)[0] == 404, path
    assert ask(desk, "/days/SIMA/2024-03-06.html")[0] == ask(desk, "/models.html")[0] == 200
    assert ask(desk, "/api/verdicts", given, origin=desk)[0] == 200


def test_of_simultaneous_verdicts_one_is_recorded_and_the_others_are_told(home, desk):
    alert_id = alert_ids(home)[0]
    with ThreadPoolExecutor(4) as pool:
        answers = list(
            pool.map(lambda n: ask(desk, "/api/verdicts", verdict(alert_id, note=f"tab {n}")), range(4))
        )
    statuses = [status for status, _ in answers]
    assert sorted(statuses) == [200, 409, 409, 409]
    [changed] = json.loads(answers[statuses.index(409)][1])["changed"]
    assert changed["note"] == f"tab {statuses.index(200)}"
    assert ask(desk, "/api/verdicts", verdict(alert_id, changed["review_number"], "escalated"))[0] == 200
    assert [json.loads(line)["state"] for line in (home / "reviews.jsonl").open()] == [
        "dismissed",
        "escalated",
    ]


def test_a_run_in_progress_holds_nothing_up_and_loses_no_verdict(home, desk):
    [(alert_id, *day)] = query(home, "SELECT alert_id, symbol, date FROM alerts LIMIT 1")
    stored, day = Home.open(home), SymbolDay(*day)
    with lock(stored.day_file(day, "lock")):
        assert ask(desk, f"/alerts/{alert_id}.html")[0] == 200
        with stored.changes.announcing([day]):
            shutil.rmtree(home / f"tables/alerts/symbol={day.symbol}/date={day.date}")
        assert ask(desk, "/api/verdicts", verdict(alert_id, note="in time"))[0] == 200
    assert json.loads((home / "reviews.jsonl").read_text())["note"] == "in time"


def test_a_moment_holds_the_events_and_the_traders_orders_of_its_stretch(home, desk):
    [(trader,)] = query(
        home, "SELECT trader FROM alerts WHERE symbol = 'SIMA' AND date = '2024-03-06' LIMIT 1"
    )
    data = page_data(ask(desk, moment(trader=trader, seconds=20))[1])
    [scene], middle = data["replay"]["scenes"], pd.Timestamp("2024-03-06 14:58:00.5")
    day = "FROM raw_diffs WHERE symbol = 'SIMA' AND date = '2024-03-06' AND time <= ?"
    first, cursor, last = (
        query(home, f"SELECT count(*) {day}", middle + pd.Timedelta(seconds=s))[0][0] for s in (-10, 0, 10)
    )
    assert (scene["first_seq"], data["open_seq"], len(scene["level"])) == (first, cursor, last - first + 1)

    placed = f"SELECT seq {day} AND seq > ? AND trader = ? AND reason = 'booked'"
    expected = {seq for (seq,) in query(home, placed, middle + pd.Timedelta(seconds=10), first, trader)}
    assert expected and expected == {s for s in data["replay"]["orders"]["placed_seq"] if first < s <= last}
    assert data["replay"]["trades"]["genuine"].any()


def test_a_moment_that_does_not_exist_says_why(desk):
    for wrong, cause in (
        ({"symbol": "sima"}, "Did you mean SIMA"),
        ({"symbol": "x" * 300}, "no symbol"),
        ({"date": "2024-03-09"}, "nearest is 2024-03-06"),
        ({"time": "03:00"}, "runs from 2024-03-06 09:"),
        ({"time": "soon"}, "give a time"),
        ({"seconds": "nan"}, "seconds"),
        ({"lead": 999_999}, "no cycle"),
    ):
        status, page = ask(desk, moment(**wrong))
        assert status == 400 and cause in page, wrong
    assert "no order or fill of trader &lt;b&gt;" in ask(desk, moment(trader="%3Cb%3E", seconds=0.01))[1]


def test_a_stretch_becomes_an_item_like_any_other(home, tmp_path):
    with serving(home) as desk:
        item_id = json.loads(ask(desk, "/api/stretches", MOMENT | {"note": "a complaint"})[1])["alert_id"]
        assert ask(desk, "/api/stretches", MOMENT)[0] == 409
        assert "a complaint" in ask(desk, f"/alerts/{item_id}.html")[1]
    [row] = [row for row in table("review", "--home", home) if row["alert_id"] == item_id]
    assert (row["subject"], row["state"], row["raised"]) == ("stretch", "open", "true")
    call("review", item_id, "--escalate", "--home", home)
    assert 'class="state escalated"' in (home / f"reports/alerts/{item_id}.html").read_text()

    call("export", "--alert", item_id, "-o", tmp_path / "out", "--home", home)
    times = pd.read_csv(tmp_path / "out/raw_diffs.csv").time
    assert (
        "2024-03-06 14:57:30.5" <= times.min() < "2024-03-06 14:57:32" and times.max() < "2024-03-06 14:58:31"
    )


def test_coverage_names_what_is_missing_and_counts_the_verdicts(home, tmp_path):
    ids = alert_ids(home)
    call("review", ids[0], "--dismiss", "--home", home)
    call("report", "--coverage", "--to", "2024-03-11", "-o", tmp_path / "c.html", "--home", home)
    text = " ".join(re.sub("<[^>]+>", " ", (tmp_path / "c.html").read_text().partition("<main>")[2]).split())
    [(days, symbols, hours)] = query(
        home, "SELECT count(*), count(DISTINCT symbol), sum(trading_s) / 3600 FROM data_quality"
    )
    assert f"Covered {days} of {days + 3 * symbols} symbol-days Missing {3 * symbols}" in text
    assert "SIMA 2024-03-07 to 2024-03-11 3 missing no feed arrived" in text
    assert (
        f"Alerts {len(ids)} in {hours:.1f} hours Dismissed 1 budget: {0.2 * hours:.1f} false alerts" in text
    )
    waiting = len(table("review", "--state", "open", "--home", home))
    assert f"Over 90 days {waiting}" in text and f"{(dt.date.today() - dt.date(2024, 3, 6)).days:,}" in text
    refused = call(
        "report", "--coverage", "--from", "2024-03-06", "--to", "2024-03-04", "--home", home, code=2
    )
    assert "must not be after" in refused.stderr


def test_the_command_serves_until_it_is_stopped(demo):
    with started(*COMMAND, "desk", "--port", 0, "--home", demo[0], stdout=subprocess.PIPE) as process:
        desk, port = re.search(r"(http://127.0.0.1:(\d+))/", process.stdout.readline()).group(1, 2)
        assert ask(desk, "/")[0] == 200
        assert "Give another --port" in call("desk", "--port", port, "--home", demo[0], code=2).stderr
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
