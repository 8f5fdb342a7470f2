"""From a node's book diffs, fills and snapshots to diffs. This is also the example of a reader.

A reader says which files go together, and gives their rows. These are left as written: the package follows
the order ids, so a removal needs no size, and it carries the book from one day to the next.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from spoof_pipeline.diffs import ADD, CANCEL, FILL, GAP, HIDDEN, NO_ID, NO_SIDE, Diffs, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import Chunk, Market, Place, Reader, Source
from spoof_pipeline.feeds.hyperliquid import node_files as node
from spoof_pipeline.feeds.reader import MAX_SIZE_UNITS, RESTATED

_ORDER = ["block", "coin", "oid"]
_MARKET = Market(venue="hyperliquid")


class HyperliquidReader(Reader):
    format = "hyperliquid"
    as_written = True

    @classmethod
    def recognises(cls, name: str, head: bytes) -> bool:
        return node.role_of(head) is not None

    def place(self, source: Source) -> Place:
        """A date's files are read together, in the order of their blocks."""
        role = node.role_of(source.head, source.label) or node.DIFFS
        if role == node.SNAPSHOT:
            return Place(self.format, node.snapshot_date(source), node.snapshot_block(source), role)
        for times, _ in node.BlockReader(role, self.settings).read([source]):
            return Place(self.format, pd.Timestamp(times.iloc[0]).date(), int(times.index[0]), role)
        raise InputError(source.label, "it has no block")

    def read(self, sources: Sequence[Source]) -> Iterator[Chunk]:
        def files(role: str) -> list[Source]:
            return [one for one in sources if (node.role_of(one.head, one.label) or node.DIFFS) == role]

        snapshots = {node.snapshot_block(one) + 1: one for one in files(node.SNAPSHOT)}
        diff_reader, fill_reader = (
            node.BlockReader(role, self.settings) for role in (node.DIFFS, node.FILLS)
        )
        unread, fills = fill_reader.read(files(node.FILLS)), list[node.Blocks]()
        self._last_block, self._lacked_fills, coins = -1, False, set[str]()
        for times, diffs in diff_reader.read(files(node.DIFFS)):
            fills = [part for part in fills if part.times.index[-1] >= times.index[0]]
            while not (fills and fills[-1].times.index[-1] >= times.index[-1]) and (
                more := next(unread, None)
            ):
                fills = [*fills, more] if more.times.index[-1] >= times.index[0] else []
            fresh = times.index.intersection(list(snapshots))
            opening = [node.read_snapshot(snapshots.pop(block)).assign(block=block) for block in fresh]
            own = [part.events[part.events["block"].isin(times.index)] for part in fills]
            rows = _in_one_unit(pd.concat([*opening, diffs, *own], ignore_index=True), sources[0].label)
            coins.update(filter(self.wants, rows["coin"].unique()))
            rows, gaps = _with_reasons(rows), self._gaps(times.index.to_numpy(), fills, fresh.to_numpy())
            of_coin = rows.groupby("coin").indices
            for coin in sorted(coins if len(gaps) else coins & of_coin.keys()):
                yield _chunk(coin, rows.iloc[of_coin.get(coin, [])], gaps, times)
        for coin in sorted(coins)[:1]:
            for reader in (diff_reader, fill_reader):
                yield Chunk(
                    coin, Diffs.concat([]), _MARKET, counts={k: n for k, n in reader.counts.items() if n}
                )
        self.notes += (
            f"{one.label} was not used: no diffs go on from its block" for one in snapshots.values()
        )

    def _gaps(self, blocks: Ints, fills: list[node.Blocks], fresh: Ints) -> Ints:
        """The blocks from which the book is not trusted: those before them are missing, or their fills."""
        before, is_fresh = np.append(self._last_block, blocks[:-1]), np.isin(blocks, fresh)
        lacks_fills = ~np.isin(blocks, np.concatenate([[-1], *(part.times.index for part in fills)]))
        loses_fills = lacks_fills & (is_fresh | ~np.append(self._lacked_fills, lacks_fills[:-1]))
        if loses_fills.any():
            self.notes.append(
                f"the node's fills are missing from block {blocks[loses_fills][0]}, so trades cannot be told "
                "from cancels. Nothing is measured until a snapshot with fills"
            )
        self._last_block, self._lacked_fills = int(blocks[-1]), bool(lacks_fills[-1])
        return blocks[loses_fills | (before >= 0) & (blocks != before + 1) & ~is_fresh]


