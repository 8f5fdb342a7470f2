"""Runs of many partitions: each keeps its own status, metadata and checks. Old records are thinned out."""

import os
import signal
import time

import dagster as dg
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver, StaleStatus
from dagster._core.loader import LoadingContextForTest
from dagster_tools import Service
from platform_tools import FRIDAY, MONDAY, TABLES, THURSDAY, call, contents, replace_function, written

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.execution.pools import Processes
from spoof_pipeline.execution.tasks import Task, perform
from spoof_pipeline.instance.lifecycle import run_tags
from spoof_pipeline.instance.partition_keys import day_of, partition_key
from spoof_pipeline.orchestration.partitions import SYMBOL_DAYS

DAYS = [SymbolDay("BBB", date) for date in (THURSDAY, FRIDAY, MONDAY)]  # it has no file for Friday


def latest(service, asset, day):
    wanted = dg.AssetRecordsFilter(dg.AssetKey(asset), [partition_key(day)])
    return service.instance.fetch_materializations(wanted, 1).records[0]


def check_results(service, asset):
    key = dg.AssetCheckKey(dg.AssetKey(asset), "schema")
    return service.instance.event_log_storage.get_asset_check_execution_history(key, 100)


def test_each_partition_of_a_range_has_its_own_events(home, expected):
    service = Service(home)
    service.home.store.path(TABLES["spoof_maps"], DAYS[2]).unlink()
    result = service.run_range(DAYS[0], DAYS[2])
    assert result.success
    assert contents(home) == expected
    made = [event.materialization for event in result.get_asset_materialization_events()]
    assert sorted((one.asset_key.path[0], day_of(one.partition)) for one in made) == sorted(
        (name, day) for name in (*TABLES, "report") for day in DAYS
    )
    shown = [latest(service, "spoof_maps", day).asset_materialization.metadata for day in DAYS]
    assert [one["outcome"].value.split()[0] for one in shown] == ["up", "no", "computed"]
    assert [one["rows"].value for one in shown] == [
        expected.get(("spoof_maps", *day), [0])[0] for day in DAYS
    ]

    checks = {day_of(c.partition): c for c in check_results(service, "books") if c.run_id == result.run_id}
    assert {day: check.status.value for day, check in checks.items()} == dict.fromkeys(DAYS[::2], "SUCCEEDED")
    evaluation = checks[DAYS[2]].evaluation
    assert evaluation.metadata["rows_checked"].value == expected["books", *DAYS[2]][0]
    assert evaluation.target_materialization_data.storage_id == latest(service, "books", DAYS[2]).storage_id


def test_the_ui_calls_a_partition_stale_only_once_its_input_has_changed(home):
    service, key = Service(home), partition_key(DAYS[2])

    def status():
        graph, loading = service.defs.resolve_asset_graph(), LoadingContextForTest(service.instance)
        with dg.partition_loading_context(dynamic_partitions_store=service.instance):
            return CachingStaleStatusResolver(service.instance, graph, loading).get_status(
                dg.AssetKey("books"), key
            )

    assert service.run_range(DAYS[1], DAYS[2], ["raw_diffs"]).success
    assert status() == StaleStatus.FRESH
    assert service.run_range(DAYS[1], DAYS[2], ["raw_diffs"], settings={"feed": {"timezone": "UTC"}}).success
    assert status() == StaleStatus.STALE


@pytest.mark.parametrize("kills_its_worker", [False, True])
def test_a_bad_day_fails_alone(home, monkeypatch, kills_its_worker):
    def bad_on_thursday(**inputs):
        if inputs["calibrated_parameters"].key == DAYS[0]:
            if kills_its_worker:
                os.kill(os.getpid(), signal.SIGKILL)
            return [{"side": "neither"}]
        return spoof_maps(**inputs)

    service, assets = Service(home), ["calibrated_parameters", "spoof_maps", "monitoring_indicators"]
    spoof_maps = replace_function(monkeypatch, PIPELINE.maker("spoof_maps"), bad_on_thursday)
    result = service.run_range(DAYS[0], DAYS[2], assets, recompute=True)
    assert not result.success
    assert str(DAYS[0]) in result.get_step_failure_events()[0].step_failure_data.error.message
    for name in assets[1:]:
        assert service.statuses(name, DAYS) == ["FAILED", "MATERIALIZED", "MATERIALIZED"]
    if not kills_its_worker:
        assert service.statuses(assets[0], DAYS) == ["MATERIALIZED"] * 3
        failed = [c.partition for c in check_results(service, "spoof_maps") if c.status.value == "FAILED"]
        assert failed == [partition_key(DAYS[0])]


