"""The inbox sensor and the webhook sensor."""

import time
import warnings

import dagster as dg

from spoof_pipeline.instance.lifecycle import fail_killed_runs, has_run_in_flight, run_tags
from spoof_pipeline.orchestration.jobs import take_inbox
from spoof_pipeline.orchestration.partitions import register
from spoof_pipeline.report.webhook import post_new_alerts
from spoof_pipeline.resources.home import HomeResource
from spoof_pipeline.resources.inbox import InboxResource

_WORKING_S = 20  # of the minute that Dagster allows a tick
_RETRY_S = 60  # between runs for the same unfinished work, as when the cluster is down
_AHEAD = {"dagster/priority": "1"}  # of a backfill's runs in the queue

# Dagster passes this parameter to itself.
warnings.filterwarnings("ignore", message="Parameter `owners` of initializer `SensorDefinition")


def inbox_sensor(folder: InboxResource) -> dg.SensorDefinition:
    @dg.sensor(
        job=take_inbox,
        minimum_interval_seconds=3,  # every turn of the daemon, which takes 5
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Lands each fully written file of the home's inbox, then runs the days that it touches.",
    )
    def inbox(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        home, instance = folder.home.open(), context.instance
        fail_killed_runs(home, instance)
        if context.cursor is None:  # this instance may be newer than the home
            register(instance, home.landing.days())
        asked, _, when = (cursor := context.cursor or "start").partition("@")
        if has_run_in_flight(home, instance, take_inbox.name):
            return dg.SensorResult(skip_reason="The last run has yet to end.", cursor=cursor)
        if not (work := folder.waiting()):
            return dg.SensorResult(skip_reason="No new file is ready.", cursor="start")
        if work == asked and time.time() < float(when) + _RETRY_S:
            return dg.SensorResult(skip_reason="The last run failed. Another will start within a minute.")
        return dg.SensorResult([dg.RunRequest(tags=run_tags(home) | _AHEAD)], cursor=f"{work}@{time.time()}")

    return inbox


def webhook_sensor(home: HomeResource) -> dg.SensorDefinition:
    @dg.sensor(
        minimum_interval_seconds=15,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Posts each new alert to `service.webhook_url`, once.",
    )
    def webhook() -> dg.SkipReason:
        delivery = post_new_alerts(home.open(), _WORKING_S)
        if delivery.problem:
            raise dg.Failure(f"{delivery.waiting} alerts wait for the webhook: {delivery.problem}")
        return dg.SkipReason(f"Posted {delivery.posted} alerts; {delivery.waiting} wait.")

    return webhook
