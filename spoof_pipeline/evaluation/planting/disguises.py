"""Disguises: changes to the form of a campaign's fakes that leave its genuine trades as they are."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from spoof_pipeline import diffs as d
from spoof_pipeline.evaluation.planting.script import FAKE, NEW_AGGRESSOR, Rng, Row, Script, nanos
from spoof_pipeline.evaluation.planting.tape import Moment, Tape, sign

_PARKED = 0.05  # how far beyond the day's range an order is parked, as a share of the price
_STUB_S = 60, 600  # how long the lot that is left of a cut order rests


@dataclass(frozen=True)
class Disguise:
    """The defaults change nothing."""

    scale: float = 1.0  # of every fake's size
    variation: float = (
        0.0  # the standard deviation of the logarithm of a further factor, drawn for each cycle
    )
    pieces: int = 1  # unequal orders that each fake is split into, which come and go one by one
    back: int = 0  # further levels behind the best price
    early_s: float = 0.0  # each order is placed up to this much earlier
    late_s: float = 0.0  # and left for 0.3 to 1 times this much longer
    twin: float = 0.0  # the size of an order on the other side in each cycle, as a share of the fakes
    twin_levels: int = 10  # behind that side's best price, give or take two
    filled_lots: int = 0  # that trade in each cycle
    cut: bool = False  # an order is cut to one lot, and not cancelled
    parked: bool = False  # between cycles the orders rest far away, and are amended in and out


DISGUISES = {
    "one lot trades": Disguise(filled_lots=1),
    "cut to one lot": Disguise(cut=True),
    "parked": Disguise(parked=True),
    "distant twin": Disguise(twin=0.5),
    "left longer": Disguise(late_s=40),
    "split": Disguise(pieces=4),
    "varied sizes": Disguise(variation=0.5),
}


class _Leg(NamedTuple):
    """A fake at one price."""

    order: int
    side: int
    key: int
    size: int
    placed: Moment
    left: Moment


def _legs(rows: list[Row]) -> tuple[list[_Leg], list[Row]]:
    """One cycle's fakes that get no fill, and its other rows."""
    traded = {row.order for row in rows if row.kind == d.FILL}
    legs, rest, placings = [], [], {}
    for row in rows:
        if row.role != FAKE or row.order in traded:
            rest.append(row)
        elif row.kind == d.ADD:
            placings[row.order] = Moment(row.position, row.time)
        else:
            span = placings[row.order], Moment(row.position, row.time)
            legs.append(_Leg(row.order, row.side, sign(row.side) * row.price, -row.change, *span))
    return legs, rest


