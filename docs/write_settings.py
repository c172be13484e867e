"""Write the tables of docs/settings.md from the schema: python docs/write_settings.py."""

import json
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from glmbx.config.experiment import Experiment
from glmbx.config.validation import section_in

PAGE = Path(__file__).with_name("settings.md")
MARK = "<!-- write_settings.py writes the rest of this page from the schema. -->\n"
HEADER = "| Key | Default | Meaning |\n|---|---|---|"
EXTENDS = "| `extends` |  | Start from the settings of another experiment. |"


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    value = to_jsonable_python(field.get_default(call_default_factory=True))
    if value is None or value == {}:
        return ""
    return "the paper's" if section_in(field.annotation) else f"`{json.dumps(value)}`".replace('"', "")


def row(key: str, field: FieldInfo) -> str:
    return f"| `{key}` | {default(field)} | {' '.join(str(field.description).split())} |"


def rows(section: type[BaseModel], prefix: str) -> Iterator[str]:
    for name, field in section.model_fields.items():
        yield row(f"{prefix}.{name}", field)
        if inner := section_in(field.annotation):
            yield from rows(inner, f"{prefix}.{name}")


def page() -> str:
    top, sections = ["", "## Top level", "", HEADER, EXTENDS], []
    for name, field in Experiment.model_fields.items():
        if section := section_in(field.annotation):
            sections += ["", f"## {name}", "", str(field.description), "", HEADER, *rows(section, name)]
        else:
            top.append(row(name, field))
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join([*top, *sections, ""])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
