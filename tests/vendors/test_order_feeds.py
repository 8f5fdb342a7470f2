"""LOBSTER, Databento and ITCH, a few messages at a time."""

import datetime as dt

import databento_dbn as dbn
import numba
import numpy as np
import pytest
from feed_tools import read, read_all
from format_writers import dbn_header, itch_messages
from vendor_flows import DATE, LOBSTER_NAME, TEN, mbo_csv, told, write

from spoof_pipeline.diffs import SECOND
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.order_table import EMPTY, ID, SIZE, OrderTable, find, put, remove

BOOK_NAME = LOBSTER_NAME.replace("message", "orderbook")


def test_the_order_table_against_a_dict():
    rng, table, plain = np.random.default_rng(0), OrderTable(), {}
    compiled_find = numba.njit(find)
    for step, key in enumerate(rng.integers(-150, 150, 3000).tolist()):
        slots = table.reserve(1, "test")
        at = compiled_find(slots, key << 40)
        assert (slots[at, SIZE] if slots[at, ID] != EMPTY else None) == plain.get(key)
        if plain.pop(key, None) is None:
            put(slots, at, key << 40, 0, step, 0)
            plain[key] = step
        else:
            remove(slots, at)
        table.count = len(plain)
    assert (table.slots[:, ID] != EMPTY).sum() == len(plain)


def test_every_type_of_lobster_message(tmp_path):
    rows = "1,1,100,99900,1 2,1,30,99900,1 4,1,20,99800,1 5,0,7,99950,-1 6,-2,500,99900,-1 7,0,0,-1,-1"
    rows += " 7,0,0,0,-1 7,0,0,1,-1 3,8,10,99900,1 1,1,5,99000,1 2,1,9,99000,1"
    feed = read(
        write(tmp_path / LOBSTER_NAME, *(f"3600{n // 2},{row},null" for n, row in enumerate(rows.split())))
    )
    assert told(feed) == [
        *("booked B 9.99 +100", "cancelled B 9.99 -30", "traded B 9.99 -20 (20)", "hidden A 9.995 +0 (7)"),
        *("auction A 9.99 +0 (500)", "halt", "halt", "resume", "cancelled"),
        *("adjusted B 9.99 -50", "booked B 9.9 +5", "cancelled B 9.9 -5"),
    ]
    assert feed.info.counts == {"unknown_orders": 1, "reused_order_ids": 1, "oversized_changes": 1}


def test_lobster_in_another_zone_does_not_keep_nasdaqs_hours(tmp_path):
    path = write(tmp_path / LOBSTER_NAME, "36000,1,1,100,99900,1")
    assert read(path, timezone="America/Toronto").info.sessions == read(path).info.sessions is not None
    feed = read(path, timezone="Europe/London")
    assert (feed.diffs.time[0], feed.info.sessions) == (TEN - 5 * 3600 * SECOND, None)


