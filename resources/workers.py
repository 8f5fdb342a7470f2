"""The workers of a run that the UI, the sensor or the schedule started."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Self

import dagster as dg
from pydantic import Field, PrivateAttr

from spoof_pipeline.compiled.ahead import compiling
from spoof_pipeline.execution.pools import Workers, open_pool
from spoof_pipeline.resources.home import HomeResource


class WorkersResource(dg.ConfigurableResource):
    """Where files are parsed and symbol-days run. By default, as `[service]` in the settings says."""

    home: HomeResource
    processes: int | None = Field(default=None, ge=1, le=1024, description="Local processes to use.")
    scheduler: str | None = Field(default=None, description="The address of a Dask scheduler to use instead.")
    _steps: int = PrivateAttr(0)

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Self]:
        self._steps = 0
        with compiling():
            yield self

    def is_first_step(self) -> bool:
        """True once in a run."""
        self._steps += 1
        return self._steps == 1

    def cluster(self) -> str | None:
        """The address of the scheduler, if one is to be used."""
        return self.scheduler or (None if self.processes else self.home.open().settings().service.scheduler)

    def pool(self) -> AbstractContextManager[Workers]:
        """No task runs in the run's own process, so none can kill it."""
        return open_pool(self.home.open(), self.processes, self.cluster(), isolated=True)
