"""What is usual for a symbol: how often it has cycles of each pressure, and of each trait."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.growing import sides_of, times_of
from spoof_pipeline.detection.pressure import Scale, alike, shapes_of
from spoof_pipeline.diffs import SECOND, Floats

HOUR_S = 3600.0
# The traits by which one hand's cycles are recognised, each under its word in `alerts.ignore`.
TRAITS = ("side", "lifetime", "place", "layers", "standing", "trades", "trades", "trades", "same-size")
_LEARNT = slice(1, -1)  # the traits whose spread is counted in the reference period
_PRESSURES = np.log(C.smallest) + np.arange(100) / 10
_STEP = 0.25
_GRID = np.arange(-30, 30, _STEP)  # of traits, in widths
_APART = 100.0  # widths between two sides, and between two sizes that differ by 1%
_ACTIVITY = ("trading_s", "trades_before", "other_orders_before")


def traits_of(shapes: pa.Table, pressure: pa.Table) -> Floats:
    """`[cycle, trait]`, in units of the width within which one hand's cycles usually lie."""

    def log(name: str, longest: float = np.inf) -> Floats:
        return np.log(np.fmin(shapes[name].to_numpy(), longest) + C.instant_s)

    return np.column_stack(
        [
            sides_of(shapes["side"]) * _APART,
            log("lifetime_s") / C.manner_width,
            np.log(shapes["levels_behind"].to_numpy() + C.half_levels / 4) / C.manner_width,
            np.log(shapes["layers"].to_numpy()) / C.size_width,
            np.log(pressure["standing_s"].to_numpy() + C.instant_s) / C.size_width,
            log("own_side_delay_s", C.pause_s) / (2 * C.manner_width),
            log("other_side_delay_s", C.pause_s) / (2 * C.manner_width),
            log("next_trade_s", C.reaction_s) / (2 * C.manner_width),
            np.log(shapes["order_size"].to_numpy()) * _APART**2,
        ]
    )


def _rates(pressures: Floats, counts: Floats, hours: float, prior: float) -> Floats:
    """Cycles an hour at or above each of _PRESSURES.

    The tail falls at least as a power, so a campaign does not make its own size usual. The `prior` is added.
    """
    at_least = np.histogram(np.log(pressures), np.append(_PRESSURES, np.inf), weights=counts)[0][
        ::-1
    ].cumsum()
    power = np.exp(-C.tail_index * _PRESSURES)
    return (np.minimum.accumulate((at_least[::-1] + 1) / power) / hours + prior) * power


