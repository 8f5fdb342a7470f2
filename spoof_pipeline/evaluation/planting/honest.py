"""Honest trading that a careless detector takes for a spoofing campaign, with a spoofer's sizes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spoof_pipeline import diffs as d
from spoof_pipeline.evaluation.planting import genuine, paths
from spoof_pipeline.evaluation.planting.campaigns import SLACK, Calendar, campaign, partly_filled, some_time
from spoof_pipeline.evaluation.planting.casebook import Habit, level
from spoof_pipeline.evaluation.planting.genuine import Trade
from spoof_pipeline.evaluation.planting.paths import FOLLOWS, Intent
from spoof_pipeline.evaluation.planting.script import GENUINE, OTHER, Rng, Script, log_uniform, nanos
from spoof_pipeline.evaluation.planting.tape import Tape

LARGE = 0.5, 2.0  # in D
_SPELL_S = 600, 3000  # how long an algorithm or a market maker is at work
_RUN_AWAY = 2  # occupied levels that have come in ahead of an order that the price has left behind
_PATIENCE = 20  # tries for each order wanted


def shares(tape: Tape, volume: float, rng: Rng) -> int:
    """A volume in D as a size in whole lots."""
    return tape.lot * tape.lots(volume * float(np.mean(tape.depth)), rng)


def _spell(tape: Tape, rng: Rng) -> tuple[int, int]:
    """Its start and end, as trading time elapsed."""
    span = min(nanos(log_uniform(_SPELL_S, rng)), tape.trading_time - 1)
    start = some_time(tape, rng, span)
    return start, start + span


def _rest(script: Script, tape: Tape, intent: Intent, size: int, role: int = GENUINE) -> bool:
    path = paths.path(tape.history, intent)
    script.follow(path, intent.side, size, amends=intent.pause == 0, role=role)
    return len(path) > 0


def _several(tape: Tape, rng: Rng, order: Callable[[Tape, int, int, int, Rng], Script | None]) -> Script:
    """A few large orders on one side in a day, as many as a `lone-order` spoofer's."""
    side, wanted, volume, calendar = (
        level((0, 1), rng),
        level((2, 7), rng),
        Habit.draw(LARGE, rng),
        Calendar(),
    )
    for _ in range(_PATIENCE * wanted):
        if len(calendar) < wanted:
            size = shares(tape, volume.vary(rng), rng)
            calendar.add(order(tape, side, tape.clock(some_time(tape, rng)), size, rng))
    return campaign(calendar.cycles, {"volume": volume.usual})


def _left_behind(tape: Tape, side: int, start: int, size: int, rng: Rng) -> Script | None:
    """An order at the best price, cancelled unfilled once the price has run away from it."""
    script, placed = Script(), tape.moment(start)
    keys = tape.keys[placed.position : tape.moment(start + 600 * d.SECOND).position + 1, side]
    passed = np.flatnonzero(keys[:, _RUN_AWAY - 1] > keys[0, 0])
    if not len(passed):
        return None
    time = int(tape.diffs.time[placed.position + passed[0] - 1])
    pulled = tape.pull(placed, side, int(keys[0, 0]), time + nanos(log_uniform((0.2, 10), rng)), time, rng)
    if pulled is None or not tape.is_trading(placed.time, pulled.time):
        return None
    script.remove(script.place(placed, side, int(keys[0, 0]), size, GENUINE), pulled)
    return script


def fill_and_cancel(script: Script, tape: Tape, side: int, trade: Trade, size: int, rng: Rng) -> int:
    """An order that the trade fills by 10% to 60%, and that is then cancelled. Return the fill, or 0."""
    size, at = max(size, 2 * tape.lot), trade.at
    order = genuine.rest_until(
        script, tape, side, at.time - nanos(log_uniform((1, 30), rng)), trade, size, rng
    )
    if order is None:
        return 0
    key, wanted = int(tape.keys[at.position, side, 0]), at.time + nanos(log_uniform((0.3, 9), rng))
    pulled = tape.pull(at, side, key, wanted, at.time, rng, queued=False)
    if pulled is None or not tape.is_trading(script.start, pulled.time):
        return 0
    part = min(tape.lot * tape.lots(size * rng.uniform(0.1, 0.6), rng), size - tape.lot)
    script.remove(script.remove(order, at, d.FILL, part, trade.aggressor), pulled)
    return part


def _part_filled(tape: Tape, side: int, start: int, size: int, rng: Rng) -> Script | None:
    for trade in genuine.trades_near(tape, side, start, SLACK, rng):
        if fill_and_cancel(script := Script(), tape, side, trade, size, rng):
            return script
    return None


