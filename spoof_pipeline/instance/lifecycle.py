"""Dagster's instance in the home: its runs, events, checks and partitions."""

from __future__ import annotations

import datetime as dt
import errno
import logging
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

import dagster as dg
import yaml
from filelock import BaseFileLock, Timeout
from sqlalchemy.exc import DBAPIError

from spoof_pipeline.errors import InputError
from spoof_pipeline.instance.internals.instance import instance_in
from spoof_pipeline.instance.internals.removal import prune
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.atomic import write_text
from spoof_pipeline.util.files import digest, lock

_PRUNABLE = ".spoof_pipeline/prunable"  # runs of releases that kept all history do not bear it
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")  # the last is for a table that is missing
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
        config = yaml.safe_load(path.read_bytes()) or {}
    except yaml.YAMLError as error:
        raise InputError(path, f"{error}\nMend it, or delete it to get the default") from None
    if not isinstance(config, dict):
        raise InputError(path, "it is not a mapping of settings. Mend it, or delete it to get the default")
    return config


def open_instance(home: Home) -> dg.DagsterInstance:
    """The instance, for running partitions in this process."""
    folder, config = dagster_home(home), instance_config(home)
    with lock(home.state / "instance.lock"):  # two processes must not both create the tables
        try:
            return instance_in(folder, config)
        except dg.DagsterInvalidConfigError as error:
            causes = (one.message.strip().splitlines()[0] for one in error.errors)
            raise InputError(folder / "dagster.yaml", "; ".join(causes) or str(error)) from None


@contextmanager
def instance_of(home: Home) -> Iterator[dg.DagsterInstance]:
    """The instance for a command, which reports a failure of its database in one line."""
    logging.root.addFilter(_is_not_a_retry)
    try:
        with open_instance(home) as instance:
            yield instance
    except dg.DagsterExecutionInterruptedError:
        raise KeyboardInterrupt from None
    except Exception as error:
        cause = _database_error(error)
        if not cause and not isinstance(error, dg.DagsterError):
            raise
        raise OSError(errno.EIO, _explained(dagster_home(home), cause or error.__cause__ or error)) from error


def _database_error(error: BaseException | None) -> BaseException | None:
    """The driver's own error, if one is behind this one."""
    return error.orig if isinstance(error, DBAPIError) else error and _database_error(error.__cause__)


def _is_not_a_retry(record: logging.LogRecord) -> bool:
    return not str(record.msg).startswith("Retrying failed database connection")


def _explained(folder: Path, cause: BaseException) -> str:
    text = str(cause).strip().partition("\n")[0]
    if type(cause).__module__.startswith("psycopg"):
        return f"the PostgreSQL server that {folder / 'dagster.yaml'} names cannot be used: {text}"
    if getattr(cause, "sqlite_errorname", "").startswith(_DAMAGE):
        return (
            f"{folder} is damaged ({text}). It can be deleted: it holds only the history of runs, "
            "and dagster.yaml, which you should keep if you have edited it"
        )
    return f"Dagster's instance in {folder} cannot be used: {text}"


def check_databases(instance: dg.DagsterInstance) -> None:
    """Read from each, so that a damaged one is reported before the services start on it."""
    instance.get_runs(limit=1)
    instance.all_asset_keys()
    instance.all_instigator_state()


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
