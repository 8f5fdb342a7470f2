"""`spoof-pipeline run`: files in, every asset materialised, and a summary."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spoof_pipeline.cli import BAD_CALL, FAILED, home_path
from spoof_pipeline.cli.options import feed_options
from spoof_pipeline.cli.output import printable, report_intake
from spoof_pipeline.errors import UserError
from spoof_pipeline.settings.file import SETTINGS_FILE, Overrides, SettingsFile, merge
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.journal import Key
from spoof_pipeline.util.tuning import importing

if TYPE_CHECKING:
    from spoof_pipeline.diffs import SymbolDay
    from spoof_pipeline.execution.pools import Workers
    from spoof_pipeline.execution.tasks import Task


@click.command()
@click.argument("paths", nargs=-1, metavar="[PATH]...")
@feed_options
@click.option(
    "--own-orders",
    multiple=True,
    metavar="PATH",
    help="A file or folder of your own order logs, to be joined with the market's feed. It can be repeated.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Local processes to use.  [default: `service.workers`, or one for each core]",
)
@click.option(
    "--scheduler",
    metavar="ADDR",
    help="Send the partitions to this Dask scheduler.  [default: `service.scheduler`]",
)
@click.pass_context
def command(
    context: click.Context,
    paths: tuple[str, ...],
    overrides: Overrides,
    own_orders: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Take files, folders, globs or archives through every asset. Finished work is skipped.

    The days in PATH keep the options given here for later runs from the UI or the schedule, until the next
    `run` of those days. Without a PATH, whatever is missing or stale in the home is brought up to date.
    Own orders may come before their feed, with it or after it.
    """
    if scheduler and (workers or 1) > 1:
        raise UserError("give --workers or --scheduler, not both")
    code = run_paths(home_path(), paths, overrides, workers, scheduler, own_orders)
    say_where(Home.open(home_path()))
    context.exit(code)


def say_where(home: Home) -> None:
    """The last lines of `run` and `demo`."""
    if home.warehouse.path.exists():
        click.echo(f"Tables: {home.warehouse.path}")
    if (overview := home.root / "reports" / "index.html").exists():
        click.echo(f"Report: {overview}")


def _warn(message: str) -> None:
    click.echo("\n".join(map(printable, message.split("\n"))), err=True)


def run_paths(
    root: Path,
    paths: Sequence[str | Path],
    overrides: Overrides | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    own_orders: Sequence[str] = (),
) -> int:
    """Run the files with a progress bar, print the summary, and give the exit code."""
    overrides = overrides or {}
    SettingsFile.read(root / SETTINGS_FILE).settings(None, overrides)  # a bad setting creates no home
    home = Home.create(root if paths or own_orders else Home.open(root).root)
    service = home.settings().service
    scheduler = scheduler or (None if workers else service.scheduler)
    with ExitStack() as stack:
        with importing():
            from spoof_pipeline.compiled.ahead import compiling

            stack.enter_context(compiling(cores=1 if scheduler else None))
            import spoof_pipeline.landing  # noqa: F401  # before the fork, so that both processes have it
            from spoof_pipeline.execution.pools import Cluster, alongside, open_pool

        pool = stack.enter_context(open_pool(home, workers, scheduler))
        if isinstance(pool, Cluster) and not pool.has_workers():
            _warn(f"Note: the scheduler at {scheduler} has no workers yet. The run waits for one.")
        if paths or own_orders:
            files = [Path(path).absolute() if scheduler else Path(path) for path in paths]
            spread = pool if isinstance(pool, Cluster) or pool.count > 1 else None
            land = partial(_land, home, files, own_orders, overrides, spread)
            # The imports take as long as landing a large file.
            days, code = (
                land() if scheduler or "dagster" in sys.modules else alongside(land, _import_the_rest)
            )
            if not days:
                return code
        else:
            days, code = home.landing.days(), 0
            _add_options(home, days, overrides)
        _import_the_rest()
        from spoof_pipeline.cli import execution, summary
        from spoof_pipeline.instance.lifecycle import instance_of
        from spoof_pipeline.report.folder import Reports
        from spoof_pipeline.report.webhook import post_new_alerts

        with instance_of(home) as instance:
            tasks = execution.tasks_for(home, instance, days)
            with _progress(len(tasks)) as (on_done, errors):
                execution.execute(home, instance, tasks, pool, on_done)

    code = max([code, *(BAD_CALL if isinstance(error, UserError) else FAILED for error in errors.values())])
    ran, failed = {task.day for task in tasks if task.day}, {day for day in errors if day}
    home.warehouse.publish()
    click.echo(summary.describe(home, days, ran, failed))
    Reports(home).refresh(days, but=ran)  # a task writes its own day's pages
    delivery = post_new_alerts(home)
    if delivery.problem:
        _warn(f"Warning: {delivery.waiting} alerts wait for the webhook, until next time: {delivery.problem}")
    return code


def _import_the_rest() -> None:
    with importing():
        from spoof_pipeline.cli import execution, summary  # noqa: F401
        from spoof_pipeline.execution.tasks import load_libraries

        load_libraries()


def _land(
    home: Home,
    feeds: Sequence[Path],
    own_orders: Sequence[str],
    overrides: Overrides,
    pool: Workers | None,
) -> tuple[list[SymbolDay], int]:
    """The days that the files touch, and the exit code so far."""
    reading, days, code = home.settings_file().settings(None, overrides).feed, list["SymbolDay"](), 0
    if feeds:
        intake = home.landing.add(feeds, reading, pool, without=own_orders)
        days, code = list(intake.days), BAD_CALL * report_intake(intake)
        if not days and not code:
            raise UserError(f"no feed found in {', '.join(map(str, feeds))}")
        _replace_options(home, days, overrides)
    if own_orders:
        intake = home.own_orders.add(own_orders, reading, days)
        # The flags for reading were meant for the log, so an earlier feed keeps its own.
        _add_options(home, intake.days, {name: overrides[name] for name in overrides.keys() - {"feed"}})
        days, code = sorted({*days, *intake.days}), max(code, BAD_CALL * report_intake(intake))
    return days, code


@contextmanager
def _progress(
    total: int,
) -> Iterator[tuple[Callable[[Task, Exception | None], None], dict[SymbolDay | None, Exception]]]:
    """A function to call as each task ends, and the errors that it has been told of."""
    from tqdm import tqdm

    errors, done = {}, count(1)
    tqdm.monitor_interval = 0  # its thread would not survive a fork
    with tqdm(total=total, desc="Symbol-days", unit="day", disable=None, leave=False) as bar:

        def on_done(task: Task, error: Exception | None) -> None:
            number = next(done)
            bar.update(task.day is not None)
            if error:
                errors[task.day] = error
                with bar.external_write_mode():
                    _warn(f"Error: {task.day or 'the tables over all days'} failed: {error}")
            elif bar.disable and task.day:
                _warn(f"[{number}/{total}] {task.day}")

        yield on_done, errors


def _add_options(home: Home, days: Sequence[Key], overrides: Overrides) -> None:
    for day in days if overrides else ():
        home.remember_options([day], merge(home.options(day), overrides))


def _replace_options(home: Home, days: Sequence[Key], overrides: Overrides) -> None:
    def names(options: Overrides) -> set[str]:
        return {
            key for name, value in options.items() for key in (value if isinstance(value, dict) else [name])
        }

    if dropped := {name for day in days for name in names(home.options(day))} - names(overrides):
        _warn(f"Note: an earlier run set {', '.join(sorted(dropped))}. Now settings.toml decides again.")
    home.remember_options(days, overrides)
