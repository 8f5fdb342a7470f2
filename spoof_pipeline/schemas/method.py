"""The tables of the paper's method. An imbalance is always the bids' share, for buyers and sellers alike."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spoof_pipeline.schemas.book import SIDES
from spoof_pipeline.schemas.table import BOOL, FLOAT, FLOATS, INT, TEXT, TIME, Column, Table

OK = "ok"
EXTREMES = ("low", "high")  # the 5% of samples at each end of the imbalance
_INTS = pa.list_(INT)
_SLACK = 1e-9

_MID = ("books.bid_price", "books.ask_price")
_LEVEL = ("raw_diffs.side", "raw_diffs.price", "raw_diffs.book_change")
_SAMPLES = ("sampled_series.bid_volumes", "sampled_series.ask_volumes", "sampled_series.move")
_BEFORE = ("order_windows.bid_before", "order_windows.ask_before")
_AFTER = ("order_windows.bid_after", "order_windows.ask_after")
_MODEL = tuple(
    f"calibrated_parameters.{name}" for name in ("weights", "mu_plus", "mu_plus_significant", "dq")
)


def _rows(t: pd.DataFrame) -> Iterator[dict[str, Any]]:
    return (dict(zip(t.columns.tolist(), values, strict=True)) for values in t.to_numpy())


def _when_ok(rule: Callable[[Any], Any]) -> Callable[[pd.DataFrame], bool]:
    return lambda t: all(np.all(rule(row)) for row in _rows(t) if row["status"] == OK)


def _is_distribution(values: np.ndarray, length: int) -> bool:
    return len(values) == length and values.min() >= 0 and abs(values.sum() - 1) < _SLACK


def _filled_when_ok(columns: tuple[Column, ...]) -> Callable[[pd.DataFrame], Any]:
    names = [column.name for column in columns if column.nullable]
    return lambda t: all(
        (row["status"] == OK) == (isinstance(row[name], np.ndarray) or pd.notna(row[name]))
        for row in _rows(t)
        for name in names
    )


def _spoof_pushes_its_way(true: pd.Series, t: pd.DataFrame) -> pd.Series:
    return (t.spoofed_imbalance - true) * (2 * (t.side == SIDES[0]) - 1) <= _SLACK


def _in_order(t: pd.DataFrame) -> bool:
    return t.seq.is_monotonic_increasing and t.time.is_monotonic_increasing


def _share(name: str, text: str, sources: tuple[str, ...]) -> Column:
    return Column(name, FLOAT, text, low=0, high=1, sources=sources)


def _fitted(name: str, kind: pa.DataType, text: str, sources: tuple[str, ...], **bounds: float) -> Column:
    return Column(name, kind, text, True, bounds.get("low"), bounds.get("high"), sources=sources)


# What `sampling_grids` and `calibrated_parameters` both say.
_GRID = (
    Column("status", TEXT, "`ok`, or why there is no fit: too little data, or an unsound book.",
           sources=("market_orders.seq", *_MID)),
    Column("in_sample", BOOL, "The reference period holds the day itself.", sources=("market_orders.seq",)),
    Column("reference_dates", pa.list_(pa.date32()), "The days of the reference period.",
           sources=("data_quality.diffs",)),
    Column("market_orders", INT, "Market orders in the reference period.", low=0,
           sources=("market_orders.seq",)),
    Column("trading_s", FLOAT, "Seconds of trading in it.", low=0,
           sources=("trading_periods.start_time", "trading_periods.end_time")),
    _fitted("tick", FLOAT, "The smallest price increment.", ("feed_summaries.tick",), low=0),
    _fitted("price_step", FLOAT, "The width of a level and the unit of moves, as a price.",
            ("market_orders.level_gap", *_MID), low=1e-9),
    _fitted("frequency_s", FLOAT, "The sampling interval f.", _MID, low=1e-3),
    _fitted("depth", INT, "The deepest level N; levels 0 to N count.", _MID, low=1),
    _fitted("move_variance", FLOAT, "The variance of the move over f, in steps squared.", _MID, low=0),
)  # fmt: skip

SAMPLING_GRIDS = Table(
    "sampling_grids",
    "One row is a symbol-day's reference period, and the price step, interval and depth chosen from it.",
    _GRID,
    {"a grid exists just when the status is ok": _filled_when_ok(_GRID)},
)

SAMPLED_SERIES = Table(
    "sampled_series",
    "One row is a sampling interval of the day: its mean book, and the move over the interval after it.",
    (
        Column("time", TIME, "The interval's end, UTC.", sources=("trading_periods.start_time",)),
        Column("mid_price", FLOAT, "The mid price then.", sources=_MID),
        Column("price_change", FLOAT, "Its change over the next interval.", sources=_MID),
        Column("move", INT, "That change in whole price steps (x).", sources=_MID),
        Column("bid_volumes", FLOATS, "Time-weighted bid volume at levels 0 to N.", sources=_LEVEL),
        Column("ask_volumes", FLOATS, "Time-weighted ask volume at levels 0 to N.", sources=_LEVEL),
    ),
    {
        "rows are in order": lambda t: t.time.is_monotonic_increasing,
        "a move has the sign of its price change": lambda t: t.move * t.price_change >= 0,
    },
    per_event=True,
)

ORDER_WINDOWS = Table(
    "order_windows",
    "One row is the mean book just before and just after a market order, both inside one trading period.",
    (
        Column("seq", INT, "The market order.", low=1, sources=("market_orders.seq",)),
        Column("time", TIME, "Its time, UTC.", sources=("market_orders.time",)),
        Column("side", TEXT, "The aggressor's side.", allowed=SIDES, sources=("market_orders.side",)),
        Column("period_start", TIME, "The start of its trading period.",
               sources=("trading_periods.start_time",)),
        Column("size", FLOAT, "Its size.", low=0, sources=("market_orders.size",)),
        Column("volume", FLOAT, "Its side's market order volume over the last f, itself included.", low=0,
               sources=("market_orders.size",)),
        *(Column(f"{side}_{when}", FLOATS, f"Time-weighted {side} volume at levels 0 to N, over {span}.",
                 sources=_LEVEL)
          for when, span in (("before", "the f before"), ("after", "the second after, or `after_s`"))
          for side in ("bid", "ask")),
    ),
    {"rows are in order": _in_order, "the volume includes the order": lambda t: t.volume >= t["size"]},
    per_event=True,
)  # fmt: skip

_FIT = (
    _fitted("samples", INT, "Sampling intervals in the fit.", ("sampled_series.move",), low=1),
    _fitted("weights", FLOATS, "w: each level's share in the imbalance, from level 0.", _SAMPLES),
    _fitted("weights_low", FLOATS, "The lower ends of their 95% intervals.", _SAMPLES),
    _fitted("weights_high", FLOATS, "The upper ends.", _SAMPLES),
    _fitted("dp_plus", FLOATS, "dp+: the chances of moves of -N to N steps at an imbalance of 1.", _SAMPLES),
    _fitted("dq", FLOATS, "The chances that a market order walks -(N+1) to N+1 steps; sells are negative.",
            ("market_orders.walk",)),
    _fitted("mu_plus", FLOAT, "mu+: the mean of dp+, in steps.", _SAMPLES),
    _fitted("mu_plus_low", FLOAT, "The lower end of its 95% interval.", _SAMPLES),
    _fitted("mu_plus_high", FLOAT, "The upper end.", _SAMPLES),
    _fitted("mu_plus_p_value", FLOAT, "The chance of as much evidence if the imbalance moved no price.",
            _SAMPLES,
            low=0, high=1),
    _fitted("mu_plus_significant", BOOL, "False where mu+ cannot be told from 0, at the 5% level.", _SAMPLES),
    _fitted("dp_plus_variance", FLOAT, "The variance of dp+.", _SAMPLES, low=0),
    _fitted("dp_plus_skewness", FLOAT, "Its skewness.", _SAMPLES),
    _fitted("dp_plus_kurtosis", FLOAT, "Its kurtosis; 3 for a normal law.", _SAMPLES, low=0),
    _fitted("log_likelihood", FLOAT, "The mean log chance of a move, given its imbalance.", _SAMPLES, high=0),
    _fitted("converged", BOOL, "The optimiser met its tolerance.", _SAMPLES),
    _fitted("move_counts", _INTS, "Samples with moves of -N to N steps; larger ones count at the ends.",
            ("sampled_series.move",)),
    _fitted("imbalance_counts", _INTS, "Samples by imbalance, in 50 equal bins from 0 to 1.", _SAMPLES),
    _fitted("imbalance_location", FLOAT, "xi of the skew normal fitted to the sampled imbalance.", _SAMPLES),
    _fitted("imbalance_scale", FLOAT, "Its omega.", _SAMPLES, low=0),
    _fitted("imbalance_shape", FLOAT, "Its alpha.", _SAMPLES),
    _fitted("chi_square_imbalances", FLOATS, "The mean imbalance of each of up to 20 equal buckets.",
            _SAMPLES),
    _fitted("chi_square_statistics", FLOATS, "Each bucket's moves against dp at that imbalance.", _SAMPLES),
    _fitted("chi_square_degrees", _INTS, "Degrees of freedom, after pooling thin cells.", _SAMPLES),
    _fitted("chi_square_p_values", FLOATS, "Each bucket's p-value.", _SAMPLES),
    *(_fitted(f"{kind}_{side}_{what}", FLOAT, f"{text} of {kind} {side} orders.", (source,), low=0)
      for kind in ("market", "limit") for side in SIDES
      for source in ["market_orders.size" if kind == "market" else f"data_quality.limit_{side}_volume"]
      for what, text in (("size", "Mean size"), ("rate", "Arrivals per second"))),
    _fitted("mean_rho", FLOAT, "The mean of rho over the market orders.", ("order_windows.volume", *_BEFORE),
            low=0),
    *(_fitted(f"{side}_{name}", FLOATS, f"{text}{note}.", (*_BEFORE, *_AFTER))
      for side, note in zip(SIDES, (", for buyers", ", for sellers, of 1 - imbalance"), strict=True)
      for name, text in (
          ("legitimate_kernel", "The normal law of (before, after): 2 means, then covariances 11, 12, 22"),
          ("spoofed_kernel", "The skew normal of (spoofed, after): 2 xi, Omega 11, 12, 22, then 2 alpha"),
      )),
)  # fmt: skip

# These are also null in a row that version 0.1 stored, until its day is run again.
_LATER = (
    *(_fitted(f"mean_{side}_volumes", FLOATS, f"The reference period's mean {side} volume at levels 0 to N.",
              (f"sampled_series.{side}_volumes",))
      for side in ("bid", "ask")),
    *(_fitted(f"{name}_imbalance_counts", _INTS, f"As `imbalance_counts`, with {text}.", _SAMPLES[:2])
      for name, text in (
          ("best_level", "all weight on level 0"),
          ("equal_weights", "equal weights"),
          ("deepest_level", "all weight on level N"),
      )),
    *(_fitted(f"{end}_imbalance_{name}", kind, text.format(f"5% of samples with the {end}est imbalance"),
              _SAMPLES)
      for end in EXTREMES
      for name, kind, text in (
          ("bound", FLOAT, "The imbalance that bounds the {}."),
          ("moves", _INTS, "The {}, by move from -N to N steps."),
          ("fit", FLOATS, "The fitted chances of those moves: dp at the mean of the {}."),
      )),
    _fitted("margin_peaks", FLOATS, "The peaks of the crossing monitor's margin in the reference period, "
            "highest first. They set `alarm_threshold`.", (*_BEFORE, *_AFTER)),
    _fitted("margin_hours", FLOAT, "The hours of trading that gave those peaks.", ("order_windows.time",),
            low=0),
)  # fmt: skip

CALIBRATED_PARAMETERS = Table(
    "calibrated_parameters",
    "One row is a symbol-day's model, fitted on its reference period, or the reason why there is none.",
    (*(replace(column, sources=(f"sampling_grids.{column.name}",)) for column in _GRID), *_FIT, *_LATER),
    {
        "parameters exist just when the status is ok": _filled_when_ok((*_GRID, *_FIT)),
        "the weights sum to 1": _when_ok(lambda r: _is_distribution(r["weights"], r["depth"] + 1)),
        "dp+ sums to 1": _when_ok(lambda r: _is_distribution(r["dp_plus"], 2 * r["depth"] + 1)),
        "dq sums to 1": _when_ok(lambda r: _is_distribution(r["dq"], 2 * r["depth"] + 3)),
        "dq is symmetric": _when_ok(lambda r: r["dq"] == r["dq"][::-1]),
        "mu+ is the mean of dp+": _when_ok(
            lambda r: abs(r["dp_plus"] @ np.arange(-r["depth"], r["depth"] + 1) - r["mu_plus"]) < _SLACK
        ),
        "estimates lie in their intervals": _when_ok(
            lambda r: all(
                np.all((r[f"{name}_low"] <= r[name]) & (r[name] <= r[f"{name}_high"]))
                for name in ("weights", "mu_plus")
            )
        ),
        "kernels are finite": _when_ok(
            lambda r: [np.isfinite(r[c.name]).all() for c in _FIT if c.name.endswith("_kernel")]
        ),
    },
)

_GAIN = (
    "What that spoof saves against waiting without one, in price steps per unit traded. "
    "It is 0 where mu+ cannot be told from 0."
)
_PUSH = "a buyer's spoofed imbalance is never above the true one, nor a seller's below"

SPOOF_MAPS = Table(
    "spoof_maps",
    "One row is the model's best spoof at a grid point of side, imbalance and rho. Where mu+ cannot be told "
    "from 0, the best is not to spoof.",
    (
        Column("side", TEXT, "The side of the spoofer's own market order.", allowed=SIDES),
        _share("imbalance", "The true imbalance.", ()),
        Column("rho", FLOAT, "The size to trade, over the mean volume of a level.", low=0),
        _share("spoofed_imbalance", "The imbalance with the best spoof in the book.", _MODEL),
        Column("worthwhile", BOOL, "The no-spoofing condition fails.", sources=_MODEL),
        Column("gain", FLOAT, _GAIN, sources=_MODEL),
        Column("admits_manipulation", BOOL, "That spoof beats both waiting and trading at once.",
               sources=_MODEL),
        Column("volume", FLOAT, "Its total size, over the mean volume of a level.", low=0, sources=_MODEL),
        Column("level", INT, "The level that holds most of it; null without a spoof.", True, low=0,
               sources=_MODEL),
    ),
    {
        _PUSH: lambda t: _spoof_pushes_its_way(t.imbalance, t),
        "only a worthwhile spoof has a volume": lambda t: t.worthwhile | (t.volume == 0),
    },
)  # fmt: skip

_WEIGHTS = "calibrated_parameters.weights"
_LEGITIMATE, _SPOOFED = (
    (*_BEFORE, *_AFTER, *(f"calibrated_parameters.{side}_{name}_kernel" for side in SIDES))
    for name in ("legitimate", "spoofed")
)
_BOTH = tuple(dict.fromkeys((*_LEGITIMATE, *_SPOOFED)))
_PEAKS = ("calibrated_parameters.margin_peaks", "calibrated_parameters.margin_hours")
_SPOOF = (*_BEFORE, "order_windows.volume", *_MODEL)

MONITORING_INDICATORS = Table(
    "monitoring_indicators",
    "One row is a full window of one side's market orders, ending at this one.",
    (
        Column("time", TIME, "The market order's time, UTC.", sources=("order_windows.time",)),
        Column("seq", INT, "Its first fill.", low=1, sources=("order_windows.seq",)),
        Column("side", TEXT, "The aggressor's side.", allowed=SIDES, sources=("order_windows.side",)),
        Column("distance_legitimate", FLOAT, "Wasserstein distance from the window's i- to the "
               "legitimate kernel, given its i+.", low=0, sources=_LEGITIMATE),
        Column("distance_spoofed", FLOAT, "The same distance to the spoofed kernel.", low=0,
               sources=_SPOOFED),
        Column("worthwhile", BOOL, "The no-spoofing condition fails at the window's mean rho and i+, and "
               "mu+ can be told from 0.", sources=(*_AFTER, "order_windows.volume", *_MODEL)),
        Column("crossing", BOOL, "`run_length` is above `crossing_run`.", sources=_BOTH),
        Column("run_length", INT, "This side's windows in a row, up to this one, no farther from the spoofed "
               "kernel than from the legitimate one.", low=0, sources=_BOTH),
        Column("in_sample", BOOL, "The model was fitted on this day.",
               sources=("calibrated_parameters.in_sample",)),
        _share("imbalance_before", "i-: the imbalance over the f before the order.", (*_BEFORE, _WEIGHTS)),
        _share("imbalance_after", "i+: the imbalance just after it.", (*_AFTER, _WEIGHTS)),
        _share("spoofed_imbalance", "What the best spoof would make of `imbalance_before`.", _SPOOF),
        Column("bid_depth", FLOAT, "b: the mean volume of a bid level before the order.", low=0,
               sources=_BEFORE[:1]),
        Column("ask_depth", FLOAT, "a: the same for asks.", low=0, sources=_BEFORE[1:]),
        Column("rho", FLOAT, "The side's market order volume in the last f, over a (b for sellers).",
               low=0, sources=("order_windows.volume", *_BEFORE)),
        Column("gain", FLOAT, _GAIN, sources=_SPOOF),
        Column("distance_marginal", FLOAT, "From the window's imbalances before to their long-run law.",
               low=0,
               sources=_LEGITIMATE),
        Column("distance_joint", FLOAT, "From the normal law of the window's (i-, i+) to the long-run one.",
               low=0, sources=_LEGITIMATE),
        Column("alarm_threshold", FLOAT, "The margin, `distance_legitimate - distance_spoofed`, that meets "
               "`alerts.budget`. Null if the reference period was too short to set it.", True,
               sources=_PEAKS),
        Column("above_threshold", BOOL, "The margin has been above it for more than `crossing_run` of this "
               "side's windows in a row.", True, sources=(*_BOTH, *_PEAKS)),
        Column("alarm", BOOL, "`above_threshold` holds, and did not at any of the side's last `window` "
               "orders. The budget counts these rows.", True, sources=(*_BOTH, *_PEAKS)),
    ),
    {
        "rows are in order": _in_order,
        "distances are finite": lambda t: np.isfinite(t.distance_legitimate + t.distance_spoofed),
        _PUSH: lambda t: _spoof_pushes_its_way(t.imbalance_before, t),
        "a crossing is nearer the spoofed kernel": lambda t: (
            ~t.crossing | (t.distance_spoofed <= t.distance_legitimate)
        ),
    },
    per_event=True,
)  # fmt: skip
