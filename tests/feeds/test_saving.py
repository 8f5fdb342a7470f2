"""Each way of saving a table gives the clean file's rows, or a message that says what settles it."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import zstandard
from feed_tools import DATE, HOUR, NEW_YORK, OPEN, Row, cells, clock, flow, read, rows_of, save, text
from pyarrow import feather, parquet

from spoof_pipeline.diffs import ADD, BID, CANCEL, FILL, NO_ID, SECOND
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds.table import rows as table_rows
from spoof_pipeline.feeds.table import splitter
from spoof_pipeline.landing import read_feeds, spool

ROWS = flow()
CLEAN = text(ROWS)
HEAD, *LINES = CLEAN.splitlines(keepends=True)


def local(pattern, cut=3):
    return lambda row: f"{clock(row.time):{pattern}}"[: -cut or None]


def price(pattern, swap=False):
    marks = str.maketrans(".,", ",.") if swap else {}
    return lambda row: pattern.format(Decimal(row.price).scaleb(-9)).translate(marks)


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("../../a/feed.csv", content)
        archive.writestr("__MACOSX/._feed.csv", b"\0\5")
        archive.writestr("README.txt", "About")
    return packed.getvalue()


def tarred(content):
    member = tarfile.TarInfo("feed.csv")
    member.size = len(content)
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": ("Carnet d'ordres, été\n" + text(ROWS, note="café")).encode("cp1252"),
    "gbk": text(ROWS, note="买卖").encode("gbk"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN[:-1],
    "end-of-file mark": CLEAN + "\x1a",
    "tabs": text(ROWS, "\t"),
    "bars": text(ROWS, "|"),
    "semicolons": text(ROWS, ";"),
    "decimal commas": "sep=;\n" + text(ROWS, ";", price=price("{:.2f}", swap=True)),
    "quoted decimal commas": text(ROWS, price=price('"{:.2f}"', swap=True)),
    "thousands": text(ROWS, price=price('"{:,.2f}"'), book_change=lambda row: f'"{row.change:,}"'),
    "thousands with points": text(
        ROWS, ";", price=price("{:,.2f}", True), book_change=lambda row: f"{row.change:,}".replace(",", ".")
    ),
    "thousands with spaces": text(ROWS, book_change=lambda row: f"{row.change:,}".replace(",", "\u202f")),
    "currency": text(ROWS, price=price("${:.2f}")),
    "brackets for minus": text(
        ROWS, book_change=lambda r: f"({-r.change})" if r.change < 0 else f"+{r.change}"
    ),
    "exponents": text(ROWS, price=price("{:.6E}")),
    "float residue": text(
        ROWS, price=lambda row: np.nextafter(row.price / 1e9, 0), book_change=lambda r: r.change * 1.0
    ),
    "ids as floats": text(
        ROWS, other_order_id=lambda r: "NaN" if r.other_order_id < 0 else r.other_order_id * 1.0
    ),
    "typed keywords": text(ROWS, side=lambda row: ("\uff22\uff55\uff59", "\u200bSell.")[row.side]),
    "code fence": f"```csv\n{CLEAN}```\n",
    "date as a count of days": text(ROWS, time=local("%H:%M:%S.%f"), date=45365),
    "all quoted": "".join('"' + line[:-1].replace(",", '","') + '"\n' for line in (HEAD, *LINES)),
    "padded": CLEAN.replace(",", " ,  "),
    "header case and spaces": text(
        ROWS, header="TIME, Symbol,SIDE,Price (USD),Book Change,Reason,OrderID,Other-Order-Id"
    ),
    "synonyms": text(ROWS, header="timestamp,ticker,buy/sell,px,qty,action,oid,aggressor_id"),
    "title": "Orders of ABC, by time, side and price\n\n# exported;today\n" + CLEAN,
    "empty rows": HEAD + "\n" + ",,,,,,,\n".join(LINES) + "  \n\n",
    "comments": HEAD + "# resumed\n".join(LINES),
    "header again": HEAD + "".join(LINES[:100]) + "\ufeff" + HEAD + "".join(LINES[100:]),
    "extra columns": text(ROWS, note='"one, ""two""\nthree"', size="7"),
    "index column": "," + HEAD + "".join(f"{at},{line}" for at, line in enumerate(LINES)),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "short rows": CLEAN.replace(",\n", "\n"),
    "B and S": text(ROWS, side=lambda row: "BS"[row.side]),
    "bid and ask": text(ROWS, side=lambda row: ("bid", "ASK")[row.side]),
    "TMX words": text(ROWS, reason=lambda row: ("New Order", "Changed", "Partial Fill")[row.kind]),
    "unsigned sizes": text(ROWS, book_change=lambda row: abs(row.change)),
    "epoch s": text(ROWS, time=lambda row: Decimal(row.time).scaleb(-9)),
    **{f"epoch 1e-{p}": text(ROWS, time=lambda row, p=p: row.time // 10 ** (9 - p)) for p in (3, 6, 9)},
    "offset": text(ROWS, time=lambda row: f"{clock(row.time, 5.5).isoformat()}+05:30"),
    "offset without colon": text(ROWS, time=lambda row: f"{clock(row.time)} -0400"),
    "no zone": text(ROWS, time=local("%Y-%m-%d %H:%M:%S.%f")),
    "zone in the header": text(
        ROWS, header=HEAD[:-1].replace("time", "Time (UTC)"), time=lambda r: clock(r.time, 0)
    ),
    "month first": text(ROWS, time=local("%m/%d/%Y %I:%M:%S.%f %p", 0)),
    "day first": text(ROWS, ";", time=local("%d.%m.%y %H:%M:%S,%f")),
    "month by name": text(ROWS, time=local("%d-%b-%Y %H:%M:%S.%f")),
    "FIX": text(ROWS, time=local("%Y%m%d-%H:%M:%S.%f")),
    "packed": text(ROWS, time=local("%Y%m%d%H%M%S%f")),
    "date apart": text(ROWS, time=local("%H:%M:%S.%f"), date="20240314"),
    "seconds after midnight": text(
        ROWS, time=lambda r: Decimal(r.time - OPEN).scaleb(-9) + 34_200, date=DATE
    ),
    "reversed": text(ROWS[::-1]),
    "sorted newest first": text(sorted(ROWS, key=lambda row: -row.time)),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": zstandard.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "tar": tarred(CLEAN.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_clean_files_rows(way, tmp_path):
    feed = read(save(tmp_path / "feed.csv", SAVED[way]), **NEW_YORK)
    assert rows_of(feed) == ROWS
    assert (feed.info.day, feed.info.tick, feed.info.size_decimals) == (("ABC", DATE), 10_000_000, 0)
    assert feed.info.counts == {}


def frame():
    table = pd.read_csv(io.StringIO(CLEAN))  # prices and aggressors' ids are floats
    return table.assign(time=pd.to_datetime(table.time))


TYPED = {
    "as read": frame,
    "text": lambda: pd.read_csv(io.StringIO(CLEAN), dtype=str),
    "local": lambda: frame().assign(
        time=lambda t: t.time.dt.tz_convert("America/New_York").dt.tz_localize(None)
    ),
    "milliseconds": lambda: frame().assign(time=lambda t: t.time.dt.as_unit("ms")),
    "epoch floats": lambda: frame().assign(time=[row.time // 10**6 / 1000 for row in ROWS]),
    "time as index": lambda: frame().set_index("time"),
    "categories": lambda: frame().astype({"symbol": "category", "side": "category", "price": "float32"}),
    "decimals": lambda: frame().assign(price=[Decimal(cells(row)["price"]) for row in ROWS]),
    "date apart": lambda: frame().assign(date=DATE, time=[clock(row.time).time() for row in ROWS]),
}


@pytest.mark.parametrize("way", TYPED)
def test_frames_parquet_and_arrow(way, tmp_path):
    table = pa.Table.from_pandas(TYPED[way]())
    parquet.write_table(table, tmp_path / "a", row_group_size=70)
    feather.write_feather(table, tmp_path / "b", chunksize=70)
    for source in (TYPED[way](), table, tmp_path / "a", tmp_path / "b"):
        assert rows_of(read(source, **NEW_YORK)) == ROWS


EARLY = flow(start=OPEN - 10 * 24 * HOUR + HOUR)  # on 4 March, before the clocks change
WHOLE = [row._replace(time=row.time - row.time % (60 * SECOND)) for row in ROWS]
AMBIGUOUS = {
    "--timezone": (SAVED["no zone"], {}, NEW_YORK, ROWS),
    "--date-order": (
        text(EARLY, time=lambda row: f"{clock(row.time, 0):%d/%m/%Y %H:%M:%S.%f}Z"),
        {}, {"date_order": "day-first"}, EARLY,
    ),
    "--date": (text(ROWS, time=local("%H:%M:%S.%f")), NEW_YORK, {"date": DATE}, ROWS),
    "--symbol": (text(ROWS, symbol=None), {}, {"symbol": "ABC"}, ROWS),
    "--coarse-stamps": (
        text(WHOLE, time=local("%Y-%m-%d %H:%M", 0)), NEW_YORK, {"coarse_stamps": True}, WHOLE,
    ),
    "whole minutes": (text(WHOLE), {}, {"coarse_stamps": True}, WHOLE),
    "--decimal": (
        text([Row(OPEN, ADD, BID, 0, 5)], ";", price="1,234"),
        {}, {"decimal": "comma"}, [Row(OPEN, ADD, BID, 1_234_000_000, 5)],
    ),
    "feed.columns": (
        text(ROWS, header="Zeit,symbol,Seite,Kurs,Menge,reason,order_id,other_order_id"),
        {}, {"columns": {"time": "zeit", "side": "Seite", "price": "Kurs", "book_change": "Menge"}}, ROWS,
    ),
    "feed.sides": (
        text(ROWS, side=lambda row: "买卖"[row.side]).encode("gbk"),
        {"encoding": "gbk"}, {"sides": {"买": "buy", "卖": "sell"}}, ROWS,
    ),
    "feed.reasons": (
        text(ROWS, reason=lambda row: row.kind),
        {}, {"reasons": {"0": "booked", "1": "cancelled", "2": "traded"}}, ROWS,
    ),
    "a change or a new size": (
        SAVED["TMX words"].replace("book_change", "size"), {}, {"columns": {"book_change": "size"}}, ROWS,
    ),
}  # fmt: skip


@pytest.mark.parametrize("hint", AMBIGUOUS)
def test_a_doubt_is_named_with_what_settles_it(hint, tmp_path):
    content, given, settling, expected = AMBIGUOUS[hint]
    path = save(tmp_path / "feed.csv", content)
    with pytest.raises(InputError, match=hint):
        read(path, skip_bad_rows=True, **given)
    assert rows_of(read(path, **given, **settling)) == expected


@pytest.mark.parametrize(
    "columns, complaint",
    [
        ({"time": lambda row: f"{clock(row.time):%M:%S.%f}"[:7]}, "lost its date and hour"),
        ({"time": lambda row: f"{row.time:.5E}"}, "lost its last digits"),
        ({"time": lambda row: 25_569 + row.time / (24 * HOUR)}, "spreadsheet's count of days"),
        ({"order_id": lambda row: f"{row.order_id + 10**12:.5E}"}, "order id .* lost its last digits"),
    ],
)
def test_what_a_spreadsheet_has_spoilt_is_refused(columns, complaint, tmp_path):
    with pytest.raises(InputError, match=f"line 2: .*{complaint}"):
        read(save(tmp_path / f"ABC_{DATE}.csv", text(ROWS, **columns)), **NEW_YORK)


def test_the_files_name_gives_symbol_date_and_the_order_of_day_and_month(tmp_path):
    feed = read(
        save(tmp_path / "XYZ_20240314.csv", text(ROWS, symbol=None, time=local("%H:%M:%S.%f"))), **NEW_YORK
    )
    assert (feed.info.day, rows_of(feed)) == (("XYZ", DATE), ROWS)
    assert rows_of(read(save(tmp_path / "2024-03-04.csv", AMBIGUOUS["--date-order"][0]))) == EARLY


def test_a_name_in_a_legacy_code_page(tmp_path):
    for symbol, encoding, given in (("NESTLÉ", "cp1252", {}), ("贵州茅台", "gbk", {"encoding": "gbk"})):
        feed = read(
            save(tmp_path / "a.csv", text(ROWS, symbol=symbol, trader=symbol).encode(encoding)), **given
        )
        assert {feed.info.day.symbol, *feed.diffs.trader.to_pylist()} == {symbol}


def test_nanoseconds_fractional_sizes_and_stub_quotes_stay_exact(tmp_path):
    sizes = ["0.1", "0.2", "-0.30000000000000004", "12345678.00000001", "1.4210854715202004e-14", "1e-8"]
    prices = ["0.000000001", "0.000000001", "0.000000001", "999999999.99", "-37.63", "-37.63"]
    rows = [Row(OPEN + at, CANCEL if at == 2 else ADD, BID, 0, 0) for at in range(6)]
    content = text(rows, price=lambda r: prices[r.time - OPEN], book_change=lambda r: sizes[r.time - OPEN])
    feed = read(save(tmp_path / "a.csv", content))
    assert (feed.info.size_decimals, feed.info.counts) == (8, {})
    assert feed.diffs.change.tolist() == [10**7, 2 * 10**7, -3 * 10**7, 1234567800000001, 0, 1]
    assert feed.diffs.price.tolist() == [int(Decimal(price).scaleb(9)) for price in prices]
    assert (feed.diffs.time - OPEN).tolist() == list(range(6))


@pytest.mark.parametrize("code", ["600519.0", '"600,519"', "600\xa0519", '="600519"'])
def test_a_symbol_and_ids_that_were_saved_as_numbers(code, tmp_path):
    rows = [row._replace(order_id=row.order_id * 77) for row in ROWS]
    feed = read(save(tmp_path / "a.csv", text(rows, symbol=code, order_id=lambda row: f'"{row.order_id:,}"')))
    assert (feed.info.day.symbol, rows_of(feed)) == ("600519", rows)


def test_ids_in_text_keep_their_labels(tmp_path):
    feed = read(save(tmp_path / "a.csv", text(ROWS, order_id=lambda row: f"00{row.order_id}-é")))
    assert feed.diffs.order_label.to_pylist() == [f"00{row.order_id}-é" for row in ROWS]
    assert feed.diffs.change.tolist() == [row.change for row in ROWS]
    assert (feed.diffs.order_id < NO_ID).all()


@pytest.mark.parametrize(
    "turn", [lambda rows: rows[::-1], lambda rows: sorted(rows, key=lambda row: -row.time)]
)
def test_newest_first_without_ids(turn, tmp_path):
    rows = [row._replace(order_id=NO_ID, other_order_id=NO_ID) for row in flow(600, step_ms=2)]
    assert rows_of(read(save(tmp_path / "a.csv", text(turn(rows))))) == rows


@pytest.mark.parametrize("way", ["clean", "reversed", "sorted newest first"])
def test_a_file_of_many_chunks(way, tmp_path, monkeypatch):
    monkeypatch.setattr(splitter, "_BLOCK_BYTES", 1000)
    monkeypatch.setattr(table_rows, "_ROWS_OF_A_BOOK", 1)
    monkeypatch.setattr(spool, "_BATCH_ROWS", 1)
    monkeypatch.setattr(spool, "CHUNK_ROWS", 60)
    with read_feeds(save(tmp_path / "a.csv", SAVED[way])) as (feed,):
        assert max(map(len, feed)) <= 90
        assert rows_of(feed) == ROWS


def test_a_sequence_column_orders_a_shuffled_table(tmp_path):
    shuffled = [ROWS[at] for at in np.random.default_rng(0).permutation(len(ROWS))]
    numbers = {id(row): at for at, row in enumerate(ROWS)}
    feed = read(save(tmp_path / "a.csv", text(shuffled, seq=lambda row: numbers[id(row)])))
    assert rows_of(feed) == ROWS
    assert feed.info.counts["disordered_rows"] > 100


def test_a_slightly_early_stamp_keeps_its_place(tmp_path):
    rows = [
        Row(OPEN + 9, ADD, BID, 10**9, 5, 1),
        Row(OPEN, FILL, BID, 10**9, -5, 1),
        Row(OPEN + 20, ADD, BID, 10**9, 5, 2),
    ]
    feed = read(save(tmp_path / "a.csv", text(rows)))
    assert rows_of(feed) == [rows[0], rows[1]._replace(time=OPEN + 9), rows[2]]
    assert feed.info.counts == {"disordered_rows": 1}


def test_the_hour_that_comes_twice_and_the_one_that_is_skipped(tmp_path):
    change = int(pd.Timestamp("2024-11-03 06:00Z").value)
    rows = flow(400, start=change - 2 * HOUR + SECOND, step_ms=120_000)
    assert rows[-1].time > change + HOUR
    content = text(rows, time=lambda row: clock(row.time, -4 if row.time < change else -5))
    assert rows_of(read(save(tmp_path / "a.csv", content), **NEW_YORK)) == rows
    with pytest.raises(InputError, match="line 2: the clocks of America/New_York skipped"):
        read(save(tmp_path / "b.csv", text(ROWS, time="2024-03-10 02:30:01")), **NEW_YORK)
