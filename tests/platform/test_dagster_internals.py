"""What an upgrade of Dagster could break in the one package that reaches into it."""

import inspect
import re
from pathlib import Path
from types import SimpleNamespace

import dagster as dg
import pytest

import spoof_pipeline
from spoof_pipeline.instance.internals import events, runs, sqlite
from spoof_pipeline.instance.internals import instance as instances
from spoof_pipeline.instance.internals.patching import overriding
from spoof_pipeline.orchestration.partitions import IN_RANGES


def test_no_other_module_imports_what_is_private():
    package = Path(spoof_pipeline.__file__).parent
    files = {*package.rglob("*.py"), *package.glob("assets/*.py"), *package.glob("resources/*.py")}
    private = {
        file.parent.name for file in files if re.search(r"(dagster|dg)\._", file.read_text(encoding="utf-8"))
    }
    assert private == {"internals"}


@pytest.mark.parametrize(
    "module, name",
    [
        (instances.job_backfill, "_get_partitions_chunk"),
        (instances.controller, "DEFAULT_DAEMON_INTERVAL_SECONDS"),
        (sqlite.sqlite_event_log, "create_engine"),
    ],
)
def test_a_patch_fails_when_its_target_is_gone(tmp_path, monkeypatch, module, name):
    monkeypatch.delattr(module, name)
    with pytest.raises(ImportError, match=name):
        instances.instance_in(tmp_path, {})


def test_a_subclass_fails_when_a_method_that_it_overrides_is_gone():
    with pytest.raises(ImportError, match="renamed"):
        overriding(type("Runs", (sqlite.SqliteRunStorage,), {"renamed": lambda self: None}))


def test_dagster_still_gives_the_warning_that_is_filtered():
    assert "emitted no result" in inspect.getsource(runs.active)


def test_the_stock_storage_reads_the_same_history_from_the_quick_one(tmp_path):
    keys = dg.DynamicPartitionsDefinition(name="keys")

    @dg.asset(partitions_def=keys, code_version="1", check_specs=[dg.AssetCheckSpec("fine", asset="first")])
    def first(context: dg.AssetExecutionContext):
        version = dg.DataVersion(str(context.instance.get_runs_count()))
        return dg.MaterializeResult(data_version=version, check_results=[dg.AssetCheckResult(passed=True)])

    @dg.asset(partitions_def=keys, code_version="1", deps=[first])
    def second():
        pass

    def history(name, quick):
        (folder := tmp_path / name).mkdir()
        (folder / "dagster.yaml").write_text("telemetry:\n  enabled: false")
        with (
            instances.instance_in(folder, {}) if quick else dg.DagsterInstance.from_config(str(folder))
        ) as instance:
            instance.add_dynamic_partitions("keys", ["a"])
            for _ in range(2):
                run_id = dg.materialize([first, second], instance=instance, partition_key="a").run_id
        with dg.DagsterInstance.from_config(str(folder)) as stock:
            provenance = stock.get_latest_materialization_event(second.key).asset_materialization.tags
            events = [entry.dagster_event_type for entry in stock.all_logs(run_id)]
            return stock.get_run_by_id(run_id).status, events, provenance

    assert history("quick", True) == history("stock", False)


def test_the_stock_storage_takes_up_the_engines_that_are_kept(tmp_path):
    with dg.DagsterInstance.local_temp(str(tmp_path), {"telemetry": {"enabled": False}}) as stock:
        sqlite.reuse_stock_engines()
        before = sqlite._stock_engine.cache_info().hits
        assert [stock.get_dynamic_partitions("keys") for _ in range(2)] == [[], []]
    assert sqlite._stock_engine.cache_info().hits > before


def test_events_stored_together_leave_the_rows_that_dagster_would(tmp_path):
    run = dg.DagsterRun("job")
    log, books = events.Log(run, "step"), dg.AssetKey("books")
    tags = {"dagster/data_version": "1", "dagster/code_version": "2"}
    entries = [log.planned(books, "a"), log.planned(books, "b")]
    entries += [
        log.materialized(dg.AssetMaterialization(books, None, {"rows": 1}, key, tags)) for key in "ab"
    ]
    for key, passed in (("a", True), ("b", False), ("a", False)):
        result = dg.AssetCheckEvaluation(books, "schema", passed, {}, partition=key)
        entries.append(log.checked(result, events.Stored(3, run.run_id, 0.0, "1")))

    def rows(name, store):
        (tmp_path / name).mkdir()
        with instances.instance_in(tmp_path / name, {}) as instance:
            store(instance)
            with instance.event_log_storage.index_connection() as connection:
                tables = [
                    sorted(connection.execute(table.select().with_only_columns(*columns)).all())
                    for table in (events.EVENTS, events.TAGS, events.CHECKS, events.ASSETS)
                    for columns in [[c for c in table.c if c.name not in ("id", "create_timestamp")]]
                ]
            return tables, instance.all_logs(run.run_id)

    together = rows("together", lambda instance: events.store_events(instance, entries))
    assert all(together[0])
    assert together == rows("singly", lambda instance: list(map(instance.handle_new_event, entries)))


@pytest.mark.parametrize(
    "next_ranges, whole", [(instances._ranges_left, True), (instances._stock_chunk, False)]
)
def test_a_backfill_of_many_ranges_leaves_no_partition_out(next_ranges, whole):
    """Once Dagster's own function passes, ours can go."""
    keys = [f"{number:02}" for number in range(60)]
    partitions = dg.MultiPartitionsDefinition({name: dg.StaticPartitionsDefinition(keys) for name in "ab"})
    names, made, more = partitions.get_partition_keys(), [], True
    backfill = SimpleNamespace(
        backfill_id="id", partition_names=names, last_submitted_partition_name=None, from_failure=False
    )
    job = SimpleNamespace(
        backfill_policy=IN_RANGES,
        has_partitions_definition=lambda: True,
        get_partitions_definition=lambda: partitions,
    )
    launched = []
    while more:
        instance = SimpleNamespace(get_runs=lambda _: made)
        ranges, backfill.last_submitted_partition_name, more = next_ranges(instance, None, backfill, 25, job)
        for ends in ranges:
            launched += partitions.get_partition_keys_in_range(ends)
            tags = {f"dagster/asset_partition_range_{end}": key for end, key in ends._asdict().items()}
            made.append(SimpleNamespace(tags=tags))
    assert (sorted(launched) == sorted(names)) == whole
