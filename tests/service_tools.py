"""The real services, on loopback: `spoof-pipeline ui`, PostgreSQL and a Dask cluster."""

import glob
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

from platform_tools import COMMAND, TABLES, free_port, graphql, required, started, wait_for

from spoof_pipeline.instance.lifecycle import dagster_home

SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
_DASK = (sys.executable, "-m", "dask")
_LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_REPOSITORY = {"repositoryLocationName": "spoof_pipeline.definitions", "repositoryName": "__repository__"}
_ENDED = {"COMPLETED_SUCCESS", "COMPLETED_FAILED", "CANCELED", "FAILED"}


@contextmanager
def served(home, **options):
    port = free_port()
    with started(*COMMAND, "ui", "--port", port, "--home", home, stdout=subprocess.PIPE, **options) as ui:
        assert any(f"127.0.0.1:{port}" in line for line in ui.stdout)
        yield ui, port


def runs(port):
    """The job and status of each, oldest first."""
    found = graphql(port, "{ runsOrError { ... on Runs { results { jobName status } } } }")["runsOrError"]
    return [(run["jobName"], run["status"]) for run in reversed(found["results"])]


def partition_keys(port):
    found = graphql(
        port, '{ assetNodeOrError(assetKey: {path: ["books"]}) { ... on AssetNode { partitionKeys } } }'
    )
    return found["assetNodeOrError"].get("partitionKeys", [])


def launch_backfill(port, keys, of_job=True, **config):
    """Of every asset, as the job's page launches it, or else as the lineage page does. Gives its id."""
    wanted = {"partitionNames": keys, "assetSelection": [{"path": [name]} for name in (*TABLES, "report")]}
    if of_job:
        wanted["selector"] = {
            "partitionSetName": "symbol_day_partition_set",
            "repositorySelector": _REPOSITORY,
        }
    if config:
        wanted["runConfigData"] = {"resources": {"workspace": {"config": config}}}
    launch = """mutation ($wanted: LaunchBackfillParams!) { launchPartitionBackfill(backfillParams: $wanted) {
        ... on LaunchBackfillSuccess { backfillId } ... on Error { message } } }"""
    answer = graphql(port, launch, wanted=wanted)["launchPartitionBackfill"]
    assert "backfillId" in answer, answer
    return answer["backfillId"]


def cancel_backfill(port, backfill):
    graphql(
        port,
        "mutation ($id: String!) { cancelPartitionBackfill(backfillId: $id) { __typename } }",
        id=backfill,
    )


def backfill_end(port, backfill):
    """Its last status, once it has one."""
    ask = """query ($id: String!) { partitionBackfillOrError(backfillId: $id) {
        ... on PartitionBackfill { status } } }"""

    def ended():
        return {graphql(port, ask, id=backfill)["partitionBackfillOrError"]["status"]} & _ENDED

    return wait_for(ended, "the backfill to end", pause_s=1).pop()


@contextmanager
def postgres(home, *options):
    """A new server, which the home's Dagster instance is then set to use."""
    required(find_spec("dagster_postgres") and find_spec("distributed"), "the extra `cluster`")
    found = [*glob.glob("/usr/lib/postgresql/*/bin/initdb"), shutil.which("initdb")]
    programs, port = Path(required(found[0], "PostgreSQL")).parent, free_port()
    with tempfile.TemporaryDirectory() as data:
        account = {"cwd": data, **SILENT}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            account["user"] = "nobody"
            shutil.chown(data, "nobody")
        subprocess.run(
            [programs / "initdb", "-N", "-A", "trust", "-U", "dagster", data], check=True, **account
        )
        command = programs / "postgres", "-D", data, "-h", "127.0.0.1", "-p", port, "-k", "", *options
        with started(*command, **account) as server:
            ready = [programs / "pg_isready", "-h", "127.0.0.1", "-p", str(port), "-U", "dagster"]
            wait_for(lambda: subprocess.run(ready, **SILENT).returncode == 0, "PostgreSQL")
            url = f"postgresql://dagster@127.0.0.1:{port}/postgres"
            with (dagster_home(home) / "dagster.yaml").open("a") as file:
                file.write(f"\nstorage:\n  postgres:\n    postgres_url: {url}\n")
            yield url
            server.send_signal(signal.SIGINT)  # it does not wait for its clients
            server.wait()


@contextmanager
def cluster(folder, *options, **environment):
    """A scheduler and two workers of one thread. Gives a client of it."""
    from distributed import Client

    port = free_port()
    address, where = f"tcp://127.0.0.1:{port}", {"cwd": folder, "env": os.environ | environment, **SILENT}
    with ExitStack() as stack:
        stack.enter_context(started(*_DASK, "scheduler", "--port", port, *_LOCAL, **where))
        for _ in range(2):
            stack.enter_context(
                started(*_DASK, "worker", address, "--nthreads", 1, *options, *_LOCAL, **where)
            )
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client
