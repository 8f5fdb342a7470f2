"""Find spoofing in limit order books.

The names in `__all__` are the public Python API. Every module of the package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spoof_pipeline.errors import InputError, UserError

if TYPE_CHECKING:
    from spoof_pipeline.api import Monitor, Results, Update, run

__version__ = "0.3.0"
__all__ = ["InputError", "Monitor", "Results", "Update", "UserError", "run"]


def __getattr__(name: str) -> Any:
    """The API is imported on first use, so that the command line starts quickly."""
    if name in __all__:
        return getattr(import_module("spoof_pipeline.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
