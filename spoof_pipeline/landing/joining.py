"""Whether a new segment adds to a day, corrects it, or brings nothing new."""

from __future__ import annotations

import re
from collections.abc import Callable
from enum import Enum, auto

from spoof_pipeline.errors import InputError
from spoof_pipeline.landing.ordering import MAX_SORTED_ROWS, Spooled, shared_rows
from spoof_pipeline.landing.resolve_state import JITTER
from spoof_pipeline.landing.spool import Segment


class Relation(Enum):
    BESIDE = auto()  # both stay
    KNOWN = auto()  # the old one has it all
    RENEWS = auto()  # the old one's files were read again, with more files or other settings
    CORRECTS = auto()  # it takes the place of another file, which the user is told
    SPARE = auto()  # it has only trades, where the old one has them with their orders


_PART = re.compile(r"(.*[/\\])(?:part[-_.]?|data_)(\d+)\b[^/\\]*")  # as Spark, Dask and DuckDB write a table


def label_of(segment: Segment) -> str:
    return segment.reading["files"][-1]["label"]


def relate(new: Segment, old: Segment, consolidated: bool, spooled: Callable[[Segment], Spooled]) -> Relation:
    new_files, old_files = ({file["digest"] for file in one.reading["files"]} for one in (new, old))
    venues = new.market.venue, old.market.venue
    if venues[0] != venues[1] and (all(venues) or new_files == old_files):
        return Relation.BESIDE if consolidated else Relation.RENEWS
    if new_files <= old_files and all(
        new.reading.get(key) == old.reading.get(key) for key in ("format", "settings", "version")
    ):
        return Relation.KNOWN
    if new_files >= old_files:
        return Relation.RENEWS
    if new.reading["as_written"] != old.reading["as_written"]:
        return Relation.CORRECTS
    overlap = min(new.last, old.last) - max(new.first, old.first)
    shorter, longer = sorted(one.last - one.first for one in (new, old))
    if overlap < 0 or overlap == 0 < shorter:
        return Relation.BESIDE
    if not new.reading["as_written"]:
        if new.carried and not old.carried and overlap == new.last - new.first:
            return Relation.KNOWN  # the last day's capture ran a little way into this one's
        return Relation.CORRECTS if overlap == shorter or 2 * overlap >= longer else Relation.BESIDE

    if label_of(new) == label_of(old):
        return Relation.CORRECTS
    if new.has_orders != old.has_orders and new.has_trades != old.has_trades:
        if max(new.rows, old.rows) > MAX_SORTED_ROWS:
            cause = f"a day has over {MAX_SORTED_ROWS:,} rows, too many to join with those of {label_of(old)}"
            raise InputError(label_of(new), cause)
        return Relation.BESIDE
    if overlap < longer:
        in_order = sorted((old, new), key=lambda one: (one.first, -one.last))
        if (overlap <= JITTER and 2 * overlap < shorter) or shared_rows(*map(spooled, in_order)) is not None:
            return Relation.BESIDE
    if old.has_orders and not new.has_orders:
        return Relation.SPARE
    parts = [_PART.fullmatch(label_of(one)) for one in (new, old)]
    are_parts = parts[0] and parts[1] and parts[0][1] == parts[1][1] and parts[0][2] != parts[1][2]
    if are_parts or not new.classes & old.classes:
        what = "other rows of one table" if are_parts else "the other side only"
        cause = (
            f"it covers the same hours as {label_of(old)}, with {what}; "
            "join the two into one table, in the order of events"
        )
        raise InputError(label_of(new), cause)
    return Relation.CORRECTS
