"""Shanghai's orders and trades, in each vendor's layout."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from feed_tools import DATE, Row, read, rows_of, save

from spoof_pipeline.book.ladder import Ladder
from spoof_pipeline.book.snapshot import levels_after_each
from spoof_pipeline.diffs import ADD, ASK, AUCTION, BID, CANCEL, FILL, HALT, NO_ID, RESUME
from spoof_pipeline.errors import InputError
from spoof_pipeline.landing import Landing
from spoof_pipeline.settings import FeedSettings

CENT = 10**7
# The time, A, D or T, the side or the aggressor's, the price in cents, the size, and the buy and sell orders.
EVENTS = [
    ("09:15:00.010", "A", "B", 1003, 300, 11, 0),
    ("09:15:00.020", "A", "S", 1001, 500, 0, 12),
    ("09:25:00.000", "T", "N", 1001, 300, 11, 12),
    ("09:30:00.010", "A", "B", 999, 400, 13, 0),
    ("09:30:00.010", "T", "S", 999, 100, 13, 14),
    ("10:00:00.500", "T", "B", 1001, 200, 15, 12),
    ("10:00:00.500", "A", "B", 1001, 600, 15, 0),  # what is left of it
    ("10:00:00.500", "T", "S", 1001, 100, 15, 16),
    ("13:00:01.000", "D", "B", 999, 300, 13, 0),
]
EXPECTED = [
    (0, ADD, BID, 1003, 300, 11, NO_ID),
    (1, ADD, ASK, 1001, 500, 12, NO_ID),
    (2, AUCTION, ASK, 1001, -300, 12, 11),
    (2, AUCTION, BID, 1003, -300, 11, 12),
    (3, ADD, BID, 999, 400, 13, NO_ID),
    (4, FILL, BID, 999, -100, 13, 14),
    (5, FILL, ASK, 1001, -200, 12, 15),
    (6, ADD, BID, 1001, 600, 15, NO_ID),
    (7, FILL, BID, 1001, -100, 15, 16),
    (8, CANCEL, BID, 999, -300, 13, NO_ID),
]
ROWS = [
    Row(pd.Timestamp(f"{DATE} {EVENTS[at][0]}+08:00").value, kind, side, cents * CENT, *rest)
    for at, kind, side, cents, *rest in EXPECTED
]


def tables(layout, symbol="600000"):
    """The layout's files, as data frames."""
    t = pd.DataFrame(EVENTS, columns=["time", "kind", "side", "cents", "size", "buy", "sell"])
    t = t.assign(
        seq=t.index + 1, id=t.buy + t.sell, yuan=t.cents / 100, code=symbol, date=20240314, name="浦发"
    )
    t = t.assign(digits=t.time.str.replace(r"\D", "", regex=True).astype(int), units=t.cents * 100)
    t = t.assign(flag=t.side.map({"B": 1, "S": 2, "N": 0}), type=t.kind.map({"A": 2, "D": 10, "T": 0}))
    columns = {
        "tonglian": (
            "SecurityID code OrderTime time OrderType kind OrderNO id OrderPrice yuan Balance size "
            "OrderBSFlag side BizIndex seq SeqNo flag",
            "SecurityID code TradTime time TradPrice yuan TradVolume size TradeBuyNo buy TradeSellNo sell "
            "TradeBSFlag side BizIndex seq",
        ),
        "tonglian in one file": (
            "BizIndex seq SecurityID code TickTime time Type kind BuyOrderNO buy SellOrderNO sell Price yuan "
            "Qty size TickBSFlag side",
        ),
        "insight": (
            "MDDate date MDTime time Symbol name OrderType type OrderPrice yuan OrderQty size "
            "OrderBSFlag flag ApplSeqNum seq OrderNO id SecurityID code",
            "MDDate date MDTime digits TradeBuyNo buy TradeSellNo sell TradeBSFlag flag TradePrice yuan "
            "TradeQty size ApplSeqNum seq SecurityID code",
        ),
        "wind": (
            "万得代码 code 自然日 date 时间 digits 交易所委托号 id 委托类型 kind "
            "委托代码 side 委托价格 units 委托数量 size",
            "万得代码 code 自然日 date 时间 digits BS标志 side 成交价格 units "
            "成交数量 size 叫卖序号 sell 叫买序号 buy",
        ),
    }[layout]
    parts = [t] if len(columns) == 1 else [t[t.kind != "T"], t[t.kind == "T"]]
    return [
        part[names.split()[1::2]].set_axis(names.split()[::2], axis=1)
        for part, names in zip(parts, columns, strict=True)
    ]


@pytest.mark.parametrize("saving", ["gbk", "utf-8-sig", "zip", "parquet"])
@pytest.mark.parametrize("layout", ["tonglian", "tonglian in one file", "insight", "wind"])
def test_each_layout(layout, saving, tmp_path):
    for at, table in enumerate(tables(layout)):
        if saving == "zip":
            with zipfile.ZipFile(tmp_path / f"600000_{DATE}.zip", "a") as archive:
                archive.writestr(f"{at}.csv", table.to_csv(index=False).encode("gbk"))
        else:
            content = table.to_parquet() if saving == "parquet" else table.to_csv(index=False).encode(saving)
            save(tmp_path / f"20240314/{at}", content)
    feed = read(tmp_path)
    assert (rows_of(feed), feed.info.day, feed.info.counts) == (ROWS, ("600000", DATE), {})
    assert (feed.info.format, feed.info.timezone, len(feed.info.sessions)) == ("shanghai", "Asia/Shanghai", 2)


