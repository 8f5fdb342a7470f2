"""A segment's rows oldest first, and what two segments have in common."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import ADD, FILL, NO_ID, Diffs, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.landing import spool
from spoof_pipeline.landing.resolve import Resolver
from spoof_pipeline.landing.resolve_state import JITTER
from spoof_pipeline.landing.spool import Segment

MAX_SORTED_ROWS = 10_000_000


@dataclass(frozen=True)
class Spooled:
    """A segment, and the file that holds its rows."""

    segment: Segment
    path: Path

    @property
    def label(self) -> str:
        return self.segment.reading["files"][-1]["label"]

    @property
    def as_written(self) -> bool:
        return self.segment.reading["as_written"]

    @property
    def newest_first(self) -> bool:
        return self.segment.falls > 0 and not self.segment.rises

    @property
    def is_sorted_here(self) -> bool:
        """Rows too far out of order to be left so, or with the sequence numbers to put them right."""
        segment = self.segment
        scrambled = segment.deepest_fall > JITTER or segment.falls > segment.rises
        by_sequence = segment.has_sequence and not segment.time_falls
        return segment.falls > 0 and not self.newest_first and (scrambled or by_sequence)

    @property
    def disordered_rows(self) -> int:
        """Those that sorting will hide."""
        return min(self.segment.falls, self.segment.rises) if self.is_sorted_here else 0

    def check(self) -> None:
        if self.is_sorted_here and self.segment.rows > MAX_SORTED_ROWS:
            cause = (
                f"the rows are not in time order, and a day has over {MAX_SORTED_ROWS:,}, too many to sort"
            )
            raise InputError(self.label, cause)

    def rows(self, size_decimals: int) -> Iterator[Diffs]:
        if self.is_sorted_here:
            yield from self._sorted(size_decimals)
        elif self.newest_first:
            backwards = self._backwards(size_decimals)
            yield from _ties_reversed(backwards) if self._ties_run_forward else backwards
        else:
            yield from (diffs for diffs, _ in self._loaded(size_decimals))

    def sequence(self) -> Ints:
        """The sequence numbers of `rows`, in a segment that has them."""
        loaded = [(diffs.time, numbers) for diffs, numbers in self._loaded(self.segment.size_decimals)]
        time, numbers = (np.concatenate(column) for column in zip(*loaded, strict=True))
        return numbers[np.lexsort((numbers, time))] if self.is_sorted_here or self.newest_first else numbers

    def _loaded(self, size_decimals: int, step: int = 1) -> Iterator[tuple[Diffs, Ints | None]]:
        with self.path.open("rb") as file:
            for batches in self.segment.chunks()[::step]:
                yield spool.load(file, batches, size_decimals, self.label)

    def _backwards(self, size_decimals: int) -> Iterator[Diffs]:
        for diffs, _ in self._loaded(size_decimals, -1):
            yield diffs[np.arange(len(diffs))[::-1]]

    def _sorted(self, size_decimals: int) -> Iterator[Diffs]:
        parts, sequences = zip(*self._loaded(size_decimals), strict=True)
        diffs = Diffs.concat(parts)
        del parts
        if self.segment.has_sequence:
            ties = np.concatenate(sequences)
        else:
            backwards = self.segment.falls > self.segment.rises and not self._ties_run_forward
            ties = np.arange(len(diffs)) * (-1 if backwards else 1)
        if self.segment.falls < self.segment.rises:
            _hold_early_removals(diffs)
        order = np.lexsort((ties, diffs.time))
        yield from (diffs[rows] for rows in np.array_split(order, len(self.segment.chunks())))

    @cached_property
    def _ties_run_forward(self) -> bool:
        """Sorting newest first leaves rows of one stamp as they were, and reversing a file does not.

        The reading that removes less of what was never there is the true one. If both are clean, ids tell:
        venues number their orders upward. Failing that, orders at one stamp trade at the best price first.
        """
        if self.segment.has_sequence:
            return False
        sample = next(spool.gathered(self._backwards(self.segment.size_decimals)))
        sample = sample[sample.time.argsort(kind="stable")]
        readings = [sample[np.arange(len(sample))], Diffs.concat(list(_ties_reversed([sample])))]
        return _inconsistencies(readings[1], self.label) < _inconsistencies(readings[0], self.label)


def _hold_early_removals(diffs: Diffs) -> None:
    """A removal listed after its order's add, but stamped long before it, takes its neighbour's stamp."""
    early = np.flatnonzero((np.diff(diffs.time) < -JITTER) & (diffs.change[1:] < 0)) + 1
    adds = np.flatnonzero((diffs.change > 0) & (diffs.order_id != NO_ID))
    adds = adds[np.isin(diffs.order_id[adds], diffs.order_id[early])]
    if len(adds):
        adds = adds[np.lexsort((diffs.time[adds], diffs.order_id[adds]))]
        add = adds[diffs.order_id[adds].searchsorted(diffs.order_id[early]).clip(max=len(adds) - 1)]
        wrong = (diffs.order_id[add] == diffs.order_id[early]) & (
            diffs.time[add] > diffs.time[early] + JITTER
        )
        wrong &= add < early
        diffs.time[early[wrong]] = np.maximum(diffs.time[early[wrong] - 1], diffs.time[add[wrong]])


def _inconsistencies(diffs: Diffs, label: str) -> tuple[int, int, int]:
    booked = diffs[np.flatnonzero((diffs.kind == ADD) & (diffs.order_id > NO_ID))]
    falling_ids = (np.diff(booked.time) == 0) & (np.diff(booked.order_id) < 0)
    fills = diffs[np.flatnonzero(diffs.kind == FILL)]
    inward = np.diff(fills.price) * (1 - 2 * fills.side[1:].astype(np.int64)) > 0
    same_sweep = (np.diff(fills.time) == 0) & (np.diff(fills.side) == 0)
    resolver = Resolver(label)
    resolver.resolve(diffs)
    return resolver.counts.total(), int(falling_ids.sum()), int((inward & same_sweep).sum())


def _ties_reversed(parts: Iterable[Diffs]) -> Iterator[Diffs]:
    def turned(diffs: Diffs) -> Diffs:
        return diffs[np.lexsort((-np.arange(len(diffs)), diffs.time))]

    held = Diffs.concat([])
    for part in parts:
        diffs = Diffs.concat([held, part])
        whole = int(diffs.time.searchsorted(diffs.time[-1]))
        yield turned(diffs[:whole])
        held = diffs[whole:]
    yield turned(held)


def mixed(mark: Ints, *columns: np.ndarray) -> Ints:
    """A hash of each row of the columns."""
    for column in columns:
        mark = (mark ^ mark >> 29) * 0x2545F4914F6CDD1D + column
    return mark


def _marks(part: Spooled, start: int, end: int, size_decimals: int) -> tuple[Ints, Ints, Ints]:
    """Of each row from `start` to `end`: its stamp, a hash, and whether an id makes it unique."""
    found = [np.empty((3, 0), np.int64)]
    for diffs in part.rows(size_decimals):
        diffs = diffs[np.flatnonzero((diffs.time >= start) & (diffs.time <= end))]
        mark = mixed(
            diffs.time,
            diffs.kind,
            diffs.side,
            diffs.price,
            diffs.change,
            diffs.order_id,
            diffs.other_order_id,
        )
        unique = np.where(diffs.kind == FILL, diffs.other_order_id, diffs.order_id) != NO_ID
        found.append(np.array([diffs.time, mark, unique]))
    return tuple(np.concatenate(found, 1))  # type: ignore[return-value]


def shared_rows(earlier: Spooled, later: Spooled) -> int | None:
    """How many of the later segment's first rows the earlier has too. None if they tell different stories."""
    start, end = later.segment.first, min(earlier.segment.last, later.segment.last)
    if start > end:
        return 0
    decimals = max(earlier.segment.size_decimals, later.segment.size_decimals)
    (time, old, _), (new_time, new, unique) = (
        _marks(part, start, end, decimals) for part in (earlier, later)
    )
    if start == end:  # a file was cut among rows of one stamp, and those may well be alike
        counts = range(min(len(old), len(new), 10_000), 0, -1)
        return next((n for n in counts if unique[:n].any() and np.array_equal(old[-n:], new[:n])), 0)
    # Either file may have only some of the rows at the first stamp, and at the last.
    lead = int((time == start).sum()) - int((new_time == start).sum())
    old, time = old[max(lead, 0) :], time[max(lead, 0) :]
    count = min(len(old), len(new))
    rest = np.concatenate([time[count:], new_time[count:]])
    return count if np.array_equal(old[:count], new[:count]) and (rest == end).all() else None


