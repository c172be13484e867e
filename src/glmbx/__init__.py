"""Track up to millions of objects with a partitioned GLMB filter."""

from typing import TYPE_CHECKING, Any

from glmbx.errors import InputError, InputWarning
from glmbx.native import threads  # noqa: F401 (it sets up OpenMP before any kernel loads)

if TYPE_CHECKING:
    from glmbx.api import Estimates, Filter, Model, Tracker, fit, ospa2, read, track

    __version__: str

__all__ = [
    "Estimates",
    "Filter",
    "InputError",
    "InputWarning",
    "Model",
    "Tracker",
    "fit",
    "ospa2",
    "read",
    "track",
]


def __getattr__(name: str) -> Any:
    """Import the API on first use, so that commands and workflow jobs start quickly."""
    if name == "__version__":
        from importlib.metadata import version

        return version("glmbx")
    if name in __all__:
        from glmbx import api

        return getattr(api, name)
    raise AttributeError(f"module 'glmbx' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
