import datetime as dt
import json
import random
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import spoof_pipeline
from spoof_pipeline.cli import main
from spoof_pipeline.simulation.market import MarketLaws, Simulation, Spoof
from spoof_pipeline.simulation.market_files import write_diffs

DATES = dt.date(2024, 3, 4), dt.date(2024, 3, 5)
MARKET = MarketLaws(length_s=2400, traders=True)
SPOOFS = (Spoof(700, "taker", "buy", cycles=10), Spoof(1700, "passive", "sell", cycles=10))
TABLES = {"indicators": "monitoring_indicators", "alerts": "alerts", "alert_orders": "alert_orders"}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("feeds") / f"SIM_{date}.csv" for date in DATES]
    for path, date, spoofs in zip(paths, DATES, ((), SPOOFS), strict=True):
        write_diffs(Simulation("SIM", date, MARKET, 0, spoofs), path)
    return paths


@pytest.fixture(scope="module")
def results(files):
    return spoof_pipeline.run(files)


@pytest.fixture(scope="module")
def batch(results):
    tables = {name: results[table] for name, table in TABLES.items()}
    tables = {name: rows[rows.date == DATES[1]].reset_index(drop=True) for name, rows in tables.items()}
    assert len(tables["alerts"]) == 2 and len(tables["indicators"]) > 400
    return tables


