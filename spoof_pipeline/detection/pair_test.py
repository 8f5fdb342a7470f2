"""Does an account trade against a placer's pressure more than its share of the trading explains?

Take the trades on the other side while a cycle rests, with weights w that are highest near its cancel. By
chance each is the account's with probability pi, its usual share of such trades. Then

    lift  = (sum of w / pi over the account's trades + stray) / (sum of all w + stray)
    ratio = 1 - rho + rho x lift

has a mean of 1, where rho is the chance that such a cycle is a fake that gets its fill. The ratios multiply
over cycles and days. The test conditions on when the market traded, and in which role, so an account gains
nothing by following the imbalance, by quoting where the trades go, or by trading in busy times.

An account that made none of a cycle's trades gets the same ratio as any other. So that part is stored once
for each placer, and only actual coincidences for each pair: nothing grows with the square of the accounts.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spoof_pipeline.book.traders import NOBODY, TraderNumbers
from spoof_pipeline.compiled import record
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.growing import counted_until, sides_of, spans, times_of
from spoof_pipeline.detection.pressure import LEVELS_OF_PRESSURE, alike
from spoof_pipeline.diffs import SECOND, Floats, Ints
from spoof_pipeline.runner import Pieces
from spoof_pipeline.schemas.pairs import PAIR_FILLS, PLACED_PRESSURE

FILL_COLUMNS = ("seq", "time", "side", "trader", "passive", "first", "size")  # what is read of `fills`
_RANK_BITS = 32
# A trade's rank among those of its side and role, the ranks around it, and how many of those its owner made.
NEIGHBOURS = record("rank low high", "own day_share")


class Trades(NamedTuple):
    """Parties to executions, sorted by stream and then by time. A stream is one side, here or elsewhere."""

    stream: Ints  # twice whether it is in a related symbol, plus the side
    time: Ints
    owner: Ints
    counterparty: Ints
    size: Floats
    counts: np.ndarray  # an order's first fill, and one of an owner's in a burst
    neighbours: np.ndarray  # of those that count
    telling: Floats  # from 1, down to 0 for a likely hedge


def _hedging(time: Ints, owner: Ints, side: Ints) -> Floats:
    """Near 1 just after the owner was filled the other way. The rows are in the order of time."""
    order, found = np.argsort(owner, kind="stable"), np.zeros(len(time))
    time, owner, side = time[order], owner[order], side[order]
    for own in (0, 1):
        last = np.maximum.accumulate(np.where(side != own, np.arange(len(time)), -1))
        at = np.flatnonzero((side == own) & (last >= 0) & (owner[last] == owner))
        found[order[at]] = alike((time[at] - time[last[at]]) / SECOND / (2 * C.renewal_s))
    return found


def _within(groups: Ints, ranks: Ints, weights: Floats, low: Ints, high: Ints) -> Floats:
    """For each row, the summed weight of its group's rows with a rank in `[low, high)`."""
    base = (groups + 1) << _RANK_BITS
    order = np.argsort(base + ranks)
    keys, sums, found = (base + ranks)[order], np.append(0, np.cumsum(weights[order])), np.empty(len(order))
    found[order] = (
        sums[keys.searchsorted((base + high)[order])] - sums[keys.searchsorted((base + low)[order])]
    )
    return found


