"""Kills, a full disk and rival runs. SPOOF_PIPELINE_FULL_SIZE=1 raises the number of kills to 20."""

import os
import random
import resource
import signal
import subprocess
import time
from contextlib import suppress

import psutil
import pytest
from platform_tools import (
    COMMAND,
    FULL_SIZE,
    MONDAY,
    THURSDAY,
    call,
    contents,
    rewritten,
    started,
    wait_for,
    write_day,
    written,
)

from spoof_pipeline.resources.pools import Processes, WorkerDied

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
CHANGE = "[book]\nmax_silence_s = 0.6"  # alters nearly every table


@pytest.fixture(scope="module")
def feeds(tmp_path_factory):
    """Two days are enough here: one is the other's reference."""
    folder = tmp_path_factory.mktemp("pair")
    for date in (THURSDAY, MONDAY):
        write_day(folder, "BBB", date, spoofed=date == MONDAY)
    return folder


@pytest.fixture(scope="module")
def finished_home(feeds, tmp_path_factory):
    home = tmp_path_factory.mktemp("pair-home")
    call("run", feeds, "--home", home)
    return home


@pytest.fixture(scope="module")
def expected(finished_home):
    return contents(finished_home)


@pytest.fixture(scope="module")
def changed(feeds, tmp_path_factory):
    """The tables of an undisturbed run under CHANGE, and how long that run took."""
    home = tmp_path_factory.mktemp("changed")
    (home / "settings.toml").write_text(CHANGE)
    start = time.monotonic()
    call("run", feeds, "--home", home)
    return contents(home), time.monotonic() - start


def let_live(run, seconds):
    """How long the run took, if it ended in that time."""
    start = time.monotonic()
    with suppress(subprocess.TimeoutExpired):
        run.wait(seconds)
        return time.monotonic() - start


def assert_whole(home, old, new):
    for _ in range(2):  # as the crash left it, then with whatever had been stored but not yet published
        found = contents(home)
        for key in {*found, *old, *new}:
            assert found.get(key) in (old.get(key), new.get(key)), key
        call("sql", "SELECT 1", "--home", home)


def test_after_kill_9_every_partition_is_old_or_new(home, feeds, expected, changed):
    (new, seconds), moments, kills = changed, random.Random(4), 0
    assert new != expected
    call("sql", "SELECT 1", "--home", home)
    for attempt in range(100):
        (home / "settings.toml").write_text("" if attempt % 2 else CHANGE)
        before = written(home)
        with started(*COMMAND, "run", feeds, "--home", home, **QUIET) as run:
            wait_for(lambda: rewritten(home, before) or run.poll() is not None, "a write")  # noqa: B023
            seconds = let_live(run, moments.uniform(0, seconds)) or seconds
        kills += run.returncode == -signal.SIGKILL
        assert run.returncode in (0, -signal.SIGKILL), run.stderr.read()
        assert_whole(home, expected, new)
        if kills == (20 if FULL_SIZE else 2):
            break
    else:
        pytest.fail(f"only {kills} runs lived long enough to be killed")
    (home / "settings.toml").write_text(CHANGE)
    call("run", feeds, "--home", home)
    assert contents(home) == new


def test_a_first_run_that_is_killed_again_and_again_still_ends_the_same(tmp_path, feeds, expected, changed):
    moments = random.Random(5)
    for _ in range(20 if FULL_SIZE else 1):
        with started(*COMMAND, "run", feeds, "--home", tmp_path, **QUIET) as run:
            wait_for((tmp_path / "landing").exists, "the first write")
            let_live(run, moments.uniform(0, changed[1]))
        assert run.returncode in (0, -signal.SIGKILL), run.stderr.read()
        call("sql", "SELECT 1", "--home", tmp_path)
        assert_whole(tmp_path, {}, expected)
    call("run", feeds, "--home", tmp_path)
    assert contents(tmp_path) == expected


@pytest.mark.parametrize("room", [20_000, 600_000] if FULL_SIZE else [600_000])
def test_when_writes_fail_for_lack_of_room_nothing_is_lost(home, expected, changed, room):
    call("sql", "SELECT 1", "--home", home)
    (home / "settings.toml").write_text(CHANGE)
    run = subprocess.run(
        [*COMMAND, "run", "--home", home],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        text=True,
        **QUIET,
    )
    assert run.returncode == 1
    assert "Error: " in run.stderr
    assert "Traceback" not in run.stderr
    assert_whole(home, expected, changed[0])
    call("run", "--home", home)
    assert contents(home) == changed[0]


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