def _in_one_unit(rows: pd.DataFrame, label: str) -> pd.DataFrame:
    """Each coin's sizes in its finest unit."""
    decimals = rows.groupby("coin")["decimals"].transform("max")
    if (rows["size"].abs() * 10.0 ** (decimals - rows["decimals"]) > MAX_SIZE_UNITS).any():
        raise InputError(label, "with the decimals of other rows, a size has over 17 digits, the limit")
    return rows.assign(size=rows["size"] * 10 ** (decimals - rows["decimals"]), decimals=decimals)


def _with_reasons(rows: pd.DataFrame) -> pd.DataFrame:
    """Put an order's fills in the place of its diffs. What they do not explain is its owner's act."""
    rows = rows.assign(turn=np.arange(len(rows)), taker=NO_ID, other_trader=None)
    fills, rows = rows[rows["kind"] == FILL], rows[rows["kind"] != FILL].copy()
    drops = rows[(rows["kind"] == node.UPDATE) | (rows["kind"] == CANCEL)]
    if len(fills):
        is_taker, trade = fills["crossed"].astype(bool), ["block", "coin", "trade"]
        takers = fills[is_taker].drop_duplicates(trade)[[*trade, "oid", "user"]]
        takers = takers.rename(columns={"oid": "taker", "user": "other_trader"}).astype({"taker": "Int64"})
        fills = fills[~is_taker].drop(columns=["taker", "other_trader", "turn"]).merge(takers, "left", trade)
        # An order's n-th fill goes with its n-th diff, or else its last. One with no diff was off the book.
        fills, turns = (part.assign(nth=part.groupby(_ORDER).cumcount()) for part in (fills, drops))
        fills = fills.merge(turns[[*_ORDER, "nth", "turn"]], "left", [*_ORDER, "nth"])
        fills["turn"] = fills.groupby(_ORDER)["turn"].ffill()
        fills.loc[fills["turn"].isna(), ["kind", "turn"]] = HIDDEN, rows.index.max() + 1

    # An order's updates in a block leave one change beside its fills, unless it is removed.
    traded = fills[fills["kind"] == FILL]
    unexplained = pd.concat([drops, traded]).groupby(_ORDER)["size"].sum().rename("rest")
    last = drops.drop_duplicates(_ORDER, keep="last").join(unexplained, _ORDER)
    changes = last[(last["kind"] == node.UPDATE) & (last["rest"] != 0)]
    changes = changes.assign(kind=np.where(changes["rest"] > 0, ADD, CANCEL), size=changes["rest"].abs())
    return pd.concat([fills, changes, rows[rows["kind"] != node.UPDATE]]).sort_values(
        ["block", "turn"], kind="stable"
    )


def _chunk(coin: str, rows: pd.DataFrame, gaps: Ints, times: pd.Series) -> Chunk:
    kind, size = rows["kind"].to_numpy(), rows["size"].to_numpy()
    names = pa.table(
        {name: pa.array(rows[name], pa.string(), from_pandas=True) for name in ("user", "other_trader")}
    )
    diffs = Diffs.of(
        times[rows["block"]], kind, rows["side"], rows["price"],
        np.select([np.isin(kind, (ADD, RESTATED)), kind == HIDDEN], [size, 0], -size),
        size=size * np.isin(kind, (FILL, HIDDEN)),
        order_id=np.where(kind == HIDDEN, NO_ID, rows["oid"]),
        other_order_id=rows["taker"].fillna(NO_ID).to_numpy(np.int64),
        source_row=rows["line"],
        trader=names["user"].combine_chunks(),
        other_trader=names["other_trader"].combine_chunks(),
    )  # fmt: skip
    none = np.zeros(len(gaps), np.int64)
    breaks = Diffs.of(times[gaps], none + GAP, none + NO_SIDE, none, none, source_row=none)
    # Within a block: a snapshot, a gap, and then its events.
    turns = np.append(3 * rows["block"] + 2 * (kind != RESTATED), 3 * gaps + 1)
    diffs = Diffs.concat([diffs, breaks])[turns.argsort(kind="stable")]
    return Chunk(coin, diffs, _MARKET, int(rows["decimals"].max()) if len(rows) else 0)
