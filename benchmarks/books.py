"""Ten occupied levels a side after every event, against two libraries that do the same; and DBN decoding.

Both races run on a simulated day, and on real order flow where the tests find it.
"""

import datetime as dt
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from zoneinfo import ZoneInfo

import databento_dbn
import itch_book
import numpy as np
import pandas as pd
import polars as pl
from format_writers import PRICE4, write_dbn, write_itch
from measure import Figure, paired
from polars_order_book import top_n_levels_from_price_mutations

from spoof_pipeline.book.ladder import Ladder
from spoof_pipeline.book.snapshot import levels_after_each
from spoof_pipeline.diffs import ADD, BID, CANCEL, FILL, NO_ID, SECOND, Diffs, MemoryFeed, SymbolDay
from spoof_pipeline.feeds.databento.dbn import DbnRecords
from spoof_pipeline.feeds.itch import ItchReader
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.landing import read_feeds
from spoof_pipeline.settings import FeedSettings
from spoof_pipeline.simulation.market import MarketLaws, simulate_day, sized_for

LEVELS = 10
DATE = dt.date(2024, 3, 4)
REAL = Path(os.environ.get("SPOOF_PIPELINE_TEST_DATA", Path(__file__).parents[2] / "shared"), "data")
REAL_FEEDS = ("days/*", "lobster/AAPL_*", "databento/*.mbo.*")  # those with order ids

Racers = tuple[Callable[[], object], Callable[[], object]]  # ours and the peer's, known to agree


def _against_polars(feed: MemoryFeed) -> Racers:
    diffs = feed.diffs
    frame = pl.DataFrame({"price": diffs.price, "qty": diffs.change, "is_bid": diffs.side == BID})

    def ours() -> np.ndarray:
        return levels_after_each(Ladder(), diffs, LEVELS)

    def peer() -> pl.DataFrame:
        top = top_n_levels_from_price_mutations("price", "qty", "is_bid", n=LEVELS)
        return frame.select(top.alias("top")).unnest("top")

    found, expected = ours(), peer()
    for side, name in enumerate(("bid", "ask")):
        for what, column in enumerate(("price", "qty")):
            for level in range(LEVELS):
                theirs = expected[f"{name}_{column}_{level + 1}"].fill_null(0).to_numpy()
                np.testing.assert_array_equal(found[:, side, level, what], theirs)
    return ours, peer


def _changes(levels: np.ndarray) -> np.ndarray:
    return levels[np.diff(levels, axis=0, prepend=0).any(axis=1)]


