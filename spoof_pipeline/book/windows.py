"""The book's mean volume per level just before and just after each market order.

A stored day takes all its windows from one replay (`day_windows`). A live feed gets each as it closes
(`WindowStream`). Both plan and integrate with the same code, and give the same numbers.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book.depth import DepthIntegrator, Grid, mean_between, mean_depths
from spoof_pipeline.book.ladder import NEVER
from spoof_pipeline.book.replay import BUY, FOREVER, SELL, Replayed
from spoof_pipeline.compiled import record
from spoof_pipeline.diffs import Diffs, Floats, Ints

_PLAN = record("seq time side period", "size volume")
ORDER_COLUMNS = ("seq", "time", "side", "size")  # what `day_windows` reads of `market_orders`


@dataclass(frozen=True)
class Windows:
    """Market orders, in order, whose two windows lie inside one trading period."""

    seq: Ints
    time: Ints
    side: Ints  # `replay.BUY` or `SELL`
    period: Ints  # the start of its trading period
    size: Floats
    volume: Floats  # of its side's market orders in the window before, itself included
    before: Floats  # [order, (bid, ask), level], over [t - f, t)
    after: Floats  # likewise, over [t, t + after)

    def __len__(self) -> int:
        return len(self.seq)

    def __getitem__(self, rows: Any) -> Windows:
        return Windows(*(getattr(self, column.name)[rows] for column in fields(self)))


def _windows(plan: np.ndarray, before: Floats, after: Floats) -> Windows:
    return Windows(**{name: plan[name].copy() for name in _PLAN.names or ()}, before=before, after=after)


class _Planner:
    """Gives each market order its side's recent volume."""

    def __init__(self, frequency: int) -> None:
        self._frequency = frequency
        # For each side: the times of recent orders, and the day's volume before each and after the last.
        self._recent = {side: (np.empty(0, np.int64), np.zeros(1)) for side in (BUY, SELL)}

    def plan(self, orders: Any) -> np.ndarray:
        plan = np.zeros(len(orders["seq"]), _PLAN)
        for name in ORDER_COLUMNS:
            plan[name] = orders[name]
        for side, (times, sums) in self._recent.items():
            own = np.flatnonzero(plan["side"] == side)
            if not len(own):
                continue
            times = np.concatenate([times, plan["time"][own]])
            sums = np.concatenate([sums[:-1], np.cumsum(np.concatenate([sums[-1:], plan["size"][own]]))])
            first = times.searchsorted(plan["time"][own] - self._frequency)
            plan["volume"][own] = np.maximum(sums[-len(own) :] - sums[first], plan["size"][own])
            self._recent[side] = times[first[-1] :], sums[first[-1] :]
        return plan


def inside(times: Ints, periods: Ints, before: int = 0, after: int = 0) -> np.ndarray:
    """Which times lie in a period, with that much room before and after them."""
    if not len(periods):
        return np.zeros(len(times), bool)
    starts, ends = periods[np.maximum(periods[:, 0].searchsorted(times, "right") - 1, 0)].T
    return (starts <= times - before) & (times + after <= ends)


def _in_periods(plan: np.ndarray, periods: Ints, before: int, after: int) -> np.ndarray:
    """The orders that have both windows inside a period, with its start filled in."""
    plan = plan[inside(plan["time"], periods, before, after)]
    plan["period"] = periods[periods[:, 0].searchsorted(plan["time"], "right") - 1, 0]
    return plan


def period_bounds(periods: pa.Table) -> Ints:
    """`trading_periods` as `[period, (start, end)]`."""
    return np.column_stack([periods[name].to_numpy().view(np.int64) for name in ("start_time", "end_time")])


def day_windows(
    chunks: Iterable[Diffs],
    market_orders: pa.Table,
    periods: Ints,
    grid: Grid,
    after: int,
    size_decimals: int,
    sample_starts: Ints | None = None,
) -> tuple[Windows, Floats]:
    """A stored day's windows and, from the same replay, mean volumes over `[start, start + f)` of samples."""
    orders = {name: market_orders[name].to_numpy() for name in ("seq", "size")}
    orders["time"] = market_orders["time"].to_numpy().view(np.int64)
    orders["side"] = np.where(pc.equal(market_orders["side"], "buy").to_numpy(), BUY, SELL)
    plan = _Planner(grid.frequency).plan(orders)
    plan = _in_periods(plan, periods, grid.frequency, after)
    time, count = plan["time"], len(plan)
    samples = np.empty(0, np.int64) if sample_starts is None else sample_starts
    means = mean_depths(
        chunks,
        grid,
        size_decimals,
        np.concatenate([time - grid.frequency, time, samples]),
        np.concatenate([time, time + after, samples + grid.frequency]),
    )
    return _windows(plan, means[:count], means[count : 2 * count]), means[2 * count :]


class WindowStream:
    """Each market order's windows, as soon as the feed has passed their end."""

    def __init__(self, grid: Grid, after: int, size_decimals: int) -> None:
        self._offsets = (-grid.frequency, 0, after)
        # One replay for each edge of the windows, each as far behind the feed as it must stay.
        self._edges = [DepthIntegrator(grid, size_decimals) for _ in self._offsets]
        self._planner = _Planner(grid.frequency)
        self._waiting = np.empty(0, _PLAN)
        self._periods = np.empty((0, 2), np.int64)
        self.known_to = NEVER  # every order before this time has been given, or has no window

    def feed(self, replayed: Replayed) -> Windows:
        before, after = -self._offsets[0], self._offsets[2]
        if len(replayed.orders):
            self._waiting = np.concatenate([self._waiting, self._planner.plan(replayed.orders)])
        if replayed.now != NEVER:
            last = replayed.now == FOREVER
            self.known_to = FOREVER if last else min(replayed.orders_known_to, replayed.now - after + 1)
        due = int(self._waiting["time"].searchsorted(self.known_to))
        plan, self._waiting = self._waiting[:due], self._waiting[due:]
        plan = _in_periods(plan, np.concatenate([self._periods, replayed.periods]), before, after)
        self._periods = np.concatenate([self._periods, replayed.ended_periods])
        self._periods = self._periods[self._periods[:, 1] >= self.known_to]

        moments, integrals = [plan["time"] + offset for offset in self._offsets], []
        for edge, offset, times in zip(self._edges, self._offsets, moments, strict=True):
            edge.push(replayed.diffs)
            until = self.known_to if self.known_to in (NEVER, FOREVER) else self.known_to - 1 + offset
            integrals.append(edge.advance(times, until))
        later = mean_between(integrals[1], integrals[2], moments[1], moments[2])
        return _windows(plan, mean_between(integrals[0], integrals[1], moments[0], moments[1]), later)
