"""Dagster's definition of each `@table_asset` function, and of the report."""

import warnings
from typing import Any

import dagster as dg

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.errors import UserError
from spoof_pipeline.execution import tasks
from spoof_pipeline.instance.partition_keys import day_of, partition_key
from spoof_pipeline.orchestration import checks, metadata
from spoof_pipeline.orchestration.partitions import IN_RANGES, SYMBOL_DAYS, register
from spoof_pipeline.orchestration.ranges import goes_to_workers, on_workers
from spoof_pipeline.orchestration.recording import INPUTS
from spoof_pipeline.report.folder import Reports
from spoof_pipeline.resources.io_manager import ParquetIOManager, typed
from spoof_pipeline.resources.warehouse import WarehouseResource
from spoof_pipeline.resources.workers import WorkersResource
from spoof_pipeline.resources.workspace import WorkspaceResource
from spoof_pipeline.runner import Step
from spoof_pipeline.schemas.table import InvalidTable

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
        selected = frozenset(key.path[-1] for key in context.selected_asset_keys)
        checked = frozenset(key.asset_key.path[-1] for key in context.selected_asset_check_keys)
        if tasks.lacks_feed(io_manager.home.open(), day):
            version = dg.DataVersion(tasks.NO_VERSION)
            yield from (dg.Output(None, name, tasks.NO_FEED, version) for name in sorted(selected))
            return
        try:
            if selected:
                workspace.keep_settings(day)
            task = tasks.Task(day, selected, checked, workspace.recompute)
            for result in io_manager.run_step(step, task, inputs):
                yield _event(context, io_manager, task, result)
            # In the job, the tables over all days would make each run list every partition.
            for summary in PIPELINE.home_steps if day and warehouse.publishes else ():
                if step in PIPELINE.parents(summary):
                    names = frozenset(table.name for table in summary.outputs)
                    for result in io_manager.run_step(summary, tasks.Task(None, names, frozenset())):
                        if isinstance(result, tasks.Checked) or result.draft:
                            yield _event(context, io_manager, task, result)
        except InvalidTable as error:
            yield checks.evaluation(tasks.Checked(error.table, day, error.rows, str(error)))
            raise
        except UserError as error:
            raise dg.Failure(str(error), allow_retries=False) from error

    return asset


def _event(
    context: dg.AssetExecutionContext,
    io_manager: ParquetIOManager,
    task: tasks.Task,
    result: tasks.Update | tasks.Checked,
) -> Any:
    """What Dagster selected is an output or a check's result. Anything else is reported as a plain event."""
    if isinstance(result, tasks.Checked):
        selected = result.day == task.day and result.table in task.checks
        return checks.result(result) if selected else checks.evaluation(result)
    name, day = result.table.name, result.day
    stamp = result.draft.stamp if result.draft else io_manager.home.open().store.stamp(result.table, day)
    if day == task.day and name in task.assets:
        return dg.Output(result, name, data_version=dg.DataVersion(stamp["fingerprint"]))
    register(context.instance, [day] if day else [])
    return dg.AssetMaterialization(
        name,
        partition=partition_key(day) if day else None,
        metadata=io_manager.store(result),
        tags={
            "dagster/code_version": PIPELINE.maker(name).version,
            "dagster/data_version": stamp["fingerprint"],
        },
    )


@dg.asset(
    deps=list(INPUTS[tasks.REPORT]),
    partitions_def=SYMBOL_DAYS,
    backfill_policy=IN_RANGES,
    group_name="alerts",
    kinds={"plotly"},
    output_required=False,
)
def report(  # type: ignore[no-untyped-def]  # Dagster would read a return type as that of the output
    context: dg.AssetExecutionContext,
    workspace: WorkspaceResource,
    warehouse: WarehouseResource,
    workers: WorkersResource,
):
    """The analyst's pages: one for the symbol-day, one for each alert, and the overview."""
    if goes_to_workers(context, workers):
        yield from on_workers(context, workspace, warehouse, workers)
        return
    home = workspace.home.open()
    made = tasks.write_pages(home, day_of(context.partition_key), workspace.recompute)
    if warehouse.publishes and made.version != tasks.NO_VERSION:
        Reports(home).write_overview()
    yield dg.Output(None, metadata=typed(made.metadata), data_version=dg.DataVersion(made.version))


ASSETS = [*map(asset_of, PIPELINE.steps), report]
