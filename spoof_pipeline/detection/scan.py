"""One symbol-day's cycles as they come, and the groups among them that score highest."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from spoof_pipeline.book.traders import NOBODY, TraderNumbers
from spoof_pipeline.detection import boxes
from spoof_pipeline.detection import scan_kernel as k
from spoof_pipeline.detection.boxes import Traits
from spoof_pipeline.detection.constants import EXCESS, SHORTEST_S, SIDEBAND_WEIGHT, SPACING_S
from spoof_pipeline.detection.episodes import PROGRESS, Limits, score_on
from spoof_pipeline.detection.growing import Growing
from spoof_pipeline.detection.own_fills import OwnFills
from spoof_pipeline.detection.usual import HOUR_S, Usual, activity, counted
from spoof_pipeline.diffs import Floats, Ints

_MANY_ENTRIES = 1 << 20  # of cycles in boxes: about a quarter of a second's scan


class Entries(NamedTuple):
    """What some cycles add to `box_counts`."""

    boxes: Ints
    counts: Ints


class Group(NamedTuple):
    peak: Any  # a GROUP
    score: float  # with the lean of its last cycle
    members: Ints  # its cycles' places in the day
    entries: Entries


def terms_of(usual: Usual, in_sample: bool, ignored: Collection[str]) -> k.Terms:
    """For the scan over boxes alone."""
    by_size = "same-size" not in ignored
    return k.Terms(
        usual.seconds, in_sample, SHORTEST_S, SPACING_S, SIDEBAND_WEIGHT, EXCESS, True, by_size, 0.0, 0.0
    )


def _last_alike(keys: np.ndarray, places: Ints, latest: dict[Any, int]) -> Ints:
    """For each place, the one before it with the same key. `latest` has each key's last place so far."""
    series = pd.Series(places)
    before = series.groupby(keys).shift(fill_value=k.NONE).to_numpy(copy=True)
    firsts = np.flatnonzero(before == k.NONE)
    before[firsts] = [latest.get(key, k.NONE) for key in keys[firsts].tolist()]
    latest.update(series.groupby(keys).last().to_dict())
    return before


def weighted_median(values: np.ndarray, weights: np.ndarray) -> Any:
    order = np.argsort(values, kind="stable")
    return values[order][np.cumsum(weights[order]).searchsorted(weights.sum() / 2)]


def is_wall(counts: Any) -> bool:
    """Whether standing cycles make up most of a group's count."""
    return bool(2 * counts[counts > 1].sum() > counts.sum())


def wall_pieces(cycles: np.ndarray) -> np.ndarray:
    """Which cycles of a wall's group stood, or have the order size of those that did."""
    stood, sizes = cycles["counts"] > 1, cycles["order_size"]
    return stood | (sizes == weighted_median(sizes[stood], (cycles["counts"] * sizes)[stood]))


