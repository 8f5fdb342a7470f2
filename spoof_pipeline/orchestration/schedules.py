"""The nightly schedules, which run whatever is missing or stale."""

from typing import Any

import dagster as dg

from spoof_pipeline.errors import UserError
from spoof_pipeline.instance.lifecycle import has_run_in_flight, run_tags
from spoof_pipeline.orchestration.batches import due_tasks
from spoof_pipeline.orchestration.jobs import all_days, catch_up
from spoof_pipeline.orchestration.partitions import register
from spoof_pipeline.resources.home import HomeResource
from spoof_pipeline.settings import ServiceSettings
from spoof_pipeline.settings.file import SETTINGS_FILE, SettingsFile
from spoof_pipeline.storage import locate_home
from spoof_pipeline.storage.freshness import Freshness, in_date_order


def _every_night(home: HomeResource) -> dict[str, Any]:
    try:
        service = SettingsFile.read(locate_home(home.path) / SETTINGS_FILE).settings().service
    except UserError:  # every run and tick reports it; the UI should still load
        service = ServiceSettings()
    hour, minute = map(int, service.nightly_at.split(":"))
    return {
        "cron_schedule": f"{minute} {hour} * * *",
        "execution_timezone": service.nightly_timezone,
        "default_status": dg.DefaultScheduleStatus.RUNNING,
    }


def nightly_schedules(resource: HomeResource) -> list[dg.ScheduleDefinition]:
    @dg.schedule(job=catch_up, **_every_night(resource))
    def nightly(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Backfills every partition that is missing or stale, in one run."""
        home, instance = resource.open(), context.instance
        # The command line's runs have the same job name, and do not count.
        if has_run_in_flight(home, instance, catch_up.name, "nightly"):
            return dg.SkipReason("The last run has yet to end.")
        newest_first = in_date_order(home.landing.days())[::-1]
        register(instance, newest_first)
        home.warehouse.publish()
        if any(due_tasks(home, instance, newest_first)):
            return dg.RunRequest(tags=run_tags(home))
        return dg.SkipReason("Every partition is up to date.")

    @dg.schedule(job=all_days, **_every_night(resource))
    def nightly_all_days() -> dg.RunRequest | dg.SkipReason:
        """Remakes a table over all days that is stale by itself, as when its settings change."""
        home = resource.open()
        if Freshness(home).stale(None):
            return dg.RunRequest(tags=run_tags(home))
        return dg.SkipReason("They are up to date.")

    return [nightly, nightly_all_days]
