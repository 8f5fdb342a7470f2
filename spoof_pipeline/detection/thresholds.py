"""The score that keeps to the budget of false alerts, and p-values.

The scores of chance alerts have an exponential tail, fitted to untouched days. A symbol whose reference
period has more high scores than that tail gives gets a higher threshold, and none gets a lower one.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.pressure import PressureMeter, Scale, depth_weights
from spoof_pipeline.detection.scan import Scan
from spoof_pipeline.detection.usual import HOUR_S, Usual
from spoof_pipeline.diffs import Floats
from spoof_pipeline.schemas.method import OK
from spoof_pipeline.schemas.pressure import SCORES
from spoof_pipeline.settings import Settings

SCALE_COLUMNS = ("bid_depth", "ask_depth", "level_gap")  # what is read of `market_orders`


class Observed(NamedTuple):
    """What the detector needs of one day of a reference period."""

    seconds: float  # of trading
    scales: Floats  # [market order, SCALE_COLUMNS]
    shapes: pa.Table  # of `cycle_shapes`
    fills: pa.Table  # needed only where traders are named


def reference_peaks(
    days: Sequence[Observed], fit: Mapping[str, Any], settings: Settings, least: float
) -> tuple[Usual, list[float]]:
    """What is usual on these days, and the scores from `least` up of the alerts that they then raise."""
    owners, alerts = settings.related.owners(), settings.alerts
    scales = np.concatenate([day.scales for day in days])
    bid, ask, gap = (float(np.median(c[c > 0])) if (c > 0).any() else 1.0 for c in scales.T)
    scale, measured, peaks = Scale(np.array([bid, ask]), gap, depth_weights(fit, gap)), [], []
    for day in days:
        meter = PressureMeter(scale, owners, alerts.ignore)
        meter.own_fills.add(day.fills)
        measured.append((day.shapes, meter.measure(day.shapes)))
    usual = Usual.learn(scale, sum(day.seconds for day in days), measured, alerts.smallest_size)
    for shapes, pressure in measured:
        scan = Scan(usual, alerts, owners)
        lasts = scan.add(shapes, pressure)
        peaks += scan.peaks(SCORES.conform(scan.score_rows(lasts)), least)
    return usual, peaks


def lowest_peak(budget: float) -> float:
    """The score that the fitted tail gives once an hour, or as often as a larger budget allows."""
    return C.tail_location - C.tail_scale * math.log(max(budget, 1))


def threshold_for(
    peaks: Sequence[float], hours: float, days: int, budget: float, in_sample: bool = False
) -> float:
    """The score that chance reaches `budget` times an hour, given the reference period's peaks.

    The count of those from `lowest_peak` up gives the symbol's own rate.

    - A short period is filled up with hours at the fitted rate. A day that is its own reference is trusted
      like one hour, as its count holds the very spoofing that is sought.
    - Peaks two steps up the tail may be spoofing, so up to `C.most_outliers` a day are replaced by as many as
      the lower ones imply. Any more are a habit of the market.
    """
    ordered, high = np.sort(peaks)[::-1], math.exp(-2)
    outliers = min(int((ordered >= C.tail_location + 2 * C.tail_scale).sum()), C.most_outliers * days)
    ordered, prior_hours = ordered[outliers:], max(C.least_hours - (1 if in_sample else hours), 0)
    least, fitted = lowest_peak(budget), max(budget, 1)
    rate = max((np.sum(ordered >= least) / (1 - high) + prior_hours * fitted) / (hours + prior_hours), fitted)
    beyond = ordered[math.ceil(high * hours) :][:1]
    location = np.max(beyond - 2 * C.tail_scale, initial=least + C.tail_scale * math.log(rate))
    return max(float(location) - C.tail_scale * math.log(budget), C.tail_scale)


def threshold_row(
    days: Sequence[Observed], fit: Mapping[str, Any], settings: Settings, budget: float, in_sample: bool
) -> dict[str, Any]:
    """The fitted columns of `alert_thresholds`. `fit` is a row of `calibrated_parameters`, or empty."""
    usual, peaks = reference_peaks(days, fit, settings, lowest_peak(budget))
    threshold = threshold_for(peaks, usual.seconds / HOUR_S, len(days), budget, in_sample)
    return usual.to_row() | {
        "status": OK,
        "threshold": threshold,
        "trader_threshold": threshold,
        "tail_scale": C.tail_scale,
        "false_alerts_per_hour": budget,
    }


@dataclass(frozen=True)
class Thresholds:
    usual: Usual
    threshold: float
    scale: float
    false_alerts_per_hour: float

    @classmethod
    def from_row(cls, row: Mapping[str, Any]) -> Thresholds | None:
        """From a row of `alert_thresholds`. None unless its status is ok."""
        if row["status"] != OK:
            return None
        return cls(Usual.from_row(row), row["threshold"], row["tail_scale"], row["false_alerts_per_hour"])

    def per_hour(self, score: Any) -> Any:
        """How many alerts with this score an hour of ordinary trading brings."""
        return self.false_alerts_per_hour * np.exp((self.threshold - score) / self.scale)

    def p_value(self, score: Any, seconds: float) -> Any:
        """The chance that so many seconds of ordinary trading hold one."""
        chance = np.where(score > 0, -np.expm1(-self.per_hour(score) * seconds / HOUR_S), 1.0)
        return np.maximum(chance, C.least_p_value)
