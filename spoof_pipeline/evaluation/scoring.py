"""Hold alerts against what was planted."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.stats import chi2

from spoof_pipeline.detection.growing import stamps
from spoof_pipeline.diffs import SECOND, Ints
from spoof_pipeline.evaluation.planting import Planted

_Z = 1.959964  # 95%


def wilson(hits: float, count: float) -> tuple[float, float]:
    """The 95% Wilson interval of a share."""
    if not count:
        return 0.0, 1.0
    middle, half = hits + _Z**2 / 2, _Z * math.sqrt(hits * (count - hits) / count + _Z**2 / 4)
    return max((middle - half) / (count + _Z**2), 0.0), min((middle + half) / (count + _Z**2), 1.0)


def poisson_interval(count: int) -> tuple[float, float]:
    """The exact 95% interval of a Poisson mean."""
    return float(chi2.ppf(0.025, 2 * count) / 2 if count else 0), float(chi2.ppf(0.975, 2 * count + 2) / 2)


def overlapping(alerts: pd.DataFrame, start: int, end: int) -> np.ndarray:
    return (stamps(alerts.start_time) <= end) & (stamps(alerts.end_time) >= start)


def _new(alerts: pd.DataFrame, untouched: pd.DataFrame | None) -> np.ndarray:
    """Which alerts the feed did not raise before anything was planted."""
    if untouched is None:
        return np.ones(len(alerts), bool)
    spans = zip(stamps(alerts.start_time), stamps(alerts.end_time), alerts.trader.fillna(""), strict=True)
    owners = untouched.trader.fillna("").to_numpy()
    return np.array(
        [not (overlapping(untouched, *span) & (owners == who)).any() for *span, who in spans], bool
    )


def fake_cycles(planted: Planted, cycles: pa.Table, episode: int) -> np.ndarray:
    """Which rows of `cycles` mostly hold the episode's fakes."""
    seqs, rows = cycles["placed_seqs"].combine_chunks(), planted.rows
    own = np.isin(
        pc.list_flatten(seqs).to_numpy(), rows.seq[(rows.episode == episode) & (rows.role == "fake")]
    )
    return np.bincount(pc.list_parent_indices(seqs).to_numpy(), 2.0 * own - 1, len(cycles)) > 0


def cycle_ranks(planted: Planted, cycles: pa.Table) -> list[float]:
    """For each episode, the best rank of a cycle that mostly holds its fakes. Ties go against it."""
    scores = cycles["score"].to_numpy()
    bests = (scores[fake_cycles(planted, cycles, number)] for number in range(len(planted.episodes)))
    return [float((scores >= best.max()).sum()) if len(best) else np.inf for best in bests]


def score(
    planted: Planted, alerts: pd.DataFrame, alert_orders: pd.DataFrame, untouched: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The planted episodes, with what became of each. `untouched` holds the alerts of the feed as it came.

    - `caught`: an alert lists one of its fakes, and most of its orders, withdrawn or all, are planted.
    - `accused`: such an alert also names its trader. `identified`: any that lists one of its fakes does.
    - `found`, for bursts: an alert overlaps it, is not for the wrong side, and lists one of its fakes.
    - `alerted`, for look-alikes: an alert is mostly of its orders, or overlaps it and is new.
    - `detection_s`: from its first order until an alert that found it reached the threshold.
    - `orders_named` of its `orders` are in those alerts; `named_planted` of their `named` withdrawn orders
      are planted fakes.
    """
    rows, new, scores = planted.rows, _new(alerts, untouched), []
    alert = pd.Index(alerts.alert_id).get_indexer(alert_orders.alert_id)
    withdrawn = (alert_orders.role != "genuine").to_numpy()

    def listed(seqs: pd.Series) -> np.ndarray:
        return (alert_orders.placed_seq.isin(seqs) | alert_orders.cancelled_seq.isin(seqs)).to_numpy()

    def count(which: np.ndarray) -> np.ndarray:
        return np.bincount(alert[which], minlength=len(alerts))

    any_fake = listed(rows.seq[rows.role == "fake"])
    for number, episode in enumerate(planted.episodes.itertuples()):
        own = rows[rows.episode == number]
        fakes = own[own.role == "fake"]
        its_rows = listed(pd.concat([own.seq, planted.taken.seq[planted.taken.episode == number]]))
        mostly = (2 * count(its_rows) > count(alert >= 0)) & (
            2 * count(its_rows & withdrawn) > count(withdrawn)
        )
        lists = count(listed(fakes.seq)) > 0
        right_trader = (alerts.trader == getattr(episode, "trader", "")).to_numpy(bool, na_value=False)
        right_side = alerts.side.isin([episode.side, "both"]).to_numpy() | (episode.side == "both")
        during = overlapping(alerts, episode.start, episode.end)
        finds = during & lists & right_side
        named = finds[alert] & withdrawn
        shown = fakes.seq.isin(alert_orders.cancelled_seq[named]) | fakes.seq.isin(
            alert_orders.placed_seq[named]
        )
        delay = (stamps(alerts.detected_time)[finds] - episode.start).clip(0) / SECOND
        scores.append(
            {
                "caught": (mostly & lists).any(),
                "accused": (mostly & lists & right_trader).any(),
                "identified": (lists & right_trader).any(),
                "found": finds.any(),
                "alerted": (mostly | (during & new)).any(),
                "detection_s": delay.min() if len(delay) else np.nan,
                "orders": fakes.order.nunique(),
                "orders_named": fakes.order[shown].nunique(),
                "named": named.sum(),
                "named_planted": (named & any_fake).sum(),
            }
        )
    return pd.concat([planted.episodes, pd.DataFrame(scores)], axis=1)


def stray_alerts(planted: Planted, alerts: pd.DataFrame) -> int:
    """How many alerts overlap no planted episode."""
    explained = np.zeros(len(alerts), bool)
    for episode in planted.episodes.itertuples():
        explained |= overlapping(alerts, episode.start, episode.end)
    return int((~explained).sum())


def covered(starts: Ints, ends: Ints, periods: Ints) -> float:
    """The share of trading time that lies in at least one of the spans."""
    order = np.argsort(starts)
    ends = np.maximum.accumulate(ends[order])
    starts = np.maximum(starts[order], np.r_[starts[order][:1], ends[:-1]])
    edges = periods.ravel() - periods[0, 0]
    traded = np.cumsum(np.column_stack([np.zeros(len(periods)), np.diff(periods)]).ravel())
    before = [np.interp(times - periods[0, 0], edges, traded) for times in (starts, ends)]
    return float((before[1] - before[0]).sum() / traded[-1])
