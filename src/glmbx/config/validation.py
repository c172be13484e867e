"""Check a mapping against the schema, and say what is wrong in the terms of the user's file."""

import difflib
import reprlib
import typing
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from glmbx.errors import InputError

Section = TypeVar("Section", bound=BaseModel)

MAX_FAULTS_SHOWN = 8
PLAIN_WORDS = {
    "missing": "is needed",
    "model_type": "should be a section of keys and values",
    "dict_type": "should be a section of keys and values",
    "tuple_type": "should be a list",
    "path_type": "should be the path of a file",
    "bool_type": "should be true or false",
}


def validated(cls: type[Section], mapping: Mapping[str, Any], source: object) -> Section:
    """`mapping` as a `cls`, or an InputError that names `source`, each faulty key and its nearest match."""
    try:
        return cls.model_validate(mapping)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for details in error.errors():
            key, fault = _explained(cls, details)
            # A union reports once for each of its members: keep the one that fits the value's shape.
            if key not in faults or (
                isinstance(details["input"], list | tuple) and "should be a list" not in fault
            ):
                faults[key] = fault
        outermost = [key for key in faults if not any(other.startswith(f"{key}[") for other in faults)]
        lines = [f"{source}: {faults[key]}" for key in outermost[:MAX_FAULTS_SHOWN]]
        raise InputError("\n".join(lines)) from None


def schema_keys(cls: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """The dotted name of every key and section under `cls`."""
    for name, field in cls.model_fields.items():
        yield prefix + name
        if section := section_in(field.annotation):
            yield from schema_keys(section, f"{prefix}{name}.")


def section_in(annotation: Any) -> type[BaseModel] | None:
    """The section that a key of this type holds, alone or in a list."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, typing.get_args(annotation))), None)


def nearest_key(cls: type[BaseModel], key: str) -> str:
    """The valid dotted key most like `key`, which may be misspelt or in the wrong section."""
    section, _, name = key.lower().rpartition(".")

    def likeness(valid: str) -> float:
        valid_section, _, valid_name = valid.rpartition(".")
        return difflib.SequenceMatcher(None, name, valid_name).ratio() + 0.2 * (valid_section == section)

    # The loader takes `extends` out of a file before the schema sees it.
    return max([*schema_keys(cls), *(["extends"] if "sweep" in cls.model_fields else [])], key=likeness)


def _explained(cls: type[BaseModel], details: ErrorDetails) -> tuple[str, str]:
    """The key that an error is about, and the sentence for it."""
    key, names = "", []
    section: type[BaseModel] | None = cls
    in_mapping = False
    for part in details["loc"]:
        if isinstance(part, int):
            key += f"[{part}]"
        elif section or in_mapping:  # anything else is pydantic's name for a member of a union
            names.append(part)
            key += f".{part}" if key else part
            field = section.model_fields.get(part) if section else None
            section = section_in(field.annotation) if field else None
            in_mapping = bool(field and typing.get_origin(field.annotation) is dict)
    kind, value = details["type"], details["input"]
    if kind in ("extra_forbidden", "invalid_key"):
        return key, f"unknown key '{key}'; the nearest valid key is '{nearest_key(cls, '.'.join(names))}'"
    words = PLAIN_WORDS.get(kind, details["msg"]).removeprefix("Value error, ").removeprefix("Input ")
    words = words.replace("Tuple should", "should").replace(" after validation", "")
    if kind == "missing":
        return key, f"{key} {words}"
    if kind == "value_error" and isinstance(value, Mapping):
        return key, f"{key}: {words}" if key else words
    return key, f"{key or 'the file'}: {words} (found {reprlib.repr(value)})"
