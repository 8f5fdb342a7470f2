"""The folder that holds everything: input, tables, settings, reports and Dagster's instance.

Nothing in it names its own location, so it can be moved. Its parts are imported when first used.
"""

from __future__ import annotations

import uuid
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from spoof_pipeline.errors import InputError, UserError
from spoof_pipeline.settings.file import SETTINGS_FILE, Overrides, SettingsFile
from spoof_pipeline.storage import locate_home
from spoof_pipeline.storage.journal import Key
from spoof_pipeline.storage.layout import Layout
from spoof_pipeline.util.atomic import write_text
from spoof_pipeline.util.files import file_version, lock, read_json, write_json

if TYPE_CHECKING:
    from spoof_pipeline.landing import Landing
    from spoof_pipeline.own_orders.store import OwnOrders
    from spoof_pipeline.settings import Settings
    from spoof_pipeline.storage.sql import Connection
    from spoof_pipeline.storage.warehouse import Warehouse

FORMAT_VERSION = 2  # it may have compressed files in the landing. All that version 1 has is read as it is.
OWN_ORDERS_FOLDER = "own-orders"  # in the inbox
_IDENTITY_FILE = "home.json"
_FIRST_SETTINGS = """\
# Settings of this home. docs/settings.md lists them all. For example:
#
# preset = "paper"
#
# [feed]
# timezone = "America/New_York"
#
# [symbols."BRK.B".alerts]
# budget = 0.1
"""


class Home(Layout):
    def __init__(self, root: Path, identity: str) -> None:
        """Use `open` or `create`."""
        super().__init__(root, identity)
        self.inbox = root / "inbox"
        self.settings_path = root / SETTINGS_FILE
        self._settings_read: tuple[object, SettingsFile] | None = None

    @classmethod
    def open(cls, path: str | Path | None = None) -> Home:
        root = locate_home(path)
        try:
            identity = read_json(root / _IDENTITY_FILE)
        except ValueError as error:
            raise InputError(root / _IDENTITY_FILE, f"damaged: {error}") from None
        if not identity:
            raise UserError(f"{root} is not a home yet. Start with `spoof-pipeline run`, or give --home")
        if identity.get("format_version") not in range(1, FORMAT_VERSION + 1):
            raise UserError(
                f"{root} has format version {identity.get('format_version')}, and this release reads "
                f"up to version {FORMAT_VERSION}. Upgrade spoof-pipeline"
            )
        return cls(root, identity["id"])

    @classmethod
    def create(cls, path: str | Path | None = None) -> Home:
        """Open the home for writing, making it first if there is none."""
        root = locate_home(path)
        if not (root / _IDENTITY_FILE).exists():
            with lock(root / "state" / "lock"):
                (root / "inbox" / OWN_ORDERS_FOLDER).mkdir(parents=True, exist_ok=True)
                if not (root / SETTINGS_FILE).exists():
                    write_text(root / SETTINGS_FILE, _FIRST_SETTINGS)
                if not (root / _IDENTITY_FILE).exists():
                    identity = {"format_version": FORMAT_VERSION, "id": uuid.uuid4().hex[:8]}
                    write_json(root / _IDENTITY_FILE, identity)
        home, stored = cls.open(root), read_json(root / _IDENTITY_FILE)
        if stored["format_version"] < FORMAT_VERSION:  # so that an earlier release refuses it from now on
            write_json(root / _IDENTITY_FILE, stored | {"format_version": FORMAT_VERSION})
        return home

    @cached_property
    def landing(self) -> Landing:
        from spoof_pipeline.landing import Landing

        return Landing(self.root / "landing")

    @cached_property
    def own_orders(self) -> OwnOrders:
        from spoof_pipeline.own_orders.store import OwnOrders

        return OwnOrders(self.root / "own_orders", self.landing)

    @cached_property
    def warehouse(self) -> Warehouse:
        from spoof_pipeline.storage.warehouse import Warehouse

        return Warehouse(self)

    def connect(self) -> Connection:
        """A read-only DuckDB connection to the warehouse, brought up to date."""
        return self.warehouse.connect()

    def settings_file(self) -> SettingsFile:
        """The file as it is now."""
        seen = file_version(self.settings_path) if self.settings_path.exists() else None
        if self._settings_read is None or self._settings_read[0] != seen:
            self._settings_read = seen, SettingsFile.read(self.settings_path)
        return self._settings_read[1]

    def settings(self, day: Key | None = None) -> Settings:
        """What holds for a symbol-day: the file, and on top of it the options that the day was run with."""
        file = self.settings_file()
        return file.settings(day[0], self.options(day)) if day else file.settings()

    def options(self, day: Key) -> Overrides:
        return read_json(self.day_file(day, "options"))

    def remember_options(self, days: Iterable[Key], options: Overrides) -> None:
        """From now on these days are run with these options, whoever starts the run."""
        for day in days:
            if not options:
                self.day_file(day, "options").unlink(missing_ok=True)
            elif options != self.options(day):
                self.settings_file().settings(day[0], options)
                write_json(self.day_file(day, "options"), options)
