"""Campaigns planted in simulated days, whose traders do not react to them, and a firm's log of such days."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from spoof_pipeline.diffs import Diffs, MemoryFeed
from spoof_pipeline.errors import UserError
from spoof_pipeline.evaluation.planting import Owners, Planted, Tape, merge, write_campaign
from spoof_pipeline.evaluation.planting.script import OWN_AGGRESSOR
from spoof_pipeline.own_orders.drop_copy import log_of, write_fix
from spoof_pipeline.simulation.market import Simulation, SpooferTruth
from spoof_pipeline.util.atomic import replacing

_ACCOUNTS = 12
_OFFSET, _JITTER = 3_000_000, 200_000  # the nanoseconds by which a firm's clock is ahead, and strays


def _truths(planted: Planted, kinds: Sequence[str]) -> Iterator[SpooferTruth]:
    diffs, rows, taken = planted.feed.diffs, planted.rows, planted.taken
    for number, episode in enumerate(planted.episodes.itertuples()):
        own = rows[rows.episode == number]
        fake, rested = (diffs.order_id[own.seq[own.role == role] - 1] for role in ("fake", "genuine"))
        took = np.r_[own.seq[own.aggressor == OWN_AGGRESSOR], taken.seq[taken.episode == number]]
        genuine = np.union1d(rested, diffs.other_order_id[took - 1])
        yield SpooferTruth(
            kinds[number], episode.side, int(own.time.min()), int(own.time.max()), int(episode.cycles),
            tuple(np.unique(fake).tolist()), tuple(genuine.tolist()), episode.trader,
        )  # fmt: skip


class PlantedSimulation(Simulation):
    """A simulated day with a campaign of each kind, each by its trader. It is made in memory."""

    def __init__(self, day: Simulation, kinds: Sequence[str], traders: Sequence[str]) -> None:
        super().__init__(*day.info.day, day.market, day.seed, day.spoofs)
        self.kinds, self.traders = tuple(kinds), tuple(traders)

    def __iter__(self) -> Iterator[Diffs]:
        source = Simulation(*self.info.day, replace(self.market, traders=True), self.seed, self.spoofs)
        tape = Tape(MemoryFeed.load(source))
        scripts = [
            write_campaign(tape, kind, self.seed + self.kinds[:number].count(kind))
            for number, kind in enumerate(self.kinds)
        ]
        for kind, script in zip(self.kinds, scripts, strict=True):
            if not script.rows:
                raise UserError(
                    f"{self.info.day} has no room for `{kind}`: lengthen the day, or change the seed"
                )
        planted = Owners(tape).name(merge(tape, scripts), self.seed, self.traders)
        diffs = planted.feed.diffs

        # Planting numbers every order afresh.
        real = np.delete(np.arange(len(diffs)), planted.rows.seq - 1)
        new = np.zeros(max(tape.diffs.order_id.max(), tape.diffs.other_order_id.max()) + 2, np.int64)
        new[tape.diffs.order_id], new[tape.diffs.other_order_id] = (
            diffs.order_id[real],
            diffs.other_order_id[real],
        )
        renumbered = [
            replace(
                truth,
                order_ids=tuple(new[list(truth.order_ids)].tolist()),
                genuine_order_ids=tuple(new[list(truth.genuine_order_ids)].tolist()),
            )
            for truth in source.episodes
        ]
        self.episodes = (*renumbered, *_truths(planted, self.kinds))
        yield from MemoryFeed(
            self.info, diffs if self.market.traders else replace(diffs, trader=None, other_trader=None)
        )


def with_campaigns(days: Sequence[Simulation], kinds: Sequence[str]) -> list[Simulation]:
    """The same days of one symbol, on each of which each campaign is run by the same investor."""
    if not (days and kinds):
        return list(days)
    known = Counter(
        name for day in days for name in day.investors()
    )  # a name may be a market maker's on some
    steady = sorted(name for name, count in known.items() if count == max(known.values()))
    first = zlib.crc32(f"{days[0].info.day} {days[0].seed}".encode())
    traders = [steady[(first + number) % len(steady)] for number in range(len(kinds))]
    return [PlantedSimulation(day, kinds, traders) for day in days]


def write_drop_copy(days: Sequence[Simulation], path: Path) -> list[str]:
    """The FIX log of a firm with every spoofer of these days, which have been read. Return its accounts."""
    spoofers = [episode.trader for day in days for episode in day.episodes]
    accounts = list(dict.fromkeys(spoofers + days[0].investors()))[: max(_ACCOUNTS, len(set(spoofers)))]
    logs = []
    for day in map(copy, days):
        day.market = replace(day.market, traders=True)
        logs.append(log_of(MemoryFeed.load(day), accounts, _OFFSET, _JITTER, day.seed))
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as aside:
        write_fix(pd.concat(logs), aside)
    return sorted(accounts)
