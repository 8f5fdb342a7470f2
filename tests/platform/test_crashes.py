"""Kills, a full disk and rival runs. `make kills` makes many more kills."""

import os
import re
import resource
import signal
import subprocess

import psutil
import pytest
from kills import CHANGE, Trial, assert_whole
from platform_tools import (
    COMMAND,
    FULL_SIZE,
    call,
    contents,
    started,
    wait_for,
    written,
)

from spoof_pipeline.execution.pools import Processes, WorkerDied

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    return Trial(tmp_path_factory.mktemp("kills"))


@pytest.fixture(scope="module")
def feeds(trial):
    return trial.feeds


@pytest.fixture(scope="module")
def finished_home(trial):
    return trial.finished


@pytest.fixture(scope="module")
def expected(trial):
    return trial.tables[""]


@pytest.mark.parametrize("work", ["first_run", "run", "backfill", "review"])
def test_kill_9_loses_nothing(trial, work):
    getattr(trial, work)()


@pytest.mark.parametrize("room", [20_000, 600_000] if FULL_SIZE else [600_000])
def test_when_writes_fail_for_lack_of_room_nothing_is_lost(home, expected, trial, room):
    call("sql", "SELECT 1", "--home", home)
    (home / "settings.toml").write_text(CHANGE)
    run = subprocess.run(
        [*COMMAND, "run", "--home", home],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        text=True,
        **QUIET,
    )
    assert run.returncode == 1
    assert re.search(f"Error: .*{re.escape(str(home))}", run.stderr), run.stderr
    assert "Traceback" not in run.stderr
    assert_whole(home, expected, trial.tables[CHANGE])
    call("run", "--home", home)
    assert contents(home) == trial.tables[CHANGE]


def test_a_full_disk_names_the_folder_that_was_written_to(tmp_path, feeds):
    run = subprocess.run(
        [*COMMAND, "run", feeds, "--home", tmp_path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        text=True,
        **QUIET,
    )
    assert (run.returncode, run.stderr) == (1, f"Error: {tmp_path / 'landing'}: File too large\n")


def test_two_runs_at_once_on_a_new_home(tmp_path, feeds, expected):
    command = (*COMMAND, "run", feeds, "--home", tmp_path)
    with started(*command, **QUIET) as first, started(*command, **QUIET) as second:
        for run in (first, second):
            assert run.wait() == 0, run.stderr.read()
    assert contents(tmp_path) == expected


def test_two_workers_give_the_same_tables_though_one_is_killed(tmp_path, feeds, expected):
    with started(*COMMAND, "run", feeds, "--workers", 2, "--home", tmp_path, **QUIET) as run:
        wait_for(lambda: written(tmp_path), "the first partition")
        workers = psutil.Process(run.pid).children()
        assert len(workers) == 2
        workers[0].kill()
        assert run.wait() == 0, run.stderr.read()
    assert contents(tmp_path) == expected


def _square_or_die(number):
    if number == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


def test_a_task_that_kills_every_worker_fails_alone():
    results = dict(Processes(2)(_square_or_die, range(5)))
    assert isinstance(results.pop(2), WorkerDied)
    assert results == {0: 0, 1: 1, 3: 9, 4: 16}
