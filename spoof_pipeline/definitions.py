"""Dagster's entry point. `defs` works on the home that SPOOF_PIPELINE_HOME names, else on ./spoof-home."""

from pathlib import Path

import dagster as dg

from spoof_pipeline.orchestration.factory import ASSETS
from spoof_pipeline.orchestration.jobs import all_days, catch_up, symbol_day, take_inbox
from spoof_pipeline.orchestration.schedules import nightly_schedules
from spoof_pipeline.orchestration.sensors import inbox_sensor, webhook_sensor
from spoof_pipeline.resources.home import HomeResource
from spoof_pipeline.resources.inbox import InboxResource
from spoof_pipeline.resources.io_manager import ParquetIOManager
from spoof_pipeline.resources.warehouse import WarehouseResource
from spoof_pipeline.resources.workers import WorkersResource
from spoof_pipeline.resources.workspace import WorkspaceResource


def build_definitions(home: Path | None = None, publishes: bool = True) -> dg.Definitions:
    """Everything, bound to one home. Without `publishes`, runs leave the warehouse to their caller."""
    folder = HomeResource(path=str(home) if home else None)
    inbox = InboxResource(home=folder)
    return dg.Definitions(
        assets=ASSETS,
        jobs=[symbol_day, all_days, catch_up, take_inbox],
        sensors=[inbox_sensor(inbox), webhook_sensor(folder)],
        schedules=nightly_schedules(folder),
        resources={
            "io_manager": ParquetIOManager(home=folder),
            "warehouse": WarehouseResource(home=folder, publishes=publishes),
            "workspace": WorkspaceResource(home=folder),
            "workers": WorkersResource(home=folder),
            "inbox": inbox,
        },
        # A process per step would cost far more than the steps. The workers take whole symbol-days instead.
        executor=dg.in_process_executor,
    )


defs = build_definitions()
