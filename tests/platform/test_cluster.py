"""A real Dask scheduler, two worker processes and PostgreSQL, all on loopback."""

import os
import signal
import subprocess
import time
from contextlib import closing

import dagster as dg
from dagster_tools import Service
from platform_tools import COMMAND, MONDAY, THURSDAY, call, contents, only, started, wait_for, written
from service_tools import cluster, postgres

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.execution.pools import Cluster, WorkerDied
from spoof_pipeline.instance.lifecycle import dagster_home
from spoof_pipeline.storage.home import Home


def test_the_cluster_gives_the_same_tables_though_a_worker_is_killed(tmp_path, feeds, expected):
    home = Home.create(tmp_path / "home")
    threaded = {"OPENBLAS_NUM_THREADS": "2"}  # which must change no digit
    with postgres(home, "-F"), cluster(tmp_path, "--no-nanny", **threaded) as client:
        home.settings_path.write_text(f'[service]\nscheduler = "{client.scheduler.address}"')
        victim, _ = client.run(os.getpid).values()
        command = (*COMMAND, "run", feeds / "AAA*", "--home", home.root)
        with started(*command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
            wait_for(lambda: len({key[1:] for key in written(home.root)}) >= 2 or run.poll(), "both workers")
            os.kill(victim, signal.SIGKILL)
            assert run.wait(600) == 0, run.stderr.read()
        assert contents(home.root) == only("AAA", expected)
        assert not (dagster_home(home) / "history").exists()

        service, books = Service(home.root), dg.AssetKey("books")
        assert [run.is_success for run in service.instance.get_runs()] == [True]
        days, served = home.landing.days(), client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert service.statuses("alerts", days) == ["MATERIALIZED"] * 3
        home.settings_path.write_text(f"{home.settings_path.read_text()}\nhistory_days = 0")
        assert service.run_range(SymbolDay("AAA", THURSDAY), SymbolDay("AAA", MONDAY), ["books"]).success
        now = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(now.values()) == sum(served.values()) + 3
        assert len(service.instance.fetch_materializations(books, 100).records) == 3

        call("forget", "AAA", MONDAY, "--yes", "--home", home.root)
        assert len(service.instance.get_materialized_partitions(books)) == 2


def test_a_task_that_kills_its_worker_takes_no_neighbour_and_a_stopped_run_leaves_no_task(tmp_path):
    def square_or_die(number):
        if number == 0:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.1)
        return number**2

    def touch(number):
        time.sleep(0.2)
        (tmp_path / f"{number}.done").touch()

    with (
        cluster(tmp_path, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0") as client,
        closing(Cluster(client.scheduler.address)) as pool,
    ):
        results = dict(pool(square_or_die, range(6)))
        assert isinstance(results.pop(0), WorkerDied)
        assert results == {number: number**2 for number in range(1, 6)}

        with closing(pool(touch, range(200))) as touched:
            next(touched)
        wait_for(lambda: not any(client.processing().values()), "the cluster to fall idle")
        assert len(list(tmp_path.glob("*.done"))) < 20
