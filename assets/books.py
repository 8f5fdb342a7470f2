"""From diffs to the order book and what happened in it."""

from spoof_pipeline.book.orders import OrderFollower
from spoof_pipeline.book.replay import Replay, market_order_rows
from spoof_pipeline.own_orders.findings import quality_columns
from spoof_pipeline.runner import Day, Partition, Pieces, table_asset
from spoof_pipeline.runner.overlap import overlapped
from spoof_pipeline.schemas.book import BOOKS, DATA_QUALITY, MARKET_ORDERS, TRADING_PERIODS
from spoof_pipeline.schemas.orders import FILLS, ORDERS
from spoof_pipeline.settings import Settings


@table_asset(BOOKS, MARKET_ORDERS, ORDERS, FILLS, TRADING_PERIODS, DATA_QUALITY, settings=["book"])
def books(raw_diffs: Partition, feed_summaries: Partition, settings: Settings) -> Pieces:
    """One replay of the diffs, a chunk at a time, gives all of these tables."""
    day = Day.of(settings, raw_diffs, feed_summaries)
    info = day.info()
    replay, follower = Replay(info, settings.book), OrderFollower(info.size_decimals)
    for replayed in overlapped(replay.through(day.diffs()), lambda replayed: len(replayed.diffs)):
        yield BOOKS, replay.book_rows(replayed)
        yield MARKET_ORDERS, market_order_rows(replayed)
        yield from follower.feed(replayed)
        starts, ends = replayed.ended_periods.T.copy()
        yield TRADING_PERIODS, {"start_time": starts, "end_time": ends}
    yield DATA_QUALITY, [replay.quality() | quality_columns(info.counts)]
