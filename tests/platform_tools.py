"""Small simulated files, and ways to run the product on them and read what it stored."""

import datetime as dt
import functools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress

import duckdb
import psutil
import pytest
from click.testing import CliRunner

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.cli import main
from spoof_pipeline.simulation.market import MarketLaws, Simulation, Spoof
from spoof_pipeline.simulation.market_files import write_diffs

TABLES = {name: table for name, table in PIPELINE.tables.items() if table.partitioned}
FULL_SIZE = bool(os.environ.get("SPOOF_PIPELINE_FULL_SIZE"))
COMMAND = [sys.executable, "-m", "spoof_pipeline"]
THURSDAY, FRIDAY, MONDAY = (dt.date(2024, 3, day) for day in (14, 15, 18))


def write_day(folder, symbol, date, seed=None, length_s=1800, spoofed=False, name=None):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / (name or f"{symbol}_{date}.csv")
    seed = date.toordinal() + sum(symbol.encode()) * 1000 if seed is None else seed
    spoofs = [Spoof(start_s=start) for start in (300, 1200) if spoofed]
    write_diffs(Simulation(symbol, date, MarketLaws(length_s=length_s, frequency_s=2), seed, spoofs), path)
    return path


def call(*arguments, code=0, **options):
    """The command, in this process."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == code, result.output
    return result


@contextmanager
def started(*arguments, **options):
    """A process of its own. It and its children are gone afterwards."""
    process = subprocess.Popen(list(map(str, arguments)), start_new_session=True, text=True, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def query(home, sql, *parameters):
    """As an analyst's client would: straight from the file."""
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        return connection.execute(sql, parameters).fetchall()


def contents(home):
    """A count and a hash of the rows of every partition: {(table, symbol, date): ...}."""
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        return {
            (table, symbol, date): summary
            for table in TABLES
            for symbol, date, *summary in connection.sql(
                f"SELECT symbol, date, count(*), sum(hash(t::VARCHAR)) FROM {table} t GROUP BY ALL"
            ).fetchall()
        }


def only(symbol, partitions):
    return {key: rows for key, rows in partitions.items() if key[1] == symbol}


def written(home):
    """When each partition's file was written: {(table, symbol, date): time}."""
    return {
        (
            path.parts[-4],
            path.parts[-3][7:],
            dt.date.fromisoformat(path.parts[-2][5:]),
        ): path.stat().st_mtime_ns
        for path in home.glob("tables/*/*/*/*.parquet")
    }


def rewritten(home, before):
    return {key for key, time in written(home).items() if before.get(key) != time}


def replace_function(monkeypatch, step, function):
    """Have a step call another function under the same name and version. Gives the one that it had."""
    original = step.function
    assert step.version
    monkeypatch.setitem(vars(step), "function", functools.wraps(original)(function))
    return original


def wait_for(condition, what, seconds=600, pause_s=0.05):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause_s)
    return found


def all_gone(processes):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return wait_for(lambda: all(map(gone, processes)), "Dagster's processes to end", 60)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def graphql(port, text, **variables):
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/graphql",
        json.dumps({"query": text, "variables": variables}).encode(),
        {"Content-Type": "application/json"},
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        return json.load(response)["data"]


def required(found, what):
    """Skip without it, except in CI, which installs it."""
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")
    return found


def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    return required(next(filter(None, map(shutil.which, names)), None), "Chromium on the PATH")
