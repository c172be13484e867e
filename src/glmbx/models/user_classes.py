"""Import a user's own model class, and check what its methods return."""

import hashlib
import importlib
import importlib.util
import logging
import re
import reprlib
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from glmbx.config.classes import anchored_class, as_name
from glmbx.core.frame import Floats
from glmbx.errors import InputError

LOADER = re.compile("importlib|contextlib")


class UserObject:
    """An instance of a user's class. `key` is the setting that named it."""

    def __init__(self, key: str, value: Any, arguments: dict[str, Any] | None) -> None:
        self.label = f"{key} ({as_name(value)})"
        # The path is made absolute, since a copy may be made in another working folder.
        self._value, self._arguments = anchored_class(value, Path()), arguments or {}
        self._instance = self._created()

    def __getstate__(self) -> dict[str, Any]:
        """A class from a file cannot be imported by name, so a copy makes its own instance."""
        return vars(self) | {"_instance": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._instance = self._created()

    def has(self, method: str) -> bool:
        return callable(self.attribute(method, None))

    def attribute(self, name: str, default: Any) -> Any:
        with self._blamed(name):
            return getattr(self._instance, name, default)

    def names(self, attribute: str, most: int) -> tuple[str, ...]:
        names = self.attribute(attribute, None)
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise InputError(f"{self.label}: needs the attribute `{attribute}`, a tuple of names")
        if not 1 <= len(names) <= most or len(set(names)) < len(names):
            raise InputError(f"{self.label}: `{attribute}` should have 1 to {most} names, all different")
        return tuple(names)

    def call(self, method: str, shape: tuple[int, ...], *arguments: Any) -> Floats:
        """The method's result, which must be finite numbers of this shape."""
        return self._checked(method, shape, self._returned(method, arguments), arguments)

    def call_for_pair(self, method: str, shapes: Sequence[tuple[int, ...]], *arguments: Any) -> list[Floats]:
        returned = self._returned(method, arguments)
        if not isinstance(returned, tuple | list) or len(returned) != len(shapes):
            raise InputError(
                f"{self.label}: `{method}` should return two arrays, not {reprlib.repr(returned)}"
            )
        return [self._checked(method, *own, arguments) for own in zip(shapes, returned, strict=True)]

    def _returned(self, method: str, arguments: Sequence[Any]) -> Any:
        if not self.has(method):
            raise InputError(f"{self.label}: needs the method `{method}`")
        with self._blamed(method), np.errstate(all="ignore"):
            return getattr(self._instance, method)(*arguments)

    def _checked(
        self, method: str, shape: tuple[int, ...], returned: Any, arguments: Sequence[Any]
    ) -> Floats:
        try:
            result = np.asarray(returned).astype(float, casting="same_kind", copy=False)
        except (TypeError, ValueError):
            raise InputError(
                f"{self.label}: `{method}` should return real numbers, not {reprlib.repr(returned)}"
            ) from None
        if shape == (*result.shape, 1):
            result = result.reshape(shape)
        if result.shape != shape:
            raise InputError(f"{self.label}: `{method}` should return the shape {shape}, not {result.shape}")
        if not np.isfinite(result).all():
            row = np.argwhere(~np.isfinite(result))[0, 0]
            given = arguments[0][row].tolist() if np.ndim(arguments[0]) else arguments[0]
            raise InputError(f"{self.label}: `{method}` returned NaN or infinity, given {given}")
        return result

    def _created(self) -> Any:
        if not isinstance(self._value, str):
            return self._value
        place, _, name = self._value.rpartition(":")
        if place.endswith(".py") and not Path(place).is_file():
            raise InputError(f"{self.label}: no such file: {place}")
        with self._blamed("importing it"):
            module = _imported(place, Path(place).stat().st_mtime_ns if place.endswith(".py") else 0)
        if not isinstance(getattr(module, name, None), type):
            raise InputError(f"{self.label}: {place} has no class {name}")
        with self._blamed("__init__"):
            return getattr(module, name)(**self._arguments)

    @contextmanager
    def _blamed(self, what: str) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            calls = traceback.extract_tb(error.__traceback__)
            calls_made = [c for c in calls if c.filename != __file__ and not LOADER.search(c.filename)]
            own = [call for call in calls_made if call.filename == calls_made[0].filename]
            where = f", at {own[-1].filename}, line {own[-1].lineno}" if own else ""
            raise InputError(f"{self.label}: {what} raised {type(error).__name__}: {error}{where}") from error


@cache
def _imported(place: str, version: int) -> ModuleType:
    logging.getLogger("glmbx").warning("Running the code in %s, which the settings name as a model", place)
    if not place.endswith(".py"):
        return importlib.import_module(place)
    name = f"glmbx_user_{hashlib.sha256(str(Path(place).resolve()).encode()).hexdigest()[:12]}"
    specification = importlib.util.spec_from_file_location(name, place)
    assert specification and specification.loader
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module
