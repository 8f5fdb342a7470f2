"""63 small symbol-days by every way in: `run` beside the first release, the inbox, and the UI's backfills."""

import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from conftest import SHARED
from measure import COMMAND, Figure, call, paired, seconds
from platform_tools import contents, wait_for
from runs import run_afresh
from service_tools import backfill_end, launch_backfill, partition_keys, runs, served

from spoof_pipeline.storage.home import Home

RELEASE = "2a5f99e"
_LOADED_S = 15  # for the service to finish starting, which is no part of a backfill


def small_days(folder: Path) -> tuple[list[Path], str]:
    """Real ones where they are at hand."""
    if files := sorted((SHARED / "data" / "thin").glob("*.csv.gz")):
        return files, f"{len(files)} small real symbol-days"
    symbols = ",".join(f"S{number}" for number in range(21))
    call(*COMMAND, "simulate", folder, "--symbols", symbols, "--days", 3, "--events", 12_000)
    return sorted(folder.glob("*.csv")), "63 small simulated symbol-days"


def release(folder: Path) -> dict[str, str]:
    """The environment in which the command is that of the first release."""
    archive = subprocess.check_output(
        ["git", "archive", "--format=tar", RELEASE], cwd=Path(__file__).parents[1]
    )
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}


def megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6


def _through_the_inbox(files: list[Path], root: Path) -> float:
    home = Home.create(root)
    with served(root, stderr=subprocess.DEVNULL) as (_, port):
        time.sleep(_LOADED_S)

        def work() -> None:
            for file in files:
                shutil.copyfile(file, home.inbox / file.name)
            wait_for(lambda: {status for _, status in runs(port)} == {"SUCCESS"}, "the inbox", pause_s=1)

        return seconds(work)


def _as_backfills(files: list[Path], root: Path, of_job: bool) -> list[float]:
    """From the launch until the UI calls it complete: of days that have only landed, and then once more."""
    home = Home.create(root)
    home.landing.add(files, home.settings().feed)
    with served(root, stderr=subprocess.DEVNULL) as (_, port):
        time.sleep(_LOADED_S)
        keys = wait_for(lambda: partition_keys(port), "the sensor", pause_s=1)

        def work() -> None:
            assert backfill_end(port, launch_backfill(port, keys, of_job)) == "COMPLETED_SUCCESS"

        return [seconds(work) for _ in range(2)]


def figures(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    (files, what), earlier = small_days(folder / "days"), release(folder / "release")
    ours, theirs = folder / "ours", folder / "theirs"
    run_afresh(files, ours)  # compiles
    run_afresh(files, theirs, **earlier)
    race = paired(lambda: run_afresh(files, ours), lambda: run_afresh(files, theirs, **earlier), pairs)
    detail = f"{race.first:.1f} s; the first release {race.second:.1f} s"
    yield Figure(f"`run` on {what}, on one core", detail, race.ratio, "x as fast", 2.5)
    took = seconds(lambda: run_afresh(files, folder / "spread", pinned=False))
    assert contents(folder / "spread") == contents(ours)
    yield Figure(
        "The same on all cores, as by default", f"{took:.1f} s, once", race.first / took, "x as fast"
    )
    for part in ("dagster", "landing"):
        now, then = (megabytes(home / part) for home in (ours, theirs))
        yield Figure(
            f"Their `{part}/`", f"{now:.1f} MB; the first release {then:.1f} MB", now / then, "x its size"
        )

    expected, allowed = contents(ours), 2 * took + 30

    def figure(work: str, took: float, home: Path) -> Figure:
        assert contents(home) == expected
        detail = f"{took:.0f} s; twice `run` plus 30 s is {allowed:.0f} s"
        return Figure(work, detail, took / allowed, "x that", at_most=1)

    yield figure("The same through the inbox", _through_the_inbox(files, folder / "inbox"), folder / "inbox")
    for page, of_job in (("job", True), ("lineage", False)):
        first, again = _as_backfills(files, folder / page, of_job)
        yield figure(f"The same as a backfill from the {page} page", first, folder / page)
        yield figure("That backfill again, with nothing to compute", again, folder / page)
