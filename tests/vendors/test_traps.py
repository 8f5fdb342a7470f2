"""Situations that other tools turn into cancellations.

Each is staged on a simulated day whose spoofer raises an alert. The spoofer's orders are made to leave the
book by way of the trap instead of being cancelled, so a reader that falls into it raises that alert again.
"""

import datetime as dt
from dataclasses import replace

import format_writers as write
import numpy as np
import pandas as pd
import pytest
from feed_tools import read, read_all
from vendor_flows import DATE, LOBSTER_NAME, books, market_orders, mbo_csv, tardis_csvs, told
from vendor_flows import write as write_lines

from spoof_pipeline.diffs import ADD, ASK, BID, CANCEL, FILL, PRICE_SCALE, SECOND, Diffs, MemoryFeed
from spoof_pipeline.execution.memory import run_in_memory
from spoof_pipeline.simulation.market import MarketLaws, Spoof, simulate_day


@pytest.fixture(scope="module")
def simulated():
    return simulate_day("ABC", DATE, MarketLaws(length_s=700), 0, [Spoof(start_s=400)])


@pytest.fixture(scope="module")
def day(simulated):
    return simulated.feed


@pytest.fixture(scope="module")
def fakes(simulated):
    """Marks the rows of the spoofer's orders."""
    return np.isin(simulated.feed.diffs.order_id, simulated.episodes[0].order_ids)


@pytest.fixture(scope="module")
def pulls(day, fakes):
    return fakes & (day.diffs.kind == CANCEL)


@pytest.fixture(scope="module")
def honest():
    return simulate_day("ABC", DATE, MarketLaws(length_s=300)).feed


def changed(feed, rows=slice(None), **columns):
    return MemoryFeed(feed.info, replace(feed.diffs, **columns)[rows])


def outcome(feed):
    tables = run_in_memory([feed])
    return {name: tables.frame(name, feed.info.day) for name in ("alerts", "withdrawals", "data_quality")}


