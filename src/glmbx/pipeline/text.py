"""Small text files that appear whole or not at all."""

from pathlib import Path

from glmbx.io.atomic import atomic_path


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
