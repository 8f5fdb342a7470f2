"""Made-up owners for a real day's orders, and the planted trader among them.

Owners drawn independently for each order would make any test by trader look exact. So a few fast traders get
most fleeting orders and many fills, everyone trades in spells and leans to one side within a spell, some
prefer large orders, and an order that replaces another keeps its owner.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from spoof_pipeline import diffs as d
from spoof_pipeline.diffs import Diffs, Ints, MemoryFeed
from spoof_pipeline.evaluation.planting.merging import Planted
from spoof_pipeline.evaluation.planting.script import OWN_AGGRESSOR, REAL_AGGRESSOR, Rng
from spoof_pipeline.evaluation.planting.tape import Tape

TRADERS, FAST = 200, 5
NOBODY = -1
_FAST_SHARE = 0.35, 0.8  # of other orders, and of fleeting ones
_FLEETING = 10 * d.SECOND  # an order that is cancelled unfilled within this time
_REPLACES = d.SECOND // 20  # an order of the same side and size this soon after a cancel replaces it
_SPELL = 600 * d.SECOND
_SUSPECTS = 30  # a planted trader is one of this many, who are the busiest after the FAST busiest


def _orders(diffs: Diffs) -> tuple[Ints, Ints]:
    """For each row, the number of its resting order and of its aggressor, or NOBODY."""
    rows, trades = np.arange(len(diffs)), diffs.size > 0
    ids = np.column_stack([diffs.order_id, diffs.other_order_id])
    numbers = pd.factorize(ids.ravel())[0].reshape(ids.shape)
    # An aggressor without an id is known by its stamp and side.
    unnamed = np.column_stack([rows, len(rows) + 2 * diffs.time.searchsorted(diffs.time) + diffs.side % 2])
    numbers = np.where(ids == d.NO_ID, ids.size + unnamed, numbers)
    known = np.column_stack([diffs.side != d.NO_SIDE, trades])
    numbers[known] = pd.factorize(numbers[known])[0]
    numbers[~known] = NOBODY
    return numbers[:, 0], numbers[:, 1]


def _chains(diffs: Diffs, resting: Ints, count: int) -> Ints:
    """For each order, the number of its chain of replacements."""
    rows = np.flatnonzero((diffs.kind <= d.CANCEL) & (diffs.change != 0))
    rows = rows[np.lexsort((abs(diffs.change[rows]), diffs.side[rows]))]
    old, new = rows[:-1], rows[1:]
    linked = (diffs.change[new] > 0) & (diffs.change[old] == -diffs.change[new])
    linked &= (diffs.side[old] == diffs.side[new]) & (diffs.time[new] - diffs.time[old] <= _REPLACES)
    links = coo_array((np.ones(linked.sum()), (resting[old[linked]], resting[new[linked]])), (count, count))
    return connected_components(links, directed=False)[1]


def _traits(diffs: Diffs, resting: Ints, taking: Ints) -> pd.DataFrame:
    """A row for each order: its `spell` and `side`, and whether it is `fleeting` and `large`."""
    events = pd.DataFrame(
        {
            "order": np.r_[resting, taking],
            "time": np.tile(diffs.time, 2),
            "side": np.r_[diffs.side % 2, 1 - diffs.side % 2],
            "size": np.r_[abs(diffs.change), diffs.size],
            "traded": np.tile(diffs.size > 0, 2),
            "cancelled": np.tile(diffs.kind == d.CANCEL, 2),
        }
    )
    groups = events[events.order != NOBODY].groupby("order")
    first, orders = groups.time.min(), groups.max()
    return pd.DataFrame(
        {
            "spell": (first - diffs.time[0]) // _SPELL,
            "side": orders.side,
            "fleeting": orders.cancelled & ~orders.traded & (orders.time - first <= _FLEETING),
            "large": orders["size"] > orders["size"].quantile(0.9),
        }
    ).astype(int)


def _draw(traits: pd.DataFrame, rng: Rng) -> Ints:
    """An owner for each order. Who is fast, busy or fond of large orders is the same on every day."""
    taste = np.random.default_rng(0).lognormal(0, 1, TRADERS)
    weights = 1 / np.r_[1 : FAST + 1, 3 : TRADERS - FAST + 3]
    # [spell, side, fleeting, large, trader]
    spells = rng.lognormal(0, 1, (traits.spell.max() + 1, 1, 1, 1, TRADERS))
    leans = rng.lognormal(0, 0.7, (len(spells), 2, 1, 1, TRADERS))
    chances = weights * spells * leans * np.ones((2, 1, 1)) * np.stack([np.ones(TRADERS), taste])
    fast_share = np.reshape(_FAST_SHARE, (2, 1, 1))
    for group, share in ((chances[..., :FAST], fast_share), (chances[..., FAST:], 1 - fast_share)):
        group *= share / group.sum(axis=-1, keepdims=True)
    cell = np.ravel_multi_index(tuple(traits.to_numpy().T), chances.shape[:-1])
    return np.clip(
        chances.cumsum().searchsorted(cell + rng.random(len(cell))) - cell * TRADERS, 0, TRADERS - 1
    )


class Owners:
    """Who owns each real row's resting order and aggressor. A feed that names most orders keeps its names."""

    def __init__(self, tape: Tape, seed: int = 0) -> None:
        diffs = tape.diffs
        self.made_up = diffs.trader is None or 2 * diffs.trader.null_count > len(diffs)
        if self.made_up:
            rng = np.random.default_rng([seed, zlib.crc32(str(tape.feed.info.day).encode())])
            resting, taking = _orders(diffs)
            traits = _traits(diffs, resting, taking)
            chain = _chains(diffs, resting, len(traits))
            owner = np.r_[_draw(traits, rng)[np.unique(chain, return_index=True)[1][chain]], NOBODY]
            self._codes = np.column_stack([owner[resting], owner[taking]])
            self.names = [f"T{number:03}" for number in np.random.default_rng(0).permutation(TRADERS)]
            self.busiest = list(self.names)
        else:
            columns = [diffs.trader, diffs.other_trader or pa.nulls(len(diffs), pa.string())]
            names = pa.concat_arrays([column.cast(pa.string()) for column in columns if column is not None])
            coded = names.dictionary_encode()
            self._codes = coded.indices.fill_null(NOBODY).to_numpy().astype(np.int64).reshape(2, -1).T
            self.names = coded.dictionary.to_pylist()
            rows = np.bincount(self._codes[self._codes != NOBODY])
            self.busiest = [self.names[code] for code in np.argsort(-rows, kind="stable")]

    def suspect(self, rng: Rng) -> str:
        """A trader to plant for, who has ordinary flow too."""
        return str(rng.choice(self.busiest[FAST : FAST + _SUSPECTS] or self.busiest))

    def suspects(self, count: int, rng: Rng) -> list[str]:
        """So many different ones. Where the feed has too few, new accounts make up the number."""
        known = rng.permutation(self.busiest[FAST : FAST + _SUSPECTS]).tolist()
        return [*known, *(f"planted {number}" for number in range(count))][:count]

    def firm(self, trader: str, accounts: int, rng: Rng) -> list[str]:
        """The accounts of a firm that has this trader, one of the fast ones, and others at random."""
        others = [
            rng.choice(self.busiest[:FAST]),
            *rng.permutation(self.busiest[FAST : FAST + 2 * _SUSPECTS]),
        ]
        return list(dict.fromkeys([trader, *map(str, others)]))[:accounts]

    def name(
        self, planted: Planted, seed: int = 0, trader: str | Sequence[str] = (), placers: Sequence[str] = ()
    ) -> Planted:
        """The same feed with owners. `episodes.trader` is a suspect, unless given for all or for each.

        `placers` take turns at the fakes, cycle by cycle, and leave only the genuine orders to the trader.
        """
        rng, rows, diffs = np.random.default_rng([seed, len(planted.rows)]), planted.rows, planted.feed.diffs
        count = len(planted.episodes)
        traders = [trader] * count if isinstance(trader, str) else list(trader)
        traders = traders or [self.suspect(rng) for _ in range(count)]
        names = list(dict.fromkeys([*self.names, *traders, *placers]))
        code = np.array([names.index(name) for name in traders], np.int64)
        own, position = code[rows.episode], rows.position.to_numpy()

        anyone = self._codes[self._codes[:, 0] != NOBODY, 0]
        resting = np.where(rows.role == "other", rng.choice(anyone, len(rows) + 1)[rows.order], own)
        if placers:
            turn = np.array([names.index(name) for name in placers])[rows.cycle % len(placers)]
            resting = np.where(rows.role == "fake", turn, resting)
        taking = np.select(
            [rows.kind != d.FILL, rows.aggressor == OWN_AGGRESSOR, rows.aggressor == REAL_AGGRESSOR],
            [NOBODY, own, self._codes[np.minimum(position, len(self._codes) - 1), 1]],
            rng.choice(anyone, len(rows)),
        )
        added = np.column_stack([np.where(rows.order < 0, NOBODY, resting), taking])
        codes = np.insert(self._codes, position, added, axis=0)
        for episode, seqs in planted.taken.groupby("episode").seq:
            ids = np.setdiff1d(diffs.other_order_id[seqs - 1], [d.NO_ID])
            codes[seqs - 1, 1] = code[episode]
            codes[np.isin(np.column_stack([diffs.order_id, diffs.other_order_id]), ids)] = code[episode]

        makers, takers = (pa.array(names, pa.string()).take(pa.array(c, mask=c == NOBODY)) for c in codes.T)
        feed = MemoryFeed(planted.feed.info, replace(diffs, trader=makers, other_trader=takers))
        return replace(planted, feed=feed, episodes=planted.episodes.assign(trader=traders))
