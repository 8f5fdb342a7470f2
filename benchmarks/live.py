"""`spoof-pipeline watch` as a whole process: its throughput, and how soon an indicator is out."""

import json
import os
import select
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from measure import COMMAND, Figure, call, one_core, seconds
from runs import simulate

from spoof_pipeline.landing.resolve_state import MATCH_SPAN
from spoof_pipeline.settings import Settings

ROWS_A_SECOND = 2_000  # the pace of the latency trial, some ten times the day's own
WRITES_A_SECOND = 100
WARM_UP_ROWS, TRIAL_ROWS = 100_000, 60_000


def _latencies(file: Path, home: Path) -> np.ndarray:
    """[indicator, 2]: seconds until it is read, from writing the row that closes its window, and from writing
    the row that makes it final. A cancel may prove to be a fill for `MATCH_SPAN` of the feed's time.
    """
    with file.open("rb") as feed:
        header, *lines = (feed.readline() for _ in range(1 + WARM_UP_ROWS + TRIAL_ROWS))
    stamps = pd.to_datetime([line.split(b",")[0].strip(b'"').decode() for line in lines], utc=True).as_unit(
        "ns"
    )
    command = [*COMMAND, "watch", "--fresh", "--home", str(home)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    written, received = np.full(len(lines) + 1, np.nan), []
    with subprocess.Popen(command, bufsize=0, preexec_fn=one_core, **pipes) as watch:

        def listen(until: float) -> None:
            while (wait := until - time.perf_counter()) > 0:
                if select.select([watch.stdout], [], [], wait)[0]:
                    received.append((time.perf_counter(), os.read(watch.stdout.fileno(), 1 << 20)))

        watch.stdin.write(header)
        for first in range(0, WARM_UP_ROWS, 500):
            watch.stdin.write(b"".join(lines[first : first + 500]))
            listen(time.perf_counter() + 0.02)
        listen(time.perf_counter() + 2)
        step = ROWS_A_SECOND // WRITES_A_SECOND
        for first in range(WARM_UP_ROWS, len(lines), step):
            written[first : first + step] = now = time.perf_counter()
            watch.stdin.write(b"".join(lines[first : first + step]))
            listen(now + 1 / WRITES_A_SECOND)
        listen(time.perf_counter() + 1)
        watch.terminate()

    after, waits, rest = pd.Timedelta(seconds=Settings().monitoring.after_s), [], b""
    for moment, data in received:
        *whole, rest = (rest + data).split(b"\n")
        for row in map(json.loads, whole):
            if row["type"] == "indicator":
                closing = stamps.searchsorted(pd.Timestamp(row["time"]) + after)
                final = stamps.searchsorted(stamps[closing] + pd.Timedelta(MATCH_SPAN), "right")
                waits.append(moment - written[[closing, final]])
    return np.maximum(waits, 0)[~np.isnan(waits).any(axis=1)]


def figures(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    (file,), home = simulate(folder / "day", "--events", events), folder / "home"
    call(*COMMAND, "run", file, "--home", home)
    command = *COMMAND, "watch", file, "--no-follow", "--fresh", "--home", home
    took = median(seconds(lambda: call(*command)) for _ in range(pairs))
    yield Figure("`watch` on that day's CSV", f"{took:.1f} s", events / took, "events/s", 200_000)
    for since, waits in zip(
        ("its window closes", "it is final"), 1000 * _latencies(file, home).T, strict=True
    ):
        detail = f"median {np.median(waits):.1f} ms of {len(waits):,}, at {ROWS_A_SECOND:,} events/s"
        work = f"`watch`: 99% of indicators out, from when {since}"
        yield Figure(work, detail, np.quantile(waits, 0.99), "ms", at_most=10)
