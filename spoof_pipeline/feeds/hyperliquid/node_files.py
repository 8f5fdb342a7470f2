"""A node's JSON as data frames: book diffs and fills, with a line for each block, and snapshots.

A frame has a row for each event. `price` is in billionths. `size` is an order's, a fill's or an update's
change, in units of 10 ** -`decimals`. `kind` is ADD for a new order, CANCEL for a removed one, and UPDATE.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import ADD, ASK, BID, CANCEL, FILL, Ints
from spoof_pipeline.errors import InputError
from spoof_pipeline.feeds import vendor_cells
from spoof_pipeline.feeds.json_lines import LineSplitter, mask, parse_json
from spoof_pipeline.feeds.reader import BLOCK_BYTES, RESTATED
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.feeds.table.cells import Cells, Faults
from spoof_pipeline.feeds.table.numbers import NumberReader
from spoof_pipeline.settings.feed import FeedSettings

DIFFS, FILLS, SNAPSHOT = "", "fills", "snapshot"  # the roles of files
UPDATE = -2

_SNAPSHOT_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*\[\s*(\d+)\s*,\s*\[\s*\[\s*"[^"]+"\s*,\s*\[')
_TEXT, _WHOLE = pa.string(), pa.int64()
_ORDER = {"user": _TEXT, "oid": _WHOLE, "coin": _TEXT, "side": _TEXT}
_CHANGE = pa.struct({"new": pa.struct({"sz": _TEXT}), "update": pa.struct({"origSz": _TEXT, "newSz": _TEXT})})
_EVENTS = {
    DIFFS: pa.struct(_ORDER | {"px": _TEXT, "raw_book_diff": _CHANGE, "removed": pa.bool_()}),
    FILLS: pa.list_(pa.struct(_ORDER | {"px": _TEXT, "sz": _TEXT, "tid": _WHOLE, "crossed": pa.bool_()})),
}
_RESTING = pa.list_(pa.struct(_ORDER | {"limitPx": _TEXT, "sz": _TEXT, "isTrigger": pa.bool_()}))
# Arrow reads no values of mixed types, so these patterns are replaced first.
_WITH_USER = r'\[\s*("0x\w*")\s*,\s*\{', r'[{"user":\1,'
_REMOVED = r'"raw_book_diff"\s*:\s*"remove"', '"removed":true'


class Blocks(NamedTuple):
    times: pd.Series  # by the blocks' numbers
    events: pd.DataFrame


def role_of(head: bytes, label: str = "") -> str | None:
    """None for any other file, such as the node's order statuses."""
    if _SNAPSHOT_START.match(head):
        return SNAPSHOT if b'"limitPx"' in head else None
    if not (b'"block_number"' in head and b'"events"' in head):
        return None
    if b'"raw_book_diff"' in head or b'"crossed"' in head:
        return DIFFS if b'"raw_book_diff"' in head else FILLS
    if re.search(rb'"events"\s*:\s*\[\s*[\[{]', head):
        return None
    return FILLS if "fills" in label else DIFFS  # so far, its blocks are empty


def snapshot_block(source: Source) -> int:
    """The block after which a snapshot was taken."""
    return int(re.findall(rb"\d+", source.head[:100])[0])


def snapshot_date(source: Source) -> dt.date:
    """A snapshot has no time. The next block comes within a second of its latest order."""
    with source.open() as stream:
        pieces = iter(lambda: stream.read(BLOCK_BYTES), b"")
        latest = max(max(re.findall(rb'"timestamp":\s*(\d{13})\b', data), default=b"0") for data in pieces)
    return dt.datetime.fromtimestamp(int(latest) / 1000 + 1, dt.UTC).date()


def _frame(nested: pa.Array, lines: Ints, kind: int, label: str) -> tuple[pd.DataFrame, Faults]:
    """A row for each record in nested lists. `lines` has the line of each outermost list."""
    while pa.types.is_list(nested.type):
        nested, lines = nested.flatten(), lines[pc.list_parent_indices(nested).to_numpy()]
    table = pa.Table.from_struct_array(nested).flatten().flatten()
    columns = {
        name.rpartition(".")[2].replace("limitPx", "px"): table[name].combine_chunks()
        for name in table.column_names
    }
    faults, numbers = Faults(label, len(table), lambda row: f"line {lines[row]}"), NumberReader("point", ".")
    kept = [name for name in ("user", "oid", "coin", "tid", "crossed", "isTrigger") if name in columns]
    for name in kept:
        faults.add(mask(columns[name].is_null()), lambda row, name=name: f"an event has no `{name}`")  # type: ignore[misc]
    frame = pa.table({name: columns[name].fill_null(pa.scalar(0).cast(columns[name].type)) for name in kept})
    frame = frame.to_pandas().assign(line=lines, kind=kind, side=0, price=0, size=0, decimals=0)
    if "tid" in frame:  # numbered anew, so that they stay exact beside rows that have none
        frame["trade"] = frame.pop("tid").factorize()[0]
    if not len(frame):
        return frame, faults
    frame["side"] = vendor_cells.codes(Cells.of(columns["side"]), "side", faults, {"B": BID, "A": ASK})
    frame["price"], blank = numbers.prices(Cells.of(columns["px"]), faults)
    faults.add(blank, lambda row: "the price is missing")
    sizes = {
        name: numbers.sizes(Cells.of(columns[name]), faults) for name in columns if name[-2:] in ("sz", "Sz")
    }
    frame["decimals"] = decimals = np.max([size.decimals for size in sizes.values()], 0).clip(0)
    units = {name: size.digits * 10 ** (decimals - size.decimals).clip(0) for name, size in sizes.items()}
    frame["size"], is_sized = units["sz"] + units.get("newSz", 0) - units.get("origSz", 0), units["sz"] > 0
    if "removed" in columns:
        is_removed, is_update = (
            mask(columns["removed"]),
            mask(columns["newSz"].is_valid()) & (units["origSz"] > 0),
        )
        frame["kind"] = np.select([is_removed, is_update], [CANCEL, UPDATE], kind)
        is_sized |= is_removed | is_update
    faults.add(
        ~is_sized & ~mask(columns["sz"].is_valid()),
        lambda row: "an event has no size, or is of an unknown kind",
    )
    return frame, faults


