"""Parsing XML as a stream, within limits. No document type is allowed, so no entity or URL is ever loaded."""

from collections.abc import Callable
from typing import IO, Any
from xml.parsers import expat

from glmbx.errors import InputError

MAX_DEPTH = 64
MAX_TAG_BYTES = 4 << 20
MAX_NAMES = 10_000
BLOCK_BYTES = 1 << 18

Visitor = Callable[[str, dict[str, str], int], None]
"""Is given each element's name, attributes and depth, which is 0 for the root."""


class NotXml(InputError):
    pass


def visit_elements(file: IO[bytes], source: object, visit: Visitor) -> None:
    parser, depth, last_tag = expat.ParserCreate(), 0, 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, last_tag
        if depth >= MAX_DEPTH:
            raise InputError(f"{source}: its XML is nested deeper than the limit of {MAX_DEPTH}")
        visit(name, attributes, depth)
        depth, last_tag = depth + 1, parser.CurrentByteIndex

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*_: Any) -> None:
        raise InputError(f"{source}: its XML has a document type (DOCTYPE), which is not allowed")

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = start, end, refuse
    parsed = 0
    try:
        while block := file.read(BLOCK_BYTES):
            parser.Parse(block)
            if (parsed := parsed + len(block)) - last_tag > MAX_TAG_BYTES:
                raise InputError(
                    f"{source}: its XML has a tag or text above the limit of {MAX_TAG_BYTES >> 20} MB"
                )
            if len(parser.intern) > MAX_NAMES:
                raise InputError(
                    f"{source}: its XML has more than the limit of {MAX_NAMES:,} different names"
                )
        parser.Parse(b"", True)
    except (expat.ExpatError, LookupError) as error:
        raise NotXml(f"{source}: not well-formed XML ({error})") from error
    except InputError:
        raise
    except ValueError as error:  # expat has no encodings of several bytes but Unicode's
        raise NotXml(f"{source}: not readable XML ({error})") from error
