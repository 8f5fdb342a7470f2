"""`spoof-pipeline run` as whole processes: time, memory, reference days, workers and start-up."""

import shutil
import sys
from collections.abc import Generator, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import duckdb
import real_flow
from measure import COMMAND, Figure, call, paired, seconds


def simulate(folder: Path, *options: object) -> list[Path]:
    call(*COMMAND, "simulate", folder, "--spoof", "taker-buy", *options)
    return sorted(folder.glob("*.csv"))


def run_afresh(
    paths: list[Path], home: Path, *options: object, pinned: bool = True, **environment: str
) -> float:
    shutil.rmtree(home, ignore_errors=True)
    return call(*COMMAND, "run", *paths, "--home", home, *options, pinned=pinned, **environment)


def _ask(home: Path, query: str) -> list[tuple]:
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        return connection.sql(query).fetchall()


def _check_whole(home: Path) -> None:
    """A run that gave up half way would be quick."""
    assert _ask(home, "SELECT DISTINCT status FROM calibrated_parameters") == [("ok",)]
    assert _ask(home, "SELECT DISTINCT status FROM alert_thresholds") == [("ok",)]
    assert _ask(home, "SELECT count(*) FROM monitoring_indicators")[0][0]


def start_up(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    times = [seconds(lambda: call(*COMMAND, "--help")) for _ in range(pairs)]
    yield Figure("`--help`", "", median(times), "s", at_most=0.5)


def _against_read_csv(
    file: Path, folder: Path, what: str, pairs: int, at_most: float
) -> Generator[Figure, None, float]:
    """Both sides are whole processes. Returns the run's seconds on all cores."""
    run_afresh([file], folder / "home", pinned=False)
    _check_whole(folder / "home")
    reading, peaks, took = (sys.executable, "-c", "import sys, pandas; pandas.read_csv(sys.argv[1])"), [], {}
    for pinned, cores in ((False, "all cores"), (True, "one core")):
        homes = (folder / f"home-{pinned}-{pair}" for pair in range(pairs))
        race = paired(
            partial(call, *reading, file, pinned=pinned),
            lambda: peaks.append(run_afresh([file], next(homes), pinned=pinned)),  # noqa: B023
            pairs,
        )
        took[pinned], detail = race.second, f"{race.second:.1f} s; pandas.read_csv {race.first:.1f} s"
        work = f"`run` on a CSV of {what}, to alerts and report, on {cores}"
        yield Figure(work, detail, race.ratio, "x its time", at_most=None if pinned else at_most)
    yield Figure(f"Peak memory at {what}", "", max(peaks), "GB", at_most=2)
    return took[False]


def real_day(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    if real_flow.SOURCE:
        file = real_flow.write_real_day(folder / "day", events)
        yield from _against_read_csv(file, folder, f"{events / 1e6:g}M rows of real flow", pairs, 10)
    else:
        yield Figure("Real flow", "not run: no `data/` under SPOOF_PIPELINE_TEST_DATA", 0, "days")


def whole_day(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    (file,), home, peaks = simulate(folder / "day", "--events", events), folder / "home", []
    took = yield from _against_read_csv(file, folder, f"{events / 1e6:g}M simulated rows", pairs, 7)

    files, size = simulate(folder / "large", "--events", 10 * events), f"{events / 1e5:g}M"
    large = seconds(lambda: peaks.append(run_afresh(files, home, pinned=False)))
    _check_whole(home)
    yield Figure(f"Peak memory at {size} rows", "", peaks[-1], "GB", at_most=4)
    yield Figure(f"Time at {size} rows", f"{large:.0f} s, once", large / took, "x", at_most=12)


def reference_days(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    *earlier, last = simulate(folder / "week", "--events", events, "--days", 6)
    run_afresh(earlier, folder / "history")
    for pair in range(pairs):
        shutil.copytree(folder / "history", folder / f"history-{pair}")
    homes = (folder / f"history-{pair}" for pair in range(pairs))
    race = paired(
        lambda: run_afresh([last], folder / "home"),
        lambda: call(*COMMAND, "run", last, "--home", next(homes)),
        pairs,
    )
    assert _ask(folder / "history-0", "SELECT max(len(reference_dates)) FROM alert_thresholds") == [(5,)]
    detail = f"{race.second:.1f} s; with none {race.first:.1f} s"
    yield Figure("A day with five reference days", detail, race.ratio, "x its time", at_most=1.5)


def workers(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    files = simulate(folder / "backfill", "--symbols", "A,B,C,D,E,F,G,H", "--days", 5)
    one, two = folder / "one", folder / "two"
    race = paired(
        lambda: run_afresh(files, two, "--workers", 2, pinned=False), lambda: run_afresh(files, one), pairs
    )
    for table in ("calibrated_parameters", "alerts"):
        assert _ask(one, f"FROM {table} ORDER BY ALL") == _ask(two, f"FROM {table} ORDER BY ALL")
    detail = f"{race.first:.0f} s; one worker {race.second:.0f} s"
    yield Figure(f"{len(files)} symbol-days on two workers", detail, race.ratio, "x as fast", 1.7)
