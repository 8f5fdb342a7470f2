"""Dagster's instance in the home: its runs, events, checks and partitions."""

from __future__ import annotations

import datetime as dt
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

import dagster as dg
import yaml
from filelock import BaseFileLock, Timeout

from spoof_pipeline.errors import InputError
from spoof_pipeline.instance.internals.instance import instance_in
from spoof_pipeline.instance.internals.removal import prune
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.atomic import write_text
from spoof_pipeline.util.files import digest, lock

_PRUNABLE = ".spoof_pipeline/prunable"  # runs of releases that kept all history do not bear it
_DAY_S = 86_400
_START_GRACE_S = 120  # for a launched run to get as far as taking its lock
_UNFINISHED = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
_FINISHED = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.CANCELED]
_IN_FLIGHT = [dg.DagsterRunStatus.QUEUED, dg.DagsterRunStatus.NOT_STARTED, *_UNFINISHED]


def dagster_home(home: Home) -> Path:
    """The folder for DAGSTER_HOME, with the project's dagster.yaml in it unless it has one already."""
    folder = home.root / "dagster"
    if not (folder / "dagster.yaml").exists():
        write_text(folder / "dagster.yaml", files(__package__).joinpath("dagster.yaml").read_text("utf-8"))
    return folder


def instance_config(home: Home) -> dict[str, Any]:
    path = dagster_home(home) / "dagster.yaml"
    try:
        return yaml.safe_load(path.read_bytes()) or {}
    except yaml.YAMLError as error:
        raise InputError(path, str(error)) from None


def open_instance(home: Home) -> dg.DagsterInstance:
    """The instance, for running partitions in this process."""
    folder, config = dagster_home(home), instance_config(home)
    with lock(home.state / "instance.lock"):  # two processes must not both create the tables
        try:
            return instance_in(folder, config)
        except dg.DagsterInvalidConfigError as error:
            raise InputError(folder / "dagster.yaml", str(error)) from None


def run_file(home: Home, run_id: str) -> Path:
    """It exists while the run executes, and after its process was killed until that is noticed."""
    return home.state / "runs" / f"{run_id}.lock"


def run_lock(home: Home, run_id: str) -> BaseFileLock:
    """Held by the process that executes the run, which tells a living run from a killed one."""
    return lock(run_file(home, run_id))


@contextmanager
def executing(home: Home, instance: dg.DagsterInstance, run: dg.DagsterRun) -> Iterator[None]:
    with run_lock(home, run.run_id):
        try:
            if instance.has_run(run.run_id):
                instance.add_run_tags(run.run_id, {_PRUNABLE: home.identity})
            yield
        finally:
            run_file(home, run.run_id).unlink(missing_ok=True)


def prune_history(home: Home, instance: dg.DagsterInstance, assets: Collection[dg.AssetKey]) -> None:
    """Thin out this home's runs that are older than `service.history_days`. It is done once a day at most."""
    kept_s, note = home.settings().service.history_days * _DAY_S, home.state / "pruned"
    if note.exists() and time.time() - note.stat().st_mtime < min(kept_s, _DAY_S):
        return
    before = dt.datetime.fromtimestamp(max(time.time() - kept_s, 0), dt.UTC)
    old = dg.RunsFilter(statuses=_FINISHED, tags={_PRUNABLE: home.identity}, updated_before=before)
    if run_ids := instance.get_run_ids(old):
        prune(instance, assets, run_ids)
    note.touch()


def run_tags(home: Home) -> dict[str, str]:
    """Mark the runs that are asked for on this home, in an instance that others may share."""
    return {"spoof_pipeline/home": digest(home.identity, home.root)[:12]}


def has_run_in_flight(home: Home, instance: dg.DagsterInstance, job: str, schedule: str = "") -> bool:
    tags = run_tags(home) | ({"dagster/schedule_name": schedule} if schedule else {})
    return bool(instance.get_runs_count(dg.RunsFilter(job_name=job, statuses=_IN_FLIGHT, tags=tags)))


def fail_killed_runs(home: Home, instance: dg.DagsterInstance) -> None:
    """A killed run would otherwise show as running, and take a place in the queue, for ever.

    A run is this home's if it took its lock here, or bears the home's tag. Any other is left alone.
    """
    for record in instance.get_run_records(dg.RunsFilter(statuses=_UNFINISHED)):
        run = record.dagster_run
        held = run_lock(home, run.run_id)
        overdue = time.time() - record.update_timestamp.timestamp() > _START_GRACE_S
        if not Path(held.lock_file).exists() and not (overdue and run_tags(home).items() <= run.tags.items()):
            continue
        try:
            with held.acquire(blocking=False):
                latest = instance.get_run_by_id(run.run_id)
                if latest and latest.status in _UNFINISHED:
                    instance.report_run_failed(latest, "Its process ended before the run did.")
        except Timeout:
            continue
        Path(held.lock_file).unlink(missing_ok=True)
