"""`table_asset`, which declares an asset, and `Step.run`, which calls its function and checks the rows."""

from __future__ import annotations

import datetime as dt
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from typing import Any

import pyarrow as pa
from threadpoolctl import ThreadpoolController

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.runner.inputs import Day, Source
from spoof_pipeline.runner.overlap import joined, overlapped
from spoof_pipeline.schemas.table import Rows, Table
from spoof_pipeline.settings import Settings
from spoof_pipeline.settings.file import SECTIONS
from spoof_pipeline.util.versions import EVERYTHING, code_version, name_of

Pieces = Iterator[tuple[Table, Rows]]
Dates = Callable[[str], list[dt.date]]  # a symbol's dates with a usable feed, ascending

_PIECES_AHEAD = 6  # about what a chunk of diffs gives
_FEED_PACKAGES = ("spoof_pipeline.feeds", "spoof_pipeline.landing", "spoof_pipeline.own_orders")


@dataclass(frozen=True)
class OtherDays:
    """Tables of other symbol-days. `choose` may pick days of the same symbol, or of the same date.

    The tables must not depend on other days themselves, so that days can be run in any order.
    """

    choose: Callable[[SymbolDay, Settings, Dates], Sequence[SymbolDay]]
    tables: tuple[Table, ...]


def _earlier(day: SymbolDay, settings: Settings, dates: Dates) -> list[SymbolDay]:
    count = settings.calibration.reference_days
    earlier = [date for date in dates(day.symbol) if date < day.date]
    return [SymbolDay(day.symbol, date) for date in earlier[-count:]] if count else []


def earlier_days(*tables: Table) -> OtherDays:
    """The symbol's last `calibration.reference_days` days before this one, oldest first."""
    return OtherDays(_earlier, tables)


@dataclass(frozen=True, eq=False)
class Step:
    """An asset's function with its declaration. See `table_asset`."""

    function: Callable[..., Rows | Pieces]
    outputs: tuple[Table, ...]
    settings: tuple[str, ...]
    other_days: Mapping[str, OtherDays]

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def group(self) -> str:
        return self.function.__module__.rpartition(".")[2]

    @property
    def partitioned(self) -> bool:
        return self.outputs[0].partitioned

    @cached_property
    def _parameters(self) -> tuple[str, ...]:
        return tuple(inspect.signature(self.function).parameters)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The tables that its parameters name."""
        return tuple(name for name in self._parameters if name not in ("feed", "settings", *self.other_days))

    @cached_property
    def other_days_inputs(self) -> tuple[str, ...]:
        return tuple({table.name: None for days in self.other_days.values() for table in days.tables})

    @property
    def reads_feed(self) -> bool:
        return "feed" in self._parameters

    @cached_property
    def version(self) -> str:
        """Changes with the code that the function reaches, its tables' declarations included."""
        sections = (SECTIONS[name.partition(".")[0]] for name in self.settings)
        readers = ((package, EVERYTHING) for package in _FEED_PACKAGES if self.reads_feed)
        return code_version({*map(name_of, (self.function, *sections)), *readers})

    def run(
        self,
        inputs: Mapping[str, Any],
        source: Source,
        day: SymbolDay | None,
        settings: Settings,
        check_large: bool = True,
    ) -> Iterator[tuple[Table, pa.Table]]:
        """The function's rows in pieces, each validated. Raises `InvalidTable` at the first that is not.

        Without `check_large`, the per-event tables get their types but not their checks, which are slow.
        """
        with one_blas_thread():
            made: Any = self.function(**inputs, **self._other_arguments(source, day, settings))
            pieces = made if isinstance(made, Iterator) else [(self.outputs[0], made)]
            typed = joined((table, table.conform(rows)) for table, rows in pieces)
            for table, rows in overlapped(typed, lambda piece: len(piece[1]), _PIECES_AHEAD):
                yield table, table.validate(rows) if check_large or not table.per_event else rows

    def _other_arguments(self, source: Source, day: SymbolDay | None, settings: Settings) -> dict[str, Any]:
        declared = settings.only(self.settings)
        arguments: dict[str, Any] = {"settings": declared} if "settings" in self._parameters else {}
        if day and self.reads_feed:
            arguments["feed"] = source.feed(day, declared)
        for name, others in self.other_days.items():
            chosen = others.choose(day, settings, source.dates) if day else ()
            arguments[name] = [Day.stored(source, other, declared, others.tables) for other in chosen]
        return arguments


def table_asset(
    *outputs: Table, settings: Sequence[str] = (), **other_days: OtherDays
) -> Callable[[Callable[..., Rows | Pieces]], Step]:
    """Declare a function as the asset of each of these tables.

    The function returns the rows of its one table, or yields `(table, rows)` pieces in order. A table that
    gets no piece is stored empty. Its parameters are filled by name:

    - a table's name: that table's `Partition` for the same symbol-day, or `AllDays` if the output is not
      partitioned;
    - `settings`: the sections (`"model"`) and single settings (`"alerts.budget"`) listed here, and no others;
    - a further keyword given here, such as `earlier=earlier_days(BOOKS)`: a list of `Day`;
    - `feed`: the symbol-day's `DayFeed`.

    All of these, and the code that the function reaches, go into the fingerprint of what it stores.
    """
    return lambda function: Step(function, outputs, tuple(settings), other_days)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads reorder the sums of BLAS, and a fit would then differ in its last digits between machines."""
    return _blas().limit(limits=1)


@cache
def _blas() -> ThreadpoolController:
    import_module("scipy.linalg")  # scipy brings a BLAS of its own
    return ThreadpoolController().select(user_api="blas")
