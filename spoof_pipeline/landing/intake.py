"""One arrival of files: what each is, which go together, and which days they change."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import InputError, UserError
from spoof_pipeline.feeds.formats import is_for_checking, reader_named, recognise_file, unrecognised
from spoof_pipeline.feeds.reader import Place
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.landing.index import Index, segments_of
from spoof_pipeline.landing.joining import Relation, label_of, relate
from spoof_pipeline.landing.notes import alike_symbols, gathered_notes
from spoof_pipeline.landing.paths import Found
from spoof_pipeline.landing.readings import Json, Readings, key_of, parsing_settings, reading_of
from spoof_pipeline.landing.spool import Segment
from spoof_pipeline.settings.feed import FeedSettings

# Runs a function on each task, and gives each one's position with its result or error.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[tuple[int, Any]]]

_ONE_DAY = dt.timedelta(1)
_Group = tuple[str, str, dt.date]  # a format, a series and a date


@dataclass
class Intake:
    days: list[SymbolDay] = field(default_factory=list)  # the files', and later ones that take over a book
    errors: list[InputError] = field(default_factory=list)  # one for each file that was refused
    skipped: list[str] = field(default_factory=list)  # files that hold no feed, each with the reason
    notes: list[str] = field(default_factory=list)  # what was replaced or guessed

    def days_or_raise(self) -> list[SymbolDay]:
        if self.errors:
            raise self.errors[0]
        if not self.days:
            raise UserError("; ".join(["no feed was found", *self.skipped[:5]]))
        return self.days


class _Examined(NamedTuple):
    source: Source
    format: str | None  # None if the file is to be passed over
    place: Place | None
    why_not: str = "not a feed that is known"


def _examine(task: tuple[Readings, FeedSettings, Found]) -> _Examined:
    readings, settings, (source, expected, _, named) = task
    source = replace(source)  # its head is not kept
    if not expected and not recognise_file(source, settings.model_copy(update={"format": None})):
        return _Examined(source, None, None)
    format = recognise_file(source, settings)
    if not named and is_for_checking(source, settings):
        return _Examined(
            source, None, None, "a table of book snapshots; only orders, updates and trades are read"
        )
    if format is None or not source.head:
        raise unrecognised(source.label, source.head)
    place = reader_named(format)(settings).place(source)
    return _Examined(readings.copies.take(source), format, place)


def _parse(task: tuple[Readings, Json]) -> None:
    task[0].parse(task[1])


class Arrival:
    """Its changes are in the index, unsaved."""

    def __init__(self, index: Index, readings: Readings, settings: FeedSettings, intake: Intake) -> None:
        self._index, self._readings, self._settings, self._intake = index, readings, settings, intake
        self._parsing = parsing_settings(settings)
        self._read: list[list[Segment]] = []
        self._maybe_unused: dict[str, Json] = {}  # readings that perhaps no day uses any more

    def take(self, files: Sequence[Found], spread: Spread | None = None) -> None:
        """`spread` lets other processes do the slow parts ahead. What fails there is done again here."""
        tasks = [(self._readings.part_for({}), self._settings, file) for file in files]
        examined = dict(spread(_examine, tasks)) if spread and len(tasks) > 1 else {}
        alone: list[Json] = []
        groups: dict[_Group, list[Json]] = defaultdict(list)
        known = []
        for at, task in enumerate(tasks):
            with self._collecting_errors():
                known.append(examined[at] if isinstance(examined.get(at), _Examined) else _examine(task))
        for file in self._regrouped(known):
            self._assign(file, alone, groups)
        if spread and len(tasks) > 1:
            ahead = {key_of(reading): reading for reading in (*alone, *self._whole_groups(groups))}
            self._maybe_unused |= ahead
            for _ in spread(_parse, [(self._readings.part_for(one), one) for one in ahead.values()]):
                pass
        for reading in alone:
            with self._collecting_errors():
                self._accept(*self._readings.parse(reading), reading["files"][0]["label"])
        for group in sorted(groups):
            with self._collecting_errors():
                self._take_group(group, groups[group], groups)
        self._name_books()
        days: set[SymbolDay] = set()
        for segments in self._read:
            with self._collecting_errors():
                days.update(self._enter(segments))
        self._intake.days = sorted(self._index.chain(days))
        self._note_missing_files(days)
        self._intake.notes += alike_symbols({day.symbol for day in days}, self._index.symbols())
        labels = {file.source.label for file in files}
        self._intake.notes = gathered_notes(dict.fromkeys(self._intake.notes), labels)

    def _note_missing_files(self, days: set[SymbolDay]) -> None:
        """Days that have only one of the two files of orders and of trades."""
        for day in sorted(days):
            segments = segments_of(self._index.day(day))
            reading, label = segments[0].reading, label_of(segments[0])
            if reading["as_written"] and not any(segment.has_orders for segment in segments):
                self._intake.notes.append(f"{label}: it has only trades; give the day's orders too")
            elif reader_named(reading["format"]).trades_apart and not any(one.has_trades for one in segments):
                self._intake.notes.append(
                    f"{label}: it has only orders; unless nothing traded, give the day's trades too"
                )

    @contextmanager
    def _collecting_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._intake.errors.append(error)

    def _regrouped(self, files: list[_Examined]) -> list[_Examined]:
        """Each file once for each place that its reader gives it, having seen those that came with it."""
        formats: dict[str, dict[Source, Place]] = defaultdict(dict)
        for file in files:
            if file.format and file.place:
                formats[file.format][file.source] = file.place
        places: dict[Source, Sequence[Place | None]] = {}
        for format, own in formats.items():
            with self._collecting_errors():
                places |= reader_named(format)(self._settings).regroup(own) if len(own) > 1 else {}
        return [
            file._replace(place=place) for file in files for place in places.get(file.source, [file.place])
        ]

    def _assign(self, file: _Examined, alone: list[Json], groups: dict[_Group, list[Json]]) -> None:
        source, format, place, why_not = file
        if format is None:
            self._intake.skipped.append(f"{source.label}: {why_not}")
            return
        self._readings.copies.hold(source)
        if place is None:
            alone.append(reading_of(format, [source], self._parsing))
        else:
            where = {"role": place.role, "start": place.start, "continues": place.continues}
            member = {"label": source.label, "digest": source.digest, **where}
            groups[format, place.series, place.date].append(member)

    def _whole_groups(self, groups: dict[_Group, list[Json]]) -> Iterator[Json]:
        """The readings of those groups that need no earlier date."""
        for group, new in groups.items():
            members = _with(self._members(group), new)
            if not _continues(members) and not all(member["role"] for member in members):
                yield reading_of(group[0], list(map(self._readings.source, members)), self._parsing)

    def _accept(self, segments: list[Segment], found: Json, label: str) -> None:
        self._intake.notes += found["notes"]
        wanted, met = self._settings.symbols, found["symbols"]
        if segments:
            self._read.append(segments)
        elif wanted and not set(wanted) & set(met):
            has = f"; it has {', '.join(map(repr, met[:10]))}{', ...' * (len(met) > 10)}" if met else ""
            self._intake.skipped.append(f"{label}: none of the symbols asked for{has}")
        else:
            raise InputError(label, "it holds no change to a book")

    def _members(self, group: _Group) -> list[Json]:
        return self._index.get(self._index.series_file(*group)).get("files", [])

    def _take_group(self, group: _Group, new: list[Json], arriving: dict[_Group, list[Json]]) -> None:
        """A bad file is left out, and the rest are tried without it."""
        stored = self._members(group)
        while True:
            members = _with(stored, new)
            if all(member["role"] for member in members):
                self._index.put(self._index.series_file(*group), {"files": members})
                self._intake.skipped += [f"{file['label']}: kept until its feed comes" for file in new]
                break
            try:
                segments, found = self._read_group(group, members)
            except InputError as error:
                sound = [file for file in new if file["label"] != error.file or file["role"]]
                if len(sound) == len(new) or all(file["role"] for file in sound):
                    raise
                self._intake.errors.append(error)
                new = sound
                continue
            for gone in (member for member in stored if member not in members):
                self._intake.notes.append(f"{new[-1]['label']} replaces an earlier {gone['label']}")
            if segments or not _continues(members):
                self._accept(segments, found, new[-1]["label"])
            else:
                self._intake.skipped += [
                    f"{file['label']}: kept until a snapshot before it comes" for file in new
                ]
            break
        for member in members:
            self._readings.copies.keep(member["digest"])
        self._reread_later(group, {file["digest"] for file in new}, arriving)

    def _reread_later(self, group: _Group, digests: set[str], arriving: dict[_Group, list[Json]]) -> None:
        """Read again the later dates whose books rest on these files."""
        while (group := (*group[:2], group[2] + _ONE_DAY)) not in arriving and _continues(
            self._members(group)
        ):
            segments, _ = self._read_group(group, self._members(group))
            if segments and not digests & {file["digest"] for file in segments[0].reading["files"]}:
                return
            self._read.append(segments)

    def _read_group(self, group: _Group, members: list[Json]) -> tuple[list[Segment], Json]:
        """With as few earlier dates as reach back to a snapshot."""
        format, series, date = group
        earlier: list[list[Json]] = []
        ended = self._index.get(self._index.series_file(format, series, date - _ONE_DAY)).get("last", 0)
        goes_back = _continues(members)
        while True:
            for _ in range(len(earlier) or 1):
                before = (
                    self._members((format, series, date - (len(earlier) + 1) * _ONE_DAY)) if goes_back else []
                )
                goes_back = _continues(before)
                earlier[:0] = [before] if any(not member["role"] for member in before) else []
            files = [self._readings.source(member) for day in (*earlier, members) for member in day]
            reading = reading_of(format, files, self._parsing)
            self._maybe_unused[key_of(reading)] = reading
            segments, found = self._readings.parse(reading)
            own = [segment for segment in segments if not earlier or segment.last > ended]
            if not goes_back or (own and all(segment.carried for segment in own)):
                last = max((segment.last for segment in segments), default=0)
                self._index.put(self._index.series_file(*group), {"files": members, "last": last})
                return own, found

    def _name_books(self) -> None:
        """A symbol's only venue goes by the symbol. Others are SYMBOL@VENUE. A name, once given, stays."""
        venues: dict[str, set[str]] = defaultdict(set)
        for segments in () if self._settings.consolidate else self._read:
            own: dict[str, set[str]] = defaultdict(set)
            for segment in segments:
                own[segment.symbol].add(segment.market.venue)
            for symbol, found in own.items():
                venues[symbol] |= found if any(found) else set()
        for symbol, found in venues.items():
            if found:
                known = self._index.get(self._index.venues_file(symbol))
                alone = len(found | set(known)) == 1
                names = {venue: symbol if alone or not venue else f"{symbol}@{venue}" for venue in found}
                self._index.put(self._index.venues_file(symbol), names | known)

    def _day_of(self, segment: Segment) -> SymbolDay:
        plain = self._settings.consolidate or not segment.market.venue
        names = {} if plain else self._index.get(self._index.venues_file(segment.symbol))
        return SymbolDay(names.get(segment.market.venue, segment.symbol), segment.date)

    def _enter(self, segments: list[Segment]) -> list[SymbolDay]:
        """Enter all of one reading's segments, or none."""
        days: dict[SymbolDay, list[Segment]] = {}
        corrected: dict[str, list[SymbolDay]] = defaultdict(list)
        for new in segments:
            day = self._day_of(new)
            olds = days[day] if day in days else segments_of(self._index.day(day))
            relations = [
                relate(new, old, self._settings.consolidate, lambda one: self._readings.reopen(one, {}))
                for old in olds
            ]
            known = Relation.KNOWN in relations or Relation.SPARE in relations
            if Relation.SPARE in relations:
                self._intake.notes.append(
                    f"{label_of(new)}: its trades were left out, as the day has its own"
                )
            days[day] = [] if known else [new]
            for old, relation in zip(olds, relations, strict=True):
                if relation in (Relation.BESIDE, Relation.KNOWN, Relation.SPARE):
                    days[day].append(old)
                else:
                    self._maybe_unused[key_of(old.reading)] = old.reading
                    corrected[label_of(old)] += [day] * (relation is Relation.CORRECTS)
        for day, kept in days.items():
            kept.sort(key=lambda segment: (segment.first, -segment.last, segment.market.venue))
            entry = {
                "segments": [segment.to_json() for segment in kept],
                "consolidated": self._settings.consolidate,
                "settings": self._parsing,
                "carry_book": self._settings.carry_book,
            }
            self._index.put_day(day, entry)
        for file in segments[0].reading["files"] if segments else ():
            self._readings.copies.keep(file["digest"])
        for label, where in corrected.items():
            if where:
                more = f" and {len(where) - 1} more" * (len(where) > 1)
                self._intake.notes.append(
                    f"{label_of(segments[0])} replaces an earlier {label} for {where[0]}{more}"
                )
        return list(days)

    def delete_unused(self) -> None:
        """Delete parsed rows that no day uses. Call it once the index is saved."""
        for key, reading in self._maybe_unused.items():
            days = {
                SymbolDay(name, dt.date.fromisoformat(saved["date"]))
                for saved in self._readings.parsed(reading).get("segments", ())
                for name in (saved["symbol"], f"{saved['symbol']}@{saved['market']['venue']}")
            }
            in_use = (saved["reading"] for day in days for saved in self._index.day(day).get("segments", ()))
            if all(key_of(used) != key for used in in_use):
                self._readings.forget(reading)


def _continues(members: list[Json]) -> bool:
    return next((member["continues"] for member in members if not member["role"]), False)


def _with(members: list[Json], new: list[Json]) -> list[Json]:
    """A group's files in order. A new one takes the place of one with its start or its path."""
    for file in new:
        if all(file["digest"] != old["digest"] for old in members):
            members = [
                old
                for old in members
                if old["role"] != file["role"]
                or (old["start"] != file["start"] and old["label"] != file["label"])
            ] + [file]
    return sorted(members, key=lambda member: (member["start"], member["role"], member["digest"]))
