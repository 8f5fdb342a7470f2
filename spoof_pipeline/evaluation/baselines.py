"""Three published signals as baselines. Each gives several variants of a score for every second.

Every doubt goes their way: a threshold is set with the untouched day in view, an alarm need not name a side
or an order and may come late, and of a baseline's variants the best is picked afterwards.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from spoof_pipeline import diffs as d
from spoof_pipeline.detection.growing import stamps
from spoof_pipeline.diffs import Diffs, Floats, Ints
from spoof_pipeline.evaluation.planting import Planted
from spoof_pipeline.evaluation.planting.tape import DEPTH_LEVELS, Tape, best_levels

CROSSING, CANCEL_RATIO, DO_PUTNINS = BASELINES = ("crossing rule", "cancel-to-trade", "Do-Putnins")
_WINDOWS_S = (1, 10, 30, 120)
_OPENING_S = 300  # each variant comes again without this time, whose peaks may set its threshold
_LATE_S = 30  # an alarm this long after an episode still finds it
_ALARM_S = 120  # one alarm claims this much time on either side of its peak

Scores = dict[tuple[str, str], Floats]  # by baseline and variant; -inf where there is no score


def _trailing(values: Floats, window: int) -> Floats:
    return np.convolve(values, np.ones(window))[: len(values)]


def threshold(scores: Floats, false_alarms: int) -> float:
    """The lowest level that only this many separate peaks exceed."""
    left = scores.copy()
    for _ in range(false_alarms):
        peak = int(left.argmax())
        left[max(peak - _ALARM_S, 0) : peak + _ALARM_S + 1] = -np.inf
    return float(left.max())


def fit_logistic(features: Floats, labels: Floats) -> Floats:
    """Weights, the intercept last, with the two classes weighted equally and a slight ridge."""
    inputs = np.column_stack([features, np.ones(len(features))])
    share = np.where(labels, 0.5 / max(labels.sum(), 1), 0.5 / max((1 - labels).sum(), 1))

    def loss(weights: Floats) -> tuple[float, Floats]:
        odds = inputs @ weights
        value = share @ (np.logaddexp(0, odds) - labels * odds) + 1e-4 * weights @ weights
        return value, inputs.T @ (share * (expit(odds) - labels)) + 2e-4 * weights

    return minimize(loss, np.zeros(inputs.shape[1]), jac=True, method="L-BFGS-B").x


class Baselines:
    """The baselines of one day. The classifier is trained on `lessons`, which must not be scored."""

    def __init__(self, tape: Tape, lessons: Sequence[Planted], crossing_run: int) -> None:
        self._start, self._run = int(tape.periods[0, 0]), crossing_run + 1
        self._seconds = int(tape.periods[-1, 1] - self._start) // d.SECOND + 1
        self._periods = tape.periods
        self._usual_trade = float(np.median(tape.diffs.size[tape.trade_rows]))
        labels = np.zeros((len(lessons), self._seconds))
        for row, lesson in zip(labels, lessons, strict=True):
            row[self._second(lesson.rows.time.to_numpy())] = 1
        features = np.concatenate([self.flows(lesson.feed.diffs)[0] for lesson in lessons])
        self._weights = fit_logistic(np.log1p(features), labels.ravel())

    def _second(self, times: Ints) -> Ints:
        return np.clip((times - self._start) // d.SECOND, 0, self._seconds - 1)

    def flows(self, diffs: Diffs) -> tuple[Floats, dict[str, Floats]]:
        """For each second: Do and Putniņš's three features, and the sums behind cancel-to-trade ratios.

        The features are the largest imbalance of the five best levels, and the difference between the sides
        in volume placed there and in volume cancelled there, both over the depth of the two sides.
        """
        keys, sizes = best_levels(diffs, DEPTH_LEVELS)
        trading = self._periods.ravel().searchsorted(diffs.time, "right") % 2 == 1
        rows = np.flatnonzero(trading & (diffs.side != d.NO_SIDE))
        second, kind, side = self._second(diffs.time[rows]), diffs.kind[rows], diffs.side[rows]
        volume, way = abs(diffs.change[rows]), np.where(side == d.BID, 1, -1)
        near = way * diffs.price[rows] >= keys[rows, side, -1]
        bids, asks = sizes.sum(axis=2)[rows + 1].T

        def total(amounts: np.ndarray) -> Floats:
            return np.bincount(second, amounts, self._seconds).astype(float)

        imbalance = np.zeros(self._seconds)
        np.maximum.at(imbalance, second, diffs.settled[rows] * abs(bids - asks) / np.maximum(bids + asks, 1))
        depth = np.maximum(total(bids + asks) / np.maximum(total(np.ones(len(rows))), 1), 1)
        cancels = (kind == d.CANCEL) * volume
        quoting = abs(total(way * near * (kind == d.ADD) * volume)) / depth
        cancelling = abs(total(way * near * cancels)) / depth
        sums = {
            "cancels": total(cancels > 0),
            "fills": total(kind == d.FILL),
            "traded": total((kind == d.FILL) * diffs.size[rows]),
            "cancelled": total(cancels),
            "near bids": total(cancels * near * (side == d.BID)),
            "near asks": total(cancels * near * (side == d.ASK)),
        }
        return np.column_stack([imbalance, quoting, cancelling]), sums

    def scores(self, diffs: Diffs, indicators: pd.DataFrame) -> Scores:
        features, sums = self.flows(diffs)
        chance = expit(np.log1p(features) @ self._weights[:-1] + self._weights[-1])
        series = dict(
            zip(("imbalance", "quoting", "cancelling", "logistic"), [*features.T, chance], strict=True)
        )
        scores = self._crossings(indicators) if len(indicators) else {}
        for window in _WINDOWS_S:
            scores |= {
                (DO_PUTNINS, f"{name}, {window} s"): _trailing(x, window) for name, x in series.items()
            }
            sum_of = {name: _trailing(x, window) for name, x in sums.items()}
            traded = sum_of["traded"] + self._usual_trade
            ratios = {
                "count": sum_of["cancels"] / (sum_of["fills"] + 1),
                "volume": sum_of["cancelled"] / traded,
                "one side's best levels": np.maximum(sum_of["near bids"], sum_of["near asks"]) / traded,
            }
            scores |= {(CANCEL_RATIO, f"{name}, {window} s"): x for name, x in ratios.items()}
        opening = np.arange(self._seconds) < _OPENING_S
        return scores | {
            (baseline, f"{variant}, not at the open"): np.where(opening, -np.inf, x)
            for (baseline, variant), x in scores.items()
        }

    def _crossings(self, indicators: pd.DataFrame) -> Scores:
        """The rule made stricter in either of two ways: a longer run, or a wider margin all through it."""
        margin = indicators.distance_legitimate - indicators.distance_spoofed
        held = margin.groupby(indicators.side).transform(lambda side: side.rolling(self._run).min())
        second, scores = self._second(stamps(indicators.time)), {}
        for name, values in (("run length", indicators.run_length), ("margin", held)):
            scores[CROSSING, name] = np.full(self._seconds, -np.inf)
            np.fmax.at(scores[CROSSING, name], second, values.to_numpy(float))
        return scores

    def finds(
        self, scores: Scores, untouched: Scores, false_alarms: int, episodes: pd.DataFrame
    ) -> pd.DataFrame:
        """Whether each variant alarms anew in each episode, in columns named `baseline: variant`."""
        first, last = (self._second(episodes[name].to_numpy(np.int64)) for name in ("start", "end"))
        spans = [slice(a, b + _LATE_S + 1) for a, b in zip(first, last, strict=True)]
        found = {}
        for key, values in scores.items():
            if key not in untouched:
                continue
            level = threshold(untouched[key], false_alarms)
            alarms = (values > level) & (untouched[key] <= level)
            found[": ".join(key)] = [alarms[span].any() for span in spans]
        return pd.DataFrame(found)
