"""Files in any arrangement and order, and what a landing keeps of them."""

import datetime as dt
import errno
import itertools
import os
import shutil
from pathlib import Path
from urllib.parse import unquote

import pytest
from feed_tools import DATE, HOUR, OPEN, Row, clock, flow, levels, read, read_all, rows_of, save, text

from spoof_pipeline.diffs import ADD, CANCEL, NO_ID, SECOND, SNAPSHOT, MemoryFeed, SymbolDay
from spoof_pipeline.errors import InputError
from spoof_pipeline.execution.pools import Processes
from spoof_pipeline.landing import Landing, spool
from spoof_pipeline.settings import FeedSettings
from spoof_pipeline.util.naming import folder_name

PLAIN, ROWS, DAY = FeedSettings(), flow(), SymbolDay("ABC", DATE)
NEXT = SymbolDay("ABC", DATE + dt.timedelta(1))
MIDNIGHT = OPEN + 21 * HOUR // 2


@pytest.fixture
def landing(tmp_path):
    return Landing(tmp_path / "home/landing")


def add(landing, *paths, **settings):
    intake = landing.add(paths, FeedSettings(**settings))
    assert intake.errors == []
    return intake


def stored(landing):
    return {path: path.read_bytes() for path in landing.root.rglob("*") if path.is_file()}


