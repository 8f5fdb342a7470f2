"""`spoof-pipeline watch`: indicators and alerts as JSON lines, from a growing file or standard input."""

from __future__ import annotations

import datetime as dt
import fcntl
import json
import os
import select
import signal
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import click

from spoof_pipeline.cli import home_path
from spoof_pipeline.cli.options import reading_options
from spoof_pipeline.cli.output import printable
from spoof_pipeline.errors import InputError, UserError
from spoof_pipeline.settings.file import Overrides
from spoof_pipeline.storage.home import Home

if TYPE_CHECKING:
    import pyarrow as pa

    from spoof_pipeline.diffs import SymbolDay
    from spoof_pipeline.live.monitor import Event
    from spoof_pipeline.live.printed import Printed

PIECE_BYTES = 1 << 20
POLL_S = 0.002


class _Stop:
    """Ctrl-C and SIGTERM take effect between two pieces, so never between a line and its record."""

    def __init__(self, stack: ExitStack) -> None:
        self.asked = False
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, self._ask))

    def _ask(self, *_: object) -> None:
        self.asked = True


def _pieces(file: IO[Any], path: str, follow: bool, stop: _Stop) -> Iterator[bytes]:
    """Whatever has arrived, as soon as it has."""
    descriptor = file.fileno()
    regular = stat.S_ISREG(os.fstat(descriptor).st_mode)
    if sys.platform == "linux" and not regular:
        with suppress(OSError):  # a larger pipe lets a backlog come in few pieces
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIECE_BYTES)
    while not stop.asked:
        if not regular and not select.select([descriptor], [], [], 0.2)[0]:
            continue
        if data := os.read(descriptor, PIECE_BYTES):
            yield data
        elif not (follow and regular and path != "-"):
            return
        elif os.fstat(descriptor).st_size < os.lseek(descriptor, 0, os.SEEK_CUR):
            raise InputError(
                path, "it became shorter while it was watched. Start again to read it from the top"
            )
        elif Path(path).exists() and not os.path.samestat(os.stat(path), os.fstat(descriptor)):
            raise InputError(path, "it was replaced while it was watched. Start again to read the new file")
        else:
            time.sleep(POLL_S)


def _records(table: pa.Table) -> list[dict[str, Any]]:
    """Rows that JSON can hold. Times become ISO text in UTC, with every nanosecond."""
    import numpy as np
    import pyarrow as pa

    def values(column: pa.ChunkedArray) -> list[Any]:
        if not pa.types.is_timestamp(column.type):
            return column.to_pylist()
        texts = np.datetime_as_string(column.to_numpy(), timezone="UTC").tolist()
        return [None if text == "NaT" else text for text in texts]

    names = table.column_names
    return [dict(zip(names, row, strict=True)) for row in zip(*map(values, table.columns), strict=True)]


def _lines(kind: str, day: SymbolDay, records: list[dict[str, Any]]) -> list[bytes]:
    head = {"type": kind, "symbol": day.symbol, "date": str(day.date)}
    return [f"{json.dumps(head | record)}\n".encode() for record in records]


def _show(events: Iterable[Event], printed: Printed, indicators: bool) -> None:
    import numpy as np

    from spoof_pipeline.live.monitor import Indicators, Raised
    from spoof_pipeline.schemas.detection import ALERTS

    def say(text: str) -> None:
        click.echo(printable(f"{event.day}: {text}"), err=True)

    for event in events:
        if isinstance(event, Indicators):
            times = event.rows["time"].to_numpy().view(np.int64)
            new = int(times.searchsorted(printed.indicators_until(event.day), "right"))
            if indicators and new < len(times):
                lines = _lines("indicator", event.day, _records(event.rows[new:]))
                printed.print_indicators(event.day, times[new:].tolist(), lines)
        elif not isinstance(event, Raised):
            say(event.text)
        elif printed.has_alert(event):
            say(f"alert {event.alert.row['alert_id']} was printed by an earlier watch; --fresh repeats it")
        else:
            row = _records(ALERTS.conform([event.alert.row]))[0]
            [line] = _lines("alert", event.day, [row | {"alert_orders": _records(event.alert.orders)}])
            printed.print_alert(event, line)


@click.command()
@click.argument("path", default="-", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@reading_options
@click.option("--follow/--no-follow", default=True, help="At the end of a file, wait for more, or stop.")
@click.option("--indicators/--no-indicators", default=True, help="Print indicators too, or alerts alone.")
@click.option(
    "--calibration",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="Use this stored day's fit.  [default: the day's own, else the latest earlier one]",
)
@click.option("--name", help="The name under which printed output is remembered.  [default: the path]")
@click.option("--fresh", is_flag=True, help="Forget what earlier watches of this input printed.")
def command(
    path: str,
    overrides: Overrides,
    follow: bool,
    indicators: bool,
    calibration: dt.datetime | None,
    name: str | None,
    fresh: bool,
) -> None:
    """Monitor a growing file, or standard input, with each symbol's stored calibration.

    Indicators and alerts go to standard output as JSON lines. Started again on the same input, it reads from
    the top to rebuild the book, and prints only what it has not printed yet. The method's settings are those
    that the calibration was made with.
    """
    home = Home.open(home_path())
    feed = home.settings_file().settings(None, overrides).feed

    from spoof_pipeline.landing import LiveReader
    from spoof_pipeline.live.monitor import FeedMonitor, stored_fit
    from spoof_pipeline.live.printed import Printed

    label = "standard input" if path == "-" else path
    reader = LiveReader(feed, label, home.landing.book_name)
    monitor = FeedMonitor(lambda day: stored_fit(home, day, calibration.date() if calibration else None))
    with ExitStack() as stack:
        file = stack.enter_context(click.open_file(path, "rb"))
        name = name or (label if path == "-" else str(Path(path).resolve()))
        printed, stop = stack.enter_context(closing(Printed(home, name, fresh))), _Stop(stack)
        for data in _pieces(file, path, follow, stop):
            _show(monitor.feed(reader.feed(data)), printed, indicators)
        if stop.asked:
            return
        _show(monitor.feed(reader.close()), printed, indicators)
        _show(monitor.finish(), printed, indicators)
    if not monitor.monitored:
        raise UserError(
            f"{label}: nothing was monitored, as none of its symbols has a calibration in this home"
        )
