"""The kinds that withdraw nothing large near the best price in continuous trading."""

from __future__ import annotations

import numpy as np

from spoof_pipeline import diffs as d
from spoof_pipeline.evaluation.planting.campaigns import Calendar, campaign, some_time, trade_through
from spoof_pipeline.evaluation.planting.casebook import KINDS, level
from spoof_pipeline.evaluation.planting.paths import EMPTY
from spoof_pipeline.evaluation.planting.script import (
    GENUINE,
    OTHER,
    OWN_AGGRESSOR,
    Rng,
    Script,
    log_uniform,
    nanos,
)
from spoof_pipeline.evaluation.planting.spoofer import Spoofer
from spoof_pipeline.evaluation.planting.tape import Moment, Tape, sign

_FAR = 0.2, 0.26  # of the price
_FAR_SHARE = 0.3, 0.9  # of the side's whole volume, itself included
_MINUTES_S = 60, 600
_CALL = 600 * d.SECOND  # the part of an opening auction that is planted in
_THROUGH = 0.002, 0.02  # how far a fake in the auction is priced through the opening price, as a share of it
_SETTER_LIFE_S = 5, 60
_TRIES = 300


def far(tape: Tape, rng: Rng) -> Script:
    """Orders far from the price that make up much of their side's volume, while their owner trades."""
    spoofer, calendar, side = Spoofer(tape, KINDS["slow-stack"], rng), Calendar(), level((0, 1), rng)
    wanted, share, diffs = level((1, 3), rng), rng.uniform(*_FAR_SHARE), tape.diffs
    for _ in range(10 * wanted):
        life = nanos(log_uniform(_MINUTES_S, rng))
        cycle, start = Script(), tape.clock(some_time(tape, rng, life))
        if len(calendar) == wanted or not tape.is_trading(start, start + life):
            continue
        first, orders = tape.moment(start), level((1, 5), rng)
        best = int(tape.keys[first.position, side, 0])
        whole = diffs.change[: first.position][diffs.side[: first.position] == side].sum()
        for _ in range(orders):
            placed = tape.moment(start + life * rng.uniform(0, 0.2))
            key = best - tape.tick * max(round(abs(best) * rng.uniform(*_FAR) / tape.tick), 1)
            lots = tape.lots(share / (1 - share) * whole / orders * rng.uniform(0.7, 1.3), rng)
            if pulled := tape.pull(placed, side, key, start + life * rng.uniform(0.9, 1), placed.time, rng):
                cycle.remove(cycle.place(placed, side, key, lots * tape.lot), pulled)
        if cycle.rows:
            trade_through(cycle, spoofer, side, cycle.start, cycle.end, life / d.SECOND / level((2, 8), rng))
            calendar.add(cycle)
    return campaign(calendar.cycles, {"share": share})


def pre_open(tape: Tape, rng: Rng) -> Script:
    """Orders that move the opening auction's indicative price and leave. Their owner trades in the auction.

    A day without an opening auction is given one, which ends a second before its first row.
    """
    diffs, side, script = tape.diffs, level((0, 1), rng), Script()
    first = int(np.argmax((diffs.kind == d.FILL) | (diffs.kind == d.AUCTION)))
    price, uncross = int(diffs.price[first]), Moment(first, int(diffs.time[first]))
    real = tape.keys[first, :, 0].sum() >= 0 and uncross.time - diffs.time[0] > _CALL // 2
    if real:  # its rows may bear the orders' own prices, so the opening price is read from the book
        price = sign(side) * int(tape.keys[tape.trade_rows[0], side, 0])
    else:
        uncross = Moment(0, int(diffs.time[0]) - d.SECOND // tape.resolution * tape.resolution)
    opens = max(uncross.time - _CALL, int(diffs.time[0])) if real else uncross.time - _CALL

    def at(share: float) -> Moment:
        time = opens + int(share * (uncross.time - opens)) // tape.resolution * tape.resolution
        return tape.moment(time) if real else Moment(0, time)

    matched, auction = tape.depth[side], Script()
    if real:
        matched = max(matched, diffs.size[first:][diffs.time[first:] == uncross.time].sum() / 2)
    for pair in range(1 if real else 12):  # orders that trade in the auction; one of them is the spoofer's
        size = tape.usual_size(rng)
        for which in (side, 1 - side):
            role = GENUINE if which != side and not pair else OTHER
            order = auction.place(at(rng.uniform(0, 0.9)), which, sign(which) * price, size, role)
            auction.remove(order, uncross, int(diffs.kind[first]) if real else d.FILL)
    volume, cycles = log_uniform((0.5, 2), rng), level((1, 3), rng)
    for number in range(cycles):
        cycle, orders = Script(), level((1, 3), rng)
        for _ in range(orders):
            key = sign(side) * price + tape.tick * max(
                round(abs(price) * log_uniform(_THROUGH, rng) / tape.tick), 1
            )
            size = tape.lot * tape.lots(volume * matched / orders * rng.uniform(0.7, 1.3), rng)
            order = cycle.place(at((number + rng.uniform(0, 0.3)) / cycles), side, key, size)
            cycle.remove(order, at((number + rng.uniform(0.7, 0.98)) / cycles))
        if number == cycles - 1:
            cycle.include(auction)
        script.extend(cycle)
    script.habits = {"volume": volume, "cycles": cycles, "auction": "real" if real else "planted"}
    return script


def price_setter(tape: Tape, rng: Rng) -> Script:
    """One lot that improves the best price. Someone joins it, and its owner cancels and trades with them.

    It needs a spread of two ticks or more, and a pause in trading. It lives as long as the longest one found.
    """
    side, life = level((0, 1), rng), nanos(log_uniform(_SETTER_LIFE_S, rng))
    best = tape.keys[1:-1, :, 0]
    wide = np.flatnonzero((best > EMPTY).all(axis=1) & (best.sum(axis=1) + tape.tick < 0))
    found: list[tuple[int, Moment, Moment, int]] = []
    lasts = np.minimum(np.diff(tape.diffs.time)[wide], life) + 1
    for row in np.unique(rng.choice(wide, _TRIES, p=lasts / lasts.sum())) if len(wide) else ():
        placed = tape.moment(int(tape.diffs.time[row]) + nanos(rng.uniform(0, 0.01)))
        key = int(tape.keys[placed.position, side, 0]) + tape.tick
        pulled = tape.pull(placed, side, key, placed.time + life, placed.time + d.SECOND // 2, rng)
        if (
            pulled
            and tape.is_trading(placed.time, pulled.time)
            and tape.keys[pulled.position, side, 0] <= key
        ):
            found.append((pulled.time - placed.time, placed, pulled, key))
    if not found:
        return Script()
    lived, placed, pulled, key = max(found, key=lambda one: (one[0] // d.SECOND, rng.random()))
    cycle = Script()
    cycle.remove(cycle.place(placed, side, key, tape.lot), pulled)
    joined = tape.moment(placed.time + int(lived * rng.uniform(0.1, 0.8)))
    follower = cycle.place(joined, side, key, tape.lot * tape.lots(tape.depth[side] / 5, rng), OTHER)
    cycle.remove(follower, pulled, d.FILL, aggressor=OWN_AGGRESSOR)
    return campaign([cycle], {"life_s": lived / d.SECOND})


UNUSUAL = {"far": far, "pre-open": pre_open, "price-setter": price_setter}
