"""Every function of this folder that is declared with `table_asset`, in the order of their dependencies."""

from spoof_pipeline.assets import alerts, books, feeds, model
from spoof_pipeline.runner.graph import Graph
from spoof_pipeline.runner.step import Step

_MODULES = feeds, books, model, alerts

PIPELINE = Graph(found for module in _MODULES for found in vars(module).values() if isinstance(found, Step))
TABLES = PIPELINE.tables
