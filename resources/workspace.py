"""The settings as a resource: what the launchpad offers on top of the home's settings.toml."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import dagster as dg
from pydantic import Field, PrivateAttr, create_model

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.instance.lifecycle import executing
from spoof_pipeline.resources.home import HomeResource
from spoof_pipeline.settings.file import SECTIONS, merge


def _config(name: str, fields: dict[str, tuple[Any, str | None]]) -> Any:
    """A config class in which every field may be left out."""
    optional: dict[str, Any] = {
        key: (kind if kind is Any else kind | None, Field(default=None, description=text))
        for key, (kind, text) in fields.items()
    }
    return create_model(name, __base__=dg.Config, **optional)


def _section_config(section: Any) -> Any:
    """Dagster checks the plain types. Ranges and the rest are checked when the settings are built."""
    fields = {
        key: (field.annotation if field.annotation in (bool, int, float, str) else Any, field.description)
        for key, field in section.model_fields.items()
    }
    return _config(section.__name__, fields)


SettingsConfig = _config(
    "SettingsConfig",
    {"preset": (str, "`default` or `paper`.")}
    | {name: (_section_config(section), None) for name, section in SECTIONS.items() if name != "service"},
)


class WorkspaceResource(dg.ConfigurableResource):
    """The settings of the partitions that a run is launched for."""

    home: HomeResource
    settings: SettingsConfig | None = Field(  # type: ignore[valid-type]
        default=None,
        description="Changes to settings.toml for the partitions launched. They keep them in later runs.",
    )
    forget_options: bool = Field(
        default=False, description="Drop what earlier launches and command lines changed."
    )
    recompute: bool = Field(default=False, description="Compute even the partitions that are up to date.")
    _launched: dict[str, Any] = PrivateAttr(default_factory=dict)  # where a null differs from a key left out

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Self]:
        launched: Any = context.run.run_config if context.run else {}
        self._launched = launched.get("resources", {}).get("workspace", {}).get("config", {})
        with ExitStack() as stack:
            if context.instance and context.run:
                stack.enter_context(executing(self.home.open(), context.instance, context.run))
            yield self

    def keep_settings(self, day: SymbolDay | None) -> None:
        """They stay with the day, or the next nightly run would undo them."""
        given = (self._launched or self.model_dump(include={"settings"}, exclude_none=True)).get(
            "settings"
        ) or {}
        changes = {name: value for name, value in given.items() if value}
        if day and (changes or self.forget_options):
            home = self.home.open()
            home.remember_options([day], merge({} if self.forget_options else home.options(day), changes))
