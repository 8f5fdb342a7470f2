"""Order logs read as the whole market. Each answer is worked out by hand from the log."""

import io

import pandas as pd
import pytest
from feed_tools import read, read_all, save
from log_tools import known_day
from order_log_tools import fix, table, told

from spoof_pipeline.errors import InputError, UserError
from spoof_pipeline.own_orders.drop_copy import log_of, write_fix


@pytest.fixture
def story(tmp_path):
    return lambda content, **settings: told(read(save(tmp_path / "log.csv", content), **settings))


# An order of 500 has fills of 100 and 150, moves to another price with 600 in all, and is cancelled.
LIFE = ["0 booked 500@10", "2 traded -100@10", "4 traded -150@10", "6 cancelled -250@10", "6 booked 350@9.9",
        "8 cancelled -350@9.9"]  # fmt: skip
WAYS = {
    "everything": (
        "order_id,side,price,qty,last_qty,cum_qty,leaves_qty,status",
        "0,1,Buy,10,500,0,0,500,PendingNew", "0,1,Buy,10,500,0,0,500,New",
        "2,1,Buy,10,500,100,100,400,PartiallyFilled", "4,1,Buy,10,500,150,250,250,PartiallyFilled",
        "5,1,Buy,9.9,600,0,250,250,PendingReplace", "6,1,Buy,9.9,600,0,250,350,Replaced",
        "7,1,Buy,9.9,600,0,250,350,PendingCancel", "8,1,Buy,9.9,600,0,250,0,Canceled",
    ),
    "last only": (
        "OrderID,Side,LimitPrice,OrderQty,LastShares,OrdStatus",
        "0,X,1,10,500,,0", "2,X,1,10,500,100,1", "4,X,1,10,500,150,1", "6,X,1,9.9,600,,5", "8,X,1,9.9,600,,4",
    ),
    "total only, and a replace that reads as a fill": (
        "Order No,B/S,Px,Original Quantity,Filled,State",
        "0,7,B,10,500,0,OPEN", "2,7,B,10,500,100,PARTIALLY_FILLED", "4,7,B,10,500,250,PARTIALLY_FILLED",
        "6,7,B,9.9,600,250,PARTIALLY_FILLED", "8,7,B,9.9,600,250,CANCELED",
    ),
    "filled is each fill's": (
        "order_id,side,price,quantity,filled_qty,event",
        "0,7,buy,10,500,0,ack", "2,7,buy,10,500,100,partial_fill", "4,7,buy,10,500,150,partial_fill",
        "6,7,buy,9.9,600,0,amended", "8,7,buy,9.9,600,0,expired",
    ),
    "leaves only": (
        "order_id,side,price,size,remaining,action",
        "0,7,bid,10,500,500,add", "2,7,bid,10,500,400,fill", "4,7,bid,10,500,250,fill",
        "6,7,bid,9.9,600,350,modify", "8,7,bid,9.9,600,350,delete",
    ),
    "one quantity, and bare later rows": (
        "order_id,side,price,qty,status",
        "0,7,Buy,10,500,New", "2,7,,,100,Partially Filled", "4,7,,,150,Partially Filled",
        "6,7,,9.9,600,Replaced", "8,7,,,,Cancelled",
    ),
    "a chain of client ids, with refusals": (
        "ClOrdID,OrigClOrdID,Side,Price,OrderQty,LastQty,ExecType",
        "0,a,,1,10,500,0,0", "1,b,a,1,11,900,0,E", "1,b,a,1,11,900,0,8", "2,a,,1,10,500,100,F",
        "4,a,,1,10,500,150,F", "6,c,a,1,9.9,600,0,5", "7,d,c,1,9.9,600,0,CancelRejected",
        "8,e,c,1,9.9,600,0,4", "9,f,,1,10,100,0,8",
    ),
    "an action and its outcome": (
        "order_id,side,price,qty,last_qty,action,status",
        "0,7,Buy,10,500,,new,accepted", "1,7,Buy,11,500,,replace,rejected",
        "2,7,Buy,10,500,100,trade,partial",
        "4,7,Buy,10,500,150,trade,partial", "6,7,Buy,9.9,600,,replace,accepted",
        "7,7,Buy,9.9,600,,cancel,pending", "8,7,Buy,9.9,600,,cancel,done",
    ),
    "fills out of order, and one told twice": (
        "order_id,side,price,qty,cum_qty,status",
        "0,7,Buy,10,500,0,New", "2,7,Buy,10,500,250,PartFill", "4,7,Buy,10,500,100,PartFill",
        "5,7,Buy,10,500,250,PartFill", "6,7,Buy,9.9,600,250,Replaced", "8,7,Buy,9.9,600,250,Cancelled",
    ),
    "a successor under a new id": (
        "order_id,orig_order_id,side,price,qty,last_qty,status",
        "0,1,,Buy,10,500,,New", "2,1,,Buy,10,500,100,Fill", "4,1,,Buy,10,500,150,Fill",
        "6,1,,Buy,10,500,,Replaced", "6,2,1,Buy,9.9,350,,New", "8,2,,Buy,9.9,350,,Cancelled",
    ),
}  # fmt: skip


