"""What one more symbol-day costs a worker, and the disk: `python benchmarks/sizing.py [EVENTS]...`.

Five simulated days are run to serve as reference. The figures are the means of the three after them.
"""

import tempfile
import time
from pathlib import Path

import click
from measure import COMMAND, call

from spoof_pipeline.util.tuning import importing

REFERENCE, MEASURED = 5, 3
PARTS = ("landing", "tables", "reports", "dagster")


def _megabytes(path: Path) -> float:
    return sum(file.stat().st_blocks for file in (path, *path.rglob("*"))) * 512 / 1e6


def costs(folder: Path, events: int) -> list[float]:
    """Processor seconds to land a day and to run it, then its megabytes in each of PARTS."""
    with importing():
        from spoof_pipeline.cli.execution import execute, tasks_for
        from spoof_pipeline.instance.lifecycle import instance_of
        from spoof_pipeline.settings import Settings
        from spoof_pipeline.storage.home import Home

    call(*COMMAND, "simulate", folder, "--events", events, "--days", REFERENCE + MEASURED)
    files, home = sorted(folder.glob("*.csv")), Home.create(folder / "home")
    spent, totals = [0.0, 0.0], []
    for batch in (files[:REFERENCE], files[REFERENCE:]):
        start = time.process_time()
        days = home.landing.add(batch, Settings().feed).days
        landed = time.process_time()
        with instance_of(home) as instance:
            execute(home, instance, tasks_for(home, instance, days))
        spent = [spent[0] + landed - start, spent[1] + time.process_time() - landed]
        totals.append([*spent, *(_megabytes(home.root / part) for part in PARTS)])
    return [(after - before) / MEASURED for before, after in zip(*totals, strict=True)]


@click.command()
@click.argument("events", nargs=-1, type=int)
def main(events: tuple[int, ...]) -> None:
    names = ["Rows", "Landing, s", "Run, s", *(f"`{part}/`, MB" for part in PARTS)]
    click.echo(f"| {' | '.join(names)} |\n{'|---' * len(names)}|")
    for rows in events or (30_000, 300_000, 3_000_000):
        with tempfile.TemporaryDirectory() as folder:
            click.echo(f"| {rows:,} | {' | '.join(f'{cost:.1f}' for cost in costs(Path(folder), rows))} |")


if __name__ == "__main__":
    main()