@pytest.fixture
def assert_innocent(day, pulls):
    def check(feed):
        found = outcome(feed)
        assert found["alerts"].empty
        withdrawals, d = found["withdrawals"].dropna(subset="period_start"), day.diffs[np.flatnonzero(pulls)]
        at = withdrawals.cancelled_time.astype("int64") // 1000
        ours = set(zip(at, (withdrawals.price * PRICE_SCALE).round(), withdrawals["size"], strict=True))
        assert len(ours) > 100 and not ours & set(zip(d.time // 1000, d.price, -d.change, strict=True))
        return found["data_quality"].iloc[0]

    return check


@pytest.fixture(scope="module")
def executed(day, pulls):
    d = day.diffs
    return changed(day, kind=np.where(pulls, FILL, d.kind).astype(np.int8), size=d.size - d.change * pulls)


@pytest.mark.parametrize(
    "writer",
    [write.write_lobster, write.write_binance, lambda folder, feed: write.write_dbn(folder, [feed])],
    ids=["lobster", "binance", "databento"],
)
def test_real_cancels_do_raise_the_alert(day, tmp_path, writer):
    assert len(outcome(read(writer(tmp_path, day)))["alerts"]) == 1


def test_a_match_sent_as_trade_fill_and_cancel(executed, tmp_path, assert_innocent):
    feed = read(write.write_dbn(tmp_path, [executed]))
    assert feed.diffs.size.sum() == executed.diffs.size.sum()
    assert_innocent(feed)


def test_a_snapshot_in_mid_stream(day, pulls, tmp_path, assert_innocent):
    (path,), d = write.write_databento_csv(tmp_path, [day], pretty=False), day.diffs
    records, rows = pd.read_csv(path), np.flatnonzero(pulls)
    pieces = [records[~records.sequence.isin(rows)]]
    orders = pd.DataFrame({"order_id": d.order_id, "side": np.where(d.side, "A", "B"), "price": d.price})
    for row in rows:
        resting = (
            orders[: row + 1].assign(size=d.change[: row + 1]).groupby(list(orders)).sum().query("size > 0")
        )
        stamps = {"ts_recv": d.time[row], "ts_event": d.time[0], "sequence": row, "publisher_id": 2}
        pieces.append(resting.reset_index().assign(action="A", flags=40, symbol="ABC", **stamps))
        pieces.append(pieces[-1][:1].assign(action="N", flags=128, ts_event=d.time[row]))
    pd.concat(pieces).sort_values("sequence", kind="stable").to_csv(path, index=False)
    feed = read(path)
    assert np.array_equal(books(feed.diffs, 50)[-1], books(d, 50)[-1])
    assert assert_innocent(feed).snapshots == len(rows)


def test_an_order_leaves_the_window(tmp_path):
    messages = write_lines(
        tmp_path / LOBSTER_NAME,
        *(
            "36000,1,1,900,100200,-1",
            "36001,4,7,10,99900,1",
            "36002,1,2,5,100000,-1",
            "36003,3,2,5,100000,-1",
        ),
    )
    book = write_lines(
        tmp_path / LOBSTER_NAME.replace("message", "orderbook"),
        "100100,50,99900,50,100200,900,-9999999999,0",
        "100100,50,99900,40,100200,900,-9999999999,0",
        "100000,5,99900,40,100100,50,-9999999999,0",
        "100100,50,99900,40,100300,70,-9999999999,0",
    )
    feed = read([messages, book])
    assert told(feed)[2:] == [
        "booked A 10.02 +900",
        "traded B 9.99 -10 (10)",
        "booked A 10 +5",
        "adjusted A 10.02 -900",
        "cancelled A 10 -5",
        "adjusted A 10.03 +70",
    ]
    assert outcome(feed)["withdrawals"].empty


def test_orders_that_only_the_book_file_drops(day, pulls, tmp_path, assert_innocent):
    messages, book = write.write_lobster(tmp_path, day, levels=10)
    rows, levels = (pd.read_csv(path, header=None, dtype=str) for path in (messages, book))
    shown = ~(rows[2].astype(int).isin(day.diffs.order_id[pulls]) & rows[1].isin(["2", "3"]))
    for table, path in ((rows, messages), (levels, book)):
        table[shown].to_csv(path, header=False, index=False)
    assert_innocent(read([messages, book]))


@pytest.mark.parametrize("writer", [write.write_tardis, write.write_binance])
def test_a_level_drops_because_of_a_trade(executed, tmp_path, writer, assert_innocent):
    assert_innocent(read(writer(tmp_path, executed)))


def test_orders_older_than_the_file(day, fakes, tmp_path, assert_innocent):
    (path,) = write.write_lobster(tmp_path, day)
    lines = np.array(path.read_text().splitlines())
    write_lines(path, *lines[~(fakes & (day.diffs.kind == ADD))])
    assert assert_innocent(read(path)).unknown_orders == (fakes & (day.diffs.kind != ADD)).sum()


def test_a_crossed_book_is_set_aside_and_recovers(simulated, day, tmp_path, assert_innocent):
    d, episode = day.diffs, simulated.episodes[0]
    start, end = episode.start_time - SECOND, episode.end_time + SECOND
    in_auction = (d.time >= start) & (d.time <= end) & (d.kind == FILL)
    quiet = replace(d, kind=np.where(in_auction, CANCEL, d.kind).astype(np.int8))
    crossing = Diffs.of(
        [start, end], [ADD, CANCEL], [BID] * 2, [d.price.max()] * 2, [1, -1], order_id=[10**9] * 2
    )
    rows = Diffs.concat([quiet, crossing])
    feed = read(write.write_itch(tmp_path, [MemoryFeed(day.info, rows[rows.time.argsort(kind="stable")])]))
    quality = assert_innocent(feed)
    assert quality.crossed_s == pytest.approx((end - start) / SECOND)
    assert quality.trading_s > (start - day.info.sessions[0][0]) / SECOND + 60


def test_a_sequence_gap(simulated, day, tmp_path, assert_innocent):
    (path,) = write.write_binance(tmp_path, day)
    lines, start = path.read_text().splitlines(), simulated.episodes[0].start_time
    lost = max(n for n, line in enumerate(lines) if "@depth" in line and int(line[:19]) < start - SECOND)
    quality = assert_innocent(read(write_lines(path, *lines[:lost], *lines[lost + 1 :])))
    assert quality.gaps == 1 and quality.gap_s > (day.diffs.time[-1] - start) / SECOND


def test_replaces_and_executions_follow_the_order_id(tmp_path):
    clock, new = 36_000 * SECOND + np.arange(5) * SECOND, {"side": "S", "stock": "ABC", "price": 100_000}
    messages = [
        write.itch_messages("A", clock[0], order=1, shares=100, **new),
        write.itch_messages("F", clock[1], order=2, shares=900, **new),
        write.itch_messages("U", clock[2], order=2, new_order=3, shares=800, price=100_100),
        write.itch_messages("C", clock[3], order=3, shares=300, printable="Y", price=99_000),
        write.itch_messages("E", clock[4], order=3, shares=500),
    ]
    path = tmp_path / "03052024.NASDAQ_ITCH50"
    path.write_bytes(b"".join(message.tobytes() for message in messages))
    feed = read(path)
    assert told(feed)[2:] == [
        "cancelled A 10 -900",
        "booked A 10.01 +800",
        "traded A 10.01 -300 (300)",
        "traded A 10.01 -500 (500)",
    ]
    assert feed.diffs.settled.tolist() == [True, True, False, True, True, True]
    assert outcome(feed)["alerts"].empty


def test_no_float_touches_prices_sizes_or_stamps(tmp_path):
    updates = ["0 bid 0.1 0.1 s", "0 ask 0.7 1 s", "1 bid 0.30000000000000004 0.30000000000000004"]
    updates += ["2 bid 0.3 0.2", "3 bid 0.3 1.4e-17"]
    feed = read(tardis_csvs(tmp_path, updates, ["2 sell 0.3 0.1", "3 sell 0.3 0.2"]))
    assert told(feed)[2:] == ["booked B 0.3 +0.3", "traded B 0.3 -0.1 (0.1)", "traded B 0.3 -0.2 (0.2)"]
    assert books(feed.diffs, 1)[-1, BID, 0].tolist() == [10**8, 1]
    found = outcome(feed)
    assert found["withdrawals"].empty and found["alerts"].empty
    stamps = read(write_lines(tmp_path / LOBSTER_NAME, "57599.999999999,1,1,5,100,1")).diffs.time
    assert stamps.tolist() == [1_709_672_399_999_999_999]


def test_stub_quotes(honest, tmp_path):
    d, prices = honest.diffs, [PRICE_SCALE // 100, 999_999_999 * PRICE_SCALE]
    stubs = Diffs.of([d.time[0]] * 2, [ADD] * 2, [BID, ASK], prices, [7, 9], order_id=[10**9, 10**9 + 1])
    feed = read(write.write_dbn(tmp_path, [MemoryFeed(honest.info, Diffs.concat([stubs, d]))]))
    for side, stub in zip(books(feed.diffs[:], 200)[-1], zip(prices, (7, 9), strict=True), strict=True):
        assert side[side[:, 1] > 0][-1, 0] == stub[0] and side[side[:, 1] > 0][-1, 1] >= stub[1]
    assert outcome(feed)["alerts"].empty
    assert np.array_equal(market_orders(feed)["size"], market_orders(honest)["size"])


def test_equal_stamps_keep_their_sequence(honest, tmp_path):
    coarse = changed(honest, time=honest.diffs.time // (SECOND // 10) * (SECOND // 10))
    for paths in (write.write_lobster(tmp_path, coarse), write.write_itch(tmp_path, [coarse])):
        feed = read(paths)
        assert np.array_equal(books(feed.diffs), books(honest.diffs))
    assert outcome(feed)["alerts"].empty


@pytest.mark.parametrize(("date", "hour"), [("2024-03-08", 15), ("2024-03-10", 14), ("2024-11-03", 15)])
def test_stamps_from_the_venues_midnight(tmp_path, date, hour):
    lobster = write_lines(
        tmp_path / LOBSTER_NAME.replace(str(DATE), date), "36000,1,1,5,100,1", "72000,3,1,5,100,1"
    )
    itch = tmp_path / f"{date}.itch"
    order = {"order": [1, 2], "side": "B", "shares": 5, "stock": "ABC", "price": 100}
    itch.write_bytes(write.itch_messages("A", np.array([36_000, 72_000]) * SECOND, **order).tobytes())
    for path in (lobster, itch):
        feed = read(path)  # the second row is past midnight UTC
        assert str(feed.info.day.date) == date and len(feed.diffs) == 2
        assert feed.diffs.time[0] == pd.Timestamp(f"{date} {hour}:00", tz="UTC").value


def test_a_session_past_midnight_is_one_trading_date(tmp_path):
    """The CME opens at 17:00 in Chicago. Daily files are cut at midnight UTC, each with a snapshot."""
    evening, hour = pd.Timestamp("2024-03-05 23:30", tz="UTC").value, 3600
    book = ["A B 99 5 1", "A A 101 5 2", "A A 102 900 3"]
    first = [*(f"0 {order}" for order in book), "1 T A 99 1 9 0", "1 F B 99 1 1 0", "1 M B 99 4 1"]
    second = ["1800 R N - 0 0 40", *(f"1800 {order} 40" for order in ("A B 99 4 1", *book[1:]))]
    second += [f"{8 * hour} C B 99 4 1", f"{24 * hour} C A 101 5 2"]
    for name, records in (("glbx-20240305.csv", first), ("glbx-20240306.csv", second)):
        mbo_csv(tmp_path / name, *records, publisher=1, start=evening)
    feeds = read_all(tmp_path)
    assert [feed.info.day.date for feed in feeds] == [dt.date(2024, 3, 6), dt.date(2024, 3, 7)]
    assert [row for row in told(feeds[0]) if "snapshot" not in row][3:] == [
        "traded B 99 -1 (1)",
        "cancelled B 99 -4",
    ]
    assert sorted(told(feeds[1])) == ["cancelled A 101 -5", "snapshot A 101 +5", "snapshot A 102 +900"]
    for feed in feeds:
        found = outcome(feed)
        assert found["withdrawals"].empty and found["alerts"].empty