@pytest.mark.parametrize("way", WAYS)
def test_one_life_however_it_is_written(story, way):
    header, *rows = WAYS[way]
    assert story(table(header, *rows)) == LIFE
    assert story(table(header, *rows[::-1])) == LIFE


def test_a_data_frame():
    frame = pd.read_csv(io.StringIO(table(*WAYS["last only"])), parse_dates=["time"])
    assert told(read(frame)) == LIFE


def test_own_names_and_words(story):
    content = table("Nr,Seite,Kurs,Menge,Rest,Art", "0,1,K,10,5,5,Eingabe", "2,1,K,10,5,0,Streichung")
    columns = {"order_id": "Nr", "side": "Seite", "price": "Kurs", "quantity": "Menge", "status": "Art"}
    settings = {"log_columns": columns, "sides": {"K": "buy"}}
    with pytest.raises(InputError, match=r"line 2: the status 'Eingabe' is not known.*log_statuses"):
        story(content, **settings)
    words = {"Eingabe": "new", "Streichung": "cancelled"}
    assert story(content, log_statuses=words, **settings) == ["0 booked 5@10", "2 cancelled -5@10"]
    with pytest.raises(UserError, match="did you mean leaves_quantity"):
        story(content, log_columns={"leaves_qty": "Rest"})


def test_a_fill_of_unknown_size_is_refused(story):
    with pytest.raises(InputError, match="row 2: no column gives the size of this partial fill"):
        story(table("order_id,side,price,qty,status", "0,1,Buy,10,500,New", "2,1,Buy,10,500,PartiallyFilled"))


@pytest.mark.parametrize(("row", "what"), [(",10,5", "side"), ("Buy,,5", "price"), ("Buy,10,", "quantity")])
def test_an_order_without_its_terms_is_refused(story, row, what):
    content = table("order_id,side,price,qty,last_qty,status", f"0,1,{row},,New", "9,2,Buy,9,1,,New")
    with pytest.raises(InputError, match=f"row 1: no report on this order gives its {what}"):
        story(content)


def test_a_log_without_ids_is_not_taken_for_diffs(story):
    with pytest.raises(InputError, match="as an order log, it has no column for `order_id`"):
        story(table("side,price,qty,last_qty,leaves_qty,status", "0,Buy,10,5,0,5,New"))


def test_a_simulated_market_comes_back_from_its_log(tmp_path):
    day = known_day()
    names = {*day.diffs.trader.to_pylist(), *day.diffs.other_trader.to_pylist()} - {None}
    write_fix(log_of(day, names), tmp_path / "copy.log")
    for source in (log_of(day, names), tmp_path / "copy.log"):
        ours, theirs = read(source).diffs, day.diffs
        for name in ("kind", "side", "price", "change", "size", "trader", "other_trader"):
            assert getattr(ours, name).tolist() == getattr(theirs, name).tolist(), name


