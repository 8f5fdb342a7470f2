"""Logs in a home: several files, corrections, and the ways in which users give them."""

import datetime as dt
import os
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from log_tools import DATE, firm, history_of, known_day, own_log, public
from pyarrow import parquet

import spoof_pipeline
from spoof_pipeline import diffs as d
from spoof_pipeline.cli import main
from spoof_pipeline.landing import Landing
from spoof_pipeline.own_orders.drop_copy import write_fix
from spoof_pipeline.own_orders.store import OwnOrders
from spoof_pipeline.resources.home import HomeResource
from spoof_pipeline.resources.inbox import InboxResource
from spoof_pipeline.settings import FeedSettings
from spoof_pipeline.storage.home import Home

DAY = d.SymbolDay("ABC", DATE)


def write_feed(path, shift=0):
    diffs = public(known_day()).diffs
    rows = {
        "time": pd.to_datetime(diffs.time + shift, utc=True),
        "symbol": "ABC",
        "side": [d.SIDE_NAMES[side] for side in diffs.side],
        "price": diffs.price / d.PRICE_SCALE,
        "book_change": diffs.change,
        "reason": [d.REASON_NAMES[kind] for kind in diffs.kind],
        "order_id": diffs.order_id,
    }
    pd.DataFrame(rows).to_parquet(path)
    return path


class Firm:
    def __init__(self, folder):
        self.folder, self.landing = folder, Landing(folder / "landing")
        self.own = OwnOrders(folder / "own_orders", self.landing)

    def feed(self, shift=0, **settings):
        self.settings = FeedSettings(**settings)
        self.landing.add([write_feed(self.folder / "feed.parquet", shift)], self.settings)
        return self

    def give(self, name, log, **settings):
        log.to_csv(self.folder / name, index=False)
        return self.own.add([self.folder / name], FeedSettings(**settings))

    def named(self, day=DAY):
        joined = d.MemoryFeed.load(self.own.join(self.landing.open(day, self.settings)))
        return joined.diffs.trader and joined.diffs.trader.to_pylist()


@pytest.fixture
def log():
    return own_log(known_day())


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    home = Firm(tmp_path_factory.mktemp("whole")).feed()
    assert home.give("log.csv", own_log(known_day())).days == [DAY]
    assert set(home.named()) == {None, *firm(known_day())}
    return home.named()


def test_the_log_may_come_first_and_again(tmp_path, log, whole):
    home = Firm(tmp_path)
    intake = home.give("log.csv", log)
    assert not intake.days and intake.notes == [
        "the own orders of ABC 2024-03-04 are kept until their feed comes"
    ]
    assert home.feed().named() == whole
    before = home.own.fingerprint(DAY)
    assert home.give("log.csv", log).days == [DAY]
    home.give("next.csv", log.assign(time=log["time"] + pd.Timedelta("1D")))
    assert home.own.fingerprint(DAY) == before != ""
    home.own.forget("ABC", DATE)
    assert (home.own.fingerprint(DAY), home.named(), len(home.own.days())) == ("", None, 1)


@pytest.mark.parametrize("parts", ["hours", "overlapping", "accounts", "fills apart"])
def test_a_day_in_several_files(tmp_path, log, whole, parts):
    home, third = Firm(tmp_path).feed(), len(log) // 3
    first = {"accounts": log["account"] < log["account"].iloc[0], "fills apart": log["last_qty"] == 0}.get(
        parts, log.index < 2 * third
    )
    home.give("b.csv", log[third:] if parts == "overlapping" else log[~first])
    home.give("a.csv", log[first])
    assert home.named() == whole


def test_corrections(tmp_path, log, whole):
    home = Firm(tmp_path).feed()
    home.give("log.csv", log.assign(account="wrong", time=log["time"] + pd.Timedelta("1h")))
    before = home.own.fingerprint(DAY)
    assert "replaces reports of an earlier log.csv" in home.give("mended.csv", log).notes[0]
    assert home.named() == whole and home.own.fingerprint(DAY) != before
    home.give("mended.csv", log.assign(account="other", order_id="N" + log["order_id"]))
    assert set(home.named()) == {None, "other"}


@pytest.mark.parametrize("flagged", [True, False])
@pytest.mark.parametrize("resent", [[-2, -1], [0, 1, -1]])
def test_a_rotated_log_that_opens_with_resent_reports_erases_nothing(tmp_path, log, whole, resent, flagged):
    home, tuesday = Firm(tmp_path).feed(), log.assign(time=log["time"] + pd.Timedelta("1D"), poss_dup=False)
    home.give("current.csv", log)
    home.give("current.csv", pd.concat([log.iloc[resent].assign(poss_dup=flagged), tuesday]))
    assert home.named() == whole


def test_other_orders_under_the_same_path_and_an_excerpt_erase_nothing(tmp_path, log, whole):
    home, is_first = Firm(tmp_path).feed(), log["account"] < log["account"].iloc[0]
    home.give("export.csv", log[is_first])
    home.give("export.csv", log[~is_first])
    home.give("without fills.csv", log[log["last_qty"] == 0])
    assert home.named() == whole


