"""One simulated day, written in each format, gives the same books and market orders."""

import gzip
import shutil
from dataclasses import replace
from itertools import pairwise

import format_writers as write
import numpy as np
import pytest
from feed_tools import read, read_all
from vendor_flows import DATE, books, market_orders

from spoof_pipeline.diffs import ADD, CANCEL, FILL, NO_ID, SECOND, Diffs, MemoryFeed
from spoof_pipeline.feeds.formats import reader_named
from spoof_pipeline.settings.feed import FeedSettings
from spoof_pipeline.simulation.market import MarketLaws, simulate_day

WRITERS = {
    "lobster": write.write_lobster,
    "lobster with books": lambda folder, feed: write.write_lobster(folder, feed, 10),
    "databento dbn": lambda folder, feed: write.write_dbn(folder, [feed]),
    "databento csv": lambda folder, feed: write.write_databento_csv(folder, [feed]),
    "databento csv of integers": lambda folder, feed: write.write_databento_csv(folder, [feed], pretty=False),
    "itch": lambda folder, feed: write.write_itch(folder, [feed]),
    "tardis": write.write_tardis,
    "binance futures": write.write_binance,
    "binance spot": lambda folder, feed: write.write_binance(folder, feed, futures=False),
}


def simulated(symbol, length_s=300):
    """In microseconds, the finest stamps that every format has."""
    feed = simulate_day(symbol, DATE, MarketLaws(length_s=length_s)).feed
    return MemoryFeed(feed.info, replace(feed.diffs, time=feed.diffs.time // 1000 * 1000))


@pytest.fixture(scope="module")
def day():
    return simulated("ABC")


@pytest.fixture(scope="module")
def files(day, tmp_path_factory):
    return {name: writer(tmp_path_factory.mktemp("day"), day) for name, writer in WRITERS.items()}


def books_at(feed, times):
    return books(feed.diffs)[feed.diffs.time.searchsorted(times, "right") - 1]


def volume(diffs, kind, since):
    return np.abs(diffs.change[(diffs.kind == kind) & (diffs.time >= since)]).sum()


@pytest.mark.parametrize("name", WRITERS)
def test_same_books_and_market_orders(day, files, name):
    feed, opens = read(files[name]), day.info.sessions[0][0]
    assert (feed.info.day, feed.info.tick) == (day.info.day, day.info.tick)
    assert feed.info.counts.keys() <= {"snapshots"}
    times = np.unique(day.diffs.time[day.diffs.time >= opens])
    assert np.array_equal(books_at(feed, times), books_at(day, times))

    if not name.startswith("databento"):  # no other format names the aggressor
        day = MemoryFeed(day.info, replace(day.diffs, other_order_id=np.full(len(day.diffs), NO_ID)))
    ours, expected = market_orders(feed), market_orders(day)
    assert len(expected) > 50
    for column in ("time", "side", "size", "price", "fills"):
        assert np.array_equal(ours[column], expected[column])
    assert volume(feed.diffs, CANCEL, opens) <= volume(day.diffs, CANCEL, opens)
    if name.split()[0] in ("databento", "itch") or name == "lobster":
        for column in ("kind", "side", "price", "change", "size"):
            assert np.array_equal(getattr(feed.diffs, column), getattr(day.diffs, column))


@pytest.mark.parametrize("writer", [write.write_tardis, write.write_binance])
def test_updates_every_tenth_of_a_second_invent_nothing(day, tmp_path, writer):
    feed, opens = read(writer(tmp_path, day, every=SECOND // 10)), day.info.sessions[0][0]
    times = np.arange(opens, day.diffs.time[-1], SECOND // 10)
    assert np.array_equal(books_at(feed, times), books_at(day, times))
    assert feed.diffs.size.sum() == day.diffs.size.sum()
    for price in np.unique(day.diffs.price):
        ours, true = (d[np.flatnonzero(d.price == price)] for d in (feed.diffs, day.diffs))
        for kind in (ADD, CANCEL, FILL):
            assert volume(ours, kind, opens) <= volume(true, kind, opens)


def assert_same_rows(ours, expected, but=()):
    for name, column in expected.columns().items():
        assert name in but or np.array_equal(getattr(ours, name), column), name


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("tardis", "lobster with books")])
def test_bytes_may_be_cut_anywhere(files, name):
    (path,), rng = files[name], np.random.default_rng(0)
    reader, data = reader_named(name.split()[0])(FeedSettings()), path.read_bytes()
    cuts = np.unique([0, 1, 2, 5, 9, *rng.integers(0, len(data), 40), len(data)])
    reader.begin(str(path))
    chunks = [chunk for a, b in pairwise(cuts) for chunk in reader.feed(data[a:b])]
    chunks += reader.end() + reader.finish()
    assert_same_rows(Diffs.concat([chunk.diffs for chunk in chunks]), read(path).diffs)


def test_tardis_in_small_blocks(files, monkeypatch):
    whole = read(files["tardis"])
    monkeypatch.setattr("spoof_pipeline.feeds.table.splitter._BLOCK_BYTES", 9_999)
    assert_same_rows(read(files["tardis"]).diffs, whole.diffs)


@pytest.mark.parametrize("name", ["lobster", "databento csv", "tardis", "binance futures"])
@pytest.mark.parametrize("shared", [0, 50])
def test_a_day_in_two_files_that_may_overlap(files, name, shared, tmp_path):
    path, *companions = files[name]
    lines = path.read_text().splitlines(keepends=True)
    header, cut = lines[:1] * (not lines[0][0].isdigit()), len(lines) // 2
    second = path.name.replace("34200000", "34300000") if name == "lobster" else f"2{path.name}"
    (tmp_path / path.name).write_text("".join(lines[:cut]))
    (tmp_path / second).write_text("".join(header + lines[cut - shared :]))
    feed = read([tmp_path, *companions])
    assert_same_rows(feed.diffs, read(files[name]).diffs, but=["source_row"])
    assert feed.info.counts.get("duplicate_rows", 0) == shared


@pytest.mark.parametrize("shared", [0, 50])
def test_an_itch_day_in_two_files(files, shared, tmp_path):
    data, starts = files["itch"][0].read_bytes(), [0]
    while starts[-1] < len(data):
        starts.append(starts[-1] + 2 + data[starts[-1] + 1])
    cut = len(starts) // 2
    (tmp_path / "03052024.NASDAQ_ITCH50.1").write_bytes(data[: starts[cut]])
    (tmp_path / "03052024.NASDAQ_ITCH50.2").write_bytes(data[starts[cut - shared] :])
    feed = read(sorted(tmp_path.iterdir()))
    assert_same_rows(feed.diffs, read(files["itch"]).diffs, but=["source_row"])
    assert feed.info.counts.get("duplicate_rows", 0) == shared


@pytest.mark.parametrize("name", WRITERS)
def test_gzipped_and_given_twice(files, name, tmp_path):
    for path in files[name]:
        (tmp_path / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
        shutil.copy(path, tmp_path)
    assert_same_rows(read(sorted(tmp_path.iterdir())).diffs, read(files[name]).diffs)


@pytest.mark.parametrize("writer", [write.write_itch, write.write_dbn, write.write_databento_csv])
def test_many_symbols_or_those_named(tmp_path, writer):
    days = [simulated(symbol, 30) for symbol in ("A", "BRK.B", "LONGNAME")]
    paths = writer(tmp_path, days)
    for feeds, expected in ((read_all(paths), days), (read_all(paths, symbols=("BRK.B",)), days[1:2])):
        assert [feed.info.day for feed in feeds] == [day.info.day for day in expected]
        for feed, day in zip(feeds, expected, strict=True):
            assert np.array_equal(books(feed.diffs), books(day.diffs))


def test_a_binance_capture_of_two_symbols_with_unnamed_snapshots(tmp_path):
    days = [simulated(symbol, 30) for symbol in ("ABC", "XYZ")]
    paths = [write.write_binance(tmp_path, day)[0] for day in days]
    lines = [line for path in paths for line in path.read_text().splitlines(keepends=True)]
    lines.sort(key=lambda line: line.split()[0])
    (tmp_path / "both.txt").write_text("".join(lines))
    for feed, path in zip(read_all(tmp_path / "both.txt"), paths, strict=True):
        assert_same_rows(feed.diffs, read(path).diffs, but=["source_row"])
