"""Hashes of settings, input files and code, which decide what has to run again."""

import hashlib
import importlib.util
import json
import re
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from pydantic_core import to_jsonable_python

from glmbx.config.classes import CLASS_NAME
from glmbx.config.model import Model
from glmbx.config.scenario import Scenario

PACKAGE = Path(__file__).parents[1]
SOURCES = (".py", ".pyx", ".pxd", "/__init__.py")
IMPORT = re.compile(
    r"^\s*(?:from glmbx([\w.]*) c?import (\([^)]*\)|.*)|c?import glmbx([\w.]*))", re.MULTILINE
)
# Every stage imports the whole schema through these. It is the values of the settings that count.
NOT_FOLLOWED = ("", ".workflow.run", ".config.experiment")


def digest(*parts: object) -> str:
    """A short hash of settings and of other hashes."""
    text = json.dumps(to_jsonable_python(parts), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def file_stamp(path: Path) -> tuple[str, int, int]:
    """What shows that an input file or folder has changed, without reading it."""
    parts = [part.stat() for part in (path, *(path.rglob("*") if path.is_dir() else ()))]
    return str(path.resolve()), sum(part.st_size for part in parts), max(part.st_mtime_ns for part in parts)


def class_digests(section: Model | Scenario) -> list[str]:
    """A hash of the file of each user's class that these settings name, but not of what it imports."""
    digests = []
    for name in (section.motion, *(sensor.kind for sensor in section.sensors or ())):
        if named := CLASS_NAME.fullmatch(name or ""):
            path = named["place"] if named["place"].endswith(".py") else _file_of_module(named["place"])
            # A missing file is reported where the class is imported.
            if path and Path(path).is_file():
                digests.append(hashlib.sha256(Path(path).read_bytes()).hexdigest())
    return digests


def _file_of_module(name: str) -> str | None:
    try:
        return getattr(importlib.util.find_spec(name), "origin", None)
    except (ImportError, ValueError):
        return None


@cache
def code_digest(*stages: str, package: Path = PACKAGE) -> str:
    """A hash of these stages' modules and of all of glmbx that they import, compiled kernels included."""
    pending = [f".workflow.stages.{stage}" for stage in stages]
    seen, contents = set(NOT_FOLLOWED), {}
    while pending:
        module = pending.pop()
        if module in seen:
            continue
        seen.add(module)
        for suffix in (*SOURCES, *EXTENSION_SUFFIXES, ".html", ".js"):
            path = Path(f"{package}{module.replace('.', '/')}{suffix}")
            if path.is_file():
                content = path.read_bytes()
                contents[module + suffix] = hashlib.sha256(content).hexdigest()
                pending += _imports(content.decode()) if suffix in SOURCES else []
    return digest(contents)


def _imports(source: str) -> list[str]:
    """Each imported name may be a module too."""
    modules = []
    for parent, names, whole in IMPORT.findall(source):
        modules += [parent or whole, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return modules
