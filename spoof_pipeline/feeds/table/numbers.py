"""Prices, sizes and ids, from text to exact integers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.diffs import NO_ID, Ints
from spoof_pipeline.feeds.reader import MAX_PRICE
from spoof_pipeline.feeds.table import kernels as k
from spoof_pipeline.feeds.table.cells import NO_VALUE, Cells, Faults, Mask, quoted
from spoof_pipeline.feeds.table.kernels import Numbers

MAX_SIZE_DECIMALS = 12
GROUPED_WHOLE = r"[1-9]\d{0,2}((,\d{3})+|(\.\d{3})+|( \d{3})+)"
ROUNDED = r"^\d([.,]\d+)?[eE]\+\d\d$"  # a long id, once a spreadsheet has saved it as a number
_FLOAT_DIGITS = 15  # what a float holds for certain; the digits after them are its residue
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d\d\d?)*\{other}\d{{3}}(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}


def parse(cells: Cells, mark: str) -> Numbers:
    digits, decimals = np.empty((2, len(cells)), np.int64)
    numbers = Numbers(digits, decimals, np.empty(len(cells), np.uint8))
    k.parse_numbers(cells.buffers, ord(mark or "0"), numbers)
    return numbers


def put(numbers: Numbers, rows: Ints | Mask, other: Numbers, its_rows: Ints | Mask) -> None:
    for column, source in zip(numbers, other, strict=True):
        column[rows] = source[its_rows]  # type: ignore[index]


def shift(digits: Ints, places: Ints, limit: int) -> Ints:
    out = np.empty(len(digits), np.int64)
    k.shift(digits, places, limit, out)
    return out


def _bare(text: str) -> str:
    """Without currency signs, spaces between thousands, and accountants' ways of writing a minus."""
    if text.lower() in NO_VALUE:
        return ""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    text = "".join(letter for letter in text if unicodedata.category(letter) != "Sc").strip()
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)
    return re.sub(r"^\((.*)\)$|^(.+)-$", r"-\1\2", text) or "?"


def _mark_shown(text: str) -> str:
    """The decimal mark, if this number can be read in one way only."""
    marks = re.findall("[.,]", text)
    if not marks or not _NUMBER.fullmatch(text) or _EITHER_MARK.fullmatch(text):
        return ""
    if marks.count(marks[-1]) == 1:
        return marks[-1]
    other = "." if marks[-1] == "," else ","
    return other if _GROUPED[other].fullmatch(text) else ""


