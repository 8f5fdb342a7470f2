"""Tardis and Binance, a few messages at a time."""

import json
import re

import pytest
from feed_tools import levels, read, read_all, rows_of
from vendor_flows import TEN, depth, snapshot, tardis_csvs, told, trade, write

from spoof_pipeline.diffs import GAP, SECOND
from spoof_pipeline.errors import InputError

OPENING = ["0 bid 9 10 s", "0 ask 10 10 s"]
CASES = {
    "part of a drop is traded": (["2 ask 10 3"], ["2 buy 10 4"], ["traded A 10 -4 (4)", "cancelled A 10 -3"]),
    "the update comes a second later": (["3 ask 10 6"], ["2 buy 10 4"], ["traded A 10 -4 (4)"]),
    "the update is stamped first": (
        ["1.9 ask 10 6"],
        ["2 buy 10 4"],
        ["adjusted A 10 -4", "traded A 10 +0 (4)"],
    ),
    "another update comes between": (
        ["2.1 bid 9 11", "2.2 ask 10 6"],
        ["2 buy 10 4"],
        ["traded A 10 +0 (4)", "booked B 9 +1", "adjusted A 10 -4"],
    ),
    "new volume hides the trade": (["2 ask 10 12"], ["2 buy 10 4"], ["traded A 10 +0 (4)", "booked A 10 +2"]),
    "a much later drop": (["5 ask 10 6"], ["2 buy 10 4"], ["traded A 10 +0 (4)", "cancelled A 10 -4"]),
    "a drop on the other side": (["2 bid 9 6"], ["2 buy 9 4"], ["traded A 9 +0 (4)", "cancelled B 9 -4"]),
    "the drop tells an unknown side": (["2 bid 9 6"], ["2 unknown 9 4"], ["traded B 9 -4 (4)"]),
    "nothing tells it": ([], ["2 unknown 9.5 4"], ["hidden N 9.5 +0 (4)"]),
    "an absent level is removed": (["2 ask 11 0"], [], []),
    "a new snapshot": (["2 ask 11 3 s"], [], ["snapshot B 9 -10", "snapshot A 10 -10", "snapshot A 11 +3"]),
    "finer sizes later": (
        ["2 ask 10 9.75"],
        ["2 buy 10 0.125"],
        ["traded A 10 -0.125 (0.125)", "cancelled A 10 -0.125"],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_drops_are_matched_with_trades(tmp_path, case):
    updates, trades, expected = CASES[case]
    assert told(read(tardis_csvs(tmp_path, OPENING + updates, trades)))[2:] == expected


def test_the_edge_of_a_feed_of_ten_levels(tmp_path):
    window = [f"0 {side} {price + n} 5 s" for side, price in (("bid", 10), ("ask", 21)) for n in range(10)]
    updates = [
        "1 ask 20 1",
        "1 ask 30 0",
        "2 ask 20 0",
        "2 ask 30 5",
        "3 ask 30 0",
        "3 ask 31 7",
        "4 ask 31 9",
    ]
    assert told(read(tardis_csvs(tmp_path, window + updates)))[20:] == [
        *("booked A 20 +1", "adjusted A 30 -5", "cancelled A 20 -1", "adjusted A 30 +5"),
        *("cancelled A 30 -5", "adjusted A 31 +7", "booked A 31 +2"),
    ]


def test_tardis_rows_before_the_first_snapshot(tmp_path):
    feed = read(tardis_csvs(tmp_path, ["-1 bid 8 1", *OPENING]))
    assert (len(told(feed)), feed.info.counts["stale_updates"]) == (2, 1)
    assert told(read(tardis_csvs(tmp_path, ["1 bid 8 1", "2 bid 8 0"]))) == [
        *("gap", "adjusted B 8 +1", "adjusted B 8 -1")
    ]


@pytest.mark.parametrize(("file", "seconds"), [(0, 900), (1, 900), (1, -900)])
def test_a_tardis_stamp_far_from_its_receipt_moves_no_other(tmp_path, file, seconds):
    updates, trades = (
        [*OPENING, "2 ask 10 6", "3 bid 9 4", "4 ask 10 5"],
        ["1 buy 11 2", "2 buy 10 4", "4 buy 10 1"],
    )
    paths = tardis_csvs(tmp_path, updates, trades)
    sound, stamp = read(paths), TEN // 1000 + 2 * 10**6
    paths[file].write_text(paths[file].read_text().replace(str(stamp), str(stamp + seconds * 10**6)))
    feed = read(paths)
    assert (rows_of(feed), feed.info.counts["wild_stamps"]) == (rows_of(sound), 1)


def capture(tmp_path, *lines):
    return read(write(tmp_path / "capture.jsonl", *lines))


BOOK = snapshot(10, {9: 10}, {10: 10})


def test_updates_recorded_before_a_late_snapshot(tmp_path):
    feed = capture(
        tmp_path, depth(0, 5, 8, {9: 1}), depth(1, 9, 12, {9: 11}), depth(2, 13, 13, {9: 12}), BOOK
    )
    assert told(feed)[2:] == ["booked B 9 +1"] * 2
    assert feed.info.counts == {"stale_updates": 1, "snapshots": 1}


def test_futures_ids_have_holes_and_spot_ids_do_not(tmp_path):
    futures = capture(tmp_path, BOOK, depth(1, 9, 12, {9: 11}, pu=7), depth(2, 20, 25, {9: 3}, pu=12))
    assert told(futures)[2:] == ["booked B 9 +1", "cancelled B 9 -8"]
    spot = capture(tmp_path, BOOK, depth(1, 9, 12, {9: 11}), depth(2, 20, 25, {9: 3}))
    assert told(spot)[2:] == ["booked B 9 +1", "gap", "adjusted B 9 -8"]


@pytest.mark.parametrize("between", [[], [depth(50, 20, 25, {9: 3})]], ids=["reconnected", "lost"])
def test_a_gap_lasts_from_the_last_sound_update_to_the_next_snapshot(tmp_path, between):
    again = snapshot(30, {9: 4}, {10: 10}), depth(60, 31, 31, {9: 1})
    feed = capture(tmp_path, BOOK, depth(1, 11, 12, {9: 11}), *between, *again)
    assert [row for row in told(feed) if "cancelled" in row] == ["cancelled B 9 -3"]
    assert feed.diffs.time[feed.diffs.kind == GAP].tolist() == [TEN + SECOND]
    assert feed.info.counts == {"gaps": 1, "snapshots": 2}


def test_a_trade_counts_once_and_only_if_it_met_the_book(tmp_path):
    feed = capture(
        tmp_path, BOOK, depth(0, 11, 11), '{"result":null,"id":1}',
        trade(1, 1, 9, 4, True), trade(1, None, 9, 4, True, e="aggTrade", l=1), trade(1, 1, 9, 4, True),
        trade(1, 2, 8, 50, True, X="INSURANCE_FUND"), trade(1, 3, 0, 0, True, X="NA"),
        depth(1, 12, 12, {9: 6}),
    )  # fmt: skip
    assert told(feed)[2:] == ["traded B 9 -4 (4)", "hidden B 8 +0 (50)"]


def test_captures_that_cannot_give_a_book(tmp_path):
    with pytest.raises(InputError, match=r"no depth updates.*partial streams"):
        capture(tmp_path, BOOK, trade(1, 1, 9, 4, True), *(top_five(n, 10 + n, 10) for n in (1, 2, 3)))
    with pytest.raises(InputError, match=r"no depth updates.*partial streams"):
        capture(tmp_path, *(snapshot(10 + n, *five_levels(n)) for n in (1, 2, 3)))
    with pytest.raises(InputError, match="line 3: spot and futures"):
        capture(tmp_path, BOOK, depth(1, 11, 12), depth(2, 500, 501, pu=499))
    with pytest.raises(InputError, match="line 1: it is not clear whose snapshot"):
        capture(tmp_path, BOOK, depth(1, 11, 12, {5: 1}), depth(1, 11, 12, {6: 1}, symbol="XYZ"))


def window(depth, bids=None):
    sides = (("bid", 100, -1, bids or depth), ("ask", 102, 1, depth))
    return [f"0 {side} {best + step * n} 5 s" for side, best, step, count in sides for n in range(count)]


EDGE_CASES = {
    "pushed out afterwards": (["1 ask 101 1", "1.001 ask 126 0"], ["booked A 101 +1", "adjusted A 126 -5"]),
    "pushed out first": (["1 ask 126 0", "1.001 ask 101 1"], ["adjusted A 126 -5", "booked A 101 +1"]),
    "drawn in again": (
        ["1 ask 101 1", "1 ask 126 0", "2 ask 101 0", "2.2 ask 126 5"],
        ["booked A 101 +1", "adjusted A 126 -5", "cancelled A 101 -1", "adjusted A 126 +5"],
    ),
    "two at once": (
        ["1 ask 101 1", "1 ask 101.5 1", "1.1 ask 125 0", "1.2 ask 126 0"],
        ["booked A 101 +1", "booked A 101.5 +1", "adjusted A 125 -5", "adjusted A 126 -5"],
    ),
    "really cancelled": (["1 ask 126 0", "1.001 ask 127 2"], ["cancelled A 126 -5", "adjusted A 127 +2"]),
    "cancelled long after": (["1 ask 101 1", "9 ask 126 0"], ["booked A 101 +1", "cancelled A 126 -5"]),
}


@pytest.mark.parametrize("bids", [25, 7])
@pytest.mark.parametrize("case", EDGE_CASES)
def test_a_window_whose_edge_moves_in_a_message_of_its_own(tmp_path, case, bids):
    updates, expected = EDGE_CASES[case]
    assert told(read(tardis_csvs(tmp_path, window(25, bids) + updates)))[25 + bids :] == expected


@pytest.mark.parametrize(
    ("later", "snapshots", "book"),
    [
        (["0.1 bid 9 3 s", "0.1 ask 10 3 s", "0.2 bid 8 3 s", "0.2 ask 10 3 s"], 3, {8: 3, 10: 3}),
        (["0.1 bid 11 3 s", "0.1 ask 12 3 s"], 2, {11: 3, 12: 3}),
        (["0.1 bid 8 3 s", "0.1 ask 11 3 s", "0.2 bid 7 3 s"], 1, {7: 3, 8: 3, 9: 10, 10: 10, 11: 3}),
    ],
    ids=["each whole", "the market moved", "one in parts"],
)
def test_snapshots_in_quick_succession(tmp_path, later, snapshots, book):
    feed = read(tardis_csvs(tmp_path, OPENING + later))
    assert feed.info.counts == {"snapshots": snapshots}
    assert {price / 1e9: size for (_, price), size in levels(rows_of(feed)).items()} == book


@pytest.mark.parametrize("buffered", [[], ["99.5 ask 10 2", "99.8 bid 9 1"]])
def test_a_tardis_reconnect_is_a_gap_from_the_old_connections_last_row(tmp_path, buffered):
    again = ["100 bid 9 1 s", "100 ask 10 2 s", "101 ask 10 1"]
    feed = read(tardis_csvs(tmp_path, [*OPENING, "2 ask 10 9", *buffered, *again]))
    assert [row for row in told(feed) if "snapshot" not in row] == [
        "cancelled A 10 -1",
        "gap",
        "cancelled A 10 -1",
    ]
    assert feed.diffs.time[feed.diffs.kind == GAP].tolist() == [TEN + 2 * SECOND]
    assert feed.info.counts.get("stale_updates", 0) == len(buffered)


@pytest.mark.parametrize("stream", ["trade", "aggTrade", "tardis"])
def test_drops_where_trades_were_lost_are_no_cancels(tmp_path, stream):
    sizes = {1: {10: 9}, 20: {10: 4, 11: 1}, 60: {10: 3}, 70: {10: 1}}
    if stream == "tardis":
        updates = [f"{at} ask {price} {size}" for at, asks in sizes.items() for price, size in asks.items()]
        paths = tardis_csvs(tmp_path, [*OPENING, "0 ask 11 7 s", *updates], ["1 buy 10 1", "60 buy 10 1"])
        for path in paths:
            numbered = path.read_text().replace("false,buy", "7,buy", 1).replace("false,buy", "10,buy")
            path.write_text(numbered.replace("\nx,", "\nbinance,"))
        feed = read(paths)
    else:
        trades = [trade(at, n, 10, 1, False, e=stream, a=n, f=5 * n, l=5 * n) for at, n in ((1, 7), (60, 10))]
        updates = [depth(at, n, n, asks=asks) for n, (at, asks) in enumerate(sizes.items(), 12)]
        feed = capture(tmp_path, snapshot(10, {9: 10}, {10: 10, 11: 7}), depth(0, 11, 11), *updates, *trades)
    assert told(feed)[3:] == [
        *("traded A 10 -1 (1)", "adjusted A 10 -5", "cancelled A 11 -6"),
        *("traded A 10 -1 (1)", "cancelled A 10 -2"),
    ]
    assert feed.info.counts["lost_trades"] == 2


def test_the_part_of_an_aggregate_trade_that_met_rpi_orders_is_hidden(tmp_path):
    deal = trade(1, None, 10, 5, False, e="aggTrade", a=1, nq="3")
    feed = capture(tmp_path, BOOK, depth(0, 11, 11), deal, depth(1, 12, 12, asks={10: 5}))
    assert sorted(told(feed)[2:]) == ["cancelled A 10 -2", "hidden A 10 +0 (2)", "traded A 10 -3 (3)"]


def five_levels(size):
    return {9 - n: size for n in range(5)}, {10 + n: size for n in range(5)}


def top_five(seconds, last, size, **more):
    return depth(seconds, last, last, *five_levels(size), **{"pu": last - 1} | more)


def wrapped(stream, line):
    return json.dumps({"stream": f"abc@{stream}", "data": json.loads(line)})


CHANGES = [depth(n / 10, 10 * n + 1, 10 * n + 10, {9: 10 + n}, pu=10 * n) for n in range(1, 13)]
RPI = [depth(n / 10, 10 * n - 45, 10 * n + 3, {9: 90}, pu=10 * n - 47) for n in (1, 6, 11, 16)]
OTHER_STREAMS = {
    "rpi": [wrapped("rpiDepth@500ms", line) for line in RPI],
    "bare rpi": RPI,
    "top five": [wrapped("depth5", top_five(n, 10 * n + 10, 1)) for n in range(1, 13)],
    "bare top five": [top_five(n / 10 - 0.01, 10 * n + 10, 1, pu=10 * n) for n in range(1, 13)],
    "bare top five at its own pace": [top_five(n / 4, 25 * n + 1, 1, pu=25 * n - 24) for n in range(1, 7)],
    "pictures like snapshots": [snapshot(10 * n + 5, *five_levels(1)) for n in range(1, 13)],
    "all tickers": ['[{"e":"24hrTicker","s":"ABC"}]'],
    "replies": ['{"result":["abc@depth","abc@trade"],"id":3}', '{"error":{"code":2,"msg":"abc@aggTrade"}}'],
}


@pytest.mark.parametrize("other", OTHER_STREAMS)
def test_other_streams_beside_the_changes_are_left_out(tmp_path, other):
    lines = sorted([*OTHER_STREAMS[other], *CHANGES], key=lambda line: re.findall(r'"E": (\d+)', line))
    feed = capture(tmp_path, BOOK, *lines)
    assert told(feed) == ["snapshot A 10 +10", "snapshot B 9 +10"] + ["booked B 9 +1"] * 12


def test_an_update_that_has_the_shape_of_a_picture_is_used(tmp_path):
    feed = capture(tmp_path, BOOK, top_five(1, 11, 10), depth(2, 12, 12, {5: 0}, pu=11), top_five(3, 13, 10))
    assert told(feed)[-2:] == ["cancelled B 5 -10", "booked B 5 +10"]


@pytest.mark.parametrize("futures", [False, True])
def test_depth_trades_and_snapshots_recorded_apart(tmp_path, futures):
    trades = []
    for number, (symbol, price) in enumerate([("ABC", 10), ("XYZ", 70)]):
        changes = [
            depth(
                n,
                11 + n,
                11 + n,
                asks={price: 10 - 4 * n},
                symbol=symbol,
                **{"pu": 10 + n} if futures else {},
            )
            for n in range(3)
        ]
        write(tmp_path / f"depth{number}.jsonl", *changes)
        book = json.loads(snapshot(10, {price - 1: 10}, {price: 10}))
        write(tmp_path / f"book{1 - number}.json", json.dumps(book, indent=number or None))
        trades.append(trade(1, 1, price, 4, False, s=symbol))
    write(tmp_path / "trades.jsonl", *trades)
    write(tmp_path / "tickers.jsonl", '{"stream":"abc@bookTicker","data":{}}')
    assert [told(feed)[2:] for feed in read_all(tmp_path)] == [
        [f"traded A {price} -4 (4)", f"cancelled A {price} -4"] for price in (10, 70)
    ]