@pytest.mark.parametrize("stamp", ["created_at", "updated_at"])
def test_a_history_of_the_latest_orders_erases_no_earlier_ones(tmp_path, log, stamp):
    home, history = Firm(tmp_path).feed(), history_of(log).sort_values(stamp)
    home.give("orders.csv", history)
    before = home.named()
    home.give("orders.csv", history[len(history) // 4 :])
    assert home.named() == before


def test_an_edited_file_takes_back_the_rows_that_it_lacks(tmp_path, log):
    home, wrong = Firm(tmp_path).feed(), log["order_id"] == log["order_id"].iloc[len(log) // 2]
    home.give("log.csv", log.assign(account=log["account"].mask(wrong, "stray")))
    assert "stray" in home.named()
    home.give("log.csv", log[~wrong])
    assert "stray" not in home.named()


@pytest.mark.parametrize("evening_first", [True, False])
def test_forgetting_a_day_keeps_the_evening_that_opens_the_next(tmp_path, log, whole, evening_first):
    shift = pd.Timestamp("2024-03-04 23:10Z") - pd.Timestamp(known_day().diffs.time[0], tz="UTC")
    home, tuesday = Firm(tmp_path).feed(calendar="CMES"), d.SymbolDay("ABC", DATE + dt.timedelta(1))
    both = pd.concat([log, log.assign(time=log["time"] + shift, order_id="T" + log["order_id"])])
    if evening_first:
        home.feed(shift.value, calendar="CMES")
    home.give("log.csv", both)
    assert (home.own.days(), home.own.trading_days("ABC")) == ([DAY], [DAY, tuesday])
    for _ in range(2):  # as after an interruption, when the feed has gone
        home.own.forget(*DAY)
        home.landing.forget([DAY])
    assert home.own.trading_days("ABC") == [tuesday]
    assert home.feed(shift.value, calendar="CMES").named(tuesday) == whole

    home.feed(calendar="CMES").give("log.csv", both)
    home.own.forget(*tuesday)
    assert (home.named(), home.own.trading_days("ABC")) == (whole, [DAY])
    home.own.forget(*DAY)
    assert not list(tmp_path.glob("own_orders/days/*"))


def test_a_day_stored_before_histories_were_read_is_joined_and_added_to(tmp_path, log, whole):
    home, is_first = Firm(tmp_path).feed(), log["account"] < log["account"].iloc[0]
    home.give("a.csv", log[is_first])
    before, [path] = home.named(), tmp_path.glob("own_orders/days/ABC/*.parquet")
    parquet.write_table(parquet.read_table(path).drop_columns("history"), path)
    assert home.named() == before != whole
    home.give("b.csv", log[~is_first])
    assert home.named() == whole


def test_a_file_read_in_another_zone_moves(tmp_path, log, whole):
    home = Firm(tmp_path).feed()
    local = log.assign(time=log["time"].dt.tz_convert("Pacific/Auckland").dt.tz_localize(None))
    assert "days without a feed" in home.give("log.csv", local).notes[0]
    assert home.give("log.csv", local, log_timezone="Pacific/Auckland").days == [DAY]
    assert home.named() == whole


def test_a_trading_day_across_the_logs_midnight(tmp_path, log, whole):
    shift = pd.Timestamp("2024-03-03 23:58Z") - pd.Timestamp(known_day().diffs.time[0], tz="UTC")
    home = Firm(tmp_path).feed(shift.value, timezone="Australia/Sydney")
    intake = home.give("log.csv", log.assign(time=log["time"] + shift))
    assert (intake.days, intake.notes, len(home.own.days())) == ([DAY], [], 2)
    assert home.named() == whole


def test_a_bad_file_or_a_kill_loses_nothing(tmp_path, log, whole, monkeypatch):
    home = Firm(tmp_path).feed()
    home.give("log.csv", log)
    broken = log.assign(account="other", status=log["status"].mask(log.index == 50, "Odd"))
    assert "line 52: the status" in str(home.give("log.csv", broken).errors[0])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        home.give("log.csv", log.assign(account="other"))
    assert home.named() == whole
    home.give("log.csv", log.assign(account="other"))
    assert set(home.named()) == {None, "other"}


def test_python_and_validate(tmp_path, log, whole):
    feed, copy = write_feed(tmp_path / "feed.parquet"), tmp_path / "copy.log"
    write_fix(log, copy)
    results = spoof_pipeline.run(feed, own_orders=copy)
    assert [name if isinstance(name, str) else None for name in results["raw_diffs"]["trader"]] == whole
    assert results["data_quality"]["own_clock_offset_s"][0] == pytest.approx(0.007, abs=0.0002)

    log.assign(time=log["time"] + pd.Timedelta("1h")).to_csv(tmp_path / "log.csv", index=False)
    arguments = ["validate", feed, "--home", tmp_path / "home", "--own-orders", tmp_path / "log.csv"]
    said = CliRunner().invoke(main, list(map(os.fspath, arguments))).output
    assert "clock offset: 1 h ahead of the feed" in said and "its time zone seems wrong" in said


def test_the_inbox_takes_a_log_after_its_feed(tmp_path, log, whole):
    home = Home.create(tmp_path / "home")
    home.settings_path.write_text("[service]\ninbox_quiet_s = 0\n")
    write_feed(home.inbox / "feed.parquet")
    inbox = InboxResource(home=HomeResource(path=str(home.root)))
    inbox.take()
    write_fix(log, home.inbox / "own-orders" / "copy.log")
    intake = inbox.take()
    assert (intake.days, intake.errors, home.landing.days()) == ([DAY], [], [DAY])
    joined = d.MemoryFeed.load(home.own_orders.join(home.landing.open(DAY, FeedSettings())))
    assert joined.diffs.trader.to_pylist() == whole