@dataclass(frozen=True)
class Usual:
    scale: Scale
    seconds: float  # of trading in the reference period
    smallest: float  # the least pressure that is scored
    exposure_weights: Floats  # the seconds that a second, a trade and an order are worth
    rates: Floats  # [(in continuous trading, in auctions), point of _PRESSURES]
    shares: Floats  # [learnt trait, point of _GRID]: the mean likeness of a cycle to that value
    # A sample of the fresh cycles: [cycle, (end in seconds, the rate it stands for, log pressure, traits)]
    examples: Floats

    @classmethod
    def learn(
        cls, scale: Scale, seconds: float, days: Sequence[tuple[pa.Table, pa.Table]], least: float
    ) -> Usual:
        """Each day is its rows of `cycle_shapes` and of `pressure`."""
        activity = sum(np.array([s[name].to_numpy().max(initial=1) for name in _ACTIVITY]) for s, _ in days)
        shapes = pa.concat_tables(shapes_of(p, s) for s, p in days)
        pressure = pa.concat_tables(p for _, p in days)
        sizes, counts = pressure["pressure"].to_numpy(), pressure["repetitions"].to_numpy()
        # A hand that keeps moving its order would otherwise make that usual within the hour.
        fresh = pressure["standing_s"].to_numpy() < 2 * shapes["lifetime_s"].to_numpy()
        counts = counts * np.where(fresh, 1, C.stray)
        counted = np.flatnonzero((sizes >= C.smallest) & (counts > 0))
        in_auction = shapes["in_auction"].to_numpy()[counted]
        rates = [
            _rates(sizes[counted[own]], counts[counted[own]], seconds / HOUR_S, prior)
            for own, prior in ((~in_auction, C.prior_per_hour), (in_auction, C.auction_per_hour))
        ]
        smallest = np.sort(sizes[counted])[: 1 - C.most_a_day * len(days)].max(initial=least)
        scored = counted[sizes[counted] >= smallest]
        traits = traits_of(shapes.take(scored), pressure.take(scored))
        nearest = np.clip(_GRID.searchsorted(traits.T[_LEARNT] - _STEP / 2), 0, len(_GRID) - 1)
        binned = np.array([np.bincount(own, counts[scored], len(_GRID)) for own in nearest])
        likeness = binned @ alike(np.abs(_GRID[:, None] - _GRID))
        # A few cycles, and a share of all, are taken to be alike by chance a third of the time.
        total = counts[scored].sum()
        unknown = total * C.stray / 2 + 1 / C.stray**2
        shares = (likeness + unknown / 3) / (total + unknown)
        weights = np.append(1, seconds / np.asarray(activity)[1:]) / len(_ACTIVITY)
        step = fresh[scored].sum() // C.most_a_day + 1
        ends, per_second = (
            times_of(pressure["end_time"])[scored] / SECOND,
            np.full(len(scored), step / seconds),
        )
        examples = np.column_stack([ends, per_second, np.log(sizes[scored]), traits])[fresh[scored]][::step]
        return cls(scale, seconds, float(smallest), weights, np.array(rates), shares, examples)

    def per_hour(self, pressures: Floats, in_auction: np.ndarray) -> Floats:
        """How many cycles an hour have at least this pressure."""
        logs = np.log(np.maximum(pressures, C.smallest))
        return np.exp(np.choose(in_auction, [np.interp(logs, _PRESSURES, np.log(r)) for r in self.rates]))

    def shares_of(self, traits: Floats, shapes: pa.Table) -> Floats:
        """`[cycle, trait]`: the mean likeness that other cycles have to each by chance."""
        learnt = (
            np.interp(trait, _GRID, own) for trait, own in zip(traits.T[_LEARNT], self.shares, strict=True)
        )
        popularity = np.maximum(shapes["order_size_share"].to_numpy(), C.stray / 2)
        return np.column_stack([np.full(len(traits), 0.5), *learnt, popularity])

    def exposure(self, shapes: pa.Table, ignored: Collection[str]) -> Floats:
        """The day's clock at each cycle, which runs faster while there are more trades and orders."""
        weights = (1.0, 0.0, 0.0) if "activity" in ignored else self.exposure_weights
        return np.sum(
            [weight * shapes[name].to_numpy() for weight, name in zip(weights, _ACTIVITY, strict=True)], 0
        )

    def to_row(self) -> dict[str, Any]:
        return {
            "usual_bid_depth": self.scale.depths[0],
            "usual_ask_depth": self.scale.depths[1],
            "usual_level_gap": self.scale.gap,
            "depth_weights": self.scale.weights,
            "reference_s": self.seconds,
            "smallest_size": self.smallest,
            "exposure_weights": self.exposure_weights,
            "pressure_rates": self.rates.ravel(),
            "trait_shares": self.shares.ravel(),
            "usual_examples": self.examples.ravel(),
        }

    @classmethod
    def from_row(cls, row: Mapping[str, Any]) -> Usual:
        depths = np.array([row["usual_bid_depth"], row["usual_ask_depth"]])
        return cls(
            Scale(depths, row["usual_level_gap"], np.array(row["depth_weights"])),
            row["reference_s"],
            row["smallest_size"],
            np.array(row["exposure_weights"]),
            np.reshape(row["pressure_rates"], (-1, len(_PRESSURES))),
            np.reshape(row["trait_shares"], (-1, len(_GRID))),
            np.reshape(row["usual_examples"], (-1, 3 + len(TRAITS))),
        )
