"""`spoof-pipeline demo`: simulate a few days, run them, and hold what was found against the truth."""

from __future__ import annotations

import shlex
import shutil
import sys

import click

from spoof_pipeline.cli import home_path
from spoof_pipeline.cli.run import run_paths, say_where
from spoof_pipeline.storage import locate_home
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.tuning import importing

FOLDER = "simulated"


def _program() -> str:
    """After `make demo` the command is in .venv, and not on the PATH."""
    name = "spoof-pipeline"
    return shlex.quote(sys.argv[0]) if sys.argv[0].endswith(name) and not shutil.which(name) else name


@click.command()
@click.pass_context
def command(context: click.Context) -> None:
    """Simulate three symbols on three days, with three spoofers, run them, and say what was found.

    The feeds go to the home's simulated/ folder, as diff CSV files.
    """
    home = Home.create(home_path())
    home.settings_file()
    click.echo("Simulating three symbols on three days. A first run compiles, for about a minute.", err=True)
    with importing():
        from spoof_pipeline.assets.graph import TABLES
        from spoof_pipeline.evaluation import demo
        from spoof_pipeline.simulation.market_files import write_day
        from spoof_pipeline.storage.stored_day import StoredDay

    days = demo.simulations()
    if code := run_paths(home.root, [write_day(day, home.root / FOLDER)[0] for day in days]):
        context.exit(code)

    with home.warehouse.connect() as connection:
        cases = connection.sql("SELECT trader, flagged, reason FROM trader_cases").df()
    findings = demo.compare(days, lambda name, day: StoredDay(home, day).tables().frame(TABLES[name]), cases)
    option = "" if home.root == locate_home() else f" --home {shlex.quote(str(home.root))}"
    program = _program()
    lines = [
        "",
        *demo.account(findings),
        "",
        "To look further:",
        f'  {program} sql "SELECT symbol, start_time, score, reason FROM alerts"{option}',
        f'  {program} sql "SELECT trader, score, reason FROM trader_cases WHERE flagged"{option}',
        f"  {program} ui{option}",
        "",
    ]
    click.echo("\n".join(lines))
    say_where(home)
