"""One day's campaigns whose fakes and genuine orders have different owners, judged by `trader_pairs`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import MemoryFeed
from spoof_pipeline.evaluation.bench import Bench
from spoof_pipeline.evaluation.planting import plant_campaign
from spoof_pipeline.evaluation.trials import ACCOUNTS

KINDS = ("lone-order", "lone-layers", "same-size", "dense-layers")
UNNAMED = "placer unnamed"  # only the beneficiary's firm has names, as in a broker's own log
PLACERS = {"two accounts": 1, "four placers": 4, UNNAMED: 1}


def _named_only(feed: MemoryFeed, accounts: list[str]) -> MemoryFeed:
    def kept(names: Any) -> Any:
        return pc.if_else(pc.is_in(names, pa.array(accounts)), names, None)

    diffs = feed.diffs
    return MemoryFeed(
        feed.info, replace(diffs, trader=kept(diffs.trader), other_trader=kept(diffs.other_trader))
    )


def pair_trial(bench: Bench, kind: str, view: str, seed: int) -> list[dict[str, Any]]:
    """Whether the right pair is flagged, and how many with another beneficiary. Empty without room."""
    planted, owners, rng = plant_campaign(bench.tape, kind, seed), bench.owners, np.random.default_rng(seed)
    if planted.episodes.empty:
        return []
    trader, *placers = owners.suspects(1 + PLACERS[view], rng)
    feed = owners.name(planted, seed, trader, placers).feed
    if view == UNNAMED:
        feed = _named_only(feed, [name for name in owners.firm(trader, ACCOUNTS, rng) if name not in placers])
    bench.run(feed)
    pairs = bench.summed_up("trader_pairs").query("flagged")
    placed = pairs.placer.isin(placers) | (pairs.placer.isna() & (view != "two accounts"))
    return [
        {
            "kind": kind,
            "view": view,
            "fills": int(planted.cycles.traded.sum()),
            "flagged": bool((placed & (pairs.beneficiary == trader)).any()),
            "others_flagged": int((pairs.beneficiary != trader).sum()),
        }
    ]
