"""The I/O manager: each partition is a Parquet file in the home, replaced in one step."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, closing
from typing import Any

import dagster as dg
from pydantic import PrivateAttr

from spoof_pipeline.assets.graph import PIPELINE, TABLES
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.execution.drafts import due_drafts
from spoof_pipeline.execution.previews import Link, Markdown, measured
from spoof_pipeline.execution.tasks import COMPUTED
from spoof_pipeline.instance.partition_keys import day_of
from spoof_pipeline.resources.home import HomeResource
from spoof_pipeline.runner import AllDays, Partition, Step
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.storage.store import Draft

_KINDS: dict[type, Any] = {Markdown: dg.MetadataValue.md, Link: dg.MetadataValue.url}


def typed(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Plain values as Dagster's metadata."""
    return {name: _KINDS[type(v)](str(v)) if type(v) in _KINDS else v for name, v in metadata.items()}


class ParquetIOManager(dg.ConfigurableIOManager):
    """A day can be larger than memory, so inputs are handles that read in batches, and outputs are drafts:
    files written beside the stored ones as the rows come, and renamed into place here.
    """

    home: HomeResource
    _drafting: ExitStack = PrivateAttr(default_factory=ExitStack)  # holds a day's lock while drafts wait

    def load_input(self, context: dg.InputContext) -> Partition | AllDays | None:
        """None in a run over a range of partitions, where each task loads its own."""
        home, table = self.home.open(), TABLES[context.asset_key.path[-1]]
        if not PIPELINE.step(context.op_def.name).partitioned:
            return AllDays(table, home.warehouse)
        return (
            Partition(table, day_of(context.partition_key), home.store) if context.has_partition_key else None
        )

    def handle_output(self, context: dg.OutputContext, obj: Draft | None) -> None:
        """None stands for a partition that needs no writing."""
        if obj:
            self.store(obj)
            context.add_output_metadata(self.describe(obj.table, obj.day, COMPUTED))

    def drafts(
        self,
        step: Step,
        day: SymbolDay | None,
        inputs: Mapping[str, Any] | None = None,
        again: Collection[str] = (),
    ) -> Iterator[Draft]:
        """Call the asset's function if its rows are stale, and draft them. See `due_drafts`."""
        self._drafting.close()  # of a step that failed
        return self._drafting.enter_context(closing(due_drafts(self.home.open(), step, day, inputs, again)))

    def store(self, draft: Draft) -> None:
        self.home.open().store.commit(draft)

    def describe(self, table: Table, day: SymbolDay | None, outcome: str) -> dict[str, Any]:
        return typed(measured(self.home.open(), table, day, outcome))

    def teardown_after_execution(self, context: dg.InitResourceContext) -> None:
        self._drafting.close()
