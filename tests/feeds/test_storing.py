"""What the landing keeps on disk: copies of files, and batches of rows."""

import gzip
import hashlib
import io
import shutil
import threading

import numpy as np
import pytest
import zstandard
from feed_tools import flow, rows_of, save, text
from filelock import FileLock
from hypothesis import given
from hypothesis import strategies as st

from spoof_pipeline.diffs import Diffs
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import source
from spoof_pipeline.feeds.table import splitter
from spoof_pipeline.landing import Landing
from spoof_pipeline.landing.packing import pack, unpack
from spoof_pipeline.settings import FeedSettings

ROWS, PLAIN = flow(), FeedSettings()
CONTENT = text(ROWS).encode()


def landed(tmp_path, content=CONTENT):
    """The landing without its parsed rows or the original, its day, and its copy."""
    (tmp_path / "a.csv").write_bytes(content)
    landing = Landing(tmp_path / "landing")
    (day,) = landing.add([tmp_path / "a.csv"], PLAIN).days
    (tmp_path / "a.csv").unlink()
    landing.compress_copies()
    shutil.rmtree(landing.root / "parsed")
    (copy,) = landing.root.glob("files/*/*")
    return landing, day, copy


def test_a_plain_file_is_kept_as_zstd_that_other_tools_read(tmp_path, monkeypatch):
    landing, day, copy = landed(tmp_path)
    assert copy.name == f"{hashlib.sha256(CONTENT).hexdigest()}.zst"
    assert copy.stat().st_size < len(CONTENT) / 3
    with zstandard.open(copy) as stream:
        assert stream.read() == CONTENT
    monkeypatch.setattr(source, "MAX_EXPANSION", 1)  # the limit is for the user's archives only
    monkeypatch.setattr(source, "_ANY_EXPANSION_BYTES", 1)
    assert rows_of(landing.open(day, PLAIN)) == ROWS


def test_a_copy_serves_until_it_is_compressed_and_is_kept_while_the_landing_is_in_use(tmp_path):
    landing = Landing(tmp_path / "landing")
    (day,) = landing.add([save(tmp_path / "a.csv", text(ROWS))], PLAIN).days
    with FileLock(landing.root / "lock"):
        landing.compress_copies()
    assert [copy.read_bytes() for copy in landing.root.glob("files/new/*")] == [CONTENT]
    shutil.rmtree(landing.root / "parsed")
    assert rows_of(landing.open(day, PLAIN)) == ROWS
    landing.forget([day])
    assert not list(landing.root.glob("files/*/*"))


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_a_compressed_file_is_kept_as_it_is(compress, tmp_path):
    landing, day, copy = landed(tmp_path, content := compress(CONTENT))
    assert copy.read_bytes() == content
    assert rows_of(landing.open(day, PLAIN)) == ROWS


def test_the_plain_copy_of_an_earlier_release_serves(tmp_path):
    landing, day, copy = landed(tmp_path)
    copy.unlink()
    copy.with_suffix("").write_bytes(CONTENT)
    assert rows_of(landing.open(day, PLAIN)) == ROWS
    landing.add([save(tmp_path / "a.csv", text(ROWS))], PLAIN)
    assert list(landing.root.glob("files/*/*")) == [copy.with_suffix("")]
    landing.forget([day])
    assert not list(landing.root.glob("files/*/*"))


@pytest.mark.parametrize("damage", [lambda data: data[:-20], lambda data: zstandard.compress(CONTENT[:-1])])
def test_a_damaged_copy_is_named_and_the_file_mends_it(damage, tmp_path):
    landing, day, copy = landed(tmp_path)
    copy.write_bytes(damage(copy.read_bytes()))
    with pytest.raises(InputError, match=r"a\.csv.*copy of this file is damaged"):
        landing.open(day, PLAIN)
    assert landing.add([save(tmp_path / "a.csv", text(ROWS))], PLAIN).days == [day]
    shutil.rmtree(landing.root / "parsed")
    assert rows_of(landing.open(day, PLAIN)) == ROWS


def test_a_file_that_is_split_on_a_second_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(splitter, "_BLOCK_BYTES", len(CONTENT) // 20)
    threads, lines = set(threading.enumerate()), text(ROWS).splitlines(keepends=True)
    landing, day, _ = landed(tmp_path)
    assert rows_of(landing.open(day, PLAIN)) == ROWS
    middle = len(lines) // 2
    lines[middle], lines[middle + 30] = "x" + lines[middle], "x" + lines[middle + 30]
    cut_short = gzip.compress("".join(lines).encode() + CONTENT * 10)[:-50]
    (tmp_path / "b.csv").write_bytes(cut_short)
    (error,) = landing.add([tmp_path / "b.csv"], PLAIN).errors
    assert error.place == f"line {middle + 1}"
    assert set(threading.enumerate()) <= threads
    assert len(list(landing.root.glob("files/*/*"))) == 1


WHOLE = st.integers(-(2**63), 2**63 - 1) | st.sampled_from([-(2**63), 2**63 - 1, 2**62, -(2**62), 0])
ON_A_GRID = st.builds(
    lambda unit, steps: [7 + unit * step for step in steps],
    st.integers(0, 10**15),
    st.lists(st.integers(-300, 300), min_size=1),
)


@given(st.lists(st.lists(WHOLE, min_size=1) | ON_A_GRID, min_size=1, max_size=3), st.booleans())
def test_any_numbers_come_back_from_their_batches(columns, labelled):
    file, batches, parts = io.BytesIO(), [], []
    for values in map(np.array, columns):
        more = {"order_id": values[::-1], "trader": list(map(str, values)) if labelled else None}
        parts.append(Diffs.of(values, values % 3, values % 2, ~values, values // 2, **more))
        start = file.tell()
        pack(file, parts[-1], values)
        batches.append((start, file.tell() - start, len(values)))
    diffs, sequence = unpack(file, batches)
    assert sequence.tolist() == [value for values in columns for value in values]
    for name, column in Diffs.concat(parts).columns().items():
        assert np.array_equal(getattr(diffs, name), column), name


def test_a_batch_as_earlier_releases_wrote_it():
    least_and_width = [10**18, 4, 5, 2, -3, 1, 0, 0, 0, 8, -1, 0, 1, 1, 0, -1]
    numbers = (
        np.uint32([0, 2**31]),
        np.uint16([300, 0]),
        np.uint8([0, 200]),
        np.int64([-5, 2**60]),
        np.uint8([0, 1]),
    )
    saved = b"".join(part.tobytes() for part in (np.int64(least_and_width), *numbers)) + bytes(
        [1, 0, 0, 1, 1, 0]
    )
    diffs, sequence = unpack(io.BytesIO(saved), [(0, len(saved), 2)])
    assert sequence is None
    assert [column.tolist() for column in diffs.arrays] == [
        *([10**18, 10**18 + 2**31], [1, 0], [0, 1], [305, 5], [-3, 197]),
        *([0, 0], [-5, 2**60], [-1, -1], [True, False]),
    ]