class NumberReader:
    """Reads one file's numbers. Its decimal mark is settled by the first of them that show it."""

    def __init__(self, decimal: str | None, usual_mark: str) -> None:
        self.mark = {"point": ".", "comma": ",", None: ""}[decimal]
        self._usual = usual_mark  # taken if all numbers look like 1.234, unless there is none

    def settle(self, columns: Sequence[Cells], faults: Faults) -> None:
        if self.mark:
            return
        votes, doubtful = {".": 0, ",": 0}, []
        for cells in columns:
            rows = np.flatnonzero((parse(cells, "").status == k.MALFORMED) & ~faults.bad)
            for row in rows[np.unique(cells[rows].distinct()[0], return_index=True)[1]]:
                text = _bare(cells.text(row))
                if mark := _mark_shown(text):
                    votes[mark] += 1
                elif _EITHER_MARK.fullmatch(text):
                    doubtful.append((int(row), text))
                if sum(votes.values()) >= 100:
                    break
        if any(votes.values()):
            self.mark = max(votes, key=lambda mark: votes[mark])
        elif doubtful and self._usual and any(self._usual in text for _, text in doubtful):
            self.mark = self._usual
        elif doubtful:
            row, text = min(doubtful)
            cause = (
                f"{text} may be a fraction or thousands; say which with --decimal point or --decimal comma"
            )
            raise faults.error(row, cause)

    def read(self, cells: Cells, what: str, faults: Faults) -> Numbers:
        numbers = parse(cells, self.mark)
        rows = np.flatnonzero(numbers.status == k.MALFORMED)
        if len(rows):
            codes, words = cells[rows].words()
            again = parse(Cells.of(pa.array([self._plain(word) for word in words])), self.mark)
            put(numbers, rows, again, codes)
            faults.add(numbers.status == k.MALFORMED, lambda row: self._not_a_number(what, cells.text(row)))
        return numbers

    def _plain(self, text: str) -> str:
        text = _bare(text)
        if self.mark and _GROUPED[self.mark].fullmatch(text):
            return text.replace("," if self.mark == "." else ".", "")
        return text

    def _not_a_number(self, what: str, text: str) -> str:
        if _mark_shown(text) not in ("", self.mark):
            return f"the {what} {quoted(text)} has another decimal mark than {self.mark!r}; see --decimal"
        return f"the {what} {quoted(text)} is not a number"

    def prices(self, cells: Cells, faults: Faults) -> tuple[Ints, Mask]:
        """In billionths, and which are blank."""
        digits, decimals, status = _without_residue(self.read(cells, "price", faults), 9)
        price = shift(digits, 9 - decimals, MAX_PRICE)
        faults.add(
            price == k.TOO_LARGE,
            lambda row: f"the price {quoted(cells.text(row))} is above the limit of {MAX_PRICE // 10**9:,}",
        )
        if decimals.max() > 9:  # rounding is harmless unless it takes digits that tell prices apart
            faults.add(
                (decimals > 9) & (np.abs(price) < 1_000_000),
                lambda row: f"the price {quoted(cells.text(row))} has more than nine decimals, the limit",
            )
        return price, status == k.BLANK

    def sizes(self, cells: Cells, faults: Faults) -> Numbers:
        numbers = _without_residue(self.read(cells, "size", faults), MAX_SIZE_DECIMALS)
        faults.add(
            numbers.decimals > MAX_SIZE_DECIMALS,
            lambda row: (
                f"the size {quoted(cells.text(row))} has over {MAX_SIZE_DECIMALS} decimals, the limit"
            ),
        )
        return numbers


def _without_residue(numbers: Numbers, finest: int) -> Numbers:
    """Round what a float has left, as in 0.30000000000000004 or 1.4e-14, to at most nine decimals."""
    digits, decimals, _ = numbers
    if decimals.max() <= 9:
        return numbers
    length = k.POWERS.searchsorted(np.abs(digits), "right")
    is_long = (length > 12) & (decimals > 9)
    rows = np.flatnonzero(is_long | (decimals - length >= max(finest, 11)))
    kept = np.minimum(decimals[rows] - np.maximum(length[rows] - _FLOAT_DIGITS, 0), 9)
    values = shift(digits[rows], kept - decimals[rows], np.iinfo(np.int64).max)
    for _ in range(9):
        spare = (values % 10 == 0) & (kept > 0)
        values, kept = np.where(spare, values // 10, values), kept - spare
    digits[rows], decimals[rows] = values, kept
    return numbers


def read_ids(cells: Cells, faults: Faults) -> tuple[Ints, pa.Array | None]:
    """Ids as numbers, and as written where the number is a hash. 0 and -1 stand for none."""
    ids = np.empty(len(cells), np.int64)
    k.parse_ids(cells.buffers, ids)
    ids[ids == 0] = NO_ID
    if ids.min() >= NO_ID:
        return ids, None
    labels = cells.strings()
    if pc.any(grouped := pc.match_substring_regex(labels, f"^{GROUPED_WHOLE}$")).as_py():
        labels = pc.if_else(grouped, pc.replace_substring_regex(labels, r"\D", ""), labels)
        return read_ids(Cells.of(labels), faults)
    absent = pc.or_kleene(labels.is_null(), pc.is_in(labels, pa.array(["-1", "-1.0"])))
    ids[absent.to_numpy(zero_copy_only=False)] = NO_ID
    rounded = pc.match_substring_regex(labels, ROUNDED).fill_null(False)
    faults.refuse(
        rounded.to_numpy(zero_copy_only=False),
        lambda row: (
            f"the order id {cells.text(row)} has lost its last digits, as in a spreadsheet or a float; "
            "export the file again with ids as text"
        ),
    )
    hashed = ids < NO_ID
    return ids, pc.if_else(hashed, labels, pa.scalar(None, pa.string())) if hashed.any() else None
