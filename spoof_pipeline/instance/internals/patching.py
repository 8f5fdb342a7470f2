"""Changing Dagster so that a change fails at once if a release of Dagster has removed its target."""

from types import ModuleType
from typing import Any, TypeVar

import dagster as dg

Class = TypeVar("Class", bound=type)


def require(owner: ModuleType | type, name: str) -> None:
    if not hasattr(owner, name):
        raise ImportError(
            f"Dagster {dg.__version__} has no {owner.__name__}.{name}, which spoof-pipeline relies on. "
            "Install the version in requirements.lock"
        )


def patch(module: ModuleType, name: str, value: Any) -> None:
    require(module, name)
    setattr(module, name, value)


def overriding(subclass: Class) -> Class:
    """Declares that each of the class's methods replaces one of its base."""
    for name, value in vars(subclass).items():
        if callable(value) or isinstance(value, classmethod):
            require(subclass.__mro__[1], name)
    return subclass
