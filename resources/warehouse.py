"""The DuckDB warehouse as a resource."""

import dagster as dg
from pydantic import Field

from spoof_pipeline.resources.home import HomeResource


class WarehouseResource(dg.ConfigurableResource):
    """`warehouse.duckdb`. What a run stores is in it by the time the run ends, even if the run fails."""

    home: HomeResource
    publishes: bool = Field(
        default=True,
        description="Bring the warehouse, the tables over all days and the overview up to date in every run. "
        "Without it, the next run or command does.",
    )

    def teardown_after_execution(self, context: dg.InitResourceContext) -> None:
        if self.publishes:
            self.home.open().warehouse.publish()
