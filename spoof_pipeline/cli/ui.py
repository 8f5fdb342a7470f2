"""`spoof-pipeline ui`: Dagster's web server and daemon, and the desk, on the home."""

from __future__ import annotations

import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress
from typing import Any

import click

from spoof_pipeline.cli import FAILED, home_path
from spoof_pipeline.errors import UserError
from spoof_pipeline.report.paths import DESK_PORT, desk_address
from spoof_pipeline.storage import HOME_VARIABLE
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.files import lock, write_json

HOST = "127.0.0.1"
_MODULE = "spoof_pipeline.definitions"
_SERVICES = "spoof_pipeline.instance.services"
_STOP_S = 8
_NOISE = "ignore:Function `dev_command`"  # its advice to use another of Dagster's tools
_SCAN_S = "3600"  # the nightly schedule looks at every partition, which can outlast Dagster's usual minute

# Runs in the services' process group, and ends it when our end of the pipe closes, however we die.
_GUARD = "import os, sys; sys.stdin.read(); os.killpg(0, 9)"


def _free(port: int, flag: str) -> int:
    """The port, or for 0 one that the system chooses."""
    try:
        with socket.create_server((HOST, port)) as server:
            return server.getsockname()[1]
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise UserError(f"port {port} cannot be used ({cause}). Give another {flag}") from None


def _desk_port(given: int | None, port: int) -> int:
    if given == port:
        raise UserError("give different ports for --port and --desk-port")
    if given is None and port != DESK_PORT:
        with suppress(UserError):
            return _free(DESK_PORT, "--desk-port")
    return _free(given or 0, "--desk-port")


def _answers(url: str) -> bool:
    try:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=2).close()
    except OSError:
        return False
    return True


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


@click.command()
@click.option("--port", type=click.IntRange(1, 65535), default=3000, show_default=True, metavar="P")
@click.option(
    "--desk-port",
    type=click.IntRange(1, 65535),
    metavar="P",
    help=f"Of the desk.  [default: {DESK_PORT} or, if that is taken, any free one]",
)
@click.pass_context
def command(context: click.Context, port: int, desk_port: int | None) -> None:
    """Serve Dagster's UI and the desk on loopback, and run the inbox sensor, the schedule and the webhook.

    Stop it with Ctrl-C or SIGTERM.
    """
    from filelock import Timeout

    from spoof_pipeline.execution.previews import DESK_NOTE
    from spoof_pipeline.instance.lifecycle import check_databases, dagster_home, instance_of

    port, desk_port = _free(port, "--port"), _desk_port(desk_port, port)
    home = Home.create(home_path())
    home.settings_file()
    try:
        context.with_resource(lock(home.state / "ui.lock").acquire(blocking=False))
    except Timeout:
        raise UserError(f"`ui` is running on {home.root} already") from None
    home.warehouse.publish()
    write_json(home.state / DESK_NOTE, {"port": desk_port})
    with instance_of(home) as instance:  # this also creates its tables, which the services would race to do
        check_databases(instance)
    environment = {"DAGSTER_SCHEDULE_GRPC_TIMEOUT_SECONDS": _SCAN_S, "PYTHONWARNINGS": _NOISE, **os.environ}
    environment |= {HOME_VARIABLE: str(home.root), "DAGSTER_HOME": str(dagster_home(home))}
    context.exit(_serve(port, desk_port, environment, home))


def _serve(port: int, desk_port: int, environment: dict[str, str], home: Home) -> int:
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda received, _: stops.append(received))

    guard = subprocess.Popen([sys.executable, "-c", _GUARD], stdin=subprocess.PIPE, process_group=0)
    arguments = f"-m {_MODULE} -h {HOST} -p {port} --log-level warning --code-server-log-level warning"
    url, desk_url, announced = f"http://{HOST}:{port}", desk_address(port=desk_port), False

    def start(*words: str, **options: Any) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-m", *words],
            env=environment,
            stdin=subprocess.DEVNULL,
            process_group=guard.pid,
            **options,
        )

    try:
        services = {
            "Dagster": start(_SERVICES, *arguments.split(), cwd=environment["DAGSTER_HOME"]),
            "The desk": start("spoof_pipeline", "desk", "--port", str(desk_port), stdout=subprocess.DEVNULL),
        }
        while not (ended := [name for name, one in services.items() if one.poll() is not None]) and not stops:
            if not announced and _answers(f"{url}/server_info") and _listens(desk_port):
                click.echo(f"Dagster's UI is at {url}. Files put in {home.inbox} are run. Ctrl-C stops it.")
                click.echo(f"The desk is at {desk_url}")
                announced = True
            time.sleep(0.3)
        for service in services.values() if announced else ():
            service.terminate()
            with suppress(subprocess.TimeoutExpired):
                service.wait(_STOP_S)
    finally:
        guard.communicate()  # code servers and unfinished runs go too; no partition is ever half written
    for service in services.values():
        service.wait()
    if not stops:
        click.echo(f"Error: {ended[0]} ended by itself. Its message is above.", err=True)
    return 0 if stops else FAILED