def test_aggressors_rest_only_with_what_is_left(tmp_path):
    content = table(
        "order_id,account,side,type,tif,price,qty,last_qty,last_px,status",
        "0,1,M,Sell,Limit,Day,10,300,,,New", "0,2,M,Sell,Limit,Day,10.1,100,,,New",
        "2,3,T,Buy,Market,,,100,,,New", "2,3,T,Buy,Market,,,100,100,10,Filled",
        "2,1,M,Sell,Limit,Day,10,300,100,10,Partial",
        "4,4,U,Buy,Limit,IOC,9,100,,,New", "4,4,U,Buy,Limit,IOC,9,100,,,Cancelled",
        "6,5,V,Buy,Limit,Day,10.1,700,,,New", "6,5,V,Buy,Limit,Day,10.1,700,200,10,Partial",
        "6,5,V,Buy,Limit,Day,10.1,700,100,10.1,Partial", "6,1,M,Sell,Limit,Day,10,300,200,10,Filled",
        "6,2,M,Sell,Limit,Day,10.1,100,100,10.1,Filled",
        "8,6,W,Sell,Stop Limit,Day,9,50,,,New", "9,7,X,Buy,Market,,,10,10,10.2,Filled",
    )  # fmt: skip
    feed = read(save(tmp_path / "log.csv", content))
    assert told(feed)[2:] == [
        "2 traded -100@10", "6 traded -200@10", "6 traded -100@10.1", "6 booked 400@10.1", "9 hidden 10@10.2",
    ]  # fmt: skip
    assert feed.diffs.trader.to_pylist() == ["M"] * 5 + ["V", None]
    assert feed.diffs.other_trader.to_pylist() == [None, None, "T", "V", "V", None, "X"]


def test_an_iceberg_shows_its_display_quantity(story):
    content = table(
        "order_id,side,price,qty,display_qty,last_qty,status",
        "0,1,Buy,10,250,100,,New", "0,2,Buy,9,50,0,,New", "0,3,Buy,8,5,,,New", "2,1,Buy,10,250,100,100,Fill",
        "4,1,Buy,10,250,100,30,Fill", "6,1,Buy,10,250,100,,Cancelled", "8,2,Buy,9,50,0,50,Fill",
    )  # fmt: skip
    assert story(content) == [
        "0 booked 100@10", "0 booked 5@8", "2 traded -100@10", "2 adjusted 100@10", "4 traded -30@10",
        "6 cancelled -70@10", "8 hidden 50@9",
    ]  # fmt: skip


def test_client_ids_are_used_again_by_other_accounts_and_days(tmp_path):
    content = (
        "date,time,ticker,account,cl_ord_id,side,price,qty,leaves,status\n"
        "2024-03-04,10:00:00,ABC,A,1,Buy,10,100,100,New\n"
        "2024-03-04,10:00:01,ABC,B,1,Buy,9,200,200,New\n"
        "2024-03-04,10:00:01,XYZ,A,1,Buy,5,1,1,New\n"
        "2024-03-04,10:00:02,ABC,A,1,Buy,10,100,0,Cancelled\n"
        "2024-03-04,10:00:04,ABC,A,1,Buy,8,300,300,New\n"
        "2024-03-05,10:00:00,ABC,B,1,Buy,7,400,400,New\n"
    )
    first, second, other = read_all(save(tmp_path / "log.csv", content), timezone="America/New_York")
    assert told(first) == ["0 booked 100@10", "1 booked 200@9", "2 cancelled -100@10", "4 booked 300@8"]
    assert len(set(first.diffs.order_id)) == 3
    assert (told(second), told(other)) == (["86400 booked 400@7"], ["1 booked 1@5"])


def test_the_cancel_of_an_older_order_leaves_the_book_alone(tmp_path):
    content = table(
        "order_id,side,price,qty,leaves_qty,status", "0,1,Buy,10,5,5,New", "2,9,Buy,10,70,0,Cancelled"
    )
    feed = read(save(tmp_path / "log.csv", content))
    assert (feed.diffs.change.tolist(), feed.info.counts["unknown_orders"]) == ([5, 0], 1)