def read_snapshot(source: Source) -> pd.DataFrame:
    """The resting orders, without those that wait for a trigger. The file is read whole."""
    with source.open() as stream:
        text = pa.array([stream.read().decode("utf-8-sig", "replace")], pa.large_string())
    # Each order names its coin, so the list of coins can do without their names.
    for pattern in (_WITH_USER, (r'\[\s*"[^"]*"\s*,\s*\[', "[["), (r"[\r\n]", "")):
        text = pc.replace_substring_regex(text, *pattern)
    text = pc.utf8_replace_slice(pc.utf8_rtrim_whitespace(text), -1, 2**31, "}")
    text = pc.replace_substring_regex(text, r"^\s*\[\s*\d+\s*,", '{"coins":').cast(_TEXT)
    [(_, table)] = parse_json(text, pa.schema({"coins": pa.list_(pa.list_(pa.list_(pa.list_(_RESTING))))}))
    if isinstance(table, str):
        raise InputError(source.label, f"the snapshot is cut short or damaged ({table})")
    orders, faults = _frame(table["coins"].combine_chunks(), np.ones(1, np.int64), RESTATED, source.label)
    if fault := faults.first():
        raise fault
    return orders[~orders.pop("isTrigger")]


class BlockReader:
    """Reads files of one role, in order. A block that comes again, as after a node's restart, counts once."""

    def __init__(self, role: str, settings: FeedSettings) -> None:
        self.counts = {"bad_rows": 0, "duplicate_rows": 0}
        self._role, self._settings, self._latest = role, settings, -1
        self._schema = pa.schema(
            {"block_number": _WHOLE, "block_time": pa.timestamp("ns"), "events": pa.list_(_EVENTS[role])}
        )

    def read(self, sources: Sequence[Source]) -> Iterator[Blocks]:
        for source in sources:
            for text, lines in self._lines(source):
                text = pc.replace_substring_regex(text, *(_WITH_USER if self._role == FILLS else _REMOVED))
                for at, table in parse_json(text, self._schema):
                    if isinstance(table, str):
                        self._skip(
                            InputError(source.label, f"not a whole block: {table}", f"line {lines[at]}"), 1
                        )
                    elif len(
                        (blocks := self._blocks(table, lines[at : at + len(table)], source.label)).times
                    ):
                        yield blocks

    def _lines(self, source: Source) -> Iterator[tuple[pa.Array, Ints]]:
        splitter, data = LineSplitter(source.label, self._settings.encoding), b"start"
        with source.open() as stream:
            while data:
                data = stream.read(BLOCK_BYTES)
                for text, lines in splitter.feed(data, not data):
                    text = pc.utf8_trim(text, "\ufeff \t")
                    if (kept := mask(pc.not_equal(text, ""))).any():
                        yield text.filter(kept), lines[kept]

    def _skip(self, fault: InputError | None, count: int) -> None:
        if fault and not self._settings.skip_bad_rows:
            raise fault
        self.counts["bad_rows"] += count

    def _blocks(self, table: pa.Table, lines: Ints, label: str) -> Blocks:
        """A block with a bad event is left out whole."""
        faults = Faults(label, len(table), lambda row: f"line {lines[row]}")
        lacking = np.any([mask(column.combine_chunks().is_null()) for column in table.columns], 0)
        faults.add(lacking, lambda row: "the block lacks its number, its time or its events")
        kind = FILL if self._role == FILLS else ADD
        events, event_faults = _frame(table["events"].combine_chunks(), lines, kind, label)
        bad = faults.bad | np.isin(lines, events["line"][event_faults.bad])
        self._skip(faults.first() or event_faults.first(), int(bad.sum()))

        number, time = (table[name].cast(_WHOLE).fill_null(0).to_numpy() for name in self._schema.names[:2])
        seen = np.maximum.accumulate(np.append(self._latest, np.where(bad, -1, number)))
        is_new, self._latest = ~bad & (number > seen[:-1]), int(seen[-1])
        at = lines.searchsorted(events["line"])
        self.counts["duplicate_rows"] += int((~is_new & ~bad)[at].sum())
        return Blocks(pd.Series(time, number)[is_new], events.assign(block=number[at])[is_new[at]])