def chained(parts: list[Spooled]) -> list[tuple[Spooled, int]]:
    """Parts that follow each other, each with the count of its first rows that an earlier one has given."""
    found: list[tuple[Spooled, int]] = []
    for part in parts:
        furthest = max((one for one, _ in reversed(found)), key=lambda one: one.segment.last, default=None)
        found.append((part, (furthest and shared_rows(furthest, part)) or 0))
    return found


def rows_of(chain: list[tuple[Spooled, int]], size_decimals: int) -> Iterator[Diffs]:
    for part, skip in chain:
        for diffs in part.rows(size_decimals):
            yield diffs[skip:]
            skip = max(skip - len(diffs), 0)


def merged(streams: list[Iterator[Diffs]]) -> Iterator[Diffs]:
    """Several venues' rows by time, and within a stamp by their place in the file."""
    held = [Diffs.concat([]) for _ in streams]
    unfinished = set(range(len(streams)))
    while unfinished:
        behind = min(unfinished, key=lambda at: held[at].time[-1] if len(held[at]) else -1)
        more = next(streams[behind], None)
        if more is None:
            unfinished.remove(behind)
        else:
            held[behind] = Diffs.concat([held[behind], more])
        known = min((held[at].time[-1] if len(held[at]) else -1 for at in unfinished), default=2**62)
        counts = [int(diffs.time.searchsorted(known)) for diffs in held]
        if any(counts):
            yield interleaved([diffs[:count] for diffs, count in zip(held, counts, strict=True)])
            held = [diffs[count:] for diffs, count in zip(held, counts, strict=True)]


