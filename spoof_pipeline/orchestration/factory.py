"""Dagster's definition of each `@table_asset` function."""

import warnings
from collections.abc import Iterator
from typing import Any

import dagster as dg

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.execution import tasks
from spoof_pipeline.instance.partition_keys import day_of, partition_key
from spoof_pipeline.orchestration import checks, metadata
from spoof_pipeline.orchestration.partitions import IN_RANGES, SYMBOL_DAYS, register
from spoof_pipeline.orchestration.ranges import goes_to_workers, on_workers
from spoof_pipeline.resources.io_manager import ParquetIOManager
from spoof_pipeline.resources.warehouse import WarehouseResource
from spoof_pipeline.resources.workers import WorkersResource
from spoof_pipeline.resources.workspace import WorkspaceResource
from spoof_pipeline.runner import Step
from spoof_pipeline.schemas.table import InvalidTable
from spoof_pipeline.storage.store import Draft

# `tag:"main"` in the UI's search box shows this chain without the tables that support it.
_MAIN = (
    "raw_diffs", "books", "market_orders", "sampled_series", "calibrated_parameters", "spoof_maps",
    "monitoring_indicators", "orders", "cycle_shapes", "pressure", "scores", "alerts",
)  # fmt: skip

warnings.filterwarnings("ignore", message="Parameter `data_version` of initializer")  # it is in beta


def asset_of(step: Step) -> dg.AssetsDefinition:
    outs = {
        table.name: dg.AssetOut(
            description=table.description,
            metadata=metadata.declared(table, step),
            code_version=step.version,
            tags={"main": ""} if table.name in _MAIN else {},
            kinds={"parquet" if table.per_event else "duckdb"},
            is_required=False,
        )
        for table in step.outputs
    }

    @dg.multi_asset(
        name=step.name,
        description=step.function.__doc__,
        group_name=step.group,
        ins={name: dg.AssetIn(name) for name in step.inputs},
        deps=[name for name in step.other_days_inputs if name not in step.inputs],
        outs=outs,
        check_specs=list(map(checks.schema_check, step.outputs)),
        partitions_def=SYMBOL_DAYS if step.partitioned else None,
        backfill_policy=IN_RANGES if step.partitioned else None,
        can_subset=True,
    )
    def asset(  # type: ignore[no-untyped-def]  # Dagster would read a return type as that of the outputs
        context: dg.AssetExecutionContext,
        workspace: WorkspaceResource,
        io_manager: dg.ResourceParam[ParquetIOManager],
        warehouse: WarehouseResource,
        workers: WorkersResource,
        **inputs: Any,
    ):
        if step.partitioned and goes_to_workers(context, workers):
            yield from on_workers(context, workspace, warehouse, workers)
            return
        day = day_of(context.partition_key) if step.partitioned else None
        try:
            yield from _materialize(context, workspace, io_manager, step, day, inputs)
            if day and warehouse.publishes:
                yield from _refresh_all_days(context, io_manager, step)
        except InvalidTable as error:
            yield checks.evaluation(tasks.Checked(error.table, day, error.rows, str(error)))
            raise
        except UserError as error:
            raise dg.Failure(str(error), allow_retries=False) from error

    return asset


def _materialize(
    context: dg.AssetExecutionContext,
    workspace: WorkspaceResource,
    io_manager: ParquetIOManager,
    step: Step,
    day: SymbolDay | None,
    inputs: dict[str, Any],
) -> Iterator[Any]:
    """An output for each selected table, and a result for each selected check that had rows to see."""
    home = io_manager.home.open()
    selected = {key.path[-1] for key in context.selected_asset_keys}
    checked = {key.asset_key.path[-1] for key in context.selected_asset_check_keys}
    if day and day.date not in home.landing.dates(day.symbol):
        # A backfill does not end until each of its partitions has an event.
        version = dg.DataVersion(tasks.NO_VERSION)
        yield from (dg.Output(None, name, tasks.NO_FEED, version) for name in sorted(selected))
        return

    computed = set()
    if selected:
        workspace.keep_settings(day)
        for draft in io_manager.drafts(step, day, inputs, again=selected if workspace.recompute else ()):
            name = draft.table.name
            if not tasks.is_asked(draft, day, selected):
                yield from _store_unselected(context, io_manager, draft)
                continue
            computed.add(name)
            yield dg.Output(draft, name, data_version=dg.DataVersion(draft.stamp["fingerprint"]))
            if name in checked:
                yield checks.result(tasks.check_of(draft))

    for table in (table for table in step.outputs if table.name not in computed):
        if table.name in selected:
            shown = io_manager.describe(table, day, tasks.CURRENT)
            version = dg.DataVersion(home.store.stamp(table, day)["fingerprint"])
            yield dg.Output(None, table.name, shown, version)
        if table.name in checked:
            yield checks.result(tasks.check_stored(home.store, table, day))


def _store_unselected(
    context: dg.AssetExecutionContext, io_manager: ParquetIOManager, draft: Draft
) -> Iterator[Any]:
    """A partition that this run needed, but was not asked for, gets its events like any other."""
    io_manager.store(draft)
    register(context.instance, [draft.day] if draft.day else [])
    yield dg.AssetMaterialization(
        draft.table.name,
        partition=partition_key(draft.day) if draft.day else None,
        metadata=io_manager.describe(draft.table, draft.day, tasks.ON_DEMAND),
        tags={
            "dagster/code_version": PIPELINE.maker(draft.table.name).version,
            "dagster/data_version": draft.stamp["fingerprint"],
        },
    )
    yield checks.evaluation(tasks.check_of(draft))


def _refresh_all_days(
    context: dg.AssetExecutionContext, io_manager: ParquetIOManager, step: Step
) -> Iterator[Any]:
    """Keep the tables over all days current. In the job, they would make each run list every partition."""
    for summary in PIPELINE.home_steps:
        if step in PIPELINE.parents(summary):
            for draft in io_manager.drafts(summary, None):
                yield from _store_unselected(context, io_manager, draft)


TABLE_ASSETS = list(map(asset_of, PIPELINE.steps))
