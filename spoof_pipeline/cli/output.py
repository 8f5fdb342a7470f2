"""What several commands print: rows as aligned text or as CSV, and a few phrases."""

from __future__ import annotations

import csv
import re
import sys
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from spoof_pipeline.landing import Intake

Row = Sequence[str | None]

_MEASURED_ROWS = 1000  # widths come from the first rows, so that any number can stream
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"-?[\d,]*\.?\d+(e[-+]?\d+)?|")


def printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def report_intake(intake: Intake) -> bool:
    """Print what was skipped, guessed or refused. True if a file was refused."""
    for kind, lines in (("Skipped", intake.skipped), ("Note:", intake.notes), ("Error:", intake.errors)):
        for line in lines:
            click.echo(printable(f"{kind} {line}"), err=True)
    return bool(intake.errors)


def aligned(names: Sequence[str], rows: Iterable[Row]) -> Iterable[str]:
    """Lines of a table, with columns of numbers set to the right."""
    cells = ([printable(cell or "") for cell in row] for row in rows)
    first = list(islice(cells, _MEASURED_ROWS))
    widths = [max([len(name), *(len(row[at]) for row in first)]) for at, name in enumerate(names)]
    sides = [">" if all(_NUMBER.fullmatch(row[at]) for row in first) else "<" for at in range(len(names))]
    for row in chain([names, ["-" * width for width in widths]], first, cells):
        columns = zip(row, sides, widths, strict=True)
        yield "  ".join(f"{cell:{side}{width}}" for cell, side, width in columns).rstrip()


def print_rows(names: Sequence[str], rows: Iterable[Row], as_csv: bool) -> None:
    if as_csv:
        csv.writer(sys.stdout, lineterminator="\n").writerows(chain([names], rows))
    else:
        sys.stdout.writelines(f"{line}\n" for line in aligned(names, rows))
    sys.stdout.flush()
