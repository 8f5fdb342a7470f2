"""The report as an asset: a symbol-day's pages, linked from its metadata."""

import dagster as dg

from spoof_pipeline.execution.tasks import NO_VERSION, REPORT, write_pages
from spoof_pipeline.instance.partition_keys import day_of
from spoof_pipeline.orchestration.partitions import IN_RANGES, SYMBOL_DAYS
from spoof_pipeline.orchestration.ranges import goes_to_workers, on_workers
from spoof_pipeline.orchestration.recording import INPUTS
from spoof_pipeline.report.folder import Reports
from spoof_pipeline.resources.io_manager import typed
from spoof_pipeline.resources.warehouse import WarehouseResource
from spoof_pipeline.resources.workers import WorkersResource
from spoof_pipeline.resources.workspace import WorkspaceResource


@dg.asset(
    deps=list(INPUTS[REPORT]),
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
    made = write_pages(home, day_of(context.partition_key), workspace.recompute)
    if warehouse.publishes and made.version != NO_VERSION:
        Reports(home).write_overview()
    yield dg.Output(None, metadata=typed(made.metadata), data_version=dg.DataVersion(made.version))