def pegged_algorithm(tape: Tape, rng: Rng) -> Script:
    """Equal child orders, one after another, that follow one side's best price and now and then trade."""
    (now, end), side, size = (
        _spell(tape, rng),
        level((0, 1), rng),
        shares(tape, log_uniform((0.1, 1), rng), rng),
    )
    life, reaction, chance = (
        Habit.draw((5, 60), rng),
        nanos(log_uniform((0.05, 1.5), rng)),
        rng.uniform(0.1, 0.4),
    )
    amends, children = bool(rng.integers(2)), []
    while now < end:
        child, start, span = Script(), tape.clock(now), nanos(life.vary(rng))
        now += span + nanos(rng.uniform(0.01, 2))
        if not tape.is_trading(start, start + span):
            continue
        if rng.random() < chance:  # it waits at the best price for a trade
            for trade in genuine.trades_near(tape, side, start + span // 2, span // 3, rng):
                if order := genuine.rest_until(child := Script(), tape, side, start, trade, size, rng):
                    child.remove(order, trade.at, d.FILL, aggressor=trade.aggressor)
                    children.append(child)
                    break
        elif _rest(child, tape, Intent(side, start, start + span, level((0, 1), rng), 0.0, FOLLOWS, reaction,
                                       0 if amends else tape.resolution), size):  # fmt: skip
            children.append(child)
    return campaign(children, {"order_size": size})


def leaning_maker(tape: Tape, rng: Rng) -> Script:
    """A market maker who shows more on the side that sheds inventory, and pulls that quote after a fill."""
    (now, end), volume, life = _spell(tape, rng), log_uniform((0.2, 1), rng), Habit.draw((3, 30), rng)
    delay, chance, inventory, rounds = Habit.draw((0.01, 1), rng), rng.uniform(0.2, 0.6), 0.0, []
    while now < end:
        start, span = tape.clock(now), nanos(life.vary(rng))
        lean = 0.6 * np.tanh(inventory / 2)  # at most four to one
        sizes = [shares(tape, volume * (1 + way * lean), rng) for way in (-1, 1)]
        hit, filled = level((0, 1), rng), rng.random() < chance
        for trade in genuine.trades_near(tape, hit, start + span, span // 2, rng):
            quotes, until = Script(), trade.at.time + nanos(delay.vary(rng))
            if not tape.is_trading(start, until):
                break
            if not filled:
                _rest(quotes, tape, Intent(hit, start, until, 0, moves=paths.DODGES), sizes[hit])
            elif order := genuine.rest_until(quotes, tape, hit, start, trade, sizes[hit], rng):
                quotes.remove(order, trade.at, d.FILL, aggressor=trade.aggressor)
                inventory += (1 - 2 * hit) * 2 * sizes[hit] / sum(sizes)
            else:
                continue
            _rest(quotes, tape, Intent(1 - hit, start, until, 0, moves=paths.DODGES), sizes[1 - hit])
            rounds.append(quotes)
            span = until - start
            break
        now += span + nanos(rng.uniform(0.01, 0.5))
    return campaign(rounds, {"volume": volume})


def requoting_maker(tape: Tape, rng: Rng) -> Script:
    """Quotes on both sides that follow the price all day, each on its own clock, and never trade."""
    volume, ahead, script = log_uniform((0.3, 1.5), rng), level((1, 4), rng), Script()
    reaction, pause = nanos(log_uniform((0.05, 1.5), rng)), level((0, 1), rng) * nanos(rng.uniform(0, 0.05))
    for side in (d.BID, d.ASK):
        size = shares(tape, volume * rng.uniform(0.7, 1.3), rng)
        for opens, closes in tape.periods.tolist():
            start, end = opens + (closes - opens) // 100, closes - (closes - opens) // 100
            _rest(script, tape, Intent(side, start, end, ahead, rng.random(), FOLLOWS, reaction, pause), size)
    return campaign([script], {"volume": volume})


def shared_broker(tape: Tape, rng: Rng) -> Script:
    """One id: for a spell, some clients' large orders rest on one side while others trade on the other."""
    (first, last), side, orders = _spell(tape, rng), level((0, 1), rng), []
    for elapsed in rng.uniform(first, last, level((8, 25), rng)):
        order, start, life = Script(), tape.clock(elapsed), nanos(log_uniform((10, 300), rng))
        intent = Intent(side, start, start + life, level((0, 4), rng), rng.random(), queued=False)
        size = shares(tape, log_uniform((0.1, 1.5), rng), rng)
        if tape.is_trading(start, start + life) and partly_filled(
            order, tape, intent, size, True, lambda _: tape.usual_size(rng), GENUINE
        ):
            orders.append(order)
    trades = tape.trades(tape.clock(first), tape.clock(last))
    for trade in rng.permutation(trades)[: min(level((30, 150), rng), len(trades) // 2)]:
        hit, client, real = int(tape.trade_sides[trade]), Script(), genuine.real_trade(tape, trade)
        since = real.at.time - nanos(log_uniform((1, 30), rng))
        if hit == side:
            genuine.take(client, tape, hit, since, real, rng)
        elif not genuine.fill_resting(client, tape, hit, since, real, rng):
            continue
        orders.append(client)
    return campaign(orders, {})


def _either_or(tape: Tape, side: int, start: int, size: int, rng: Rng) -> Script | None:
    """A bid and an offer of like size. When one is filled, the other is cancelled."""
    for trade in genuine.trades_near(tape, 1 - side, start, SLACK, rng):
        script, since = Script(), trade.at.time - nanos(log_uniform((1, 30), rng))
        until, filled = (
            trade.at.time + nanos(log_uniform((0.01, 1), rng)),
            tape.lots(size * rng.uniform(0.7, 1.3), rng),
        )
        order = genuine.rest_until(script, tape, 1 - side, since, trade, filled * tape.lot, rng)
        intent = Intent(side, since, until, level((0, 2), rng), moves=paths.DODGES)
        if order and tape.is_trading(since, until) and _rest(script, tape, intent, size):
            script.remove(order, trade.at, d.FILL, aggressor=trade.aggressor)
            return script
    return None


def _second_thoughts(tape: Tape, side: int, start: int, size: int, rng: Rng) -> Script | None:
    """An order that is cancelled. Seconds later its owner takes the other view, with a market order."""
    for trade in genuine.trades_near(tape, side, start, SLACK, rng):
        script, until = Script(), trade.at.time - nanos(log_uniform((0.5, 10), rng))
        since = until - nanos(log_uniform((2, 60), rng))
        intent = Intent(side, since, until, level((0, 2), rng), moves=paths.DODGES)
        rested = tape.is_trading(since, trade.at.time) and _rest(script, tape, intent, size)
        if rested and genuine.take(script, tape, side, until, trade, rng):
            return script
    return None


def small_peg(tape: Tape, rng: Rng) -> Script:
    """A few small orders that follow one side's best price all day, and never trade."""
    side, size, script = level((0, 1), rng), shares(tape, log_uniform((0.01, 0.04), rng), rng), Script()
    reaction, orders = nanos(log_uniform((0.05, 1.5), rng)), level((1, 3), rng)
    for ahead in range(min(orders, max(round(np.mean(tape.depth) / 10 / size), 1))):
        for opens, closes in tape.periods.tolist():
            start, end = opens + (closes - opens) // 100, closes - (closes - opens) // 100
            _rest(script, tape, Intent(side, start, end, ahead + 1, rng.random(), FOLLOWS, reaction), size)
    return campaign([script], {"order_size": size})


def _crowd(tape: Tape, rng: Rng, peak: int, bids: float) -> Script:
    """Many traders' large orders, placed in the minutes before `peak` and cancelled around it."""
    script, period = Script(), tape.periods[max(int(tape.periods[:, 0].searchsorted(peak)) - 1, 0)]
    for _ in range(level((20, 60), rng)):
        start = max(peak - nanos(rng.exponential(120)), int(period[0]) + d.SECOND)
        end = min(
            start + nanos(log_uniform((5, 300), rng)), peak + nanos(rng.exponential(20)), int(period[1]) - 1
        )
        intent = Intent(int(rng.random() >= bids), start, end, level((0, 4), rng), rng.random())
        _rest(script, tape, intent, shares(tape, 0.15 * rng.lognormal(0, 1), rng), OTHER)
    return campaign([script], {})


def close(tape: Tape, rng: Rng) -> Script:
    """Orders on both sides that are given up as trading ends."""
    return _crowd(tape, rng, int(tape.periods[-1, 1]) - 20 * d.SECOND, rng.uniform(0.3, 0.7))


def price_limit(tape: Tape, rng: Rng) -> Script:
    """Buyers who crowd in as the price nears the day's high, as before a limit, and leave. Or sellers."""
    side = level((0, 1), rng)
    peak = tape.trade_times[np.argmax(tape.keys[tape.trade_rows, side, 0])]
    return _crowd(tape, rng, int(peak), 0.9 if side == d.BID else 0.1)


HONEST: dict[str, Callable[[Tape, Rng], Script]] = {
    "price-runs-away": lambda tape, rng: _several(tape, rng, _left_behind),
    "partial-fill": lambda tape, rng: _several(tape, rng, _part_filled),
    "pegged-algorithm": pegged_algorithm,
    "leaning-maker": leaning_maker,
    "requoting-maker": requoting_maker,
    "shared-broker": shared_broker,
    "cancels-on-fill": lambda tape, rng: _several(tape, rng, _either_or),
    "changes-mind": lambda tape, rng: _several(tape, rng, _second_thoughts),
    "small-peg": small_peg,
    "close": close,
    "price-limit": price_limit,
}