def test_a_reference_day_that_kills_its_workers_does_not_take_the_next_day(home, monkeypatch):
    def deadly_on_thursday(**inputs):
        if inputs["raw_diffs"].key == DAYS[0]:
            os.kill(os.getpid(), signal.SIGKILL)
        return books(**inputs)

    service = Service(home)
    books = replace_function(monkeypatch, PIPELINE.maker("books"), deadly_on_thursday)
    for name, day in (("books", DAYS[0]), ("alerts", DAYS[2])):
        service.home.store.path(TABLES[name], day).unlink()
    [night] = service.night()
    assert "kept dying in books" in night.get_step_failure_events()[0].step_failure_data.error.message
    assert service.statuses("books", DAYS[:1]) + service.statuses("alerts", DAYS[2:]) == [
        "FAILED",
        "MATERIALIZED",
    ]
    assert service.home.store.stamp(TABLES["alerts"], DAYS[2])["reference_dates"] == []


def test_a_task_does_nothing_more_once_its_run_has_ended(home):
    before, names = written(home), frozenset(TABLES)
    outcome = perform(home, home / "no such run", Task(DAYS[0], names, names, recompute=True))
    assert "stopped" in str(outcome.error)
    assert written(home) == before


def test_days_that_dagster_does_not_know_are_recorded_without_being_computed(home):
    service, before = Service(home), written(home)
    service.instance.wipe_assets([dg.AssetKey("fills")])
    assert service.instance.get_materialized_partitions(dg.AssetKey("fills")) == set()
    call("run", "--home", home)
    assert len(service.instance.get_materialized_partitions(dg.AssetKey("fills"))) == 5
    assert written(home) == before


@pytest.mark.parametrize("tags, runs", [({}, 1), ({"dagster/schedule_name": "nightly"}, 0)])
def test_the_night_is_skipped_only_for_the_last_nights_run(home, tags, runs):
    service = Service(home)
    service.home.store.path(TABLES["spoof_maps"], DAYS[0]).unlink()
    job, tags = service.defs.resolve_job_def("catch_up"), tags | run_tags(service.home)
    service.instance.create_run_for_job(job, status=dg.DagsterRunStatus.STARTED, tags=tags)
    assert len(service.night()) == runs


def test_old_records_shrink_to_the_last_of_each_partition(home):
    service = Service(home)
    [first], count = service.instance.get_runs(), service.instance.get_runs_count
    foreign = service.instance.create_run_for_job(
        service.defs.resolve_job_def("catch_up"), status=dg.DagsterRunStatus.SUCCESS
    )
    replaced = service.run_range(DAYS[0], DAYS[2], ["books"]).run_id
    kept = service.run_range(DAYS[0], DAYS[2], ["books"]).run_id
    assert count() == 4
    service.home.settings_path.write_text("[service]\nhistory_days = 0")
    last = service.run_range(DAYS[0], DAYS[1], ["fills"]).run_id

    assert set(service.instance.get_run_ids()) == {first.run_id, foreign.run_id, kept, last}
    assert not list(home.glob(f"dagster/**/{replaced}*")) + list(home.glob(f"dagster/**/{kept}*"))
    books = service.instance.fetch_materializations(dg.AssetKey("books"), 100).records
    assert sorted(record.run_id for record in books) == sorted([first.run_id] * 3 + [kept] * 3)
    assert len(check_results(service, "books")) == 5
    every_day = list(map(day_of, SYMBOL_DAYS.get_partition_keys(dynamic_partitions_store=service.instance)))
    assert service.statuses("books", every_day) == ["MATERIALIZED"] * 6
    assert service.night() == []


def _pause(_):
    time.sleep(0.05)
    return os.getpid()


def test_runs_share_the_workers_and_each_has_one(tmp_path):
    first, second = (Processes(3, tmp_path)(_pause, range(8)) for _ in range(2))
    started = next(first)
    assert len({worker for _, worker in second}) == 1
    assert len({worker for _, worker in (started, *first)}) == 3
