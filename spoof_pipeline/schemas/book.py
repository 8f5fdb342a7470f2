"""The tables that the replay of a day gives."""

import pyarrow as pa

from spoof_pipeline.schemas.feed import FEED_COUNTS
from spoof_pipeline.schemas.table import BOOL, FLOAT, FLOATS, INT, TEXT, TIME, Column, Table

# In the order of their codes in `book.ladder`. Only the first counts in any statistic.
STATE_NAMES = ("trading", "crossed", "one_sided", "halted", "gap", "closed", "silent")
SIDES = ("buy", "sell")
_LEVEL = ("raw_diffs.side", "raw_diffs.price", "raw_diffs.book_change")

BOOKS = Table(
    "books",
    "One row is the top of the book after a diff. Rows that changed neither it nor the state are left out.",
    (
        Column("seq", INT, "The last diff applied.", low=1, sources=("raw_diffs.seq",)),
        Column("time", TIME, "That diff's time, UTC.", sources=("raw_diffs.time",)),
        Column("bid_price", FLOAT, "Best bid; null if there is none.", True, sources=_LEVEL),
        Column("bid_size", FLOAT, "Size at the best bid.", True, low=0, sources=_LEVEL),
        Column("ask_price", FLOAT, "Best ask; null if there is none.", True, sources=_LEVEL),
        Column("ask_size", FLOAT, "Size at the best ask.", True, low=0, sources=_LEVEL),
        Column("state", pa.dictionary(pa.int8(), TEXT), "`trading`, or why this book is set aside.",
               allowed=STATE_NAMES, sources=("raw_diffs.reason", *_LEVEL)),
    ),
    {
        "rows are in order": lambda t: t.seq.is_monotonic_increasing and t.time.is_monotonic_increasing,
        "a trading book has its bid below its ask": lambda t: (
            ((t.state != "trading") | (t.bid_price < t.ask_price)).all()
        ),
    },
    per_event=True,
)  # fmt: skip

TRADING_PERIODS = Table(
    "trading_periods",
    "One row is an unbroken stretch of continuous trading with a sound book. No window spans two.",
    (
        Column("start_time", TIME, "Its first moment, UTC.", sources=("raw_diffs.time",)),
        Column("end_time", TIME, "Its last moment, UTC.", sources=("raw_diffs.time",)),
    ),
    {"a period has a length": lambda t: t.start_time < t.end_time},
    per_event=True,
)

_FILL = ("raw_diffs.traded_size", "raw_diffs.other_order_id")
MARKET_ORDERS = Table(
    "market_orders",
    "One row is one aggressor's executions against the visible book, in continuous trading.",
    (
        Column("seq", INT, "Its first fill.", low=1, sources=("raw_diffs.seq",)),
        Column("time", TIME, "That fill's time, UTC.", sources=("raw_diffs.time",)),
        Column("side", TEXT, "The aggressor's side.", allowed=SIDES, sources=("raw_diffs.side",)),
        Column("size", FLOAT, "Quantity traded (H).", low=0, sources=_FILL),
        Column("price", FLOAT, "Mean price paid or received.", sources=("raw_diffs.price",)),
        Column("fills", INT, "Executions.", low=1, sources=_FILL),
        Column("walk", FLOAT, "How far from the best price that size reaches in the book before it: F(H), "
               "as a price distance.", low=0, sources=_LEVEL),
        Column("bid_price", FLOAT, "Best bid just before.", True, sources=_LEVEL),
        Column("ask_price", FLOAT, "Best ask just before.", True, sources=_LEVEL),
        Column("bid_depth", FLOAT, "Volume of the five best occupied bid levels.", low=0, sources=_LEVEL),
        Column("ask_depth", FLOAT, "Volume of the five best occupied ask levels.", low=0, sources=_LEVEL),
        Column("level_gap", FLOAT, "Mean price gap between those levels.", True, low=0, sources=_LEVEL),
        Column("trader", TEXT, "The aggressor's owner.", True, sources=("raw_diffs.other_trader",)),
        Column("resting_traders", pa.list_(TEXT), "The owner of each order hit.", True,
               sources=("raw_diffs.trader",)),
        Column("resting_sizes", FLOATS, "What each of those owners traded.", True, sources=_FILL),
    ),
    {
        "rows are in order": lambda t: t.seq.is_monotonic_increasing and t.time.is_monotonic_increasing,
        "the book before it was not crossed": lambda t: ~(t.bid_price >= t.ask_price),
    },
    per_event=True,
)  # fmt: skip

_STATE_TIMES = {
    "trading": "in continuous trading with a sound book",
    "crossed": "set aside as crossed or locked",
    "one_sided": "set aside for an empty side",
    "halted": "set aside as halted",
    "gap": "set aside after lost messages",
    "closed": "outside trading hours, or before the trade that starts them",
    "silent": "set aside as a break without rows",
}
DATA_QUALITY = Table(
    "data_quality",
    "One row is the verdict on a symbol-day's book, and counts of what was skipped, repaired or set aside.",
    (
        Column("unsound", TEXT, "Why the book cannot be the venue's; null if it is sound. An unsound day "
               "raises no alerts and is no reference for another.", True),
        Column("diffs", INT, "Rows of `raw_diffs`.", low=0, sources=("raw_diffs.seq",)),
        Column("market_orders", INT, "Rows of `market_orders`.", low=0, sources=_FILL),
        *(Column(name, INT, text, True, low=0, sources=("feed_summaries.counts",))
          for name, text in FEED_COUNTS.items()),
        Column("hidden_trades", INT, "Trades against no visible order.", low=0),
        Column("trades_set_aside", INT, "Trade rows of auctions, or while the book was set aside.", low=0),
        Column("trades_without_book", INT, "Trades in trading hours that met a crossed book or a gap. "
               "Those within 0.1 s count once.", True, low=0),
        Column("trades_off_best", INT, "Market orders that start away from the best price, once those of "
               "their side have done so for 2 s.", True, low=0),
        Column("removals", INT, "Cancels and fills.", True, low=0),
        Column("opening_snapshot", BOOL, "Whether the day opens with a snapshot of the book.", True),
        Column("stale_levels", INT, "Levels dropped because trading went on through them.", low=0),
        *(Column(f"{name}_s", FLOAT, f"Seconds {text}.", low=0) for name, text in _STATE_TIMES.items()),
        Column("opening_call_s", FLOAT, "Seconds of the crossed time that led up to the opening auction.",
               True, low=0),
        Column("own_orders", INT, "Orders of the own-order log that rested or traded in the hours of the "
               "feed. Null without a log, as are the next five.", True, low=0),
        Column("own_matched_share", FLOAT, "Share of those that were found whole in the feed.", True, 0, 1),
        Column("own_rows_matched_share", FLOAT, "Share of their placings, cancels and fills that were found.",
               True, 0, 1),
        Column("own_ambiguous", INT, "Those left unnamed because several orders of the feed fit.", True, 0),
        Column("own_clock_offset_s", FLOAT, "How far the log's clock is ahead of the feed's.", True),
        Column("own_orders_warning", TEXT, "Why the log fits the feed badly, and what to do.", True),
        *(Column(f"limit_{side}_{what}", kind, f"{text} of {side} orders placed while trading.", low=0)
          for side in SIDES for what, kind, text in (("orders", INT, "Number"), ("volume", FLOAT, "Volume"))),
    ),
    {"market orders are among the diffs": lambda t: t.market_orders <= t.diffs},
)  # fmt: skip
