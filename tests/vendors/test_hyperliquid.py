"""A made-up Hyperliquid node's files, and the real sample."""

import json

import numpy as np
import pytest
from feed_tools import read, read_all, save

from spoof_pipeline import diffs as d
from spoof_pipeline.errors import InputError


def diff(oid, price, change, coin="ETH"):
    if change != "remove":
        change = (
            {"new": {"sz": change[0]}}
            if len(change) == 1
            else {"update": dict(zip(("origSz", "newSz"), change, strict=True))}
        )
    return {"user": f"0xa{oid}", "oid": oid, "coin": coin, "side": "B", "px": price, "raw_book_diff": change}


def trade(tid, oid, price, size):
    both = {"coin": "ETH", "px": price, "sz": size, "tid": tid, "liquidation": {"method": "market"}}
    return [["0xb", both | {"oid": 90, "side": "A", "crossed": True}],
            [f"0xa{oid}", both | {"oid": oid, "side": "B", "crossed": False}]]  # fmt: skip


def resting(oid, price, size, trigger=False):
    order = {"coin": "ETH", "side": "B", "limitPx": price, "sz": size, "oid": oid, "isTrigger": trigger}
    return [f"0xa{oid}", order | {"timestamp": 1709564390000, "children": []}]


BLOCKS = [
    ([diff(3, "9.5", ["2.25"]), diff(7, "0.5", ["1000"], "@4")], []),
    (
        [diff(1, "10", "remove"), diff(2, "9.9", ["3", "2.5"])],
        trade(5, 1, "10", "1") + trade(6, 2, "9.9", "0.5"),
    ),
    ([], []),
    (
        [diff(2, "9.9", ["2.5", "1"]), diff(3, "9.5", "remove")],
        trade(7, 3, "9.5", "0.25") + trade(8, 44, "9", "4"),
    ),
]
STORY = ["snapshot 1", "snapshot 3", "booked 2.25", "traded -1", "traded -0.5", "cancelled -1.5",
         "traded -0.25", "cancelled -2", "hidden 4"]  # fmt: skip


def write(folder, hours=((0, 1), (2, 3)), fills=True, start="2024-03-04T15:59:58"):
    orders = [resting(1, "10", "1"), resting(2, "9.9", "3"), resting(8, "12", "5", trigger=True)]
    save(folder / "snapshot.json", json.dumps([99, [["ETH", [orders, []]]]]))
    for role, name in list(enumerate(["node_raw_book_diffs_by_block", "node_fills_by_block"]))[: 1 + fills]:
        for hour, own in enumerate(hours, 15):
            times = (str(np.datetime64(start) + at) for at in own)
            lines = (
                {"block_time": time, "block_number": 100 + at, "events": BLOCKS[at][role]}
                for at, time in zip(own, times, strict=True)
            )
            save(
                folder / name / "hourly/20240304" / str(hour),
                "".join(json.dumps(line) + "\n" for line in lines),
            )
    return folder


def told(feed):
    diffs, unit = feed.diffs, 10**feed.info.size_decimals
    rows = zip(diffs.kind, diffs.change, diffs.size, strict=True)
    return [
        f"{d.REASON_NAMES[kind]} {(change or size) / unit:g}"
        for kind, change, size in rows
        if kind != d.ADJUST
    ]


@pytest.mark.parametrize("hours", [((0, 1, 2, 3),), ((0, 1), (2, 3)), ((0, 1), (1, 2, 3))])
def test_fills_tell_trades_from_cancels(tmp_path, hours):
    spot, feed = read_all(write(tmp_path, hours))
    assert (spot.info.day.symbol, told(spot), told(feed)) == ("@4", ["booked 1000"], STORY)
    trades = feed.diffs[np.flatnonzero(feed.diffs.kind == d.FILL)]
    assert trades.trader.to_pylist() == ["0xa1", "0xa2", "0xa3"]
    assert (set(trades.other_trader.to_pylist()), set(trades.other_order_id)) == ({"0xb"}, {90})


def test_missing_blocks_or_fills_are_a_gap(tmp_path):
    assert told(read(write(tmp_path / "a", ((0, 1), (3,))), symbols=["ETH"])) == [
        *STORY[:5],
        "gap 0",
        *STORY[5:],
    ]
    assert told(read(write(tmp_path / "b", fills=False), symbols=["ETH"]))[:3] == [*STORY[:2], "gap 0"]


def test_the_book_is_carried_past_midnight(tmp_path):
    write(tmp_path, start="2024-03-04T23:59:58")
    first, second = read_all(tmp_path, symbols=["ETH"])
    assert told(first) == STORY[:5] and told(second) == ["snapshot 2.5", "snapshot 2.25", *STORY[5:]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"9.5"', '"x"', "the price 'x' is not a number"), ('"remove"}]}', '"rem', "not a whole block")],
)
def test_a_bad_line_is_named_or_skipped(tmp_path, old, new, cause):
    path = write(tmp_path) / "node_raw_book_diffs_by_block/hourly/20240304/16"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"16, line 2: {cause}"):
        read_all(tmp_path)
    feed = read(tmp_path, symbols=["ETH"], skip_bad_rows=True)
    assert (told(feed), feed.info.counts["bad_rows"]) == (STORY[:5], 1)


def test_the_real_sample(real_data):
    feed = read(real_data / "hyperliquid")
    diffs, unit = feed.diffs, 10**feed.info.size_decimals
    assert [(diffs.kind == kind).sum() for kind in (d.SNAPSHOT, d.FILL, d.CANCEL)] == [51_351, 11, 668]
    assert [diffs.change[diffs.side == side].sum() / unit for side in (d.BID, d.ASK)] == [
        7509.56245,
        5538.18112,
    ]
    assert diffs.trader.null_count == 0
