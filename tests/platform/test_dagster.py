"""The definitions, driven by hand as the UI and the daemon drive them."""

import shutil

import dagster as dg
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from dagster_tools import Service
from platform_tools import (
    FRIDAY,
    MONDAY,
    TABLES,
    THURSDAY,
    contents,
    only,
    query,
    replace_function,
    rewritten,
    write_day,
    written,
)
from sqlalchemy.exc import IntegrityError

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.definitions import build_definitions
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.instance.partition_keys import day_of, partition_key
from spoof_pipeline.orchestration.partitions import register
from spoof_pipeline.settings import Settings
from spoof_pipeline.storage.freshness import Freshness
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.relations import shown_columns
from spoof_pipeline.storage.warehouse import Warehouse

LAST = SymbolDay("BBB", MONDAY)


def test_every_asset_is_described_and_its_lineage_is_true():
    graph = build_definitions().resolve_asset_graph()
    parents = {name: {key.path[0] for key in graph.get(dg.AssetKey(name)).parent_keys} for name in TABLES}

    def ancestors(name):
        return parents[name].union(*map(ancestors, parents[name]))

    chain = ["raw_diffs", "market_orders", "sampled_series", "calibrated_parameters", "spoof_maps"]
    for earlier, later in zip(chain, [*chain[1:], "monitoring_indicators"], strict=True):
        assert earlier in ancestors(later)
    assert {"books", "monitoring_indicators"} <= ancestors("alerts")
    for name in TABLES:
        asset = graph.get(dg.AssetKey(name))
        assert asset.description
        assert asset.group_name != "default"
        assert all(column.description for column in asset.metadata["dagster/column_schema"].columns)
        assert [graph.get_check_spec(key).blocking for key in asset.check_keys] == [True]
        for sources in asset.metadata["dagster/column_lineage"].deps_by_column.values():
            for source in sources:
                table = TABLES[source.asset_key.path[0]]
                assert table.name in ancestors(name), (name, source)
                assert source.column_name in [
                    column.name for column in (*shown_columns(table), *table.columns)
                ], (name, source)


@pytest.mark.parametrize("symbol", ["BRK.B", "a|b,[c]", "x.....y", "%7C", "tab\t"])
def test_a_symbol_survives_as_a_partition_key(symbol):
    key = partition_key(SymbolDay(symbol, MONDAY))
    dg.StaticPartitionsDefinition([key])  # refuses what Dagster reserves
    assert day_of(key) == (symbol, MONDAY)


def test_a_key_that_a_rival_adds_at_the_same_moment_is_no_error(tmp_path, monkeypatch):
    instance = Service(tmp_path).instance
    add = instance.add_dynamic_partitions

    def overtaken(name, keys):
        add(name, keys[:1])
        raise IntegrityError("INSERT", {}, Exception("UNIQUE constraint failed"))

    monkeypatch.setattr(instance, "add_dynamic_partitions", overtaken)
    register(instance, [LAST, SymbolDay("AAA", MONDAY)])
    assert instance.get_dynamic_partitions("symbol") == ["AAA", "BBB"]


def test_runs_from_the_command_line_are_recorded_with_checks_and_metadata(home):
    instance, key = Service(home).instance, dg.AssetKey("calibrated_parameters")
    [run] = instance.get_runs()
    assert (run.job_name, run.is_success) == ("catch_up", True)
    checks = instance.all_logs(run.run_id, dg.DagsterEventType.ASSET_CHECK_EVALUATION)
    assert [check.dagster_event.event_specific_data.passed for check in checks] == [True] * (
        5 * len(TABLES) + sum(not table.partitioned for table in PIPELINE.tables.values())
    )
    found = instance.fetch_materializations(dg.AssetRecordsFilter(key, [partition_key(LAST)]), 1)
    shown = {name: entry.value for name, entry in found.records[0].asset_materialization.metadata.items()}
    [(mu_plus,)] = query(
        home, "SELECT mu_plus FROM calibrated_parameters WHERE symbol = ? AND date = ?", *LAST
    )
    assert (shown["mu_plus"], shown["rows"], shown["earlier_days_offered"]) == (mu_plus, 1, str(THURSDAY))
    assert shown["weights"]
    assert shown["preview"]


def test_a_backfill_in_reverse_over_days_without_a_file_gives_the_same_tables(tmp_path, feeds, expected):
    service = Service(tmp_path)
    register(service.instance, service.home.landing.add(list(feeds.iterdir()), Settings().feed).days)
    service.instance.add_dynamic_partitions("date", ["2024-03-16"])
    for date in (MONDAY, "2024-03-16", THURSDAY):
        assert service.run(partition_key(SymbolDay("BBB", date))).success
    assert contents(tmp_path) == only("BBB", expected)


def test_every_file_that_a_run_writes_has_its_event_and_its_check(home, expected):
    service, first = Service(home), SymbolDay("BBB", THURSDAY)
    lost = [("alerts", LAST), ("calibrated_parameters", LAST), ("books", LAST), ("books", first)]
    for name, day in lost:
        service.home.store.path(TABLES[name], day).unlink()
    for name in ("alert_thresholds", "monitoring_indicators", "sampled_series"):
        service.home.store.path(TABLES[name], LAST).unlink()
    before = written(home)
    result = service.run(partition_key(LAST), ["alerts"])
    files = rewritten(home, before)
    assert {(name, *day) for name, day in lost} <= files

    events = [event.materialization for event in result.get_asset_materialization_events()]
    assert sorted((e.asset_key.path[0], *day_of(e.partition)) for e in events if e.partition) == sorted(files)
    counted = {
        (check.asset_key.path[0], *day_of(check.partition)): check.metadata["rows_checked"].value
        for check in result.get_asset_check_evaluations()
        if check.passed and check.partition
    }
    assert counted == {key: expected.get(key, [0])[0] for key in files}
    latest = service.instance.fetch_materializations(
        dg.AssetRecordsFilter(dg.AssetKey("books"), [partition_key(first)]), 1
    )
    assert latest.records[0].run_id == result.run_id
    assert contents(home) == expected