def test_a_renamed_lobster_file_needs_symbol_and_date(tmp_path):
    path = write(tmp_path / "messages.csv", "36000.5,1,1,100,99900,1")
    with pytest.raises(InputError, match="--symbol and --date"):
        read(path)
    book = write(tmp_path / "orderbook.csv", "100000,5,99900,100")
    named = read([path], symbol="XY", date=DATE)
    assert (named.info.day, named.diffs.time[0]) == (("XY", DATE), TEN + SECOND // 2)
    assert told(read([path, book], symbol="XY", date=DATE)) == ["snapshot A 10 +5", "booked B 9.99 +100"]


@pytest.mark.parametrize(
    ("levels", "complaint"),
    [
        (["100000,5,99900,1"], "ends after 1 rows"),
        (["100000,5,99900,1"] * 3, "more rows than the 2"),
        (["100000,5,99900,1,0"] * 2, "four for each level"),
        (["100000,5,99900,1", "100000,x,99900,1"], "line 2: 'x' is not a whole number"),
        (["100000,5,99900,1,99950,5,99800,1"] * 2, "line 1: the levels do not run from the best"),
    ],
)
def test_a_lobster_book_file_that_does_not_fit(tmp_path, levels, complaint):
    write(tmp_path / LOBSTER_NAME, "36000,1,1,1,99900,1", "36001,5,0,1,99900,1")
    write(tmp_path / BOOK_NAME, *levels)
    with pytest.raises(InputError, match=f"orderbook.*{complaint}"):
        read(tmp_path)


MBO_CASES = {
    "a smaller size is a cancel": (["1 M A 10 4 1"], ["cancelled A 10 -6"]),
    "a larger size is a replacement": (["1 M A 10 12 1"], ["cancelled A 10 -10", "booked A 10 +12"]),
    "a new price is a replacement": (["1 M A 11 4 1"], ["cancelled A 10 -10", "booked A 11 +4"]),
    "a partial cancel": (["1 C A 10 3 1"], ["cancelled A 10 -3"]),
    "a fill, then its partial cancel": (
        ["1 T B 10 3 0", "1 F A 10 3 1", "1 C A 10 3 1"],
        ["traded A 10 -3 (3)"],
    ),
    "a trade with no fill record": (["1 T B 10 3 0", "1 C A 10 3 1"], ["traded A 10 -3 (3)"]),
    "the rest is cancelled with the fill": (
        ["1 T B 10 3 0", "1 F A 10 3 1", "1 C A 10 10 1"],
        ["traded A 10 -3 (3)", "cancelled A 10 -7"],
    ),
    "a later cancel is no fill": (
        ["1 T B 10 3 0", "1 F A 10 3 1", "2 C A 10 3 1"],
        ["traded A 10 +0 (3)", "cancelled A 10 -3"],
    ),
    "an iceberg": (
        ["1 T B 10 25 7", "1 F A 10 25 1", "1 M A 10 5 1"],
        ["traded A 10 -10 (25)", "adjusted A 10 +5"],
    ),
    "a hidden trade": (["1 T N 9.5 3 0"], ["hidden N 9.5 +0 (3)"]),
    "an implied aggressor": (["1 T N 10 3 0", "1 F N 10 3 1", "1 M A 10 7 1"], ["traded A 10 -3 (3)"]),
    "an order is moved across the spread": (
        ["1 T B 10 4 2", "1 F B 10 4 2", "1 F A 10 4 1", "1 C B 9 4 2", "1 M A 10 6 1"],
        ["traded A 10 -4 (4)", "adjusted B 9 -4"],
    ),
    "an auction": (
        ["1 T N 10 4 0", "1 F N 10 4 2", "1 F N 10 4 1", "1 C B 9 4 2", "1 M A 10 6 1"],
        ["auction B 9 -4 (4)", "auction A 10 -4 (4)"],
    ),
    "an unknown order is filled": (["1 T B 10 3 0", "1 F A 10 3 5", "1 C A 10 3 5"], ["traded A 10 +0 (3)"]),
    "an unknown order is modified": (["1 M A 12 3 5"], ["adjusted A 12 +3"]),
    "a gap": (["1 C A 10 3 1 132", "2 C A 10 3 1 132"], ["gap", "cancelled A 10 -3", "cancelled A 10 -3"]),
}


@pytest.mark.parametrize("case", MBO_CASES)
def test_databento_records(tmp_path, case):
    records, expected = MBO_CASES[case]
    assert told(read(mbo_csv(tmp_path / "mbo.csv", "0 A A 10 10 1", "0 A B 9 4 2", *records)))[2:] == expected


def test_databento_books_are_read_after_f_last(tmp_path):
    records = ["0 A A 10 1 1 0", "0 A A 11 1 2", "0.1 T B 11 2 7 0", "0.1 F A 10 1 1 0", "0.1 F A 11 1 2 0"]
    d = read(
        mbo_csv(tmp_path / "mbo.csv", *records, "0.1 C A 11 1 2 0", "0.1 C A 10 1 1 0", "0.1 N N - 0 0")
    ).diffs
    assert d.settled.tolist() == [False, True, False, True]
    assert d.other_order_id.tolist() == [-1, -1, 7, 7]


def test_a_winter_evening_in_new_york_is_in_the_next_daily_file(tmp_path):
    hour = 3600  # from ten in the morning; the files are cut at 19:00
    mbo_csv(tmp_path / "20240305.csv", "0 A A 10 5 1")
    snapshot = f"{9 * hour} R N - 0 0 40", f"{9 * hour} A A 10 5 1 40"
    mbo_csv(tmp_path / "20240306.csv", *snapshot, f"{9.5 * hour} C A 10 5 1", f"{24 * hour} A B 9 1 1")
    assert [told(feed) for feed in read_all(tmp_path)] == [
        ["booked A 10 +5", "snapshot A 10 -5", "snapshot A 10 +5", "cancelled A 10 -5"],
        ["booked B 9 +1"],
    ]


def test_top_of_book_datasets_and_other_schemas_are_refused(tmp_path):
    with pytest.raises(InputError, match="top of the book only"):
        read(mbo_csv(tmp_path / "mbo.csv", "0 A A 10 1 0 192"))
    (tmp_path / "a.dbn").write_bytes(dbn_header(["ABC"], DATE, dbn.Schema.MBP_10))
    with pytest.raises(InputError, match="its schema is mbp-10"):
        read(tmp_path / "a.dbn")
    header = "ts_event,rtype,publisher_id,action,side,price,size,bid_px_00,symbol"
    with pytest.raises(InputError, match="only the mbo schema"):
        read(write(tmp_path / "mbp.csv", header, f"{TEN},1,2,A,B,1.5,1,1.5,ABC"))


def test_a_live_dbn_recording_written_by_databentos_library(tmp_path):
    mapping = dbn.SymbolMappingMsg(
        publisher_id=2, instrument_id=7, ts_event=TEN, stype_in=dbn.SType.RAW_SYMBOL, stype_in_symbol="ABC",
        stype_out=dbn.SType.RAW_SYMBOL, stype_out_symbol="ABC", start_ts=TEN, end_ts=TEN,
    )  # fmt: skip
    order = {"ts_event": TEN, "ts_recv": TEN, "order_id": 2**64 - 1, "price": 1_500_000_000, "flags": 128}
    records = [
        dbn.MBOMsg(publisher_id=venue, instrument_id=7, size=venue, action=action, side=dbn.Side.BID, **order)
        for venue, action in ((2, dbn.Action.ADD), (9, dbn.Action.ADD), (2, dbn.Action.CANCEL))
    ]
    records[1:1] = [dbn.SystemMsg(ts_event=TEN, msg="Heartbeat")]
    (tmp_path / "live.dbn").write_bytes(
        dbn_header([], DATE, None) + b"".join(map(bytes, [mapping, *records]))
    )
    assert {feed.info.day.symbol: told(feed) for feed in read_all(tmp_path / "live.dbn")} == {
        "ABC@XNAS": ["booked B 1.5 +2", "cancelled B 1.5 -2"],
        "ABC@XNYS": ["booked B 1.5 +9"],
    }


def itch(path, *messages):
    packed = (
        itch_messages(kind, (36_000 + n) * SECOND, **fields) for n, (kind, fields) in enumerate(messages)
    )
    path.write_bytes(b"".join(message.tobytes() for message in packed))
    return path


NEW = ("A", {"order": 1, "side": "B", "shares": 100, "stock": "ABC", "price": 99_900})


def test_itch_trades_crosses_and_halts(tmp_path):
    abc = {"stock": "ABC"}
    path = itch(
        tmp_path / "S030524-v50.txt",
        ("H", abc | {"state": "T"}),
        NEW,
        ("X", {"order": 1, "shares": 30}),
        ("P", abc | {"side": "B", "shares": 7, "price": 99_950}),
        ("H", abc | {"state": "H"}),
        ("h", abc | {"market": "Q", "state": "H"}),
        ("H", abc | {"state": "T"}),
        ("C", {"order": 1, "shares": 20, "printable": "N", "price": 99_000}),
        ("Q", abc | {"shares": 500, "price": 99_000, "cross": "H"}),
        ("h", abc | {"market": "Q", "state": "T"}),
        ("h", abc | {"market": "B", "state": "H"}),
        ("Q", abc | {"shares": 0, "cross": "C"}),
        ("U", {"order": 5, "new_order": 6, "shares": 1, "price": 1}),
        ("D", {"order": 1}),
    )
    feed = read(path)
    assert told(feed) == [
        *("booked B 9.99 +100", "cancelled B 9.99 -30", "hidden N 9.995 +0 (7)", "halt"),
        *("auction B 9.99 -20 (20)", "auction N 9.9 +0 (500)", "resume", "cancelled", "cancelled B 9.99 -50"),
    ]
    assert (feed.info.day, feed.info.counts) == (("ABC", DATE), {"unknown_orders": 1})


def test_an_itch_order_keeps_its_participant_through_a_replace(tmp_path):
    path = itch(
        tmp_path / "S030524-v50.txt",
        NEW,
        ("F", NEW[1] | {"order": 2, "owner": "MM1 "}),
        ("F", NEW[1] | {"order": 3, "owner": "NSDQ"}),
        ("U", {"order": 2, "new_order": 4, "shares": 50, "price": 99_800}),
        ("E", {"order": 4, "shares": 5}),
        ("D", {"order": 1}),
    )
    d = read(path).diffs
    assert d.trader.to_pylist() == [None, "MM1", None, "MM1", "MM1", "MM1", None]
    assert (d.other_order_id == -1).all()


@pytest.mark.parametrize("with_book", [False, True])
def test_the_seventh_column_of_lobster_is_the_trader(tmp_path, with_book):
    rows = "1,1,9,99900,1, 1,2,5,99900,1,MM1 4,2,1,99900,1,null 3,2,4,99900,1,MM1 1,2,1,99900,1,null"
    write(tmp_path / LOBSTER_NAME, *(f"3600{n},{row}" for n, row in enumerate(rows.split())))
    if with_book:
        write(tmp_path / BOOK_NAME, *(f"9999999999,0,99900,{size}" for size in (9, 14, 13, 9, 10)))
    assert read(tmp_path).diffs.trader.to_pylist() == [None, "MM1", "MM1", "MM1", None]


@pytest.mark.parametrize("name", ["01302019.NASDAQ_ITCH50", "20190130.BX_ITCH_50", "S013019-v50.txt"])
def test_the_date_of_an_itch_file_is_in_its_name(tmp_path, name):
    assert read(itch(tmp_path / name, NEW)).info.day.date == dt.date(2019, 1, 30)


def test_an_itch_file_with_no_date(tmp_path):
    with pytest.raises(InputError, match="give --date"):
        read(itch(tmp_path / "feed.bin", NEW))
    assert read(tmp_path / "feed.bin", date=DATE).diffs.time.tolist() == [TEN]
