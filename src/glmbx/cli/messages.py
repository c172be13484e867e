"""Notices, warnings and faults as lines on standard error, with no traceback."""

import errno
import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from glmbx.errors import InputError, InputWarning

INTERRUPTED_STATUS = 130


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        with tqdm.external_write_mode():
            click.echo(record.getMessage(), err=True)


@contextmanager
def reporting(quiet: bool) -> Iterator[None]:
    """Show notices unless `quiet`, and end with a message and a non-zero status on a fault."""
    log, handler = logging.getLogger("glmbx"), _Echo()
    with ExitStack() as stack:
        stack.callback(log.setLevel, log.level)
        stack.callback(log.removeHandler, handler)
        log.setLevel(logging.WARNING if quiet else logging.INFO)
        log.addHandler(handler)
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = _show_warning
        if threading.current_thread() is threading.main_thread():
            # A polite kill unwinds like Ctrl-C, so that temporary files are removed.
            stack.callback(
                signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler)
            )
        try:
            yield
        except InputError as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise
            message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            raise click.ClickException(message) from None
        except MemoryError:
            advice = "take fewer frames or a smaller scene, or track in tiles with the workflow"
            raise click.ClickException(f"out of memory; {advice}") from None
        except KeyboardInterrupt:
            click.echo("\nInterrupted", err=True)
            raise click.exceptions.Exit(INTERRUPTED_STATUS) from None


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    logging.getLogger("glmbx").warning("Warning: %s", message)