def test_a_run_of_one_asset_keeps_the_table_over_all_days_current(home):
    service = Service(home)
    service.home.store.path(PIPELINE.tables["trader_cases"], None).unlink()
    result = service.run(partition_key(LAST), ["trader_scores"])
    events = [event.materialization for event in result.get_asset_materialization_events()]
    assert [(event.asset_key.path[0], event.partition) for event in events][1:] == [("trader_cases", None)]
    assert not Freshness(service.home).stale(None)


def test_a_day_is_stale_while_its_related_day_comes_or_changes(home, tmp_path):
    opened, friday = Home.open(home), SymbolDay("AAA", FRIDAY)
    opened.settings_path.write_text('[related]\nsymbols = [{together = ["AAA", "BBB"]}]')
    prints = [Freshness(opened).fingerprint(PIPELINE.maker("alerts"), friday)]
    for seed in (1, 2):
        late = opened.landing.add([write_day(tmp_path, "BBB", FRIDAY, seed, 10)], Settings().feed).days
        assert Freshness(opened).affected_by(late) == [friday, *late, LAST]
        prints.append(Freshness(opened).fingerprint(PIPELINE.maker("alerts"), friday))
    assert len(set(prints)) == 3


def test_the_check_of_a_current_partition_reads_its_rows(home, expected):
    service = Service(home)
    [check] = service.run(partition_key(LAST), ["books"]).get_asset_check_evaluations()
    assert (check.passed, check.metadata["rows_checked"].value) == (True, expected["books", *LAST][0])

    path = service.home.store.path(TABLES["books"], LAST)
    rows = pq.ParquetFile(path).read()  # with its stamp, so that it still counts as current
    at = rows.schema.get_field_index("bid_price")
    pq.write_table(rows.set_column(at, rows.field(at), pc.add(rows["ask_price"], 1.0)), path)
    [check] = service.run(partition_key(LAST), ["books"]).get_asset_check_evaluations()
    assert not check.passed


def test_a_day_without_a_feed_ends_green_with_a_note_and_no_check(home):
    result = Service(home).run(partition_key(SymbolDay("BBB", FRIDAY)))
    events = [event.materialization for event in result.get_asset_materialization_events()]
    assert result.success
    assert {event.asset_key.path[0] for event in events} == {*TABLES, "report"}
    assert all(event.metadata["outcome"].value.startswith("no ") for event in events)
    assert result.get_asset_check_evaluations() == []


def test_the_rows_are_in_the_warehouse_before_the_run_is_green(home, monkeypatch):
    service, statuses, publish = Service(home), [], Warehouse.publish

    def watched(warehouse):
        statuses.append(service.instance.get_runs(limit=1)[0].status.value)
        publish(warehouse)

    monkeypatch.setattr(Warehouse, "publish", watched)
    assert service.run(partition_key(LAST), ["spoof_maps"], recompute=True).success
    assert statuses == ["STARTED"]
    assert not service.home.changes


def test_rows_that_break_the_schema_fail_the_check_and_are_not_stored(home, monkeypatch):
    service, before = Service(home), written(home)

    def crossed(**inputs):
        for table, rows in replay(**inputs):
            if table.name == "books":
                rows = table.conform(rows).to_pandas().assign(bid_price=1e6)
            yield table, rows

    replay = replace_function(monkeypatch, PIPELINE.maker("books"), crossed)
    result = service.run(partition_key(LAST), ["books"], recompute=True)
    [check] = result.get_asset_check_evaluations()
    assert (result.success, check.passed, check.asset_key.path) == (False, False, ["books"])
    assert "bid below its ask" in check.description
    assert written(home) == before


def test_launchpad_settings_take_effect_and_outlast_the_night(home, expected):
    service = Service(home)
    assert not service.run(partition_key(LAST), settings={"alerts": {"budget": -1.0}}).success
    assert service.run(partition_key(LAST), settings={"preset": "paper", "alerts": {"budget": 5.0}}).success
    assert contents(home) != expected
    assert service.night() == []
    assert service.run(partition_key(LAST), ["raw_diffs"], settings={"calibration": {"depth": None}}).success
    assert service.home.options(LAST)["calibration"] == {"depth": None}
    assert service.run(partition_key(LAST), forget_options=True).success
    assert contents(home) == expected


def test_the_schedule_fills_what_was_deleted_and_nothing_else(home, expected):
    service = Service(home)
    assert service.night() == []
    for table in TABLES.values():
        shutil.rmtree(service.home.store.path(table, LAST).parent)
    service.home.store.path(TABLES["alerts"], SymbolDay("AAA", MONDAY)).write_bytes(b"damaged")
    service.instance.delete_dynamic_partition("symbol", "BBB")
    before = written(home)
    assert all(result.success for result in service.night())
    redone = rewritten(home, before)
    assert {key[1:] for key in redone} == {LAST, ("AAA", MONDAY)}
    assert ("books", "AAA", MONDAY) not in redone
    assert contents(home) == expected
    assert service.night() == []