def neighbours(kind: Ints, owner: Ints) -> np.ndarray:
    """The NEIGHBOURS of each trade among those of its kind. The rows are in the order of time."""
    found, order, ones = np.zeros(len(kind), NEIGHBOURS), np.argsort(kind, kind="stable"), np.ones(len(kind))
    found["rank"][order] = np.arange(len(kind))
    first, stop = (kind[order].searchsorted(kind, side) for side in ("left", "right"))
    found["low"] = np.maximum(found["rank"] - C.memory // 2, first)
    found["high"] = np.minimum(found["rank"] + C.memory // 2 + 1, stop)
    found["own"] = _within(owner, found["rank"], ones, found["low"], found["high"])
    pairs = (owner + 1) * (kind.max(initial=0) + 1) + kind
    found["day_share"] = np.bincount(pairs)[pairs] / (stop - first)
    return found


def usual_shares(near: np.ndarray, placer: Ints, pair: Ints, weight: Floats) -> Floats:
    """Pi for the trades during cycles: their owner's share all day, or of their neighbours if that is more.

    So a spell of trading excuses a fill. Neighbours that are themselves tested against the placer are left
    out as far as they weigh, or a campaign would be its own excuse.
    """
    own, every = (_within(group, near["rank"], weight, near["low"], near["high"]) for group in (pair, placer))
    around = (near["own"] - own + weight) / (near["high"] - near["low"] - every + weight)
    return np.maximum(near["day_share"], around)


def trades_of(fills: pa.Table, traders: TraderNumbers) -> Trades:
    """`fills` is in the order of time, and has a further column that says which rows are `related`."""
    time, side, owner = times_of(fills["time"]), sides_of(fills["side"]), traders.owners_of(fills["trader"])
    seq, passive, first = (fills[name].to_numpy() for name in ("seq", "passive", "first"))
    stream = 2 * fills["related"].to_numpy() + side
    counterparty, paired = np.full(len(time), NOBODY), np.flatnonzero(seq[1:] == seq[:-1])
    counterparty[paired], counterparty[paired + 1] = owner[paired + 1], owner[paired]

    named, counts = np.flatnonzero(first & (owner != NOBODY)), first & (owner == NOBODY)
    burst = (time[named] - time[0]) // round(2 * C.renewal_s * SECOND)
    counts[named[np.unique((burst << _RANK_BITS) + 4 * owner[named] + stream[named], True)[1]]] = True
    near = np.zeros(len(time), NEIGHBOURS)
    near[counts] = neighbours((2 * stream + passive)[counts], owner[counts])
    telling = np.where(passive, 1, 1 - _hedging(time, owner, side))
    order = np.argsort(stream, kind="stable")
    columns = stream, time, owner, counterparty, fills["size"].to_numpy(), counts, near, telling
    return Trades._make(column[order] for column in columns)


class Cycles(NamedTuple):
    """Sorted from the highest pressure down."""

    side: Ints
    start: Ints
    until: Ints  # its end, or the uncrossing of its auction
    owner: Ints
    pressure: Floats
    size: Floats


def cycles_of(pressure: pa.Table, shapes: pa.Table, traded: Ints, traders: TraderNumbers) -> Cycles:
    """`shapes` are those of `pressure`, row by row, and `traded` the times of the symbol's fills."""
    until = counted_until(times_of(pressure["end_time"]), shapes["in_auction"].to_numpy(), traded)
    columns = (
        *(sides_of(pressure["side"]), times_of(pressure["start_time"]), until),
        *(traders.owners_of(pressure["trader"]), pressure["pressure"].to_numpy(), shapes["size"].to_numpy()),
    )
    order = np.argsort(-columns[-2], kind="stable")
    return Cycles._make(column[order] for column in columns)


def _during(cycles: Cycles, trades: Trades, related: bool) -> tuple[Ints, Ints]:
    """Each cycle's number beside each of the trades on its other side, but those with its own owner."""
    first, stop = np.zeros((2, len(cycles.side)), np.int64)
    for side in (0, 1):
        low, high = trades.stream.searchsorted(2 * related + 1 - side + np.arange(2))
        own, times = cycles.side == side, trades.time[low:high]
        first[own] = low + times.searchsorted(cycles.start[own])
        stop[own] = low + times.searchsorted(cycles.until[own] + round(2 * C.instant_s * SECOND), "right")
    counts = np.minimum(stop - first, 2 * C.memory)
    cycle, trade = np.repeat(np.arange(len(counts)), counts), spans(stop - counts, counts)
    apart = (trades.counterparty[trade] != cycles.owner[cycle]) | (cycles.owner[cycle] == NOBODY)
    return cycle[apart], trade[apart]


def _sums(keys: Ints, *columns: Any) -> list[np.ndarray]:
    """The distinct keys, and each column's sum for them."""
    distinct, numbers = np.unique(keys, return_inverse=True)
    return [distinct, *(np.bincount(numbers, column, len(distinct)) for column in columns)]


def _test(
    cycles: Cycles, trades: Trades, cycle: Ints, trade: Ints, pooled: bool, names: TraderNumbers
) -> Any:
    """For each level of pressure, the rows of both tables. If `pooled`, all cycles have one placer."""
    placer, width = np.zeros_like(cycles.owner) if pooled else cycles.owner, len(names)
    # A trade counts for one of a placer's cycles only, the largest, so that layers are not counted twice.
    once = np.unique(((placer[cycle] + 1) << _RANK_BITS) + trade, return_index=True)[1]
    once = once[placer[cycle[once]] != NOBODY]
    cycle, trade = cycle[once], trade[once]
    counts, owner = trades.counts[trade], trades.owner[trade]
    weight = counts / (1 + np.abs(cycles.until[cycle] - trades.time[trade]) / SECOND / (2 * C.renewal_s))
    seen, total = (np.bincount(cycle, values, len(placer)) for values in (counts, weight))

    usual, at = np.ones(len(trade)), np.flatnonzero(counts)
    pair = placer[cycle[at]] * (width + 1) + owner[at] + 1
    usual[at] = usual_shares(trades.neighbours[trade[at]], placer[cycle[at]], pair, weight[at])

    tested = (owner != NOBODY) & ~(pooled & (owner == cycles.owner[cycle]))
    cycle, trade, share = cycle[tested], trade[tested], weight[tested] / (total + C.stray)[cycle[tested]]
    lift = share / usual[tested] ** trades.telling[trade]
    sums = _sums(cycle * width + owner[tested], share, lift, trades.size[trade])
    keys, share, lift, size = (column[sums[1] > 0] for column in sums)
    cycle, owner, traded = keys // width, keys % width, total / (total + C.stray)

    def named(placers: Ints) -> pa.Array:
        return names.names(np.full(len(placers), NOBODY) if pooled else placers)

    for level in LEVELS_OF_PRESSURE:
        counted = (cycles.pressure >= level) & (placer != NOBODY)
        rho = alike(1.5 * level / cycles.pressure) / 2
        columns: dict[str, Any] = {"cycles": np.ones(len(rho)), "withdrawn_size": cycles.size, "trades": seen}
        columns |= {"cycles_with_trade": seen > 0, "weight": rho * traded}
        columns["evidence"] = np.log10(1 - rho * traded)
        placers, *totals = _sums(placer[counted], *(column[counted] for column in columns.values()))
        placed = dict(zip(columns, totals, strict=True))

        hit, own = counted[cycle], rho[cycle]
        columns = {"cycles_with_fill": np.ones(len(own)), "traded_size": size, "share": own * share}
        columns |= {"lift": own * lift, "evidence": np.log10(1 + own * lift / (1 - own * traded[cycle]))}
        pairs, *totals = _sums((placer[cycle] * width + owner)[hit], *(c[hit] for c in columns.values()))
        rank = totals[-1] + placed["evidence"][placers.searchsorted(pairs // width)]
        kept = (pairs // width == pairs % width) & (not pooled)
        kept[np.argsort(-rank, kind="stable")[: C.memory]] = True
        filled = {name: column[kept] for name, column in zip(columns, totals, strict=True)}
        filled |= {"placer": named(pairs[kept] // width), "beneficiary": names.names(pairs[kept] % width)}
        yield level, placed | {"placer": named(placers)}, filled


def pair_rows(pressure: pa.Table, shapes: pa.Table, fills: pa.Table, owners: Mapping[str, str]) -> Pieces:
    """The rows of `placed_pressure` and `pair_fills`. `fills` is as for `trades_of`."""
    traders, elsewhere = TraderNumbers(owners), fills["related"].to_numpy()
    trades = trades_of(fills, traders)
    cycles = cycles_of(pressure, shapes, times_of(fills["time"])[~elsewhere], traders)
    for related in (False, True):
        active = trades.owner[(trades.stream // 2 == related) & (trades.owner != NOBODY)]
        if not (accounts := np.count_nonzero(np.bincount(active))):
            continue
        during = _during(cycles, trades, related)
        for pooled in (False, True):
            for level, placed, filled in _test(cycles, trades, *during, pooled, traders):
                key = {"related": related, "least_pressure": level}
                yield PLACED_PRESSURE, _with(placed, **key, accounts=accounts)
                yield PAIR_FILLS, _with(filled, **key)


def _with(rows: dict[str, Any], **values: Any) -> dict[str, Any]:
    return rows | {name: np.full(len(rows["placer"]), value) for name, value in values.items()}
