"""`evaluate`: plant episodes in the user's feeds, and measure how many the pipeline finds."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spoof_pipeline.cli.options import feed_options, home_settings
from spoof_pipeline.cli.output import aligned, print_rows, printable
from spoof_pipeline.errors import UserError
from spoof_pipeline.settings import Settings
from spoof_pipeline.settings.file import Overrides, SettingsFile

if TYPE_CHECKING:
    from spoof_pipeline.diffs import MemoryFeed
    from spoof_pipeline.evaluation.figures import Figure

GROUPS = (
    "untouched", "casebook", "traders", "own-orders", "cases", "pairs", "headline", "no-ids", "patterns",
    "look-alikes", "variations", "disguises", "ablation", "search",
)  # fmt: skip
_FOOTNOTE = """\
1x is a cycle's fake volume equal to the median volume of that side's five best occupied levels.
Brackets hold 95% intervals, and for delays the quartiles. More trials narrow them.
Planted orders do not move real prices, and untouched data may hold real spoofing.
Where a feed names no traders, its orders' owners are made up."""


def _note(text: str) -> None:
    click.echo(printable(text), err=True)


def _symbols(
    paths: tuple[Path, ...], file: SettingsFile, overrides: Overrides, max_rows: int
) -> Iterator[tuple[list[MemoryFeed], Settings]]:
    """One symbol at a time: its latest days, oldest first, and its settings."""
    from spoof_pipeline.evaluation.bench import first_rows
    from spoof_pipeline.landing.landing import passing_landing

    with passing_landing(paths, file.settings(None, overrides).feed) as (landing, intake):
        for line in (*(f"Skipped {line}" for line in intake.skipped), *(f"Note: {n}" for n in intake.notes)):
            _note(line)
        if intake.errors:
            raise intake.errors[0]
        if not intake.days:
            raise UserError(f"no feed found in {', '.join(map(str, paths))}")
        for symbol, days in groupby(sorted(intake.days), lambda day: day.symbol):
            settings, feeds = file.settings(symbol, overrides), []
            # The day to plant, its reference, and one more in case the last is only a stub.
            for day in list(days)[-settings.calibration.reference_days - 2 :]:
                feed, cut = first_rows(landing.open(day, settings.feed), max_rows)
                feeds.append(feed)
                if cut:
                    _note(f"{day}: using the first {max_rows:,} rows; see --max-rows")
            yield feeds, settings


def _print(figures: list[Figure], as_csv: bool) -> None:
    from spoof_pipeline.evaluation.figures import Figure, tables

    def cell(value: object) -> str | None:
        if isinstance(value, str):  # a spreadsheet would run a symbol that starts like a formula
            return f"'{value}" if value.startswith(tuple("=+-@\t\r")) else value
        return None if value is None else f"{value:.10g}"

    if as_csv:
        print_rows(Figure._fields, ([cell(value) for value in figure] for figure in figures), as_csv=True)
        return
    for title, names, rows in tables(figures):
        click.echo("\n".join([title, "", *aligned([printable(name) for name in names], rows), ""]))
    click.echo(_FOOTNOTE)


@click.command(context_settings={"show_default": True})
@click.argument("paths", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="PATH...")
@click.option(
    "--episodes",
    type=click.IntRange(1, 10_000),
    default=6,
    help="At least this many short episodes of each pattern, per symbol.",
)
@click.option(
    "--campaigns", type=click.IntRange(1, 1000), default=2, help="Campaigns of each kind, per symbol."
)
@click.option(
    "--cases", type=click.IntRange(1, 1000), default=1, help="Trials over ten days of each kind, per symbol."
)
@click.option(
    "--flips",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A CSV file of real flips, whose days give `flip` campaigns their timing.",
)
@click.option(
    "--only",
    type=click.Choice(GROUPS),
    multiple=True,
    help="Measure just this group. May be repeated. The slow `ablation` and `search` run only when named.",
)
@click.option(
    "--seed", type=click.IntRange(0, 10**9), default=0, help="The same seed gives the same figures."
)
@click.option(
    "--max-rows", type=click.IntRange(1000, 20_000_000), default=500_000, help="Use only a day's first rows."
)
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, with a row for each figure.")
@feed_options
def command(
    paths: tuple[Path, ...],
    episodes: int,
    campaigns: int,
    cases: int,
    flips: Path | None,
    only: tuple[str, ...],
    seed: int,
    max_rows: int,
    as_csv: bool,
    overrides: Overrides,
) -> None:
    """Plant spoofers and innocent look-alikes in copies of the feeds at PATH, and measure what is found.

    Each symbol's latest full day is planted, and its earlier days are the reference. The home's settings
    apply. Nothing is stored.
    """
    from tqdm import tqdm

    from spoof_pipeline.evaluation.planting.flips import read_flips
    from spoof_pipeline.evaluation.study import Study

    file = home_settings()
    study = Study(only or GROUPS[:-2], episodes, campaigns, cases, seed, read_flips(flips) if flips else ())
    for feeds, settings in _symbols(paths, file, overrides, max_rows):
        label = printable(feeds[0].info.day.symbol)
        with tqdm(total=study.steps, desc=label, unit="kind", disable=None, leave=False) as progress:
            try:
                note = study.add(feeds, settings, progress.update)
            except UserError as error:
                note = f"Skipped: {error}"
        _note(note)
    if not study.days and study.steps:
        raise UserError("no symbol has enough trading to evaluate; `--only untouched` counts their alerts")
    _print(study.figures(), as_csv)
