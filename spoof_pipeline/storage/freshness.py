"""Which partitions are current.

A step's fingerprint is a hash of all that its rows follow from: its code, its settings, the feed, and the
fingerprints of what it reads, on its own day and on others. A partition that bears it is current.
"""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

import pyarrow as pa

from spoof_pipeline.assets.graph import PIPELINE, TABLES
from spoof_pipeline.diffs import DayFeed, SymbolDay
from spoof_pipeline.runner import Step
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.settings import Settings
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.files import digest, read_json


class Freshness:
    """The home's feeds and settings at one moment. It remembers what it has looked up, so keep it briefly.

    The day None stands for the whole home, in a step that is not partitioned.
    """

    def __init__(self, home: Home) -> None:
        self.home = home
        self.batches = home.store.batches
        self.settings = cache(home.settings)
        self.landed_dates = cache(home.landing.dates)
        self.fingerprint = cache(self._find_fingerprint)
        self._usable_dates = cache(self._find_usable_dates)

    def dates(self, symbol: str) -> list[dt.date]:
        """The dates with a feed, less those whose feed has proved unusable."""
        return self._usable_dates(symbol)

    def feed(self, day: SymbolDay, settings: Settings) -> DayFeed:
        return self.home.own_orders.join(self.home.landing.open(day, settings.feed), settings.feed)

    def all_days(self, table: Table) -> pa.Table:
        return self.home.warehouse.all_days(table)

    def has_feed(self, day: SymbolDay) -> bool:
        return day.date in self.landed_dates(day.symbol)

    def stale_tables(self, step: Step, day: SymbolDay | None) -> list[str]:
        wanted = self.fingerprint(step, day)
        return [t.name for t in step.outputs if self.home.store.stamp(t, day).get("fingerprint") != wanted]

    def is_current(self, step: Step, day: SymbolDay | None) -> bool:
        return not self.stale_tables(step, day)

    def stale(self, day: SymbolDay | None) -> list[Step]:
        steps = PIPELINE.symbol_day_steps if day else PIPELINE.home_steps
        return [step for step in steps if not self.is_current(step, day)]

    def other_days(self, step: Step, day: SymbolDay) -> list[SymbolDay]:
        """The days that the step reads beside its own."""
        choices = (others.choose(day, self.settings(day), self.dates) for others in step.other_days.values())
        return sorted({other for chosen in choices for other in chosen})

    def first_stale_input(self, step: Step, day: SymbolDay | None) -> tuple[Step, SymbolDay] | None:
        """Something that the step depends on and that is not current, though its own inputs are."""
        for needed in self._needs(step, day) if day else ():
            if not self.is_current(*needed):
                return self.first_stale_input(*needed) or needed
        return None

    def affected_by(self, days: Iterable[SymbolDay]) -> list[SymbolDay]:
        """The days that have a feed, and those that read one of the days, or would if it had a usable one."""
        changed, dates_of = set(days), defaultdict[str, set[dt.date]](set)
        for day in changed:
            dates_of[day.symbol].add(day.date)
        dates = {day.date for day in changed}
        with_changed = cache(lambda symbol: sorted({*self.dates(symbol), *dates_of.get(symbol, ())}))
        choosers = {others.choose for step in PIPELINE.steps for others in step.other_days.values()}

        def is_affected(day: SymbolDay) -> bool:
            chosen = (other for choose in choosers for other in choose(day, self.settings(day), with_changed))
            return day in changed or not changed.isdisjoint(chosen)

        near = (day for day in self.home.landing.days() if day.symbol in dates_of or day.date in dates)
        return list(filter(is_affected, near)) if changed else []

    def refusal(self, day: SymbolDay) -> str | None:
        """Why the day's feed cannot be used, if that was found with today's feed, settings and code."""
        note = read_json(self.home.day_file(day, "refused"))
        return note["reason"] if note and note["fingerprint"] == self.day_fingerprint(day) else None

    def day_fingerprint(self, day: SymbolDay) -> str:
        return digest([self.fingerprint(step, day) for step in PIPELINE.day_steps])

    def _needs(self, step: Step, day: SymbolDay) -> Iterator[tuple[Step, SymbolDay]]:
        yield from ((maker, day) for maker in PIPELINE.makers(step.inputs))
        for other in self.other_days(step, day):  # every day step, since any of them may refuse the day
            yield from ((maker, other) for maker in PIPELINE.day_steps)

    def _find_usable_dates(self, symbol: str) -> list[dt.date]:
        notes = self.home.day_file((symbol, dt.date.min), "refused").parent.glob("*.refused")
        refused = {note.stem for note in notes}
        dates = self.landed_dates(symbol)
        return [
            date for date in dates if str(date) not in refused or not self.refusal(SymbolDay(symbol, date))
        ]

    def _find_fingerprint(self, step: Step, day: SymbolDay | None) -> str:
        settings = self.settings(day)
        declared = step.name, step.version, settings.values_of(step.settings)
        if not day:
            return digest(declared, [self.home.warehouse.checksum(TABLES[name]) for name in step.inputs])

        def of_tables(names: Iterable[str], key: SymbolDay) -> list[str]:
            return [self.fingerprint(maker, key) for maker in PIPELINE.makers(names)]

        others = {
            name: [
                (other, of_tables((table.name for table in days.tables), other))
                for other in days.choose(day, settings, self.dates)
            ]
            for name, days in step.other_days.items()
        }
        feed = step.reads_feed and [
            part.fingerprint(day) for part in (self.home.landing, self.home.own_orders)
        ]
        return digest(declared, feed, of_tables(step.inputs, day), others)


def in_date_order(days: Iterable[SymbolDay]) -> list[SymbolDay]:
    """Any order gives the same tables. This one seldom makes a run wait for its reference days."""
    return sorted(days, key=lambda day: (day.date, day.symbol))
