"""The first run after installing: on all cores, against the same code held to one."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import Figure, paired, seconds
from runs import run_afresh, simulate

from spoof_pipeline.compiled.ahead import usable_cores


def figures(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    files, caches = simulate(folder / "small", "--minutes", 60), list[str]()

    def run(pinned: bool, cold: bool = True) -> None:
        if cold:
            caches.append(tempfile.mkdtemp(dir=folder))
        run_afresh(files, folder / "home", pinned=pinned, NUMBA_CACHE_DIR=caches[-1])

    race = paired(lambda: run(pinned=False), lambda: run(pinned=True), pairs)
    warm = seconds(lambda: run(pinned=False, cold=False))
    detail = f"{race.first:.0f} s; on one core {race.second:.0f} s; the second run {warm:.1f} s"
    yield Figure(
        f"The first run after installing, on {usable_cores()} cores", detail, race.ratio, "x as fast"
    )
