"""Dagster's instance when its database is in another zone, out of reach, or damaged."""

import shutil
import time

import dagster as dg
import pytest
from dagster_tools import Service
from platform_tools import MONDAY, call, contents, free_port, write_day
from service_tools import postgres

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.instance.lifecycle import dagster_home, run_tags
from spoof_pipeline.storage.home import Home


def test_the_inbox_works_on_a_postgresql_west_of_utc(tmp_path):
    home, day = Home.create(tmp_path), SymbolDay("A", MONDAY)
    home.settings_path.write_text("[service]\ninbox_quiet_s = 0")
    with postgres(home, "-F", "-c", "timezone=America/Chicago"):
        service = Service(tmp_path)
        job = service.defs.resolve_job_def("catch_up")
        starting = service.instance.create_run_for_job(
            job, status=dg.DagsterRunStatus.STARTING, tags=run_tags(home)
        )
        write_day(home.inbox, *day, length_s=10)
        assert [result.success for result in service.sense()] == [True]
        assert service.statuses("alerts", [day]) == ["MATERIALIZED"]
        record = service.instance.get_run_record_by_id(starting.run_id)
        assert record.dagster_run.status == dg.DagsterRunStatus.STARTING
        assert abs(record.create_timestamp.timestamp() - time.time()) < 1800


@pytest.mark.parametrize("command", ["run", "ui"])
def test_a_server_that_does_not_answer_is_one_line(home, monkeypatch, caplog, command):
    monkeypatch.setattr(pytest.importorskip("dagster_postgres.utils"), "calculate_delay", lambda **_: 0)
    port = free_port()
    with (dagster_home(Home.open(home)) / "dagster.yaml").open("a") as file:
        file.write(f"storage:\n  postgres:\n    postgres_url: postgresql://me:secret@127.0.0.1:{port}/db\n")
    ports = ["--port", free_port()] if command == "ui" else []
    [line] = call(command, *ports, "--home", home, code=1).stderr.splitlines()
    assert all(part in line for part in ("PostgreSQL", "dagster.yaml", str(port)))
    assert "secret" not in line
    assert "Retrying" not in caplog.text


@pytest.mark.parametrize(
    "command, file, content",
    [
        ("run", "history/runs.db", b"no database" * 500),
        ("run", "history/runs/index.db", b""),
        ("ui", "history/runs/index.db", b"no database" * 500),
        ("ui", "schedules/schedules.db", b"no database" * 500),
    ],
    ids=["runs", "emptied", "events", "schedules"],
)
def test_a_damaged_instance_says_that_it_can_be_deleted(home, expected, command, file, content):
    for log in (home / "dagster").glob(f"{file}-*"):
        log.unlink()
    (home / "dagster" / file).write_bytes(content)
    ports = ["--port", free_port()] if command == "ui" else []
    [line] = call(command, *ports, "--home", home, code=1).stderr.splitlines()
    assert f"{home / 'dagster'} is damaged" in line
    assert "can be deleted" in line
    shutil.rmtree(home / "dagster")
    call("run", "--home", home)
    assert contents(home) == expected
