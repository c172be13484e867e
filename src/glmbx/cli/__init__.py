"""The `glmbx` command: arguments and messages only."""

from glmbx.cli.commands import main

__all__ = ["main"]
