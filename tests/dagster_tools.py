"""The definitions, driven by hand."""

import dagster as dg

from spoof_pipeline.definitions import build_definitions
from spoof_pipeline.instance.lifecycle import open_instance
from spoof_pipeline.instance.partition_keys import partition_key
from spoof_pipeline.orchestration.partitions import SYMBOL_DAYS
from spoof_pipeline.storage.home import Home

QUIET = {"log_level": "ERROR"}


class Service:
    """Does by hand what the daemon does."""

    def __init__(self, path):
        self.home = Home.create(path)
        self.defs = build_definitions(path)
        self.instance = open_instance(self.home)
        self.cursor = None

    def run(self, key, assets=None, job="symbol_day", tags=None, **config):
        return self.defs.resolve_job_def(job).execute_in_process(
            {"resources": {"workspace": {"config": config}}, "loggers": {"console": {"config": QUIET}}},
            self.instance,
            key,
            raise_on_error=False,
            tags=tags,
            asset_selection=assets and [dg.AssetKey.from_coercible(asset) for asset in assets],
        )

    def run_range(self, first, last, assets=None, **config):
        ends = {"start": first, "end": last}
        tags = {f"dagster/asset_partition_range_{end}": partition_key(day) for end, day in ends.items()}
        stray = partition_key(first).keys_by_dimension  # a job's backfill adds these to all of its runs
        tags |= {f"dagster/partition/{dimension}": key for dimension, key in stray.items()}
        return self.run(None, assets, tags=tags, **config)

    def statuses(self, asset, days):
        """As the UI colours them."""
        keys = list(map(partition_key, days))
        found = self.instance.get_status_by_partition(dg.AssetKey(asset), keys, SYMBOL_DAYS)
        return [found[key] and found[key].value for key in keys]

    def launch(self, requests, job):
        return [self.run(r.partition_key, r.asset_selection, r.job_name or job, r.tags) for r in requests]

    def sense(self):
        tick = self.tick()
        self.cursor = tick.cursor
        return self.launch(tick.run_requests, "take_inbox")

    def tick(self):
        """Of the inbox sensor. Its cursor is not kept, as when a tick times out."""
        with dg.build_sensor_context(
            instance_ref=self.instance.get_ref(), cursor=self.cursor, definitions=self.defs
        ) as context:
            return self.defs.resolve_sensor_def("inbox").evaluate_tick(context)

    def night(self):
        repository = self.defs.get_repository_def()
        with dg.build_schedule_context(self.instance, repository_def=repository) as context:
            nightly = repository.get_schedule_def("nightly")
            return self.launch(nightly.evaluate_tick(context).run_requests, nightly.job_name)
