"""The inbox sensor, alone and in an instance that it shares."""

import os

import dagster as dg
from dagster_tools import Service
from platform_tools import MONDAY, THURSDAY, contents, write_day

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.instance import lifecycle as instances
from spoof_pipeline.instance.lifecycle import run_lock, run_tags
from spoof_pipeline.orchestration import jobs, sensors
from spoof_pipeline.storage.home import Home


def test_the_sensor_waits_for_a_whole_file_and_takes_it_once(tmp_path, feeds, expected):
    service = Service(tmp_path)
    inbox, content = service.home.inbox, (feeds / f"BBB_{THURSDAY}.csv").read_bytes()
    (inbox / "bad.csv").write_text("not a feed")
    assert service.sense() == []  # it has only just been written
    service.home.settings_path.write_text("[service]\ninbox_quiet_s = 0")
    [refusal] = service.sense()
    assert not refusal.success
    write_day(inbox, "CCC", MONDAY, length_s=20, name="download.csv.part")
    with (inbox / f"BBB_{THURSDAY}.csv").open("wb") as file:
        file.write(content[:5000])
        file.flush()
        if os.uname().sysname == "Linux":
            assert service.sense() == []
        file.write(content[5000:])
    assert [[result.success for result in service.sense()] for _ in range(2)] == [[True], []]
    assert contents(tmp_path) == {key: rows for key, rows in expected.items() if key[1:] == ("BBB", THURSDAY)}


def test_a_lost_tick_or_a_killed_run_loses_no_day_and_a_failed_run_is_not_repeated_at_once(
    tmp_path, monkeypatch
):
    service, day = Service(tmp_path), SymbolDay("A", MONDAY)
    service.home.settings_path.write_text("[service]\ninbox_quiet_s = 0")
    write_day(service.home.inbox, *day, length_s=10)
    assert [len(service.tick().run_requests) for _ in range(2)] == [1, 1]
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "due_tasks", None)  # the run ends after the file has landed
        assert [[result.success for result in service.sense()] for _ in range(3)] == [[False], [False], []]
    monkeypatch.setattr(sensors, "_RETRY_S", 0)
    assert [[result.success for result in service.sense()] for _ in range(2)] == [[True], []]
    assert service.statuses("alerts", [day]) == ["MATERIALIZED"]


def test_the_launchpad_can_name_other_workers_than_the_settings(tmp_path):
    service = Service(tmp_path)
    service.home.settings_path.write_text('[service]\nscheduler = "no such address://"')
    job, workers = service.defs.resolve_job_def("take_inbox"), {"workers": {"config": {"processes": 2}}}
    assert not service.run(None, job="take_inbox").success
    assert job.execute_in_process({"resources": workers}, service.instance).success


def test_only_this_homes_killed_runs_are_marked_failed(tmp_path, monkeypatch):
    service = Service(tmp_path / "home")
    job, ours = service.defs.resolve_job_def("take_inbox"), run_tags(service.home)
    tags = {
        "living": ours,
        "killed": {},  # as from the launchpad
        "never started": ours,
        "another project's": {},
        "another home's": run_tags(Home.create(tmp_path / "other")),
    }
    runs = {
        name: service.instance.create_run_for_job(job, status=dg.DagsterRunStatus.STARTED, tags=own).run_id
        for name, own in tags.items()
    }

    def failed():
        service.tick()
        return {name for name, run in runs.items() if service.instance.get_run_by_id(run).is_failure}

    open(run_lock(service.home, runs["killed"]).lock_file, "w").close()
    with run_lock(service.home, runs["living"]):
        assert failed() == {"killed"}
        monkeypatch.setattr(instances, "_START_GRACE_S", -1)
        assert failed() == {"killed", "never started"}
