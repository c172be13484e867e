"""Read an experiment file, with everything that it extends."""

import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import yaml

from glmbx.config.classes import anchored_classes
from glmbx.config.experiment import Experiment
from glmbx.config.validation import validated
from glmbx.errors import InputError
from glmbx.files.text import read_text

__all__ = ["find_experiment", "load_experiment", "validated"]

SHIPPED = Path(__file__).with_name("experiments")
SUFFIXES = (".yaml", ".yml")
SOURCE_KEYS = ("detections", "truth")
PATH_KEYS = (*SOURCE_KEYS, "initial")
NAMING_KEYS = ("experiment", "extends")
REPLACED_WHOLE = ("sweep",)
MAX_FILE_BYTES = 10**6

Tree = dict[str, Any]


def load_experiment(path_or_name: str | Path) -> Experiment:
    """The settings in a YAML file, or in the experiment of that name in config/ or shipped with glmbx."""
    return _load(find_experiment(path_or_name), ())[1]


def changed_experiment(path: Path | None, changes: Iterable[tuple[str, Tree]]) -> Experiment:
    """A file's settings, or the defaults, with each (source, keys) laid over them as `extends` would."""
    loaded = _load(path, ()) if path else ({}, Experiment())
    for source, tree in changes:
        loaded = _checked(merged(_inherited(*loaded, tree), tree), source)
    return loaded[1]


def laid_over(tree: Tree, changes: Tree, source: object) -> Tree:
    """Sound keys, with others laid over them as `extends` would, and checked."""
    return _checked(merged(_inherited(*_checked(tree, source), changes), changes), source)[0]


def find_experiment(path_or_name: str | Path, folder: Path = Path("config")) -> Path:
    """The file of a path or a name. A name is looked up in `folder`, then among those shipped."""
    for path in (Path(path_or_name), *_named(str(path_or_name), folder)):
        if path.is_file():
            return path
    known = sorted({path.stem for place in (folder, SHIPPED) for path in place.glob("*.yaml")})
    raise InputError(
        f"{path_or_name}: no such file or experiment; the named experiments are {', '.join(known)}"
    )


def merged(base: Tree, changes: Tree) -> Tree:
    """`base` with `changes` laid over it, section by section."""
    result = dict(base)
    for key, value in changes.items():
        is_section = isinstance(value, dict) and isinstance(base.get(key), dict) and key not in REPLACED_WHOLE
        result[key] = merged(base[key], value) if is_section else value
    return result


def _named(name: str, folder: Path) -> list[Path]:
    return [place / f"{name}{suffix}" for place in (folder, SHIPPED) for suffix in SUFFIXES]


def _load(path: Path, children: tuple[Path, ...]) -> tuple[Tree, Experiment]:
    """Each file is checked before it is extended, so that a fault is laid at the file that holds it."""
    tree = read_settings(path)
    parent = tree.pop("extends", None)
    if parent is not None:
        chain = (*children, path.resolve())
        tree = merged(_inherited(*_load(_parent_file(parent, path, chain), chain), tree), tree)
    return _checked(tree, path)


def _checked(tree: Tree, source: object) -> tuple[Tree, Experiment]:
    tree = {
        key: value for key, value in tree.items() if value is not None or key not in Experiment.model_fields
    }
    return tree, validated(Experiment, tree, source)


def _parent_file(name: object, path: Path, chain: tuple[Path, ...]) -> Path:
    if not isinstance(name, str):
        raise InputError(f"{path}: extends: should be one name or path (found {name!r})")
    found = [file for file in (path.parent / name, *_named(name, path.parent)) if file.is_file()]
    for file in found:
        if file.resolve() not in chain:
            return file
    problem = (
        "leads back to this file" if found else "is neither a file beside this one nor a shipped experiment"
    )
    raise InputError(f"{path}: extends: '{name}' {problem}")


def _inherited(tree: Tree, parent: Experiment, child: Tree) -> Tree:
    """What a child takes from its parent: not the other source of detections, nor a model gone stale."""
    if child.get("detections"):
        return {key: value for key, value in tree.items() if key != "scenario"}
    tree = {key: value for key, value in tree.items() if key not in SOURCE_KEYS or not child.get("scenario")}
    if parent.scenario and "model" in tree:
        nominal = parent.scenario.nominal_model()
        chosen = [key for key in tree["model"] if getattr(parent.model, key) != getattr(nominal, key)]
        tree["model"] = {key: tree["model"][key] for key in chosen}
    return tree


def entries_in(tree: Tree) -> list[Tree]:
    """The keys of each data set and of each tracker."""
    sections = [section for key in ("datasets", "trackers") if isinstance(section := tree.get(key), dict)]
    return [entry for section in sections for entry in section.values() if isinstance(entry, dict)]


def anchor_paths(tree: Tree, folder: Path) -> None:
    """Make the paths of input files, of classes' files and of commands' folders absolute, in place."""

    def anchored(value: object) -> object:
        return str((folder / Path(value).expanduser()).absolute()) if isinstance(value, str) else value

    for section in ("model", "scenario"):
        if section in tree:
            tree[section] = anchored_classes(section, tree[section], folder)
    if isinstance(figures := tree.get("figures"), dict) and "style" in figures:
        figures["style"] = anchored(figures["style"])
    for entry in entries_in(tree):
        anchor_paths(entry, folder)
        if "command" in entry or "directory" in entry:
            entry["directory"] = anchored(entry.get("directory") or ".")
    sweep = tree.get("sweep")
    if isinstance(sweep, dict):
        sweep |= {key: anchored_classes(str(key), values, folder) for key, values in sweep.items()}
    for key in PATH_KEYS:
        if key in tree:
            tree[key] = anchored(tree[key])
        if isinstance(sweep, dict) and isinstance(sweep.get(key), list):
            sweep[key] = [anchored(value) for value in sweep[key]]


def read_settings(path: Path) -> Tree:
    """The keys of one file, unchecked, without what it extends."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: too large for a file of settings (the limit is {MAX_FILE_BYTES:,} bytes)")
    tree = parse_settings(read_text(path), path)
    anchor_paths(tree, path.parent)
    return tree


def parse_settings(written: str, source: object) -> Tree:
    # Hand editing leaves tabs and non-breaking spaces, which YAML does not take for indentation.
    written = written.replace("\xa0", " ")
    text = re.sub(r"(?m)^[ \t]+", lambda gap: gap[0].expandtabs(4), written)
    try:
        tree = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        advice = "; it has tabs: indent with spaces only" if "\t" in written else ""
        raise InputError(f"{source}{line}: not valid YAML: {error.problem}{advice}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(tree, dict | None):
        raise InputError(
            f"{source}: should hold lines of the form 'key: value', with a space after the colon"
        )
    return tree or {}


class _Loader(yaml.SafeLoader):
    """Safe YAML in which 1e-3 is a number, 010 is ten, a name such as 2026_01 is text, and no key repeats."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice"
                    raise yaml.constructor.ConstructorError(None, None, problem, key.start_mark)
                seen.add(key.value)
                if key.value in NAMING_KEYS and value.tag.endswith((":int", ":float", ":timestamp")):
                    value.tag = self.DEFAULT_SCALAR_TAG
        return super().construct_mapping(node, deep)

    def construct_decimal(self, node: yaml.ScalarNode) -> int:
        return int(node.value) if node.value.isdigit() else self.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_decimal)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)
