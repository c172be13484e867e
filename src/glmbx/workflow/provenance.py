"""The record of how a result was made: every setting, and the versions of the software."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from glmbx.config.classes import CLASS_NAME
from glmbx.config.loading import PATH_KEYS, entries_in
from glmbx.native.threads import usable_cores

PACKAGES = ("glmbx", "numpy", "scipy", "pandas", "h5py", "rtree", "pydantic", "matplotlib", "snakemake")


def versions_comment() -> str:
    lines = [f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"]
    lines[0] += f", {usable_cores()} usable cores"
    for package in PACKAGES:
        lines += [f"{package} {found.version}" for found in metadata.distributions(name=package)][:1]
    return "# Versions:\n" + "".join(f"#   {line}\n" for line in lines)


def settings_text(settings: dict[str, Any]) -> str:
    """An experiment file that repeats the run. The versions are comments, so that it loads as it is."""
    return versions_comment() + _dump(
        {key: value for key, value in settings.items() if value not in (None, {})}
    )


def without_folders(text: str) -> str:
    """`settings_text` with only the names of the input files."""
    settings = yaml.safe_load(text)
    for tree in (settings, *entries_in(settings)):
        tree.pop("directory", None)
        for section, key in [(tree.get("figures") or {}, "style"), *((tree, key) for key in PATH_KEYS)]:
            if section.get(key):
                section[key] = Path(section[key]).name
    for key in PATH_KEYS:
        if key in settings.get("sweep", {}):
            settings["sweep"][key] = [path and Path(path).name for path in settings["sweep"][key]]
    comments = "".join(line for line in text.splitlines(keepends=True) if line.startswith("#"))
    return comments + _dump(_without_class_folders(settings))


def _without_class_folders(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_class_folders(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_class_folders(each) for each in value]
    named = CLASS_NAME.fullmatch(value) if isinstance(value, str) else None
    return Path(value).name if named and named["place"].endswith(".py") else value


def _dump(settings: dict[str, Any]) -> str:
    return yaml.safe_dump(settings, sort_keys=False, default_flow_style=None, width=100)