def test_the_trades_may_come_in_a_later_run(tmp_path):
    landing, settings = Landing(tmp_path / "home"), FeedSettings()
    orders, trades = (table.to_csv(index=False) for table in tables("wind"))
    orders = orders.replace("\n", "\n600000,0,0,0,,,0,0\n", 1)  # as Wind starts a file
    assert "only orders" in landing.add([save(tmp_path / "a.csv", orders)], settings).notes[0]
    intake = landing.add([save(tmp_path / "b.csv", trades)], settings)
    assert (rows_of(landing.open(intake.days[0], settings)), intake.notes) == (ROWS, [])


def test_a_suspension_halts_trading_until_the_next_status_of_trading(tmp_path):
    statuses = {
        "09:25:00.000": "TRADE",
        "10:30:00.000": "SUSP",
        "10:40:00.000": "TRADE",
        "11:30:00.000": "ENDTR",
    }
    table = tables("tonglian in one file", "010107")[0]
    more = pd.DataFrame({"TickTime": list(statuses), "TickBSFlag": list(statuses.values())})
    table = pd.concat([table, more.assign(SecurityID="010107", Type="S")]).sort_values(
        "TickTime", kind="stable"
    )
    content = table.assign(BizIndex=range(1, len(table) + 1)).to_csv(index=False)
    diffs = read(save(tmp_path / "20240314/a.csv", content)).diffs
    times = pd.to_datetime(diffs.time[diffs.kind > AUCTION], utc=True).tz_convert("Asia/Shanghai")
    assert diffs.kind[diffs.kind > AUCTION].tolist() == [HALT, RESUME]
    assert times.strftime("%H:%M").tolist() == ["10:30", "10:40"]


@pytest.mark.parametrize(
    ("code", "more", "is_read"),
    [
        ("019547", {}, True),
        ("000016", {"SecurityIDSource": 101}, True),
        ("163210.SH", {}, True),
        ("159919", {}, False),
        ("112233", {"SecurityIDSource": 102}, False),
        ("112233", {"HTSCSecurityID": "112233.SZ"}, False),
    ],
)
def test_shenzhen_is_told_by_what_the_file_says_before_its_codes(tmp_path, code, more, is_read):
    path = save(tmp_path / "a.csv", tables("insight", code)[0].assign(**more).to_csv(index=False))
    if is_read:
        assert read(path).info.day.symbol == code
    else:
        with pytest.raises(InputError, match="Shenzhen"):
            read(path)


def test_what_is_refused(tmp_path):
    orders = tables("wind")[0].to_csv(index=False)
    with pytest.raises(InputError, match="Shenzhen"):
        read(save(tmp_path / "a.csv", orders.replace("600000", "000001.SZ")))
    with pytest.raises(InputError, match="Shanghai's with columns missing"):
        read(save(tmp_path / "a.csv", orders.replace("委托数量", "other")))
    with pytest.raises(InputError, match=r"line 2: '6E\+05' is not a security's code"):
        read(save(tmp_path / "a.csv", orders.replace("600000", "6E+05")))
    with pytest.raises(InputError, match=r"line 2: the price 10\.03 is not in the units"):
        read(save(tmp_path / "a.csv", orders.replace("100300", "10.03")))
    with pytest.raises(InputError, match="line 6: the order type 'X' is not known"):
        read(save(tmp_path / "a.csv", orders.replace(",D,", ",X,")))
    assert read(tmp_path / "a.csv", skip_bad_rows=True).info.counts == {"bad_rows": 1}
    with pytest.raises(InputError, match="give --date"):
        read(save(tmp_path / "a.csv", tables("tonglian")[0].to_csv(index=False)))


@pytest.mark.parametrize("numbered", [True, False])
def test_the_real_archive_reaches_every_snapshot_of_the_exchange(numbered, real_data, tmp_path):
    path = real_data / "shanghai/600519_2023-02-01_tonglian.zip"
    with zipfile.ZipFile(path) as archive:
        truth = pd.read_csv(io.BytesIO(archive.read("20230201/snapshot.csv")))
        for name in ("20230201/entrust.csv", "20230201/trade.csv"):  # as Wind's, with no common numbers
            save(tmp_path / name, archive.read(name).replace(b"BizIndex", b"Other"))
    feed = read(path if numbered else tmp_path)
    assert (str(feed.info.day), feed.info.counts) == ("600519 2023-02-01", {})
    truth = truth[(truth.InstruStatus == "TRADE") & (truth.UpdateTime >= "09:30")]
    names = [
        f"{side}{what}{n}" for side in ("Bid", "Ask") for n in range(1, 11) for what in ("Price", "Volume")
    ]
    quoted = np.rint(truth[names].fillna(0).to_numpy().reshape(-1, 2, 10, 2) * [100, 1]).astype(int) * [
        CENT,
        1,
    ]
    books = {book.tobytes() for book in levels_after_each(Ladder(), feed.diffs, 10)}
    reached = sum(book.tobytes() in books for book in quoted)
    assert (reached, len(quoted)) == (4841, 4841)
