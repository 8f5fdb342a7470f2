"""`kill -9` at random moments of `run`, a backfill and a review. `make kills` does 200; the tests do a few.

After each kill, every partition must be as it was or as the work would have left it, and every verdict that
was acknowledged must be there. Running again must then give the tables of an undisturbed run.

Most victims are forked from this process, so that the kills fall in the work and not in the imports.
"""

import multiprocessing
import os
import random
import shutil
import signal
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import count, cycle, islice
from pathlib import Path

import click
import psutil
from dagster_tools import Service
from platform_tools import (
    MONDAY,
    THURSDAY,
    all_gone,
    call,
    contents,
    query,
    rewritten,
    wait_for,
    write_day,
    written,
)
from service_tools import SILENT, launch_backfill, partition_keys, served

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.instance.lifecycle import open_instance, run_file
from spoof_pipeline.orchestration.batches import due_tasks
from spoof_pipeline.reviews.trail import Reviews
from spoof_pipeline.storage.home import Home

CHANGE = "[book]\nmax_silence_s = 0.6"  # alters nearly every table
DAYS = [SymbolDay("BBB", THURSDAY), SymbolDay("BBB", MONDAY)]  # one is the other's reference


def assert_whole(home, old, new):
    for _ in range(2):  # as the crash left it, then with whatever had been stored but not yet published
        found = contents(home) if (home / "warehouse.duckdb").exists() else {}
        for key in {*found, *old, *new}:
            assert found.get(key) in (old.get(key), new.get(key)), key
        call("sql", "SELECT 1", "--home", home)


class Trial:
    """Two simulated days, and their tables under two settings. Each method makes one kill."""

    def __init__(self, folder, seed=0):
        self.folder, self.feeds, self.random = folder, folder / "feeds", random.Random(seed)
        for day in DAYS:
            write_day(self.feeds, *day, spoofed=day.date == MONDAY)
        self.tables, self.lifetimes, self.numbers = {}, {}, count()
        for settings in (CHANGE, ""):
            (home := folder / f"undisturbed-{len(self.tables)}").mkdir()
            (home / "settings.toml").write_text(settings)
            call("run", self.feeds, "--home", home)
            self.tables[settings] = contents(home)
        assert self.tables[""] != self.tables[CHANGE]
        self.finished, self.home = home, shutil.copytree(home, folder / "home")
        self.settings, self.notes = cycle([CHANGE, ""]), []
        [(self.alert,)] = query(home, "SELECT alert_id FROM alerts ORDER BY score DESC LIMIT 1")
        self._verdict("first")
        self.notes.append("first")

    def first_run(self):
        home = self.folder / "new"

        def empty():
            shutil.rmtree(home, ignore_errors=True)

        self._kill("first run", empty, lambda: call("run", self.feeds, "--home", home))
        if (home / "home.json").exists():
            assert_whole(home, {}, self.tables[""])
        self._finish(home, "", self.feeds)

    def run(self):
        workers = self.random.choice([1, 2])
        command = "run", self.feeds, "--workers", workers, "--home", self.home
        self._kill(f"run on {workers}", self._change_settings, lambda: call(*command))
        self._check()

    def backfill(self):
        def work():
            assert Service(self.home).run_range(*DAYS).success

        self._kill("backfill", self._change_settings, work)
        self._check()

    def service(self):
        """The whole of `ui`, during a backfill that was launched there."""
        self._change_settings()
        before = written(self.home)
        with served(self.home, stderr=SILENT["stderr"]) as (ui, port):
            launch_backfill(port, wait_for(lambda: partition_keys(port), "the keys", pause_s=1))
            wait_for(lambda: rewritten(self.home, before), "a write")
            time.sleep(self.random.uniform(0, 2))
            children = psutil.Process(ui.pid).children(recursive=True)
        all_gone(children)
        self._check()

    def review(self):
        note = f"note {next(self.numbers)}"

        def keep_if_stored():
            trail = Reviews(Home.open(self.home)).read()
            assert not trail.problems
            assert [review.note for review in trail.reviews] in (self.notes, [*self.notes, note])
            self.notes = [review.note for review in trail.reviews]

        self._kill("review", keep_if_stored, lambda: self._verdict(note), lambda: self.notes.append(note))
        keep_if_stored()
        self._check_verdicts()

    def _verdict(self, note):
        call("review", self.alert, "--escalate", "--note", note, "--home", self.home)

    def _change_settings(self):
        self.now = next(self.settings)
        (self.home / "settings.toml").write_text(self.now)

    def _kill(self, kind, prepare, work, acknowledged=lambda: None):
        """At a moment within the last lifetime of this kind of work. One that ends first is run again."""
        while True:
            prepare()
            victim, start = _forked(work), time.monotonic()
            victim.join(self.random.uniform(0, self.lifetimes[kind]) if kind in self.lifetimes else None)
            with suppress(ProcessLookupError):
                os.killpg(victim.pid, signal.SIGKILL)
            victim.join()
            if victim.exitcode:
                assert victim.exitcode == -signal.SIGKILL
                return
            self.lifetimes[kind] = time.monotonic() - start
            acknowledged()

    def _check(self):
        assert_whole(self.home, *self.tables.values())
        self._finish(self.home, self.now)
        self._check_verdicts()

    def _finish(self, home, settings, *feeds):
        """Dagster's records too must end up complete."""
        call("run", *feeds, "--home", home)
        assert contents(home) == self.tables[settings]
        with open_instance(opened := Home.open(home)) as instance:
            assert not any(due_tasks(opened, instance, DAYS))
            assert all(
                run.is_finished or not run_file(opened, run.run_id).exists() for run in instance.get_runs()
            )

    def _check_verdicts(self):
        call("sql", "SELECT 1", "--home", self.home)
        given = "SELECT note FROM reviews WHERE carried_from IS NULL ORDER BY review_number"
        assert [note for (note,) in query(self.home, given)] == self.notes


def _forked(work):
    victim = multiprocessing.get_context("fork").Process(target=work)
    victim.start()
    os.setpgid(victim.pid, victim.pid)  # with the workers that it will start
    return victim


@click.command()
@click.option("--kills", default=200, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(kills, seed):
    shares = {"first_run": 8, "run": 10, "backfill": 9, "review": 12, "service": 1}
    with tempfile.TemporaryDirectory() as folder:
        trial, done = Trial(Path(folder), seed), Counter()
        kinds = trial.random.sample(list(shares), sum(shares.values()), counts=shares.values())
        for kind in islice(cycle(kinds), kills):
            getattr(trial, kind)()
            done[kind] += 1
            click.echo(f"{done.total()} of {kills}: {kind}", err=True)
    click.echo(
        f"Nothing was lost in {kills} kills: {', '.join(f'{n} of {kind}' for kind, n in done.items())}."
    )


if __name__ == "__main__":
    main()