@pytest.fixture(scope="module")
def home(files, tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    assert CliRunner().invoke(main, ["run", *map(str, files), "--home", str(home)]).exit_code == 0
    return home


def pieces(whole, count, seed):
    edges = sorted([0, len(whole), *random.Random(seed).choices(range(len(whole)), k=count)])
    return [whole[a:b] for a, b in zip(edges[:-1], edges[1:], strict=True)]  # noqa: RUF007


def assert_equals_batch(monitor, batches, batch):
    updates = [*map(monitor.feed, batches), monitor.close()]
    for name, expected in batch.items():
        found = pd.concat(
            [rows for update in updates if len(rows := getattr(update, name))], ignore_index=True
        )
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("count", [0, 7, 300])
def test_bytes_cut_anywhere_give_the_batch_tables(files, results, batch, count):
    assert_equals_batch(spoof_pipeline.Monitor(results), pieces(files[1].read_bytes(), count, count), batch)


def test_data_frames_give_the_batch_tables_from_a_home(files, home, batch):
    frame = pd.read_csv(files[1], dtype={"order_id": "Int64", "other_order_id": "Int64"})
    assert_equals_batch(spoof_pipeline.Monitor(home), pieces(frame, 40, 1), batch)


def test_an_alert_comes_once_its_window_has_been_quiet(files, results):
    frame, monitor = pd.read_csv(files[1], dtype=str), spoof_pipeline.Monitor(results)
    waits = [
        pd.Timestamp(rows.time.iloc[-1]) - end.tz_localize("UTC")
        for _, rows in frame.groupby(frame.time.str[:16])
        for end in monitor.feed(rows).alerts.end_time
    ]
    assert len(waits) == 2 and max(waits) < pd.Timedelta(seconds=150 + 45 + 60)


def test_a_new_day_takes_the_latest_earlier_calibration_and_never_a_later_one(files):
    first, second = (spoof_pipeline.run(file) for file in files)
    update = spoof_pipeline.Monitor(first).feed(files[1].read_bytes())
    assert update.alerts.side.tolist() == ["buy", "sell"] and not update.indicators.in_sample.any()
    with pytest.warns(UserWarning, match="SIM 2024-03-04: not monitored"):
        assert spoof_pipeline.Monitor(second).feed(files[0].read_bytes()).indicators.empty


def test_memory_grows_only_by_the_days_cycles_and_trades(results, tmp_path):
    """Evidence adds up over the day, so the detector keeps those. Nothing else may grow."""
    write_diffs(Simulation("SIM", DATES[1], MarketLaws(length_s=14_400)), tmp_path / "long.csv")
    monitor, held = spoof_pipeline.Monitor(results), []
    tracemalloc.start()
    with (tmp_path / "long.csv").open("rb") as file:
        while data := file.read(200_000):
            monitor.feed(data)
            files = tracemalloc.take_snapshot().statistics("filename")
            others = (one for one in files if Path(one.traceback[0].filename).parent.name != "detection")
            held.append([sum(one.size for one in some) for some in (files, others)])
    tracemalloc.stop()
    in_all, outside_the_detector = np.median(held[-10:], axis=0) - np.median(held[10:20], axis=0)
    assert len(held) > 50 and in_all < 12e6 and outside_the_detector < 2e6


def watch(home, *arguments, code=0, **more):
    result = CliRunner().invoke(main, ["watch", *map(str, arguments), "--home", str(home)], **more)
    assert result.exit_code == code, result.output
    return result


def assert_lines_equal_batch(text, batch):
    lines = [json.loads(line) for line in text.splitlines()]
    alerts = [line for line in lines if line["type"] == "alert"]
    indicators = pd.DataFrame(line for line in lines if line["type"] == "indicator")
    assert [alert["alert_id"] for alert in alerts] == batch["alerts"].alert_id.tolist()
    assert [alert["score"] for alert in alerts] == batch["alerts"].score.tolist()
    assert [o["order_id"] for a in alerts for o in a["alert_orders"]] == batch[
        "alert_orders"
    ].order_id.tolist()
    assert indicators.distance_spoofed.tolist() == batch["indicators"].distance_spoofed.tolist()
    assert pd.to_datetime(indicators.time).dt.tz_localize(None).tolist() == batch["indicators"].time.tolist()


def test_watch_prints_the_batch_rows_once(home, files, batch):
    assert_lines_equal_batch(watch(home, files[1], "--no-follow").stdout, batch)
    again = watch(home, files[1], "--no-follow")
    assert not again.stdout and "--fresh" in again.stderr
    assert_lines_equal_batch(watch(home, files[1], "--no-follow", "--fresh").stdout, batch)


def test_an_alert_cut_short_by_the_end_of_input_is_not_repeated(home, files, batch, tmp_path):
    lines, path = files[1].read_bytes().splitlines(keepends=True), tmp_path / "feed.csv"
    orders = batch["alert_orders"]
    path.write_bytes(b"".join(lines[: orders.cancelled_seq[orders.cycle == 7].iloc[0]]))
    first = watch(home, path, "--no-follow", "--no-indicators").stdout
    path.write_bytes(b"".join(lines))
    second = watch(home, path, "--no-follow", "--no-indicators").stdout
    assert [json.loads(text)["side"] for text in (first, second)] == ["buy", "sell"]


def test_without_a_calibration_watch_says_so(home, files):
    assert "nothing was monitored" in watch(home, files[1], "--no-follow", "--symbol", "NEW", code=2).stderr


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_growing_file_and_a_restart_after_a_kill(home, files, batch, tmp_path):
    content, feed, out = files[1].read_bytes(), tmp_path / "feed.csv", tmp_path / "out.jsonl"
    command = [sys.executable, "-m", "spoof_pipeline", "watch", feed, "--home", home]
    last = f'"seq": {batch["indicators"].seq.iloc[-8]},'
    with feed.open("wb", buffering=0) as writer, out.open("a") as output:
        for part, awaited, stop in (
            (content[: len(content) // 2], '"type": "alert"', signal.SIGKILL),
            (content[len(content) // 2 :], last, signal.SIGTERM),
        ):
            with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
                try:
                    for piece in pieces(part, 30, 0):
                        writer.write(piece)
                        time.sleep(0.02)
                    wait_until(lambda awaited=awaited: awaited in out.read_text())
                    time.sleep(0.5)
                finally:
                    process.send_signal(stop)
    assert process.returncode == 0
    assert_lines_equal_batch(out.read_text() + watch(home, feed, "--no-follow").stdout, batch)


def test_standard_input(home, files, batch):
    command = [sys.executable, "-m", "spoof_pipeline", "watch", "--home", home]
    done = subprocess.run(command, input=files[1].read_bytes(), capture_output=True, check=True)
    assert_lines_equal_batch(done.stdout, batch)
