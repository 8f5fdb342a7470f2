"""The I/O manager: each partition is a Parquet file in the home, replaced in one step."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from typing import Any

import dagster as dg
from pydantic import PrivateAttr

from spoof_pipeline.assets.graph import PIPELINE, TABLES
from spoof_pipeline.execution import tasks
from spoof_pipeline.execution.drafts import Inputs
from spoof_pipeline.execution.previews import Link, Markdown
from spoof_pipeline.instance.partition_keys import day_of
from spoof_pipeline.resources.home import HomeResource
from spoof_pipeline.runner import AllDays, Partition, Step

_KINDS: dict[type, Any] = {Markdown: dg.MetadataValue.md, Link: dg.MetadataValue.url}


def typed(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Plain values as Dagster's metadata."""
    return {name: _KINDS[type(v)](str(v)) if type(v) in _KINDS else v for name, v in metadata.items()}


class ParquetIOManager(dg.ConfigurableIOManager):
    """A day can be larger than memory, so inputs are handles that read in batches, and outputs are drafts:
    files written beside the stored ones as the rows come, and renamed into place here.
    """

    home: HomeResource
    _drafting: ExitStack = PrivateAttr(default_factory=ExitStack)  # holds a step's locks while drafts wait

    def load_input(self, context: dg.InputContext) -> Partition | AllDays | None:
        """None in a run over a range of partitions, where each task loads its own."""
        home, table = self.home.open(), TABLES[context.asset_key.path[-1]]
        if not PIPELINE.step(context.op_def.name).partitioned:
            return AllDays(table, home.warehouse)
        return (
            Partition(table, day_of(context.partition_key), home.store) if context.has_partition_key else None
        )

    def handle_output(self, context: dg.OutputContext, obj: tasks.Update | None) -> None:
        """None stands for a partition without a feed, or for the pages."""
        if obj:
            context.add_output_metadata(self.store(obj))

    def run_step(
        self, step: Step, task: tasks.Task, inputs: Inputs = None
    ) -> Iterator[tasks.Update | tasks.Checked]:
        """`tasks.run_step`, whose lock is released even if Dagster abandons the step."""
        self._drafting.close()
        return self._drafting.enter_context(closing(tasks.run_step(self.home.open(), step, task, inputs)))

    def store(self, update: tasks.Update) -> dict[str, Any]:
        """Commit the draft if there is one, and give the partition's metadata."""
        if update.draft:
            self.home.open().store.commit(update.draft)
        return typed(tasks.describe(self.home.open(), update).metadata)

    def teardown_after_execution(self, context: dg.InitResourceContext) -> None:
        self._drafting.close()
