"""The examples of docs/feeds.md and docs/readers.md, as they stand there."""

import gzip
import re
import tomllib
from pathlib import Path

import pytest
from feed_tools import read, rows_of, save

from spoof_pipeline.diffs import ADD, ASK, BID, CANCEL, FILL
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import formats

DOCS = Path(__file__).parents[2] / "docs"
PAGES = (DOCS / "feeds.md").read_text() + (DOCS / "readers.md").read_text()


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", PAGES, re.DOTALL)


def test_the_table_and_its_mapping(tmp_path):
    table = blocks("csv")[0]
    rows = rows_of(read(save(tmp_path / "a.csv", table)))
    assert [(row.kind, row.side, row.change) for row in rows] == [
        (ADD, ASK, 300),
        (FILL, ASK, -100),
        (CANCEL, ASK, -200),
    ]
    for usual, own in (("time", "Zeit"), ("book_change", "Menge"), ("Sell", "V"), ("Booked", "Einstellung")):
        table = table.replace(usual, own)
    assert rows_of(read(save(tmp_path / "a.csv", table), **tomllib.loads(blocks("toml")[0])["feed"])) == rows


@pytest.fixture
def installed(tmp_path, monkeypatch):
    ((group, entries),) = tomllib.loads(blocks("toml")[1])["project"]["entry-points"].items()
    save(tmp_path / "site/acme_reader.py", blocks("python")[0])
    save(tmp_path / "site/acme-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: acme\nVersion: 1\n")
    declared = f"[{group}]\nbroken = no_such_module:Reader\nacme = {entries['acme']}\n"
    save(tmp_path / "site/acme-1.dist-info/entry_points.txt", declared)
    monkeypatch.syspath_prepend(tmp_path / "site")
    formats._targets.cache_clear()
    yield
    formats._targets.cache_clear()


def test_a_third_partys_reader(installed, tmp_path):
    lines = b"1709562600000000000 ABC B 5002 300 17\n1709562600000000001 ABC B 5002 -400 17\n"
    feed = read(save(tmp_path / "day.acme.gz", gzip.compress(lines)))
    assert [row[1:5] for row in rows_of(feed)] == [
        (ADD, BID, 50_020_000_000, 300),
        (CANCEL, BID, 50_020_000_000, -300),
    ]
    assert (feed.info.format, feed.info.counts) == ("acme", {"oversized_changes": 1})
    with pytest.raises(InputError, match="line 3"):
        read(save(tmp_path / "day.txt", lines + b"oops"), format="acme")
