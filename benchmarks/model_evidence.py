"""Would the paper's model improve the ranking of `cycles`, if its two columns were counted in the score?

usage: python benchmarks/model_evidence.py FEED... [--timezone ZONE]

One campaign of each of the first nine kinds is planted in each day. A column is counted as the others are: by
adding minus log10 of the share of the day's cycles that have as much of it.
"""

import argparse

import numpy as np
import pandas as pd

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.diffs import CANCEL, MemoryFeed
from spoof_pipeline.evaluation.planting import FIRST_NINE, Tape, plant_campaign
from spoof_pipeline.execution.memory import MemoryTables, run_in_memory
from spoof_pipeline.landing import read_feeds
from spoof_pipeline.settings import Settings

COLUMNS = ("imbalance_shift", "expected_gain")


def ranks(tables: MemoryTables, tape: Tape, kind: str) -> dict[str, float]:
    """The median planted cycle's rank among the real ones. The model is that of the untouched day."""
    planted, day = plant_campaign(tape, kind), tape.feed.info.day
    tables.feeds[day] = planted.feed
    detection = [step for step in PIPELINE.history_steps if step.group == "alerts"]
    tables.run([*PIPELINE.day_steps, *detection], day, Settings(), check_large=False)
    cycles = tables.frame("cycles", day)
    fakes = planted.rows.seq[(planted.rows.kind == CANCEL) & (planted.rows.role == "fake")]
    own = cycles.cancelled_seqs.explode().isin(fakes).groupby(level=0).mean() > 0.5
    scores = {"alone": cycles.score}
    for name in COLUMNS:
        scores[name] = cycles.score - np.log10(cycles[name].rank(ascending=False, method="max", pct=True))
    return {
        name: 1 + (score[~own] > score[own].median()).sum() if score[own].notna().any() else np.nan
        for name, score in scores.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeds", nargs="+")
    parser.add_argument("--timezone")
    options, rows = parser.parse_args(), []
    with read_feeds(options.feeds, Settings.build(feed={"timezone": options.timezone}).feed) as feeds:
        for feed in map(MemoryFeed.load, feeds):
            tables, tape = run_in_memory([feed]), Tape(feed)
            rows += [ranks(tables, tape, kind) for kind in FIRST_NINE]
    found = pd.DataFrame(rows)
    for name in COLUMNS:
        both = found[["alone", name]].dropna()
        print(
            f"{name}: of {len(both)} campaigns, {(both[name] < both.alone).sum()} rank higher with it and "
            f"{(both[name] > both.alone).sum()} lower. Median rank {both[name].median():g}, against "
            f"{both.alone.median():g}."
        )


if __name__ == "__main__":
    main()
