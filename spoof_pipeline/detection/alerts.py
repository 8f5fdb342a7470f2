"""An episode as rows of `alerts` and `alert_orders`: its orders, and the trades that they surrounded."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.detection import stories
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.growing import counted_until, sides_of, spans, stamps, times_of
from spoof_pipeline.detection.scan import Episode
from spoof_pipeline.detection.thresholds import Thresholds
from spoof_pipeline.diffs import SECOND, Floats, Ints, SymbolDay
from spoof_pipeline.schemas.cycles import ORDER
from spoof_pipeline.schemas.detection import ALERT_ORDERS
from spoof_pipeline.settings import Settings
from spoof_pipeline.settings.detection import AlertSettings

# What is read of `market_orders`, and of `monitoring_indicators`.
TRADE_COLUMNS = ("seq", "time", "side", "size", "bid_price", "ask_price")
INDICATOR_COLUMNS = ("time", "side", "distance_legitimate", "distance_spoofed", "worthwhile")
_AFTER = round(3 * C.reaction_s * SECOND)  # how long after a cycle its owner's trades are listed


class DayRows(NamedTuple):
    """The day's rows so far. `withdrawals` need hold only the episode's."""

    shapes: pa.Table
    pressure: pa.Table
    withdrawals: pa.Table
    fills: pa.Table
    market_orders: pa.Table
    indicators: pa.Table


def leans(pressure: pa.Table, indicators: pa.Table, settings: AlertSettings) -> Floats:
    """What `alerts.imbalance_weight` adds to each cycle: how much nearer to spoofed the latest window is."""
    found, ends, sides = np.zeros(len(pressure)), times_of(pressure["end_time"]), sides_of(pressure["side"])
    for side in (0, 1) if settings.imbalance_weight else ():
        own = indicators.filter(sides_of(indicators["side"]) != side)
        legitimate, spoofed = own["distance_legitimate"].to_numpy(), own["distance_spoofed"].to_numpy()
        times = times_of(own["time"])
        latest = times.searchsorted(ends, "right")
        fresh = (sides == side) & (latest > times.searchsorted(ends - round(settings.window_s * SECOND)))
        found[fresh] = ((legitimate - spoofed) / np.maximum(legitimate + spoofed, 1e-12))[latest[fresh] - 1]
    return settings.imbalance_weight * found


class Alert(NamedTuple):
    row: dict[str, Any]  # of `alerts`
    orders: pa.Table  # its rows of `alert_orders`


def _between(table: pa.Table, start: int, end: int) -> pd.DataFrame:
    """The rows whose time is in `[start, end]`."""
    times = times_of(table["time"])
    return table[int(times.searchsorted(start)) : int(times.searchsorted(end, "right"))].to_pandas()


def _majority(share: float, high: str, low: str, neither: str) -> str:
    return high if share >= 1 - C.stray else low if share <= C.stray else neither


def _lists(values: Ints, counts: Ints) -> pa.Array:
    return pa.ListArray.from_arrays(np.append(0, np.cumsum(counts)).astype(np.int32), values)


def _with_trades(orders: pd.DataFrame, cycles: pd.DataFrame, trades: pd.DataFrame) -> pa.Table:
    """Give each withdrawn order the trades made while it rested, up to the one that its cycle dodged."""
    seqs = trades.seq.to_numpy()
    last_cancel = orders.groupby("cycle").cancelled_seq.transform("max")
    dodged = cycles.dodged.to_numpy()[orders.cycle - 1]
    stop = np.where(
        dodged,
        np.minimum(seqs.searchsorted(last_cancel) + 1, len(seqs)),
        seqs.searchsorted(orders.cancelled_seq),
    )
    counts = np.minimum(stop - seqs.searchsorted(orders.placed_seq), C.memory)
    listed = spans(stop - counts, counts)
    rows = {name: orders[name] for name in ("cycle", *(column.name for column in ORDER))}
    return ALERT_ORDERS.conform(
        rows
        | {
            "role": ["withdrawn"] * len(orders),
            "trade_seqs": _lists(seqs[listed], counts),
            "traded_size": np.bincount(
                np.repeat(np.arange(len(orders)), counts), trades["size"].to_numpy()[listed], len(orders)
            ),
            "trade_time": trades.time.reindex(np.where(counts > 0, stop - 1, -1)),
        }
    )


def _within(cycles: pd.DataFrame, rows: pd.DataFrame, after: Any) -> pd.DataFrame:
    """The rows whose time falls in a cycle, or within `after` of its end, each with that cycle."""
    times = stamps(rows.time)
    first = times.searchsorted(stamps(cycles.start_time))
    counts = times.searchsorted(cycles.until.to_numpy() + after, "right") - first
    own = cycles[["cycle", "side", "end_time", "mid_price"]].iloc[np.repeat(np.arange(len(cycles)), counts)]
    own = own.rename(columns={"side": "side_shown"}).reset_index(drop=True)
    return pd.concat([rows.iloc[spans(first, counts)].reset_index(drop=True), own], axis=1)


def _gain(trades: pd.DataFrame, is_taker: pd.Series) -> float:
    """One who is filled while resting is also spared the spread."""
    move = np.where(trades.side_shown == "sell", 1, -1) * (
        trades.mid_price - (trades.bid_price + trades.ask_price) / 2
    )
    each = move.round(9) + (trades.ask_price - trades.bid_price).round(9) * ~is_taker
    return float(f"{(trades['size'] * each).sum():.9g}")


class AlertWriter:
    """Makes one symbol-day's alerts, and sees that no two share an id or a genuine order."""

    def __init__(self, day: SymbolDay, thresholds: Thresholds, in_sample: bool, settings: Settings) -> None:
        self._day, self._thresholds, self._in_sample = day, thresholds, in_sample
        self._window_s, self._accounts = settings.alerts.window_s, settings.related.accounts
        self.alert_of_cycle: dict[int, str] = {}
        self._ids: set[str] = set()
        self._listed: set[int] = set()  # orders, by the diffs that placed them

    def write(self, episode: Episode, evidence: DayRows) -> Alert:
        pressure = evidence.pressure.take(
            evidence.pressure["cycle_id"].to_numpy().searchsorted(episode.cycles)
        )
        cycles = evidence.shapes.take(episode.cycles - 1).to_pandas()
        cycles = cycles.join(pressure.drop_columns(pressure.column_names[:5]).to_pandas())
        cycles = cycles.sort_values("start_time", kind="stable", ignore_index=True)
        cycles["cycle"] = np.arange(1, len(cycles) + 1)
        own = pc.is_in(evidence.withdrawals["cycle_id"], pa.array(cycles.cycle_id))
        orders = evidence.withdrawals.filter(own).to_pandas().merge(cycles[["cycle_id", "cycle"]])
        orders = orders.sort_values(["cycle", "placed_seq"], ignore_index=True)
        cycles["mid_price"] = orders.groupby("cycle").mid_price.first().to_numpy()
        cycles["size_to_depth"] = cycles["size"] / self._depths(cycles.side)
        filled = times_of(evidence.fills["time"])
        cycles["until"] = counted_until(stamps(cycles.end_time), cycles.in_auction.to_numpy(), filled)
        start, end = cycles.start_time.min().value, int(cycles.until.max()) + _AFTER
        trades = _between(evidence.market_orders, start, end)
        self._listed.update(orders.placed_seq)

        listed, fills = [_with_trades(orders, cycles, trades)], None
        if episode.trader is not None:
            fills = self._own_fills(episode.trader, cycles, _between(evidence.fills, start, end), trades)
            listed.append(self._genuine_orders(fills, cycles))
        if fills is not None and len(fills):
            gained, is_taker = fills, ~fills.passive
        else:
            gained = _within(cycles, trades, _AFTER * cycles.dodged.to_numpy()).drop_duplicates("seq")
            is_taker = gained.side != gained.side_shown  # a market buy against shown sells
        row = {
            "alert_id": self._new_id(orders.loc[orders.placed_seq.idxmin()]),
            "kind": stories.kind_of(episode, cycles),
            "side": _majority((cycles.side == "sell").mean(), "buy", "sell", "both"),
            "start_time": start,
            "end_time": int(orders.cancelled_time.max().value),
            "detected_time": episode.detected_time,
            "score": episode.score,
            "order_score": max(episode.score - episode.terms["imbalance_score"], 0),
            **episode.terms,
            "p_value": float(self._thresholds.p_value(episode.score, self._window_s)),
            "per_hour": float(self._thresholds.per_hour(episode.running_score)),
            "threshold": self._thresholds.threshold,
            "pattern": _majority(is_taker.groupby(gained.cycle).last().mean(), "taker", "passive", "mixed"),
            "rule": stories.rule_of(episode, cycles),
            "window_cycles": max(round(cycles.repetitions.sum()), 1),
            "usual_cycles": episode.by_chance,
            "cycles": len(cycles),
            "orders": sum(map(len, listed)),
            "withdrawn_size": float(cycles["size"].sum()),
            "size_to_depth": float(cycles.size_to_depth.median()),
            "pressure": float(cycles.pressure.median()),
            "traded_size": float(gained["size"].sum()),
            "estimated_gain": _gain(gained, is_taker),
            "trader": episode.trader,
            "in_sample": self._in_sample,
            **self._indicators_at(evidence.indicators, cycles.side.iloc[-1], episode.peak_time),
        }
        row["reason"] = stories.reason_for(episode, row, cycles, fills)
        self.alert_of_cycle |= dict.fromkeys(episode.cycles.tolist(), row["alert_id"])
        return Alert(row, self._completed(pa.concat_tables(listed), row["alert_id"]))

    def _depths(self, sides: Any) -> np.ndarray:
        return self._thresholds.usual.scale.depths[(np.asarray(sides) == "sell").astype(int)]

    def _new_id(self, first: pd.Series) -> str:
        identity = f"{self._day.symbol}\n{self._day.date}\n{first.placed_time.value}\n{first.side}"
        while (name := hashlib.sha256(identity.encode()).hexdigest()[:12]) in self._ids:
            identity += "\n"  # another alert began at the same stamp
        self._ids.add(name)
        return name

    def _own_fills(
        self, trader: str, cycles: pd.DataFrame, fills: pd.DataFrame, trades: pd.DataFrame
    ) -> pd.DataFrame:
        """The trader's fills on the other side of each cycle, with the best prices that they met."""
        fills = _within(cycles, fills[fills.trader.isin([trader, *self._accounts.get(trader, ())])], _AFTER)
        fills = fills[fills.side != fills.side_shown].drop_duplicates(["seq", "side"])
        quotes = trades[["bid_price", "ask_price"]].reindex(trades.seq.searchsorted(fills.seq, "right") - 1)
        return pd.concat([fills.reset_index(drop=True), quotes.reset_index(drop=True)], axis=1)

    def _genuine_orders(self, fills: pd.DataFrame, cycles: pd.DataFrame) -> pa.Table:
        """For each time that a cycle counts, the order of the trader's that traded nearest to its end."""
        orders = fills.assign(order=fills["first"].groupby([fills.side, fills.passive]).cumsum())
        orders["order"] = orders.placed_seq.where(orders.placed_seq < orders.seq, -orders.order - 1)
        firsts = "cycle", "order_id", "trader", "price", "placed_seq", "placed_time", "end_time"
        orders = orders.groupby(["side", "passive", "order"], as_index=False).agg(
            **{name: (name, "first") for name in firsts},
            cancelled_seq=("seq", "last"),
            cancelled_time=("time", "last"),
            size=("size", "sum"),
            trade_seqs=("seq", list),
        )
        orders = orders[~orders.placed_seq.isin(self._listed)]
        rank = (orders.cancelled_time - orders.end_time).abs().groupby(orders.cycle).rank(method="first")
        orders = orders[
            rank <= np.ceil(cycles.repetitions.clip(lower=1)).to_numpy()[orders.cycle - 1]
        ].sort_values("placed_seq")
        self._listed.update(orders.placed_seq)
        orders = orders.assign(role="genuine", filled_share=1.0, distance=0.0, levels_ahead=0)
        orders = orders.assign(trade_time=orders.cancelled_time, traded_size=orders["size"])
        return ALERT_ORDERS.conform(orders.drop(columns=["passive", "order", "end_time"]))

    def _completed(self, orders: pa.Table, alert_id: str) -> pa.Table:
        orders = orders.sort_by("cycle")
        life = (times_of(orders["cancelled_time"]) - times_of(orders["placed_time"])) / SECOND
        more = {"alert_id": pa.repeat(alert_id, len(orders)), "lifetime_s": life}
        more["size_to_depth"] = orders["size"].to_numpy() / self._depths(orders["side"].to_numpy())
        return ALERT_ORDERS.conform({name: orders[name] for name in orders.column_names} | more)

    def _indicators_at(self, indicators: pa.Table, shown: str, time: int) -> dict[str, Any]:
        rows = _between(indicators, time - round(self._window_s * SECOND), time)
        latest = rows[rows.side != shown].tail(1)[["distance_legitimate", "distance_spoofed", "worthwhile"]]
        return latest.to_dict("records")[0] if len(latest) else {}
