"""The score that keeps to the budget of false alerts, from running the detector on the reference period."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import digamma

from spoof_pipeline.book.traders import TraderNumbers
from spoof_pipeline.detection import boxes
from spoof_pipeline.detection.constants import MOST_OUTLIERS, SCAN_TAIL, TRADER_TAIL
from spoof_pipeline.detection.scan import Group, Scan, terms_of
from spoof_pipeline.detection.scan_kernel import Terms
from spoof_pipeline.detection.usual import HOUR_S, Usual, count_tails, fit_exposure, smallest_size, traits_of
from spoof_pipeline.diffs import Floats
from spoof_pipeline.schemas.method import OK
from spoof_pipeline.settings.detection import AlertSettings

_LIFT = 10.0  # the scan keeps only positive scores, and a trader's evidence is negative below one an hour


class Observed(NamedTuple):
    """What the detector needs of one day of a reference period."""

    seconds: float  # of trading
    depths: Floats  # [market order, side]
    shapes: pa.Table  # of `cycle_shapes`
    fills: pa.Table | None  # where traders are named


def _ranks(hours: float) -> np.ndarray:
    """The peaks that place the tail: those below the two highest, which vary most."""
    return np.arange(3, MOST_OUTLIERS + 3 + int(hours))


class Reference:
    """What is usual in a reference period, and the highest scores that its own days then have."""

    def __init__(self, days: Iterable[Observed], settings: AlertSettings, owners: Mapping[str, str]) -> None:
        waiting, ignored = deque(days), settings.ignore
        lengths, named = [day.seconds for day in waiting], [day.fills is not None for day in waiting]
        depths = np.median(np.concatenate([day.depths for day in waiting]), axis=0)
        depths = np.maximum(depths, np.finfo(np.float32).tiny)
        traits = deque(traits_of(day.shapes, depths, ignored) for day in waiting)
        smallest = smallest_size(traits, settings.smallest_size)
        nothing = np.zeros(boxes.COUNT, np.int64)
        usual = Usual(
            depths, sum(lengths), smallest, fit_exposure(traits, smallest), count_tails(traits), nothing
        )
        scans = [Scan(usual, ignored, TraderNumbers(owners)) for _ in waiting]
        for scan in scans:
            day = waiting.popleft()  # so that its rows are freed once the scan has them
            if day.fills is not None:
                scan.own_fills.add(day.fills)
            scan.add(traits.popleft(), day.shapes["trader"])
        self._usual = replace(usual, box_counts=sum((scan.box_counts for scan in scans), nothing))

        self.hours = usual.seconds / HOUR_S
        self._groups: list[Group] = []
        self.trader_peaks: list[float] = []
        terms = terms_of(usual, True, ignored)
        by_trader = terms._replace(by_box=False, trader_offset=_LIFT, trader_slope=1.0)
        for scan, seconds, has_names in zip(scans, lengths, named, strict=True):
            hours = seconds / HOUR_S
            wanted = MOST_OUTLIERS + _ranks(hours)[-1] + int(settings.budget * hours)
            scan.expect(self._usual.box_counts)
            self._groups += scan.peaks(terms, wanted)
            if has_names:
                self.trader_peaks += [group.score - _LIFT for group in scan.peaks(by_trader, wanted)]
        self.peaks = [group.score for group in self._groups]

    def usual(self, spoofed_from: float) -> Usual:
        """Groups with such a score are taken for spoofing, and do not count as usual."""
        counts = self._usual.box_counts.copy()
        for group in self._groups:
            if group.score >= spoofed_from:
                counts[group.entries.boxes] -= group.entries.counts
        return replace(self._usual, box_counts=counts)


def tail_location(peaks: Sequence[float], hours: float, scale: float, outliers: int = 0) -> float:
    """The score that is reached once an hour, if the peaks have an exponential tail.

    The j-th highest then lies at location - scale x (digamma(j) - log(hours)) on average. The median of what
    several ranks imply is taken, once the `outliers` highest are dropped. Among those ranks the scale is the
    mean of the one given and the one that they show.
    """
    ranks, ordered = _ranks(hours), np.sort(peaks)[::-1][outliers:]
    if len(ordered) < ranks[-1]:
        return -np.inf
    scores, steps = ordered[ranks - 1], digamma(ranks) - math.log(hours)
    shown = (np.median(scores) - scores[-1]) / (steps[-1] - np.median(steps))
    return float(np.median(scores + (scale + shown) / 2 * steps))


def threshold_for(peaks: Sequence[float], hours: float, budget: float, prior: tuple[float, float]) -> float:
    """The score that chance reaches `budget` times an hour.

    Peaks above the threshold beyond those that the budget allows may be spoofing, and up to MOST_OUTLIERS are
    dropped. The location is averaged with the prior one as if that stood for an hour, and is never below it.
    """
    (usual, scale), allowed = prior, math.ceil(budget * hours)
    ordered, outliers = np.sort(peaks)[::-1], MOST_OUTLIERS
    while True:
        location = max(tail_location(peaks, hours, scale, outliers), usual)
        threshold = (hours * location + usual) / (hours + 1) - scale * math.log(budget)
        excess = max(int(np.sum(ordered >= threshold)) - allowed, 0)
        if excess >= outliers:
            break
        outliers = excess
    return float(max(threshold, *ordered[MOST_OUTLIERS + allowed :][:1], -np.inf))


def threshold_row(
    days: Iterable[Observed], settings: AlertSettings, owners: Mapping[str, str], named: bool
) -> dict[str, Any]:
    """The fitted columns of `alert_thresholds`. With `named` traders, their test gets half the budget."""
    reference, budget = Reference(days, settings, owners), settings.budget
    threshold = threshold_for(reference.peaks, reference.hours, budget / (2 if named else 1), SCAN_TAIL)
    threshold = max(threshold, SCAN_TAIL[1])
    return reference.usual(2 * max(threshold, SCAN_TAIL[0])).to_row() | {
        "status": OK,
        "threshold": threshold,
        "trader_threshold": threshold_for(reference.trader_peaks, reference.hours, budget / 2, TRADER_TAIL),
        "tail_scale": SCAN_TAIL[1],
        "false_alerts_per_hour": settings.budget,
    }


@dataclass(frozen=True)
class Thresholds:
    usual: Usual
    threshold: float
    trader_threshold: float
    scale: float
    false_alerts_per_hour: float

    @classmethod
    def from_row(cls, row: Mapping[str, Any]) -> Thresholds | None:
        """From a row of `alert_thresholds`. None unless its status is ok."""
        if row["status"] != OK:
            return None
        names = "threshold", "trader_threshold", "tail_scale", "false_alerts_per_hour"
        return cls(Usual.from_row(row), *(row[name] for name in names))

    def terms(self, in_sample: bool, settings: AlertSettings) -> Terms:
        """A trader's evidence is put on the scan's scale, at the score that chance reaches as often."""
        slope = self.scale / TRADER_TAIL[1]
        offset = self.threshold - slope * self.trader_threshold
        return terms_of(self.usual, in_sample, settings.ignore)._replace(
            trader_offset=offset, trader_slope=slope
        )

    def p_value(self, score: Any, seconds: float) -> Any:
        """The chance that so many seconds of ordinary trading hold a group with this score."""
        per_hour = self.false_alerts_per_hour * np.exp((self.threshold - score) / self.scale)
        return np.where(score > 0, -np.expm1(-per_hour * seconds / HOUR_S), 1.0)