def _against_itch_book(folder: Path, feed: MemoryFeed) -> Racers:
    folder = folder / str(len(list(folder.iterdir())))
    folder.mkdir()
    (path,) = write_itch(folder, [feed])

    def ours() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        ladder = Ladder()
        for chunk in ItchReader(FeedSettings()).read([Source(path, str(path))]):
            yield levels_after_each(ladder, chunk.diffs, LEVELS), chunk.diffs.settled

    def peer() -> Iterator[dict]:
        file = itch_book.open(str(path), date=DATE, price_type="fixed")
        return (batch.depth for batch in file.batches(tables=("depth",), depth=LEVELS))

    # The peer writes a row only when one of the levels changes.
    names = [
        f"{side}_{what}_{n:02}" for side in ("bid", "ask") for n in range(LEVELS) for what in ("px", "sz")
    ]
    found = [
        (levels[settled] // [PRICE4, 1]).astype(np.int32).reshape(-1, len(names))
        for levels, settled in ours()
    ]
    expected = [np.column_stack([depth[name] for name in names]).astype(np.int32) for depth in peer()]
    assert np.array_equal(_changes(np.concatenate(found)), _changes(np.concatenate(expected)))
    return lambda: sum(1 for _ in ours()), lambda: sum(1 for _ in peer())


def _as_itch_can_say_it(feed: MemoryFeed) -> MemoryFeed:
    """A real day's changes to the book, moved to DATE. An order is left out if it has no id or it grows."""
    diffs = feed.diffs[np.flatnonzero((feed.diffs.change != 0) & (feed.diffs.order_id != NO_ID))]
    rows = pd.DataFrame({"id": diffs.order_id, "side": diffs.side, "price": diffs.price, "by": diffs.change})
    opens = rows.groupby(["id", "side", "price"]).by.cumsum() == rows.by
    order = (
        pd.Series(np.arange(len(rows)) * opens).groupby([rows.id, rows.side, rows.price]).cummax().to_numpy()
    )
    kept = np.flatnonzero(~np.isin(order, order[(rows.by > 0) & ~opens]))
    kind = np.where(diffs.change > 0, ADD, np.where(diffs.size > 0, FILL, CANCEL))
    noon = int(dt.datetime.combine(DATE, dt.time(12), ZoneInfo("America/New_York")).timestamp()) * SECOND
    time = noon + (diffs.time - diffs.time[len(diffs) // 2]).clip(-11 * 3600 * SECOND, 11 * 3600 * SECOND)
    plain = Diffs.of(time, kind, diffs.side, diffs.price, diffs.change, order_id=order + 1)
    return MemoryFeed(replace(feed.info, day=SymbolDay("REAL", DATE)), plain[kept])


def _real_flow() -> list[MemoryFeed]:
    days = []
    for path in sorted(path for pattern in REAL_FEEDS for path in REAL.glob(pattern)):
        with read_feeds(path) as feeds:
            days += [_as_itch_can_say_it(MemoryFeed.load(feed)) for feed in feeds]
    return days


def _races(flow: str, feeds: Sequence[MemoryFeed], folder: Path, pairs: int) -> Iterator[Figure]:
    """Each side takes the days one after another."""
    for work, name, against, target in (
        ("diffs in memory", "polars-order-book", _against_polars, 4),
        ("ITCH", "itch-book", partial(_against_itch_book, folder), 1.5),
    ):
        sides = zip(*map(against, feeds), strict=True)
        race = paired(*(partial(_each, side) for side in sides), pairs)
        detail = f"{race.first:.3g} s; {name} {race.second:.3g} s"
        yield Figure(f"{flow}, from {work} to ten levels", detail, race.ratio, "x as fast", target)


def _each(works: Sequence[Callable[[], object]]) -> None:
    for work in works:
        work()


def _against_databento_dbn(feed: MemoryFeed, folder: Path, pairs: int) -> Figure:
    """From bytes to the fields that the reader needs, as columns."""
    data, block = write_dbn(folder, [feed])[0].read_bytes(), 1 << 20
    fields = attrgetter(
        "ts_event", "ts_recv", "publisher_id", "instrument_id", "price", "size", "order_id", "flags"
    )

    def ours() -> int:
        file = DbnRecords("benchmark", FeedSettings(), [])
        blocks = (file.feed(data[at : at + block], False) for at in range(0, len(data), block))
        return sum(len(part.rows) for parts in blocks for part in parts)

    def peer() -> int:
        decoder, count = databento_dbn.DBNDecoder(), 0
        for at in range(0, len(data), block):
            decoder.write(data[at : at + block])
            records = decoder.decode()[at == 0 :]
            np.array([(record.action.value, record.side.value) for record in records])
            count += len(np.array(list(map(fields, records)), np.int64))
        return count

    assert ours() == peer()
    race = paired(ours, peer, pairs)
    detail = f"{race.first:.2f} s; databento-dbn {race.second:.2f} s"
    return Figure("The same day's DBN file to columns", detail, race.ratio, "x as fast")


def figures(folder: Path, events: int, pairs: int) -> Iterator[Figure]:
    feed = simulate_day("SIM", DATE, sized_for(MarketLaws(), events)).feed
    yield from _races(f"A simulated day of {len(feed.diffs) / 1e6:.1f}M rows", [feed], folder, pairs)
    yield _against_databento_dbn(feed, folder, pairs)
    if real := _real_flow():
        rows = sum(len(day.diffs) for day in real)
        yield from _races(f"{len(real)} real days of {rows / 1e6:.1f}M rows in all", real, folder, pairs)
    else:
        yield Figure("Real order flow", "not run: no `data/` under SPOOF_PIPELINE_TEST_DATA", 0, "days")
