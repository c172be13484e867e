"""Hashes of settings, input files and code, which decide what has to run again."""

import hashlib
import importlib.util
import json
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from pydantic_core import to_jsonable_python

from glmbx.config.classes import CLASS_NAME
from glmbx.config.comparison import Command
from glmbx.config.model import Model
from glmbx.config.scenario import Scenario

PACKAGE = Path(__file__).parents[1]
SOURCES = (".py", ".pyx", ".pxd", "/__init__.py")
SCRIPTS = (".py", ".r", ".jl", ".m", ".sh", ".js", ".jar", ".yaml", ".yml", ".toml")
IMPORT = re.compile(
    r"^\s*(?:from glmbx([\w.]*) c?import (\([^)]*\)|.*)|c?import glmbx([\w.]*))", re.MULTILINE
)
# Every stage imports the whole schema through these. It is the values of the settings that count.
NOT_FOLLOWED = ("", ".workflow.run", ".config.experiment")


def digest(*parts: object) -> str:
    """A short hash of settings and of other hashes."""
    text = json.dumps(to_jsonable_python(parts), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def file_stamp(path: Path) -> tuple[str, list[tuple[str, int, int]]]:
    """What shows that an input file, or any file in an input folder, has changed, without reading it."""
    stamps = []
    for file in _files_in(path) if path.is_dir() else [path]:
        with suppress(FileNotFoundError):  # a link may lead nowhere
            status = file.stat()
            stamps.append((ascii(str(file.relative_to(path))), status.st_size, status.st_mtime_ns))
    return str(path.resolve()), stamps


def _files_in(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """At any depth, and through links, unless one leads back up."""
    if (real := folder.resolve()) not in above:
        for entry in sorted(folder.iterdir()):
            yield from _files_in(entry, (*above, real)) if entry.is_dir() else [entry]


def class_digests(section: Model | Scenario) -> list[str]:
    """A hash of the file of each user's class that these settings name, but not of what it imports."""
    digests = []
    for name in (section.motion, *(sensor.kind for sensor in section.sensors or ())):
        if named := CLASS_NAME.fullmatch(name or ""):
            path = named["place"] if named["place"].endswith(".py") else _file_of_module(named["place"])
            # A missing file is reported where the class is imported.
            if path and Path(path).is_file():
                digests.append(content_digest(Path(path)))
    return digests


def script_digests(command: Command) -> list[str]:
    """A hash of each script that a command names, and of a program of the user's own.

    Any other file may be one that it writes, and a system's programs may differ from node to node.
    """
    try:
        words = shlex.split(command.command)
    except ValueError:  # the shell has quotes that shlex does not know
        words = command.command.split()
    names = [word for word in words if word.lower().endswith(SCRIPTS) or word.startswith("./")]
    paths = [os.path.join(command.directory, os.path.expanduser(name)) for name in names]
    own = [path for path in paths if path.lower().endswith(SCRIPTS) or os.access(path, os.X_OK)]
    return [content_digest(Path(path)) for path in own if os.path.isfile(path)]


def content_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _file_of_module(name: str) -> str | None:
    try:
        return getattr(importlib.util.find_spec(name), "origin", None)
    except (ImportError, ValueError):
        return None


@cache
def code_digest(*stages: str, helper: str = "", package: Path = PACKAGE) -> str:
    """A hash of these stages' modules and of all of glmbx that they import, compiled kernels included.

    `helper` names one more module of the workflow on which their result depends.
    """
    pending = [f".workflow.stages.{stage}" for stage in stages] + ([f".workflow.{helper}"] if helper else [])
    seen, contents = set(NOT_FOLLOWED).difference(pending), {}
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