ORDER = "55=ABC 54=1 37=O1 1=ACC"
FIX_44 = (
    "0 A 98=0 108=30",
    "0 D 11=a 55=ABC 54=1 38=500 40=2 44=10",
    f"0 8 {ORDER} 11=a 17=1 150=0 39=0 38=500 44=10 14=0 151=500 58=a|b",
    f"2 8 {ORDER} 11=a 17=2 150=F 39=1 38=500 44=10 32=100 31=10 14=100 151=400",
    "3 0",
    "3 9 37=O1 11=x 41=a 39=1 434=2",
    f"4 8 {ORDER} 11=a 17=3 150=F 39=6 38=500 44=10 32=150 31=10 14=250 151=250",
    f"5 8 43=Y 122=20240304-15:00:02 {ORDER} 11=a 17=2 150=F 39=1 38=500 44=10 32=100 31=10 14=100 151=400",
    f"5 8 {ORDER} 11=a 17=4 19=3 150=G 39=1 38=500 44=10 32=150 31=9.99 14=250 151=250",
    "5 G 11=b 41=a 55=ABC 54=1 38=600 40=2 44=9.9",
    f"6 8 {ORDER} 11=b 41=a 17=5 150=5 39=1 38=600 14=250 151=350",
    f"7 8 {ORDER} 11=b 17=0 150=I 39=1 38=600 44=9.9 14=250 151=350",
    f"8 8 {ORDER} 11=c 41=b 17=6 150=4 39=4 38=600 44=9.9 14=250 151=0",
    f"9 8 {ORDER} 11=c 17=7 19=2 150=H 39=4 38=600 44=9.9 32=100 31=10 14=150 151=0",
)
_AS_42 = {"150=F": "20=0 150=1", "150=G": "20=2 150=1", "150=H": "20=1 150=1", "150=I": "20=3 150=1"}
FIX_42 = [" ".join(_AS_42.get(field, field) for field in message.split()) for message in FIX_44]


@pytest.mark.parametrize(
    "content",
    [
        fix(*FIX_44),
        fix(*FIX_42, version="FIX.4.2", mark="|", prefix="2024-03-04 10:00:00,123 INFO [in] 8=x : "),
        fix(*FIX_44, version="FIXT.1.1", mark="^A"),
        fix(*FIX_44, mark="\\001").replace("\n", "\r\nan engine's own remark\r\n"),
        fix(*FIX_44).replace("\n", ""),
        fix(*FIX_44, prefix="8=FIX.4.2\x019=9\x0135=n\x01212=9\x01213=<RTRF>").replace(
            "\n", "</RTRF>\x0110=000\x01\n"
        ),
        fix(*FIX_44).encode("utf-16"),
    ],
    ids=["4.4", "4.2", "5.0", "escaped", "one line", "wrapped", "utf-16"],
)
def test_drop_copies(story, content):
    assert story(content, timezone="America/New_York") == LIFE


def test_fix_accounts_and_symbols(tmp_path):
    new = "0 8 54=1 150=0 39=0 38=1 44=10 "
    content = fix(
        new + "37=1 55=ABC 1=ACC 453=1 448=JO 447=D 452=12",
        new + "37=2 55=ABC 453=3 448=FIRM 447=D 452=1 448=JO 447=D 452=12 448=CUST 447=D 452=24",
        new + "37=3 55=ES 107=ESH4",
        new + "37=4 55=BRK 65=B",
    )
    path = save(tmp_path / "copy.log", content)
    feeds = read_all(path)
    assert [feed.info.day.symbol for feed in feeds] == ["ABC", "BRK.B", "ESH4"]
    assert feeds[0].diffs.trader.to_pylist() == ["ACC", "CUST"]
    assert read_all(path, log_columns={"account": "party 12"})[0].diffs.trader.to_pylist() == ["JO", "JO"]


def test_damaged_fix(story):
    content = fix(*FIX_44[:4])[:-30]
    with pytest.raises(InputError, match="line 4: the message is cut short"):
        story(content)
    assert story(content, skip_bad_rows=True) == LIFE[:1]
    with pytest.raises(InputError, match="requests, but no report"):
        story(fix(*FIX_44[:2]))
