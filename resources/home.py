"""The home, on which the other resources depend."""

import dagster as dg
from pydantic import Field, PrivateAttr

from spoof_pipeline.storage.home import Home


class HomeResource(dg.ConfigurableResource):
    """The folder that holds the feeds, the tables, the settings file and the reports."""

    path: str | None = Field(default=None, description="By default $SPOOF_PIPELINE_HOME, or ./spoof-home.")
    _opened: Home | None = PrivateAttr(None)

    def setup_for_execution(self, context: dg.InitResourceContext) -> None:
        self._opened = Home.create(self.path)

    def open(self) -> Home:
        return self._opened or Home.create(self.path)
