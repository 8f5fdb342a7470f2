"""Traders' names as a file gives them, and the ways in which saving it spoils them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa

from spoof_pipeline.feeds.table.cells import Cells, Faults, as_text, is_utf8, quoted
from spoof_pipeline.feeds.table.numbers import ROUNDED

_CODE_PAGES = ("gbk", "cp1251", "cp932", "cp949")
_MAX_NAMES = 100_000  # that are remembered


def _seems_western(raw: bytes) -> bool:
    """In Windows-1252: accented letters among plain ones, and never three in a row."""
    plain, other = len(re.findall(rb"[A-Za-z]", raw)), re.findall(rb"[\x80-\xff]", raw)
    odd = re.search(rb"[\x80-\xff]{3}|[\x80-\x89\x8b\x8d\x8f-\x91\x93-\x95\x97-\x99\x9b\x9d\xa1-\xbf]", raw)
    return plain >= len(other) and not odd


def _readings(raw: bytes) -> str:
    found = []
    for code_page in _CODE_PAGES:
        with suppress(UnicodeError):
            found.append(f"{quoted(raw.decode(code_page))} in {code_page}")
    return ", ".join([*found, f"{quoted(as_text(raw))} in cp1252"])


def alike_numbers(names: Iterable[str]) -> list[str]:
    """A note, if some names are the same number but for leading zeros."""
    spellings = defaultdict(set)
    for name in filter(str.isdigit, names):
        spellings[name.lstrip("0")].add(name)
    return [
        f"the accounts {' and '.join(sorted(alike))} differ only in leading zeros, which a spreadsheet "
        "drops. They are kept apart; if they are one, export the file again with accounts as text"
        for alike in spellings.values()
        if len(alike) > 1
    ][:3]


class NameReader:
    """Reads one file's names. What would merge or garble them refuses the file."""

    def __init__(self, label: str) -> None:
        self._label, self._known, self._guess = label, set[bytes](), ""

    def read(self, cells: Cells, what: str, faults: Faults) -> pa.Array:
        codes, raws = cells.distinct()
        for code, raw in enumerate(raws):
            if raw in self._known:
                continue
            if cause := self._fault(raw, what):
                faults.refuse(np.equal(codes, code), lambda row, cause=cause: cause)  # type: ignore[misc]
            elif len(self._known) < _MAX_NAMES:
                self._known.add(raw)
        return cells.strings()

    def _fault(self, raw: bytes, what: str) -> str | None:
        if re.match(ROUNDED, name := as_text(raw)):
            return (
                f"the {what} {name} has lost its last digits, as in a spreadsheet; "
                f"export the file again with each {what} as text"
            )
        if not is_utf8(raw):
            if not _seems_western(raw):
                return f"the {what} is not UTF-8; give the file's --encoding. It reads {_readings(raw)}"
            self._guess = self._guess or name
        return None

    def notes(self) -> list[str]:
        notes = [f"{self._label}: {note}" for note in alike_numbers(map(as_text, sorted(self._known)))]
        guess = f"{self._label} is not UTF-8; {quoted(self._guess)} is a guess. See --encoding"
        return notes + [guess] * bool(self._guess)
