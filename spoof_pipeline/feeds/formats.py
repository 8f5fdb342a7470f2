"""Which reader a file needs."""

from __future__ import annotations

import difflib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata

from spoof_pipeline.errors import InputError, UserError
from spoof_pipeline.feeds.order_log.fix import has_orders
from spoof_pipeline.feeds.order_log.layout import is_order_log, starts_order_log
from spoof_pipeline.feeds.reader import Reader
from spoof_pipeline.feeds.source import Source
from spoof_pipeline.feeds.table.files import TableFile, is_typed, typed_names
from spoof_pipeline.feeds.table.layout import Layout, is_header
from spoof_pipeline.feeds.table.lookalikes import by_content, is_snapshots, starts_as_snapshots
from spoof_pipeline.feeds.table.text import NO_HEADER, has_header
from spoof_pipeline.settings.feed import FeedSettings

ENTRY_POINTS = "spoof_pipeline.readers"
# In the order in which they are asked. A plain table comes last, as vendors' tables have some of its columns.
_BUILT_IN = {
    "databento": "databento:DatabentoReader",
    "tardis": "tardis:TardisReader",
    "binance": "binance:BinanceReader",
    "hyperliquid": "hyperliquid:HyperliquidReader",
    "lobster": "lobster:LobsterReader",
    "shanghai": "shanghai:ShanghaiReader",
    "itch": "itch:ItchReader",
    "fix": "order_log.readers:FixReader",
    "orders": "order_log.readers:OrderLogReader",
    "parquet": "table.typed:ParquetReader",
    "csv": "table.text:CsvReader",
}


@cache
def _targets() -> dict[str, str]:
    plug_ins = {entry.name: entry.value for entry in metadata.entry_points(group=ENTRY_POINTS)}
    own = {name: f"{__package__}.{target}" for name, target in _BUILT_IN.items()}
    return {name: target for name, target in plug_ins.items() if name not in own} | own


def reader_named(name: str) -> type[Reader]:
    targets = {known.lower(): target for known, target in _targets().items()}
    if name.lower() not in targets:
        close = difflib.get_close_matches(name.lower(), targets, 1)
        hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(sorted(targets))}"
        raise UserError(f"there is no format {name!r}; {hint}")
    module, _, attribute = targets[name.lower()].partition(":")
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        raise UserError(f"the reader of the format {name!r} cannot be loaded: {error}") from error


def _first(test: Callable[[type[Reader]], bool]) -> str | None:
    for format in _targets():
        with suppress(UserError):  # one broken plug-in must not stop the other formats
            if test(reader_named(format)):
                return format
    return None


def recognise(name: str, head: bytes, settings: FeedSettings) -> str | None:
    """The name of a feed's format, by its name and first bytes."""
    if settings.format:
        reader_named(settings.format)
        return settings.format.lower()
    found = _first(lambda reader: reader.recognises(name, head))
    if found in (None, "csv") and settings.log_columns and starts_order_log(head, settings):
        return "orders"
    return "csv" if found is None and has_header(head, settings) else found


def recognise_file(source: Source, settings: FeedSettings) -> str | None:
    """The same for a whole file. Parquet names its columns at its end."""
    if settings.format or not is_typed(source.head):
        found = recognise(source.name, source.head, settings)
        return None if found == "fix" and not settings.format and not has_orders(source) else found
    names = typed_names(source)

    def takes(reader: type[Reader]) -> bool:
        is_plug_in = reader.format not in _BUILT_IN
        return reader.recognises_columns(names) or (
            is_plug_in and reader.recognises(source.name, source.head)
        )

    found = _first(takes) or "parquet"
    return "orders" if found == "parquet" and is_order_log(names, settings) else found


def is_for_checking(source: Source, settings: FeedSettings) -> bool:
    """Whether a file is a wide table of snapshots, such as vendors deliver beside the orders and trades."""
    typed = is_typed(source.head)
    if not (is_snapshots(typed_names(source)) if typed else starts_as_snapshots(source.head)):
        return False
    if recognise_file(source, settings.model_copy(update={"format": None})) not in (None, "csv", "parquet"):
        return False
    try:  # a diff table may have such columns too
        Layout.of(
            TableFile(source, is_header(settings), settings.encoding).names, settings, source.label, None
        )
    except InputError:
        return True
    return False


def unrecognised(label: str, head: bytes) -> InputError:
    formats = ", ".join(sorted(_targets()))
    unknown = f"the format is not recognised; give --format ({formats}). As a table, {NO_HEADER}"
    return InputError(label, by_content(head) or unknown)
