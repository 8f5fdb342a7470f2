"""Which verdict counts for an alert whose episode was reviewed under another id.

Another detector, or other settings, can cut the same trading into other alerts. What stays the same is the
orders, so a verdict follows those. docs/report.md gives the rules.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spoof_pipeline.schemas.reviews import Review, time_of

# Version 0.1 recorded neither the side nor the trader, but its reasons name both in fixed words.
_WITHDRAWN_SIDE = re.compile(r"\d+ times in \S+ s, (buy|sell) orders of about ")
_ACCUSED = re.compile(r"\. Trader (.*) placed \d+% of this volume, and was on the gaining side", re.DOTALL)
_OPPOSITE = {"buy": "sell", "sell": "buy"}


class Orders(NamedTuple):
    """An alert's withdrawn orders."""

    side: np.ndarray
    price: np.ndarray
    size: np.ndarray
    placed: np.ndarray
    cancelled: np.ndarray

    @classmethod
    def of(cls, rows: pa.Table) -> Orders:
        """From rows of `alert_orders`, of any version."""
        if "role" in rows.column_names:
            rows = rows.filter(rows["role"].to_numpy() != "genuine")
        side, price, size = (rows[name].to_numpy() for name in ("side", "price", "size"))
        times = (rows[name].to_numpy().view(np.int64) for name in ("placed_time", "cancelled_time"))
        return cls(side, price.round(9), size, *times)

    def among(self, others: Orders) -> np.ndarray:
        """Which of these are also in `others`: at the same price, and placed or cancelled at the same time.

        Ids would not do, since some feeds have none, nor row numbers, which a corrected feed shifts.
        """

        def keys(orders: Orders, end: str) -> list[tuple[object, ...]]:
            return list(zip(orders.side, orders.price, getattr(orders, end), strict=True))

        found = np.zeros(len(self.size), bool)
        for end in ("placed", "cancelled"):
            known = set(keys(others, end))
            found |= np.fromiter((key in known for key in keys(self, end)), bool, len(found))
        return found

    def mostly(self, chosen: np.ndarray) -> bool:
        return bool(chosen.any() and 2 * self.size[chosen].sum() >= self.size.sum())


class Reviewed(NamedTuple):
    """An alert as it was when it was reviewed."""

    numbers: list[int]  # of its reviews, ascending
    review: Review  # the last of them
    orders: Orders | None  # None if they were not saved


class Standing(NamedTuple):
    """How a raised alert stands with the reviews of its day."""

    verdict: int | None  # the number of the review that counts
    history: list[int]  # the numbers of all reviews that covered any of its orders


class _Overlap(NamedTuple):
    episode: Reviewed
    seen: np.ndarray  # which of the alert's orders the reviewer had before them
    same: bool  # one of the two is mostly made of the other


def _overlap_in_time(orders: Orders, trader: str | None, review: Review) -> tuple[np.ndarray, bool]:
    """Without saved orders: those in the reviewed span, and whether they include its first or last."""
    side, accused = _OPPOSITE.get(review.side or ""), review.trader
    if review.side is None:
        side, accused = (
            found[1] if (found := pattern.search(review.reason)) else None
            for pattern in (_WITHDRAWN_SIDE, _ACCUSED)
        )
    start, end = time_of(review.start_time), time_of(review.end_time)
    seen = (orders.cancelled >= start) & (orders.placed <= end)
    if side is not None:
        seen &= orders.side == side
    if None not in (trader, accused) and trader != accused:
        seen[:] = False
    return seen, bool((seen & ((orders.placed == start) | (orders.cancelled == end))).any())


def _overlap(alert_id: str, orders: Orders, trader: str | None, episode: Reviewed) -> _Overlap:
    if episode.review.alert_id == alert_id:
        return _Overlap(episode, np.ones(len(orders.size), bool), True)
    if episode.orders is None:
        seen, contained = _overlap_in_time(orders, trader, episode.review)
    else:
        seen = orders.among(episode.orders)
        contained = bool(seen.any()) and episode.orders.mostly(episode.orders.among(orders))
    return _Overlap(episode, seen, contained or orders.mostly(seen))


def _verdict(orders: Orders, overlaps: Sequence[_Overlap]) -> int | None:
    """Each order has the verdict of the last review that saw it.

    An escalation of the same episode always counts. Any other verdict must hold for half of the alert's size,
    so that a dismissal never hides much that nobody has seen.
    """
    taken = np.zeros(len(orders.size), bool)
    held: dict[str, np.ndarray] = {}
    deciding: dict[str, int] = {}
    for episode, seen, same in sorted(overlaps, key=lambda overlap: -overlap.episode.numbers[-1]):
        left, state = seen & ~taken, episode.review.state
        taken = taken | seen
        if 2 * orders.size[left].sum() < orders.size[seen].sum():  # a later review has replaced this one
            continue
        if state == "escalated" and same:
            return episode.numbers[-1]
        held[state] = held.get(state, left) | left
        deciding.setdefault(state, episode.numbers[-1])
    return max((deciding[state] for state in held if orders.mostly(held[state])), default=None)


def standings(
    orders: Mapping[str, Orders], traders: Mapping[str, str | None], episodes: Sequence[Reviewed]
) -> dict[str, Standing]:
    """Of one day's alerts, those that share orders with a reviewed episode."""
    found = {}
    for alert_id, own in orders.items():
        overlaps = [_overlap(alert_id, own, traders.get(alert_id), episode) for episode in episodes]
        if overlaps := [overlap for overlap in overlaps if overlap.seen.any()]:
            history = sorted(number for overlap in overlaps for number in overlap.episode.numbers)
            found[alert_id] = Standing(_verdict(own, overlaps), history)
    return found
