"""The detector as a stream. A stored day and a live feed both run it, and chunking changes nothing."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.book.traders import NOBODY, TraderNumbers
from spoof_pipeline.detection.boxes import Traits
from spoof_pipeline.detection.growing import times_of
from spoof_pipeline.detection.scan import Group, Scan, is_wall, wall_pieces, weighted_median
from spoof_pipeline.detection.scan_kernel import BY_SIZE, BY_TRADER
from spoof_pipeline.detection.thresholds import Thresholds
from spoof_pipeline.detection.usual import traits_of
from spoof_pipeline.diffs import SECOND, Floats, Ints
from spoof_pipeline.schemas.book import SIDES
from spoof_pipeline.settings import Settings

# What is read of `monitoring_indicators`.
INDICATOR_COLUMNS = ("time", "side", "distance_legitimate", "distance_spoofed", "worthwhile")


class Episode(NamedTuple):
    """An alert before it is told."""

    peak: Any  # the GROUP that scored highest
    score: float
    peak_time: int
    detected_time: int
    cycles: Ints  # their places in the day: `cycle_id` less 1
    counts: Ints  # how often each counted
    trader: str | None


def _leans(traits: Traits, indicators: pa.Table, window: int) -> Floats:
    """From -1 to 1: how much nearer the gaining side's latest window is to spoofed than to legitimate."""
    legitimate, spoofed = (
        indicators[name].to_numpy() for name in ("distance_legitimate", "distance_spoofed")
    )
    leans, out = (
        (legitimate - spoofed) / np.maximum(legitimate + spoofed, 1e-12),
        np.zeros(len(traits["side"])),
    )
    for side in (0, 1):
        own = np.flatnonzero(pc.equal(indicators["side"], SIDES[1 - side]).to_numpy())
        times = times_of(indicators["time"])[own]
        latest = times.searchsorted(traits["end_time"], "right")
        fresh = (traits["side"] == side) & (latest > times.searchsorted(traits["end_time"] - window))
        out[fresh] = leans[own[latest[fresh] - 1]]
    return out


def _alike(cycles: np.ndarray, by: int) -> np.ndarray:
    """Of a wall, its pieces. Else the cycles of a recurring size, and those of at most twice the orders."""
    counts, sizes = cycles["counts"], cycles["order_size"]
    if is_wall(counts):
        return wall_pieces(cycles)
    of_main_size = sizes == weighted_median(sizes, counts * sizes)
    most_orders = 2 * weighted_median(cycles["legs"], cycles["filled"] if by == BY_TRADER else counts) + 1
    recurs = by == BY_SIZE or (of_main_size.sum() > 1 and cycles["size_share"][of_main_size].max() <= 0.5)
    return (cycles["legs"] <= most_orders) | (of_main_size & recurs)


class Detector:
    def __init__(self, thresholds: Thresholds, in_sample: bool, settings: Settings) -> None:
        self.thresholds, self._settings = thresholds, settings.alerts
        self.scan = Scan(thresholds.usual, settings.alerts.ignore, TraderNumbers(settings.related.owners()))
        self._terms = thresholds.terms(in_sample, settings.alerts)

    def add(self, shapes: pa.Table, indicators: pa.Table) -> Traits:
        """The next rows of `cycle_shapes`, once `scan.own_fills` has the fills around them."""
        settings = self._settings
        traits, lean = traits_of(shapes, self.thresholds.usual.depths, settings.ignore), np.zeros(len(shapes))
        if settings.imbalance_weight:
            lean = settings.imbalance_weight * _leans(traits, indicators, round(settings.window_s * SECOND))
        self.scan.add(traits, shapes["trader"], lean)
        return traits

    def advance(self, known_to: int) -> Iterator[Episode]:
        """The episodes that have ended, now that every cycle before `known_to` has been added."""
        quiet = round(self._settings.quiet_s * SECOND)
        return map(self._episode, self.scan.episodes(self._terms, self.thresholds.threshold, quiet, known_to))

    def _episode(self, group: Group) -> Episode:
        """Leave out the cycles that fell in by chance: other traders', and those unlike the rest."""
        every, places = self.scan.cycles, group.members
        cycles = every[places]
        hot = cycles["time"][cycles["score"] >= self.thresholds.threshold]
        peak_time = int(every["time"][group.peak["last"]])
        owner = weighted_median(cycles["owner"], cycles["counts"])  # a majority holds the median
        if 2 * cycles["counts"][cycles["owner"] == owner].sum() <= cycles["counts"].sum():
            owner = NOBODY
        if owner != NOBODY:
            places = places[cycles["owner"] == owner]
        places = places[_alike(every[places], group.peak["by"])]
        trader = self.scan.traders.names(np.array([owner]))[0].as_py()
        detected = int(hot.min(initial=peak_time))
        return Episode(group.peak, group.score, peak_time, detected, places, every["counts"][places], trader)