def interleaved(parts: list[Diffs]) -> Diffs:
    """Each part keeps its own order, and one message of a venue stays whole."""
    places = []
    for part in parts:
        opens = np.concatenate([[True], part.settled[:-1]])[: len(part)]
        places.append(np.maximum.accumulate(part.source_row * opens))
    diffs = Diffs.concat(parts)
    return diffs[np.lexsort((np.concatenate(places), diffs.time))]


def on_venue(diffs: Diffs, venue: str) -> Diffs:
    """Ids that stay distinct in a consolidated book, and read as `venue:id`."""

    def distinct(ids: Ints) -> Ints:
        hashed = (ids + (zlib.crc32(venue.encode()) << 30)) * 0x2545F4914F6CDD1D & (2**62 - 1)
        return np.where(ids == NO_ID, NO_ID, NO_ID - 1 - hashed)

    if not venue or ((diffs.order_id == NO_ID).all() and (diffs.other_order_id == NO_ID).all()):
        return diffs
    written = pa.array(diffs.order_id, mask=diffs.order_id == NO_ID).cast(pa.string())
    written = written if diffs.order_label is None else pc.coalesce(diffs.order_label, written)
    return replace(
        diffs,
        order_id=distinct(diffs.order_id),
        other_order_id=distinct(diffs.other_order_id),
        order_label=pc.binary_join_element_wise(venue, written, ":"),
    )
