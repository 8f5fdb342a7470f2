"""The jobs."""

from collections.abc import Iterable

import dagster as dg

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.instance.lifecycle import executing
from spoof_pipeline.orchestration.batches import Batch, due_tasks
from spoof_pipeline.orchestration.partitions import register
from spoof_pipeline.orchestration.recording import ASSET_KEYS, SYMBOL_DAY_ASSETS
from spoof_pipeline.resources.inbox import InboxResource
from spoof_pipeline.resources.warehouse import WarehouseResource
from spoof_pipeline.resources.workers import WorkersResource
from spoof_pipeline.storage.freshness import in_date_order
from spoof_pipeline.util.naming import count

symbol_day = dg.define_asset_job(
    "symbol_day",
    [ASSET_KEYS[name] for name in SYMBOL_DAY_ASSETS],
    description="Every table and page of the chosen symbol-days. Current ones are not computed again.",
)
all_days = dg.define_asset_job(
    "all_days",
    dg.AssetSelection.assets(*(table.name for step in PIPELINE.home_steps for table in step.outputs)),
    description="The tables that are made from every stored symbol-day.",
)


def _run_due(
    context: dg.OpExecutionContext, workers: WorkersResource, publishes: bool, days: Iterable[SymbolDay]
) -> Batch:
    home = workers.home.open()
    batch = Batch(context, home)
    with workers.pool() as pool:
        batch.complete(pool, list(due_tasks(home, context.instance, in_date_order(days))), publishes)
    return batch


@dg.op(description="Run each symbol-day that is missing or stale.")
def run_days(context: dg.OpExecutionContext, workers: WorkersResource, warehouse: WarehouseResource) -> None:
    home = workers.home.open()
    with executing(home, context.instance, context.run):
        register(context.instance, days := home.landing.days())
        _run_due(context, workers, warehouse.publishes, days).raise_failures()


@dg.job(description="Bring the whole home up to date. The nightly schedule starts it.")
def catch_up() -> None:
    run_days()


@dg.op(description="Split the inbox's new files into symbol-days, and run those and the days that read them.")
def land_files(
    context: dg.OpExecutionContext,
    inbox: InboxResource,
    workers: WorkersResource,
    warehouse: WarehouseResource,
) -> None:
    with executing(inbox.home.open(), context.instance, context.run):
        with workers.pool() as pool:
            intake = inbox.take(pool)
        for remark in (*intake.notes, *(f"Skipped {skipped}" for skipped in intake.skipped)):
            context.log.warning(remark)
        for error in intake.errors:
            context.log.error(str(error))
        context.log.info(f"{count(len(intake.days), 'symbol-day')} landed.")
        # The days stay in the journal if the run is killed, so that the sensor starts another for them.
        with inbox.arrived().taking() as days:
            try:
                batch = _run_due(context, workers, warehouse.publishes, (SymbolDay(*day) for day in days))
            except dg.DagsterExecutionInterruptedError:
                run = context.instance.get_run_by_id(context.run.run_id)
                if run and run.status == dg.DagsterRunStatus.CANCELING:
                    inbox.arrived().clear()  # the user cancelled; the nightly schedule will run them
                raise
        batch.raise_failures(map(str, intake.errors))


@dg.job(description="Take in the files of the inbox, and run their symbol-days.")
def take_inbox() -> None:
    land_files()
