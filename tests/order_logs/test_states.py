"""An order's state follows from its quantities and prices. Each answer is worked out by hand from the log."""

import pytest
from feed_tools import read, read_all, save
from order_log_tools import fix, table, told

from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.order_log import fix as fix_module
from spoof_pipeline.landing import Landing
from spoof_pipeline.settings import FeedSettings

BUY = "55=ABC 54=1 1=A 37=7"
FILLED_AND_CANCELLED = ["0 booked 50@10", "2 traded -20@10", "4 cancelled -30@10"]


@pytest.fixture
def story(tmp_path):
    return lambda content, **settings: told(read(save(tmp_path / "log.csv", content), **settings))


@pytest.mark.parametrize("word", ["open", "Submitted", "Working"])
@pytest.mark.parametrize(
    ("column", "values"), [("filled", (0, 20, 20)), ("remaining", (50, 30, 0)), ("last_qty", (0, 20, 0))]
)
def test_a_fill_under_a_word_for_working(story, word, column, values):
    rows = (
        f"{2 * at},7,Buy,10,50,{values[at]},{status}" for at, status in enumerate([word, word, "canceled"])
    )
    assert story(table(f"order_id,side,price,qty,{column},status", *rows)) == FILLED_AND_CANCELLED


TABLES = {
    "submitted is a request where orders are acknowledged": (
        ["1 booked 50@10"], "0,7,Buy,Limit,10,50,0,Submitted", "1,7,Buy,Limit,10,50,0,Accepted",
    ),
    "and else the order works, at each new price": (
        ["1 booked 50@10", "3 cancelled -50@10", "3 booked 50@11"], "0,7,Buy,LMT,10,50,0,PreSubmitted",
        "1,7,Buy,LMT,10,50,0,Submitted", "2,7,Buy,LMT,11,50,0,PreSubmitted", "3,7,Buy,LMT,11,50,0,Submitted",
    ),
    "a conditional order rests only once it is triggered": (
        ["5 booked 9@12"], "0,1,Buy,Limit,11,8,0,Untriggered", "1,2,Buy,Limit,12,9,0,Untriggered",
        "2,3,Buy,Limit,13,7,0,Untriggered", "3,1,Buy,Limit,11,8,0,Deactivated",
        "4,3,Buy,Limit,13,7,0,Cancelled", "5,2,Buy,Limit,12,9,0,New",
    ),
    "a limit that only a later row gives": (
        ["0 booked 50@10", "3 cancelled -50@10"], "0,7,Buy,Limit,,50,0,New",
        "3,7,Buy,Limit,10,50,0,CancelledByRisk",
    ),
    "a market order with a price for reference": (
        ["0.5 hidden 50@10"], "0,7,Buy,Market,10,50,0,New", "0.5,7,Buy,Market,10,50,50,Filled",
    ),
    "a mass cancel": (
        ["0 booked 5@10", "1 booked 6@12", "2 cancelled -5@10", "3 booked 7@9"], "0,1,Buy,Limit,10,5,0,New",
        "1,2,Sell,Limit,12,6,0,New", "2,,Buy,,,,,Cancel All", "3,3,Buy,Limit,9,7,0,New",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", TABLES)
def test_tables(story, case):
    expected, *rows = TABLES[case]
    assert story(table("order_id,side,type,price,qty,cum_qty,status", *rows)) == expected


def test_an_exec_type_that_says_maker_or_taker(story):
    rows = "0,7,buy,10,50,0,,live", "2,7,buy,10,50,20,M,partially_filled", "4,7,buy,10,50,20,,canceled"
    assert story(table("ordId,side,px,qty,cum_qty,execType,state", *rows)) == FILLED_AND_CANCELLED


@pytest.mark.parametrize("word", ["Unconfirmed", "Restricted", "NotCancelled", "Unbooked", "Parted ways"])
def test_a_word_that_only_resembles_a_known_one_is_named(story, word):
    with pytest.raises(InputError, match=f"line 3: the status '{word}' is not known"):
        story(table("order_id,side,price,qty,cum_qty,status", "0,7,Buy,10,5,0,New", f"1,7,Buy,10,5,0,{word}"))


def test_an_order_that_waits_without_a_price_is_no_market_order(story):
    with pytest.raises(InputError, match="row 1: no report on this order gives its price"):
        story(table("order_id,side,price,qty,cum_qty,status", "0,7,Buy,,5,0,New", "9,7,Buy,,5,0,Cancelled"))


def test_a_table_of_fills_alone_keeps_each_fill_of_an_order(story):
    content = table("order_id,side,price,qty,last_qty,status", "0,7,Buy,10,5,5,Fill", "2,7,Buy,10,5,5,Fill")
    assert [row for row in story(content) if "adjusted" not in row] == ["0 traded -5@10", "2 hidden 5@10"]


def test_a_second_stamp_that_cannot_be_read_does_not_refuse_a_table_of_events(story):
    rows = "0,7,Buy,10,5,0,New,3/4/2024 15:00", "2,7,Buy,10,5,0,Cancelled,3/4/2024 15:00"
    content = table("order_id,side,price,qty,cum_qty,status,created_at", *rows)
    assert story(content) == ["0 booked 5@10", "2 cancelled -5@10"]


def test_columns_that_differ_only_in_case(story):
    content = table(
        "i,S,s,p,q,Q", "0,7,BUY,NEW,10,50,0", "2,7,BUY,TRADE,10,50,20", "4,7,BUY,CANCELED,10,50,20"
    )
    names = zip(
        ["order_id", "side", "event", "price", "quantity", "cumulative_quantity"], "iSspqQ", strict=True
    )
    assert story(content, log_columns=dict(names)) == FILLED_AND_CANCELLED


ANCHOR = "0 8 55=ABC 54=1 37=1 150=0 38=1 40=2 44=1"
DROP_COPIES = {
    "a stop is triggered by a second New": (
        ["3 booked 50@10", "5 cancelled -50@10"], f"1 8 {BUY} 150=0 40=4 38=50 44=10",
        f"2 8 {BUY} 150=0 40=4 38=50 44=10", f"3 8 {BUY} 150=0 40=2 38=50 44=10", f"5 8 {BUY} 150=4 151=0",
    ),
    "a protected market order rests": (
        ["1 hidden 20@9.5", "1 booked 30@10", "9 traded -5@10"], f"1 8 {BUY} 150=0 40=1 38=50 44=10",
        f"1 8 {BUY} 150=F 40=1 38=50 44=10 32=20 31=9.5 14=20 151=30",
        f"9 8 {BUY} 150=F 40=1 38=50 44=10 32=5 31=10 14=25 151=25",
    ),
    "an order for the close is made a day order": (
        ["4 booked 50@10"], f"1 8 {BUY} 150=0 40=2 59=7 38=50 44=10",
        f"4 8 {BUY} 150=5 40=2 59=0 38=50 44=10",
    ),
    "a correction with a total of zero is no trade": (
        ["1 booked 50@10", "3 traded -20@10", "7 cancelled -30@10", "7 booked 30@11"],
        f"1 8 {BUY} 150=0 38=50 44=10 14=0", f"3 8 {BUY} 150=F 38=50 44=10 32=20 14=20 151=30",
        f"5 8 {BUY} 150=G 32=20 31=9 14=0", f"7 8 {BUY} 150=5 38=50 44=11 14=20 151=30",
    ),
    "auctions, crosses and loans are not in the book": (
        [], "1 8 55=ABC 37=2 54=1 150=0 59=9 38=5 44=10", "1 8 55=ABC 37=3 54=1 150=0 59=B 38=5 44=10",
        *(f"2 8 55=ABC 37=s{side} 54={side} 150=0 38=5 44=10" for side in "7ADEFG"),
    ),
    "a mass action report lists its orders": (
        ["1 booked 5@10", "1 booked 6@9", "4 cancelled -5@10", "4 cancelled -6@9"],
        f"1 8 {BUY} 11=a 150=0 38=5 44=10", "1 8 55=ABC 54=1 37=8 11=b 150=0 38=6 44=9",
        "2 BZ 11=m 1373=3 1374=7 1375=0", "4 BZ 11=n 55=XY 1373=3 1375=1 534=3 535=7 535=8 535=99",
    ),
    "a mass cancel report lists client ids": (
        ["1 booked 5@10", "4 cancelled -5@10"], f"1 8 {BUY} 11=a 150=0 38=5 44=10",
        "4 r 11=m 37=1 531=7 534=1 41=a",
    ),
    "or only its scope": (
        ["1 booked 5@12", "4 cancelled -5@12"], "1 8 55=ABC 54=2 37=7 150=0 38=5 44=12",
        "4 r 37=m 531=7 54=2",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", DROP_COPIES)
def test_drop_copies(story, case):
    expected, *messages = DROP_COPIES[case]
    assert story(fix(ANCHOR, *messages)) == ["0 booked 1@1", *expected]


def test_a_spread_is_bought_as_defined_and_sold_as_its_opposite(tmp_path):
    content = fix("0 8 55=S 37=1 54=B 150=0 38=5 44=1", "1 8 55=S 37=2 54=C 150=0 38=5 44=2")
    assert read(save(tmp_path / "copy.log", content)).diffs.side.tolist() == [0, 1]


@pytest.mark.parametrize("mark", ["\x01", "|", "^A"])
@pytest.mark.parametrize(
    "field", ["95=10 96=x~44=1~38=", "212=7 213=<a>b</a", "58=see:8=FIX.4.2", "448=FIX.DESK", "354=2 355=\n8"]
)
def test_what_a_value_holds_is_not_taken_for_fields(story, monkeypatch, mark, field):
    content = fix(f"0 8 @ {BUY} 150=0 38=50 44=10", f"2 8 {BUY} @ 150=4 151=0", mark=mark)
    content = content.replace("@", field.replace(" ", mark).replace("~", mark))
    for size in (1 << 20, 41):
        monkeypatch.setattr(fix_module, "BLOCK_BYTES", size)
        assert story(content) == ["0 booked 50@10", "2 cancelled -50@10"]


def test_a_text_that_quotes_a_message_within_a_right_body_length(story):
    body = "35=8|52=20240304-15:00:00|55=ABC|54=1|37=7|150=0|38=5|44=10|58=for 8=FIX.4.4|9=5|35=D|10=001|"
    assert story(f"8=FIX.4.4|9={len(body)}|{body}10=000|\n") == ["0 booked 5@10"]


def test_orders_after_many_prices_and_a_session_without_any(tmp_path):
    save(tmp_path / "logs/a.log", fix(*["0 X 268=1 279=1 55=ABC 270=9"] * 1200, ANCHOR))
    save(tmp_path / "logs/idle.log", fix("0 A 98=0", "30 0"))
    intake = Landing(tmp_path / "landing").add([tmp_path / "logs"], FeedSettings())
    assert (len(intake.days), intake.errors, len(intake.skipped)) == (1, [], 1)


@pytest.mark.parametrize(
    ("fields", "symbol"),
    [
        ("55=NQ 107=MNQU4", "MNQU4"),
        ("55=SR3 200=202409", "SR3 202409"),
        ("55=ESH4 200=202403 541=20240315", "ESH4"),
        ("55=OG 200=202403 205=8", "OG 20240308"),
        ("55=XYZ 541=20240308 201=0 202=45", "XYZ 20240308 0 45"),
        ("55=7203 200=202403 201=1 202=3000", "7203 202403 1 3000"),
        ("55=XYZ240308P00045000 541=20240308 201=0 202=45", "XYZ240308P00045000"),
        ("55=XYZ 107=XYZINC 202=0", "XYZ"),
    ],
)
def test_contracts(tmp_path, fields, symbol):
    content = fix(f"0 8 {fields} 54=1 37=1 150=0 38=1 44=1")
    assert read(save(tmp_path / "copy.log", content)).info.day.symbol == symbol


def test_contracts_in_a_table_and_a_mapping_by_month(tmp_path):
    rows = "0,1,Buy,1,5,0,New,20240308,C,45", "0,2,Buy,1,5,0,New,20240308,C,50"
    content = table("order_id,side,price,qty,cum_qty,status,expiry,right,strike", *rows)
    symbols = [feed.info.day.symbol for feed in read_all(save(tmp_path / "log.csv", content))]
    assert symbols == ["ABC 20240308 C 45", "ABC 20240308 C 50"]
    path = save(tmp_path / "copy.log", fix("0 8 55=ES 200=202403 541=20240315 54=1 37=1 150=0 38=1 44=1"))
    assert read(path, log_symbols={"ES 202403": "ESH4"}).info.day.symbol == "ESH4"


def test_reserved_short_codes_are_nobody(tmp_path):
    parties = [
        "448=1 447=P 452=3 448=77 447=P 452=12",
        "448=2 447=P 452=3 448=3 447=P 452=12",
        "448=1 447=D 452=3",
    ]
    content = fix(*(f"0 8 55=ABC 54=1 37=x{at} 150=0 38=1 44=1 {own}" for at, own in enumerate(parties)))
    assert read(save(tmp_path / "copy.log", content)).diffs.trader.to_pylist() == ["77", None, "1"]
    rows = (f"0,x{code},Buy,1,5,0,New,{code}" for code in (0, 2, "AGGR", 40))
    content = table("order_id,side,price,qty,cum_qty,status,client_short_code", *rows)
    assert read(save(tmp_path / "log.csv", content)).diffs.trader.to_pylist() == [None, None, None, "40"]


def named(*names):
    """The same names in a table of diffs, an order table and a drop copy."""
    return [
        table("side,price,book_change,reason,trader", *(f"0,Buy,1,5,Booked,{name}" for name in names)),
        table(
            "order_id,side,price,qty,cum_qty,status,account",
            *(f"0,x{at},Buy,1,5,0,New,{name}" for at, name in enumerate(names)),
        ),
        fix(*(f"0 8 55=ABC 54=1 37=x{at} 150=0 38=1 44=1 1={name}" for at, name in enumerate(names))),
    ]


@pytest.mark.parametrize(
    ("name", "encoding"), [("王芳", "gbk"), ("Орлов", "cp1251"), ("山田", "cp932"), ("박서준", "cp949")]
)
def test_names_in_other_code_pages_are_not_garbled(tmp_path, name, encoding):
    for content in named("A", name):
        path = save(tmp_path / "a.csv", content.encode(encoding))
        with pytest.raises(InputError, match=f"line [23]: .*--encoding.*'{name}' in {encoding}"):
            read(path)
        assert read(path, encoding=encoding).diffs.trader.to_pylist() == ["A", name]


def test_names_that_a_spreadsheet_has_spoilt(tmp_path):
    for content in named("7.3001E+11"):
        with pytest.raises(InputError, match=r"7.3001E\+11 has lost its last digits"):
            read(save(tmp_path / "a.csv", content))
    for at, content in enumerate(named("0058", "58", "Müller")):
        path = save(tmp_path / "a.csv", content.encode("cp1252"))
        notes = " ".join(Landing(tmp_path / str(at)).add([path], FeedSettings()).notes)
        assert "0058 and 58 differ only in leading zeros" in notes and "'Müller' is a guess" in notes