class Scan:
    """A reference day's scan gives its `box_counts` first, and is then told what to `expect`."""

    def __init__(self, usual: Usual, ignored: Collection[str], traders: TraderNumbers) -> None:
        self._usual, self._ignored, self.traders = usual, ignored, traders
        self._cycles, self.own_fills = Growing(k.CYCLE), OwnFills(traders)
        starts, lengths, rooms, cursors = (np.zeros(boxes.COUNT, np.int64) for _ in range(4))
        self._lists = k.Lists(
            starts, lengths, rooms, cursors, np.full(boxes.COUNT, -np.inf), np.zeros(1, np.int64)
        )
        self._pool = np.empty(0, np.int32)
        self._last_of_size: dict[float, int] = {}
        self._last_of_owner: dict[int, int] = {}
        self._tested = np.zeros(k.LEVELS)
        self._alerted, self._group = Growing(k.GROUP), np.zeros(1, k.GROUP)
        self._progress = np.zeros(1, PROGRESS)[0]
        self._progress["first_hot"] = k.NONE
        self.expect(usual.box_counts)

    @property
    def cycles(self) -> np.ndarray:
        return self._cycles.rows

    @property
    def box_counts(self) -> Ints:
        return self._lists.lengths

    @property
    def under_way_since(self) -> int | None:
        """When the episode that has not ended yet reached the threshold."""
        first = self._progress["first_hot"]
        return None if first == k.NONE else int(self.cycles["time"][first])

    def expect(self, counts: Ints) -> None:
        """Take these as the reference period's counts."""
        self._boxes = k.Boxes(
            shape=boxes.SHAPE,
            bits=boxes.BITS,
            any_trades=boxes.ANY_TRADES,
            weights=boxes.WEIGHTS,
            priors=boxes.PRIORS,
            counts=counts.astype(float),
            sidebands=boxes.sideband_counts(counts, self._usual.smallest),
            scratch=np.empty(boxes.COUNT, np.int64),
            twins=np.empty((2, k.MOST_OF_ONE_SIZE), np.int64),
            searches=np.empty(boxes.COUNT, k.SEARCH),
            going=np.empty(boxes.COUNT, np.int64),
        )

    def add(self, traits: Traits, owners: pa.ChunkedArray, lean: Floats | float = 0.0) -> None:
        """The next cycles. `own_fills` must have the fills around them."""
        usual, start = self._usual, len(self._cycles)
        new = self._cycles.room(len(owners))
        new.view(np.uint8).fill(0)
        new["time"], new["clock"], new["lean"] = traits["end_time"], traits["trading_s"], lean
        if "activity" not in self._ignored:
            for weight, total in zip(usual.exposure_weights, activity(traits).T, strict=True):
                new["exposure"] += weight * total
        new["mask"] = boxes.masks(traits, counted(traits, usual.smallest), self._ignored)
        new["counts"], new["lead"] = traits["counts"], traits["lifetime_s"] * (traits["counts"] > 1)
        delay = np.fmin(traits["own_side_delay_s"], traits["other_side_delay_s"])
        new["saw_trade"] = ~np.isnan(delay) | traits["dodged"]
        new["legs"] = traits["orders"] + traits["replacements"]
        new["order_size"], new["size_share"] = traits["order_size"], traits["order_size_share"]
        new["owner"], new["level"] = self.traders.owners_of(owners), k.LEVELS
        new["same_size"] = new["same_owner"] = k.NONE
        if len(boxed := np.flatnonzero(new["mask"])):
            new["same_size"][boxed] = _last_alike(new["order_size"][boxed], start + boxed, self._last_of_size)
        if (new["owner"] != NOBODY).any() and "own-fills" not in self._ignored:
            self._ask_owners(new, traits, start)
        self._cycles.take(len(new))
        self._enter(start)

    def _enter(self, start: int) -> None:
        while (start := k.enter(self.cycles, start, self._boxes, self._lists, self._pool, SPACING_S)) < len(
            self.cycles
        ):
            # numpy asks for huge pages, which numba does not, and the scan reads all over the pool.
            old, self._pool = self._pool, np.empty(2 * len(self._pool) + boxes.COUNT, np.int32)
            self._pool[: len(old)] = old

    def _ask_owners(self, new: np.ndarray, traits: Traits, start: int) -> None:
        """Give the named cycles that are large enough their level of rarity, and their own fills."""
        levels = np.searchsorted(k.LEVELS_PER_HOUR, self._usual.per_hour(traits))
        is_large = traits["size_to_depth"] >= self._usual.smallest
        asked = np.flatnonzero((new["owner"] != NOBODY) & is_large)
        if not len(asked):
            return
        owners, fair = new["owner"][asked], traits["may_accuse"][asked]
        new["level"][asked] = levels[asked]
        new["same_owner"][asked] = _last_alike(owners, start + asked, self._last_of_owner)
        tested = self._tested + np.cumsum(
            (levels[asked, None] <= np.arange(k.LEVELS)) & fair[:, None], axis=0
        )
        self._tested = tested[-1]
        new["tested"][asked] = (tested + 1) / (new["clock"][asked, None] / HOUR_S + 1)
        new["log_ratio"][asked] = np.log10(0.5)  # the others count as cycles without a fill
        asked = asked[fair]
        side, began, ended = (traits[n][asked] for n in ("side", "start_time", "end_time"))
        answers = self.own_fills.answers(side, began, ended, owners[fair])
        new["log_ratio"][asked] = np.log10(answers["ratio"])
        new["filled"][asked], new["chance"][asked] = answers["filled"], answers["chance"]

    def episodes(self, terms: k.Terms, threshold: float, quiet: int, known_to: int) -> Iterator[Group]:
        """The groups of the episodes that have ended, now that every cycle before `known_to` is known."""
        progress = self._progress
        while True:
            self._score_on(terms, threshold, quiet)
            first, stop = progress["first_hot"], progress["next"]
            if first == k.NONE or (stop == len(self.cycles) and known_to <= progress["deadline"]):
                return
            progress["first_hot"] = k.NONE
            yield from self._strongest(terms, first, stop, threshold)

    def peaks(self, terms: k.Terms, count: int) -> list[Group]:
        """The groups that would be the day's first alert, its second, and so on, as the threshold falls."""
        self._restart()
        self._score_all(terms)
        groups = self._strongest(terms, 0, len(self.cycles), np.finfo(float).tiny)
        return [group for _, group in zip(range(count), groups, strict=False)]

    def _take(self, peak: Any, members: Ints) -> Entries:
        self._alerted.extend(np.array([peak]))
        self.cycles["taken"][members] = len(self._alerted)
        before = self.box_counts.copy()
        k.take_out(self.cycles, members, self._boxes, self._lists, self._pool)
        changed = np.flatnonzero(before != self.box_counts)
        return Entries(changed, before[changed] - self.box_counts[changed])

    def _restart(self) -> None:
        """Forget the scores and the groups, and keep the cycles."""
        self._progress["next"] = 0
        if not len(self._alerted):
            return
        cycles, lists = self.cycles, self._lists
        cycles["taken"] = lists.lengths[:] = 0
        lists.last_clock[:] = -np.inf
        self._alerted.drop(len(self._alerted))
        self._enter(0)

    def _score_on(self, terms: k.Terms, threshold: float, quiet: int) -> None:
        limits = Limits(threshold, quiet, self._alerted.rows)
        score_on(
            self.cycles, self._boxes, self._lists, self._pool, terms, limits, self._progress, self._group[0]
        )

    def _score_all(self, terms: k.Terms) -> None:
        """While no group is taken, the scores do not depend on each other. So a busy day uses two threads."""
        if self.box_counts.sum() < _MANY_ENTRIES:
            return self._score_on(terms, np.inf, 0)
        middle, progress = len(self.cycles) // 2, np.array([self._progress])[0]
        own_boxes, own_lists = deepcopy((self._boxes, self._lists))
        limits, group = Limits(np.inf, 0, self._alerted.rows), np.zeros(1, k.GROUP)[0]
        with ThreadPoolExecutor(1) as thread:
            first_half = thread.submit(
                score_on,
                self.cycles[:middle],
                own_boxes,
                own_lists,
                self._pool,
                terms,
                limits,
                progress,
                group,
            )
            self._progress["next"] = middle
            self._score_on(terms, np.inf, 0)
            first_half.result()

    def _strongest(self, terms: k.Terms, first: int, stop: int, threshold: float) -> Iterator[Group]:
        """Take away the best group that ends among these cycles, again and again while it scores enough."""
        cycles, peak = self.cycles[:stop], self._group
        arrays = self._boxes, self._lists, self._pool
        candidates = first + np.flatnonzero(cycles["bound"][first:] >= threshold)
        while True:
            candidates = candidates[cycles["taken"][candidates] == 0]
            ranked = candidates[np.argsort(-cycles["bound"][candidates], kind="stable")]
            if (score := k.strongest(cycles, ranked, *arrays, terms, threshold, peak[0])) < threshold:
                return
            best, members = peak.copy()[0], k.gather(cycles, peak[0], self._boxes, terms)
            if is_wall(cycles["counts"][members]):  # the others stay, as they may be an episode of their own
                members = members[wall_pieces(cycles.take(members))]
            yield Group(best, score, members, self._take(best, members))
