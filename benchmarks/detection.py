"""What detection costs on a large day, and what 10,000 named accounts add."""

import io
import time
from collections.abc import Iterator
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
from measure import Figure, one_core, paired
from runs import run_afresh, simulate

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.runner import Day
from spoof_pipeline.runner.inputs import inputs_of
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.stored_day import StoredDay

ACCOUNTS = 10_000


class _Stored:
    """A home's tables as the source of a step, for a day that has no earlier or related ones."""

    def __init__(self, home: Home) -> None:
        self.batches, self.dates = home.store.batches, home.landing.dates


def _detection_s(home: Home, day: Day) -> float:
    """Every step from `orders` to alerts, with its inputs read and its rows checked and encoded."""
    source, start = _Stored(home), time.perf_counter()
    for step in (step for step in PIPELINE.symbol_day_steps if step.group == "alerts"):
        inputs = inputs_of(PIPELINE.inputs(step), day.key, source)
        for _, rows in step.run(inputs, source, day.key, day.settings):
            pq.write_table(rows, io.BytesIO(), use_dictionary=False)
    return time.perf_counter() - start


def figures(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    (plain,), named = simulate(folder / "day", "--events", events), folder / "named.csv"
    duckdb.execute(
        f"""COPY (SELECT *, 'A' || hash(order_id) % {ACCOUNTS} AS trader,
                  if(other_order_id ISNULL, NULL, 'A' || hash(other_order_id) % {ACCOUNTS}) AS other_trader
                  FROM read_csv($1, all_varchar = true)) TO $2""",
        [str(plain), str(named)],
    )
    homes, peaks = (folder / "plain", folder / "named"), []
    run_afresh([plain], homes[0])
    race = paired(
        lambda: run_afresh([plain], homes[0]), lambda: peaks.append(run_afresh([named], homes[1])), pairs
    )
    size, detail = f"{events / 1e6:g}M", f"{race.second:.1f} s; without names {race.first:.1f} s"
    yield Figure(f"{size} rows with {ACCOUNTS:,} accounts", detail, race.ratio, "x its time", at_most=1.3)
    yield Figure("Peak memory with those accounts", "", max(peaks), "GB", at_most=2)

    one_core()
    home = Home.open(homes[0])
    day = StoredDay(home, home.landing.days()[0]).tables()
    spent = min(_detection_s(home, day) for _ in range(2))  # the first loads the kernels
    detail = f"{spent:.1f} s of {race.first:.1f} s"
    yield Figure(f"Detection's share of a {size}-row `run`", detail, spent / race.first, "", at_most=0.25)