def test_many_symbols_and_days_in_one_file(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_HELD_PIECES", 2)
    days = {
        (symbol, DATE + dt.timedelta(later)): flow(50, seed, OPEN + 24 * later * HOUR)
        for seed, (symbol, later) in enumerate(itertools.product(["000001", "NA", "b"], range(2)))
    }
    mixed = sorted(
        ((row, day[0]) for day, rows in days.items() for row in rows), key=lambda pair: pair[0].time
    )
    path = save(tmp_path / "a.csv", "".join(text([row], symbol=symbol) for row, symbol in mixed))
    assert {feed.info.day: rows_of(feed) for feed in read_all(path)} == days
    assert {feed.info.day.symbol for feed in read_all(path, symbols=["b", "NA"])} == {"b", "NA"}
    assert {feed.info.day.symbol for feed in read_all(path, symbols=["b"], symbol="B")} == {"B"}
    with pytest.raises(InputError, match="--symbol names one symbol"):
        read_all(path, symbol="B")


@pytest.mark.parametrize("shared", [0, 1, 40])
def test_a_day_over_several_files_in_any_order(shared, tmp_path):
    cut = next(at for at in range(100, 200) if ROWS[at].time == ROWS[at - 1].time and ROWS[at].kind == ADD)
    spans = [ROWS[: cut + shared], ROWS[cut : 220 + shared], ROWS[220:]]
    paths = [save(tmp_path / f"{at}/feed.csv", text(rows)) for at, rows in enumerate(spans)]
    fingerprints = set()
    for at, order in enumerate(itertools.permutations(paths)):
        landing = Landing(tmp_path / f"home{at}")
        for path in order:
            assert add(landing, path).notes == []
        feed = MemoryFeed.load(landing.open(DAY, PLAIN))
        assert rows_of(feed) == ROWS
        assert feed.info.counts.get("duplicate_rows", 0) == 2 * shared
        fingerprints.add(landing.fingerprint(DAY))
    assert len(fingerprints) == 1


def test_like_rows_on_both_sides_of_a_cut_are_both_kept(tmp_path):
    rows = [Row(OPEN + at, ADD, 0, 10**9, 100) for at in (0, 5, 5, 9)]
    paths = [save(tmp_path / "a.csv", text(rows[:2])), save(tmp_path / "b.csv", text(rows[2:]))]
    assert rows_of(read(paths)) == rows


def test_the_same_file_twice_counts_once(landing, tmp_path):
    path = save(tmp_path / "a.csv", text(ROWS))
    add(landing, path, path, tmp_path / "*.csv")
    before = landing.fingerprint(DAY)
    assert add(landing, shutil.copy(path, tmp_path / "copy.csv")).days == [DAY]
    assert (landing.fingerprint(DAY), rows_of(landing.open(DAY, PLAIN))) == (before, ROWS)
    add(landing, save(tmp_path / "other.csv", text(ROWS, ";")))
    assert rows_of(landing.open(DAY, PLAIN)) == ROWS


@pytest.mark.parametrize(
    "name, rows",
    [
        ("a.csv", ROWS[20:100]),
        ("b.csv", flow(seed=1)),
        ("b.csv", [*ROWS[:-1], ROWS[-1]._replace(order_id=999)]),
    ],
)
def test_a_corrected_file_replaces_and_says_so(name, rows, landing, tmp_path):
    add(landing, save(tmp_path / "a.csv", text(ROWS)))
    before = landing.fingerprint(DAY)
    (note,) = add(landing, save(tmp_path / name, text(rows))).notes
    assert "replaces an earlier" in note
    assert rows_of(landing.open(DAY, PLAIN)) == rows_of(read(tmp_path / name))
    assert landing.fingerprint(DAY) != before
    assert len(list(landing.root.glob("parsed/*/*"))) == 1


def test_of_two_versions_in_a_folder_the_newer_holds(landing, tmp_path):
    save(tmp_path / "in/a.csv", text(ROWS))
    os.utime(save(tmp_path / "in/b.csv", text(flow(seed=1))), (0, 0))
    for _ in range(2):
        add(landing, tmp_path / "in")
        assert rows_of(landing.open(DAY, PLAIN)) == ROWS


def test_one_side_in_each_file_is_refused(tmp_path):
    paths = [
        save(tmp_path / f"{side}.csv", text([row for row in ROWS if row.side == side])) for side in (0, 1)
    ]
    with pytest.raises(InputError, match="join the two"):
        read(paths)


def test_a_home_outlives_its_sources_a_move_and_its_parsed_rows(landing, tmp_path):
    path = save(tmp_path / "a.csv", text(ROWS, time=lambda row: clock(row.time, 0)))
    add(landing, path, timezone="UTC")
    path.unlink()
    moved = Landing(Path(shutil.move(landing.root, tmp_path / "moved")))
    shutil.rmtree(moved.root / "parsed")
    assert rows_of(moved.open(DAY, FeedSettings(timezone="UTC"))) == ROWS
    feed = moved.open(DAY, FeedSettings(timezone="Europe/Paris", tick=0.5))
    assert rows_of(feed) == [row._replace(time=row.time - HOUR) for row in ROWS]
    assert (feed.info.timezone, feed.info.tick) == ("Europe/Paris", SECOND // 2)


def test_each_file_keeps_the_settings_that_it_came_with(landing, tmp_path):
    add(
        landing,
        save(tmp_path / "a.csv", text(ROWS[:99], time=lambda row: clock(row.time, 0))),
        timezone="UTC",
    )
    add(landing, save(tmp_path / "b.csv", text(ROWS[99:])))
    assert rows_of(landing.open(DAY, PLAIN)) == ROWS


def test_a_setting_that_moves_rows_to_another_date_is_refused(landing, tmp_path):
    add(landing, save(tmp_path / "a.csv", text(ROWS)))
    with pytest.raises(InputError, match="run the file again"):
        landing.open(DAY, FeedSettings(timezone="Pacific/Auckland"))


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("cuts", [[], [150], [40, 260]])
def test_a_capture_past_midnight_carries_its_book(cuts, ids, landing, tmp_path):
    rows = flow(start=MIDNIGHT - 40 * SECOND)
    rows = rows if ids else [row._replace(order_id=NO_ID) for row in rows]
    for start, end in reversed(list(itertools.pairwise([0, *cuts, None]))):
        days = add(landing, save(tmp_path / f"{start}.csv", text(rows[start:end]))).days
    assert days == [DAY, NEXT]  # the first file changes the second day too
    first, second = (MemoryFeed.load(landing.open(day, PLAIN)) for day in days)
    assert rows_of(first) == [row for row in rows if row.time < MIDNIGHT]
    carried = [row for row in rows_of(second) if row.kind == SNAPSHOT]
    assert levels(carried) == levels(rows_of(first))
    assert rows_of(second) == carried + rows[len(first.diffs) :]
    assert second.info.counts == {}


def test_a_days_book_is_carried_over_a_night_only_on_request(tmp_path):
    days = [[Row(OPEN + 24 * at * HOUR, ADD, 0, 10**9, 10, at + 1)] for at in range(4)]
    days[3] += [days[0][0]._replace(time=days[3][0].time), Row(days[3][0].time, CANCEL, 0, 10**9, -4, 2)]
    paths = [save(tmp_path / f"{at}.csv", text(rows)) for at, rows in enumerate(days)]
    assert [sum(feed.diffs.change) for feed in read_all(paths)] == [10, 10, 10, 20]
    assert [sum(feed.diffs.change) for feed in read_all(paths, carry_book=True)] == [10, 20, 30, 36]


def test_venues_are_separate_books_unless_consolidated(landing, tmp_path):
    venues = {"A": ROWS, "B": flow(seed=1)}
    mixed = sorted(
        ((row, venue) for venue, rows in venues.items() for row in rows), key=lambda pair: pair[0].time
    )
    path = save(tmp_path / "a.csv", "".join(text([row], venue=venue) for row, venue in mixed))
    assert {feed.info.day.symbol: rows_of(feed) for feed in read_all(path)} == {
        "ABC@A": ROWS,
        "ABC@B": venues["B"],
    }
    feed = read(path, consolidate=True)
    assert [row[:5] for row in rows_of(feed)] == [row[:5] for row, _ in mixed]
    assert feed.diffs.order_label.to_pylist() == [f"{venue}:{row.order_id}" for row, venue in mixed]
    assert len(set(feed.diffs.order_id)) == len(set(feed.diffs.order_label))

    for venue, rows in venues.items():
        add(landing, save(tmp_path / f"{venue}.csv", text(rows, venue=venue)))
    assert {day.symbol: rows_of(landing.open(day, PLAIN)) for day in landing.days()} == {
        "ABC": ROWS,
        "ABC@B": venues["B"],
    }
    assert (landing.book_name("ABC", "B"), landing.book_name("ABC", "C")) == ("ABC@B", None)


def test_a_symbol_is_only_a_name(landing, tmp_path):
    symbols = sorted(
        ["../x", "O'NEIL", "<b>", "BTC/USD", "abc", "ABC", "NUL", "NULL", ".", "a%41", "é", "=1+1"]
    )
    path = save(tmp_path / "in/a.csv", "".join(text(ROWS[:9], symbol=symbol) for symbol in symbols))
    assert (
        [day.symbol for day in add(landing, path).days] == [day.symbol for day in landing.days()] == symbols
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["home", "in"]
    assert [unquote(folder_name(symbol)) for symbol in symbols] == symbols
    assert len({folder_name(symbol).lower() for symbol in symbols} - {"nul", "null", "."}) == len(symbols)


def test_a_folder_with_other_files_and_a_bad_one(tmp_path):
    landing = Landing(tmp_path / "home/landing")  # inside the folder that is read
    for name in ("deep/a.csv", "truth_a.csv", "a_snapshots.csv.gz", "README.txt", ".hidden.csv"):
        save(tmp_path / name, text(ROWS, symbol=name[:4]))
    save(tmp_path / "notes.txt", "Bought from a vendor")
    save(tmp_path / "bad.csv", text(ROWS, symbol="BAD") + "noon,BAD,Buy,1,1,Booked,,\n")
    save(tmp_path / "empty.csv", "")
    (tmp_path / "deep/loop").symlink_to(tmp_path)
    for _ in range(2):
        intake = landing.add([tmp_path, tmp_path / "missing.csv"], PLAIN)
        assert intake.days == landing.days() == [("deep", DATE)]
        assert sorted(Path(error.file).name for error in intake.errors) == [
            "bad.csv",
            "empty.csv",
            "missing.csv",
        ]
        assert len(intake.skipped) == 4


def test_paths_to_pass_over(landing, tmp_path):
    for name in ("a.csv", "log.csv", "logs/c.csv"):
        save(tmp_path / "in" / name, text(ROWS[:9], symbol=name[:4]))
    for given in ("in", "in/**/*.csv"):
        intake = landing.add([tmp_path / given], PLAIN, without=[tmp_path / "in/l*"])
        assert (intake.days, intake.skipped) == ([("a.cs", DATE)], [])


def test_a_bad_correction_leaves_what_was_stored(landing, tmp_path):
    add(landing, save(tmp_path / "a.csv", text(ROWS)))
    before = stored(landing)
    (error,) = landing.add([save(tmp_path / "a.csv", text(flow(seed=1))[:-30])], PLAIN).errors
    assert "line 301" in str(error)
    assert stored(landing) == before


@pytest.mark.parametrize("step", ["write_text", "replace"])
def test_a_failure_at_any_write_leaves_each_day_old_or_new(step, tmp_path, monkeypatch):
    versions = [{"A": flow(20, seed), "B": flow(20, seed + 5)} for seed in (0, 1)]
    old, new = ("".join(text(rows, symbol=symbol) for symbol, rows in days.items()) for days in versions)
    real = getattr(Path, step)
    for failing in itertools.count():
        landing, calls = Landing(tmp_path / f"home{failing}"), itertools.count()

        def full_disk(*args, calls=calls, failing=failing):
            if next(calls) >= failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*args)

        add(landing, save(tmp_path / "a.csv", old))
        with monkeypatch.context() as patch:
            patch.setattr(Path, step, full_disk)
            try:
                add(landing, save(tmp_path / "a.csv", new))
                break
            except OSError:
                pass
        for day in landing.days():
            allowed = versions if step == "replace" else versions[:1]
            assert rows_of(landing.open(day, PLAIN)) in [days[day.symbol] for days in allowed]
        add(landing, tmp_path / "a.csv")
        assert {day.symbol: rows_of(landing.open(day, PLAIN)) for day in landing.days()} == versions[1]
    assert failing >= 3


@pytest.mark.filterwarnings("ignore:.*fork")
def test_processes_that_add_at_once_or_share_one_call(landing, tmp_path):
    paths = [save(tmp_path / f"in/{at}.csv", text(ROWS[50 * at : 50 * at + 50])) for at in range(6)]
    results = Processes(3)(lambda path: landing.add([path], PLAIN).days, paths)
    assert [days for _, days in results] == [[DAY]] * 6
    shared = Landing(tmp_path / "shared")
    intake = shared.add([*paths, save(tmp_path / "bad.csv", "x")], PLAIN, Processes(2))
    assert (intake.days, len(intake.errors)) == ([DAY], 1)
    shutil.rmtree(tmp_path / "in")
    shutil.rmtree(shared.root / "parsed")
    assert rows_of(landing.open(DAY, PLAIN)) == rows_of(shared.open(DAY, PLAIN)) == ROWS


def test_adding_a_day_reads_no_more_in_a_large_home(landing, tmp_path, monkeypatch):
    def files_read(later):
        reads, real = [], Path.read_bytes
        with monkeypatch.context() as patch:
            patch.setattr(Path, "read_bytes", lambda path: reads.append(path) or real(path))
            (day,) = add(
                landing, save(tmp_path / "new.csv", text(flow(9, start=OPEN + later * 24 * HOUR)))
            ).days
            landing.open(day, PLAIN)
        return len(reads)

    files_read(0)
    few = files_read(1)
    rows = [Row(OPEN - at * 24 * HOUR, ADD, 0, 10**9, 1) for at in range(40, 0, -1)]
    add(
        landing,
        save(tmp_path / "old.csv", "".join(text(rows, symbol=symbol) for symbol in ("ABC", "X", "Y"))),
    )
    assert files_read(2) == few


def test_forgetting_days(landing, tmp_path):
    rows = flow(start=MIDNIGHT - 40 * SECOND)
    add(landing, save(tmp_path / "a.csv", text(rows)), save(tmp_path / "b.csv", text(ROWS, symbol="B")))
    assert landing.span(SymbolDay("B", DATE)) == (ROWS[0].time, ROWS[-1].time, "UTC")
    assert SNAPSHOT in {row.kind for row in rows_of(landing.open(NEXT, PLAIN))}
    assert landing.forget([DAY]) == [NEXT]  # it opened with that day's book
    assert SNAPSHOT not in {row.kind for row in rows_of(landing.open(NEXT, PLAIN))}
    assert landing.forget([DAY, NEXT]) == []
    assert (landing.days(), landing.span(DAY)) == ([("B", DATE)], None)
    assert [len(list(landing.root.glob(f"{part}/*/*"))) for part in ("files", "parsed")] == [1, 1]
    assert add(landing, tmp_path / "a.csv").days == [DAY, NEXT]
