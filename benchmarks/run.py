"""Print every speed and memory figure as a Markdown table. `make bench` runs this."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

# One thread against one thread. The libraries read these when they are imported.
os.environ |= dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the feed writers and the services

import backfills
import books
import click
import cluster
import compiling
import desk
import detection
import live
import method
import runs
from measure import Figure, paired


def _method(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    for work, peer_name, race, target in (
        ("Spoofed imbalance of 1M market orders", "a scipy.optimize loop", method.solver_race, 100),
        ("Both Wasserstein series of 100,000", "numpy per window", method.wasserstein_race, 20),
    ):
        ours, peer, scale = race()
        times = paired(ours, peer, pairs)
        detail = f"{times.first:.2f} s; {peer_name} {times.second * scale:,.1f} s, scaled from a sample"
        yield Figure(work, detail, times.ratio * scale, "x as fast", target)


PARTS = {
    "books": books.figures,
    "method": _method,
    "backfills": backfills.figures,
    "day": runs.whole_day,
    "real": runs.real_day,
    "detection": detection.figures,
    "reference": runs.reference_days,
    "workers": runs.workers,
    "watch": live.figures,
    "desk": desk.figures,
    "start": runs.start_up,
    "compiling": compiling.figures,
    "cluster": cluster.figures,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--events", default=5_000_000, show_default=True, help="Rows of the simulated day.")
@click.option("--pairs", default=3, show_default=True, help="Paired runs behind each median.")
def main(parts: tuple[str, ...], events: int, pairs: int) -> None:
    """Run all parts, or those named. They need about 10 GB in the temporary folder, and 8 GB of memory."""
    click.echo("| Work | Times | Result | Target | |\n|---|---|---|---|---|")
    for part in parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            for figure in PARTS[part](Path(folder), events, pairs):
                click.echo(figure)


if __name__ == "__main__":
    main()