class _Disguiser:
    def __init__(self, tape: Tape, disguise: Disguise, script: Script, rng: Rng) -> None:
        self.tape, self.disguise, self.rng = tape, disguise, rng
        self.script = replace(script, rows=[])
        traded = tape.diffs.price[tape.trade_rows]
        margin = int(abs(traded.max()) * _PARKED) // tape.tick * tape.tick + tape.tick
        self._far = int(traded.min()) - margin, -int(traded.max()) - margin
        self._parked: tuple[list[Row], list[Row]] = [], []  # by side

    def _stretched(self, leg: _Leg, early: float, late: float) -> _Leg:
        """Placed so many nanoseconds earlier and left so many longer, as far as the market allows."""
        tape, placed = self.tape, self.tape.moment(leg.placed.time - int(early))
        behind = early and tape.keys[placed.position, leg.side, 0] >= leg.key
        if behind and tape.reached(placed.position, leg.placed.position, leg.side, leg.key) is None:
            leg = leg._replace(placed=min(placed, leg.placed))
        wanted = leg.left.time + int(late)
        left = late and tape.pull(leg.left, leg.side, leg.key, wanted, leg.left.time, self.rng)
        return leg._replace(left=left or leg.left)

    def _reshaped(self, legs: list[_Leg], factor: float) -> Iterator[list[_Leg]]:
        """The orders that one fake becomes, each with its legs."""
        tape, rng, disguise = self.tape, self.rng, self.disguise
        lots = tape.lots(legs[0].size * factor, rng)
        count = min(disguise.pieces, lots)
        spread = (legs[-1].left.time - legs[0].placed.time) / 5 * (count > 1)  # of the pieces' times
        for share in 1 + rng.multinomial(lots - count, rng.dirichlet(np.full(count, 3.0))):
            size, back = int(share) * tape.lot, disguise.back * tape.gap
            own = [leg._replace(size=size, key=leg.key - back) for leg in legs]
            own[0] = self._stretched(own[0], (nanos(disguise.early_s) + spread) * rng.random(), 0)
            late = nanos(disguise.late_s) * rng.uniform(0.3, 1) + spread * rng.random()
            yield [*own[:-1], self._stretched(own[-1], 0, late)]

    def _twin(self, side: int, shown: int, placed: Moment, until: Moment) -> None:
        tape = self.tape
        levels = max(self.disguise.twin_levels + int(self.rng.integers(-2, 3)), 1)
        key = tape.key_behind(placed.position, side, levels, self.rng)
        left = key and tape.pull(placed, side, key, until.time, placed.time, self.rng)
        if key and left:
            size = tape.lot * tape.lots(self.disguise.twin * shown, self.rng)
            self.script.remove(self.script.place(placed, side, key, size), left)

    def _place(self, leg: _Leg) -> Row:
        script, waiting = self.script, self._parked[leg.side]
        if not self.disguise.parked:
            return script.place(leg.placed, leg.side, leg.key, leg.size)
        free = next((order for order in waiting if (order.position, order.time) <= leg.placed), None)
        if free:
            waiting.remove(free)
        else:
            opening = min(self.tape.moment(self.tape.periods[0, 0] + d.SECOND), leg.placed)
            free = script.place(opening, leg.side, self._far[leg.side], leg.size)
        script.remove(free, leg.placed)
        return script.amend(free._replace(change=leg.size), leg.placed, leg.key)

    def _leave(self, order: Row, leg: _Leg) -> None:
        tape, script = self.tape, self.script
        wanted = leg.left.time + nanos(self.rng.uniform(*_STUB_S))
        if self.disguise.parked:
            script.remove(order, leg.left)
            self._parked[leg.side].append(script.amend(order, leg.left, self._far[leg.side]))
        elif self.disguise.cut and order.change > tape.lot:
            stub = script.remove(order, leg.left, size=order.change - tape.lot)
            script.remove(
                stub, tape.pull(leg.left, leg.side, leg.key, wanted, leg.left.time, self.rng) or leg.left
            )
        else:
            script.remove(order, leg.left)

    def add_cycle(self, number: int, rows: list[Row]) -> None:
        tape, script, disguise = self.tape, self.script, self.disguise
        legs, rest = _legs(rows)
        first, factor = len(script.rows), disguise.scale * self.rng.lognormal(0, disguise.variation)
        script.rows += rest
        fakes = [
            list(own) for _, own in groupby(sorted(legs, key=lambda leg: leg.order), lambda leg: leg.order)
        ]
        orders = [order for fake in fakes for order in self._reshaped(fake, factor)]
        nearest = max(orders, key=lambda own: own[-1].key, default=None)
        for own in orders:
            order = self._place(own[0])
            for before, leg in pairwise(own):
                script.remove(order, before.left)
                order = script.amend(order, leg.placed, leg.key)
            last, size = own[-1], min(disguise.filled_lots * tape.lot, order.change)
            if size and own is nearest:
                at = min(max(tape.moment((last.placed.time + last.left.time) // 2), last.placed), last.left)
                order = script.remove(order, at, d.FILL, size, NEW_AGGRESSOR)
            if order.change:
                self._leave(order, last)
        if disguise.twin and orders:
            span = min(own[0].placed for own in orders), max(own[-1].left for own in orders)
            self._twin(1 - legs[0].side, sum(own[0].size for own in orders), *span)
        script.rows[first:] = [row._replace(cycle=number) for row in script.rows[first:]]


def disguised(tape: Tape, script: Script, disguise: Disguise, rng: Rng) -> Script:
    """The campaign with its fakes disguised. Those that are partly filled already stay as they are."""
    disguiser = _Disguiser(tape, disguise, script, rng)
    for number, rows in groupby(script.rows, lambda row: row.cycle):
        disguiser.add_cycle(number, list(rows))
    return disguiser.script
