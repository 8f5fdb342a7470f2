"""Removing symbol-days from a landing."""

from __future__ import annotations

from pathlib import Path

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.landing.index import Index
from spoof_pipeline.landing.readings import Json, Readings, key_of, renewed


def _readings_of(index: Index, days: set[SymbolDay]) -> dict[str, Json]:
    found = (saved["reading"] for day in days for saved in index.day(day).get("segments", ()))
    return {key_of(one): one for reading in found for one in (reading, renewed(reading, {}))}


def _digests(groups: list[Json]) -> set[str]:
    return {file["digest"] for group in groups for file in group["files"]}


def forget(index: Index, readings: Readings, days: set[SymbolDay], scratch: Path) -> list[SymbolDay]:
    """The index is saved first, so a crash leaves at worst a file that no day uses."""
    maybe_unused = _readings_of(index, days)
    for day in days:
        index.remove_day(day)
    left = {SymbolDay(symbol, date) for symbol in index.symbols() for date in index.dates(symbol)}
    symbols = {day.symbol for day in days}
    before = {day: index.day(day)["fingerprint"] for day in left if day.symbol in symbols}
    index.chain(set(before))

    in_use = _readings_of(index, left)
    unused = _digests(list(maybe_unused.values())) - _digests(list(in_use.values()))
    for path in index.series_files():
        group = index.get(path)
        kept = [file for file in group["files"] if file["digest"] not in unused]
        index.put(path, group | {"files": kept} if kept else {})
    index.save(scratch)

    for key in maybe_unused.keys() - in_use.keys():
        readings.forget(maybe_unused[key])
    for sha in unused:
        readings.copies.forget(sha)
    readings.forget_closings()
    return sorted(day for day, fingerprint in before.items() if index.day(day)["fingerprint"] != fingerprint)
