"""One date of 1,500 small simulated symbols, from the nightly schedule, on Dask and PostgreSQL.

A worker is killed on the way. The tables must equal those of an undisturbed `run` on local workers.
"""

import datetime as dt
import os
import signal
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import dagster as dg
import sqlalchemy
from backfills import megabytes
from measure import COMMAND, Figure, call, seconds
from platform_tools import TABLES, contents, query, wait_for
from runs import run_afresh
from service_tools import SILENT, cluster, postgres, runs, served

from spoof_pipeline.execution.pools import Cluster
from spoof_pipeline.instance.lifecycle import open_instance
from spoof_pipeline.storage.home import Home

SYMBOLS, ROWS = 1500, 12_000
_START_S, _LIMIT_S = 100, 7200  # until the schedule is due, and for its run


def _from_the_schedule(home: Home, feeds: Path) -> tuple[float, float, float]:
    """The seconds to land the files and to run them, and the megabytes of PostgreSQL's database."""
    with postgres(home) as url, cluster(feeds.parent) as client:
        address = client.scheduler.address
        with closing(Cluster(address)) as pool:
            landing = seconds(lambda: home.landing.add([feeds], home.settings().feed, pool))
        due = dt.datetime.now(dt.UTC) + dt.timedelta(seconds=_START_S)
        home.settings_path.write_text(f'[service]\nscheduler = "{address}"\nnightly_at = "{due:%H:%M}"')
        with served(home.root, stderr=SILENT["stderr"]) as (_, port):
            pages = home.root / "reports" / "days"
            wait_for(lambda: len(list(pages.glob("*"))) > SYMBOLS / 3, "a third", _LIMIT_S, pause_s=2)
            before = client.run(os.getpid)
            os.kill(min(before.values()), signal.SIGKILL)
            ended = {("catch_up", "SUCCESS"), ("catch_up", "FAILURE")}
            wait_for(lambda: ended & set(runs(port)), "the run", _LIMIT_S, pause_s=5)
        assert client.run(os.getpid) != before
        with open_instance(home) as instance:
            [record] = instance.get_run_records(dg.RunsFilter(job_name="catch_up"))
            assert record.dagster_run.is_success
            assert record.dagster_run.tags["dagster/schedule_name"] == "nightly"
            for name in (*TABLES, "report"):
                assert len(instance.get_materialized_partitions(dg.AssetKey(name))) == SYMBOLS
        with sqlalchemy.create_engine(url).connect() as connection:
            size = connection.scalar(sqlalchemy.text("SELECT pg_database_size(current_database())"))
    return landing, record.end_time - record.create_timestamp.timestamp(), size / 1e6


def figures(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    feeds, calm, home = folder / "feeds", folder / "calm", Home.create(folder / "home")
    symbols = ",".join(f"S{number:04}" for number in range(SYMBOLS))
    call(*COMMAND, "simulate", feeds, "--symbols", symbols, "--events", ROWS)
    local = seconds(lambda: run_afresh([feeds], calm, "--workers", 2, pinned=False))
    landing, running, database = _from_the_schedule(home, feeds)
    assert contents(home.root) == contents(calm)

    [(rows, fitted)] = query(
        calm, "SELECT (SELECT count(*) FROM raw_diffs), count_if(status = 'ok') FROM calibrated_parameters"
    )
    work = (
        f"{SYMBOLS:,} symbols ({rows / 1e6:.1f}M rows, {fitted:,} calibrated) on two Dask workers, one killed"
    )
    detail = f"{landing:.0f} s to land, {running:.0f} s from the schedule; `run --workers 2` {local:.0f} s"
    yield Figure(work, detail, (landing + running) / local, "x its time")
    sizes = {f"`{part}/`": megabytes(home.root / part) for part in ("landing", "tables", "reports")}
    sizes["PostgreSQL"] = database
    detail = "; ".join(f"{part} {size:,.0f} MB" for part, size in sizes.items())
    yield Figure(
        "Their disk space", detail, sum(sizes.values()) / megabytes(feeds), "x that of the CSV files"
    )
