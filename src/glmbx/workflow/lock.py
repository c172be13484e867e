"""One run at a time in an experiment's folder, with nothing to clean up after a kill.

The system's lock ends with its process, but some shared file systems keep it to one host, or have none. So a
run also keeps rewriting a claim that names its host. A claim that has stopped changing is a dead run's.
"""

import fcntl
import itertools
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from urllib.parse import quote, unquote

from glmbx.errors import InputError

SECONDS_BETWEEN_BEATS = 3.0
BEATS_TO_WAIT = 10
CLAIMS = "lock.*.[0-9]*"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Raises InputError if another run holds the folder."""
    work, host = folder / "work", socket.gethostname()
    work.mkdir(parents=True, exist_ok=True)
    with open(work / "lock", "ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _refusal(folder, sorted(work.glob(CLAIMS))) from None
        except OSError:  # this file system has no locks
            pass
        else:
            for claim in work.glob(CLAIMS):
                if _owner(claim)[0] == host:
                    claim.unlink(missing_ok=True)
        # Each run claims before it looks, so of two that start at once, at least one sees the other.
        own = work / f"lock.{quote(host, safe='')}.{os.getpid()}"
        with _beating(own):
            _outwait(folder, sorted(set(work.glob(CLAIMS)) - {own}))
            yield


@contextmanager
def _beating(claim: Path) -> Iterator[None]:
    has_ended = Event()

    def beat() -> None:
        for count in itertools.count(1):
            if has_ended.wait(SECONDS_BETWEEN_BEATS):
                return
            # Writing in place needs no room on a full disk, and closing shows it to other hosts.
            with suppress(OSError), open(claim, "r+") as file:
                file.write(str(count))

    claim.write_text("0")
    thread = Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()
        claim.unlink(missing_ok=True)


def _outwait(folder: Path, claims: list[Path]) -> None:
    """Watching for a change needs no agreement between the hosts' clocks."""
    first = _beats(claims)
    if not first:
        return
    seconds = BEATS_TO_WAIT * SECONDS_BETWEEN_BEATS
    print(
        f"{folder}: waiting up to {seconds:.0f} s to see if the run{_places(claims)} is still going",
        file=sys.stderr,
    )
    for _ in range(BEATS_TO_WAIT):
        time.sleep(SECONDS_BETWEEN_BEATS)
        if alive := [claim for claim, beat in _beats(list(first)).items() if beat != first[claim]]:
            raise _refusal(folder, alive)
    for claim in claims:
        claim.unlink(missing_ok=True)


def _beats(claims: list[Path]) -> dict[Path, bytes]:
    beats = {}
    for claim in claims:
        with suppress(FileNotFoundError):  # its run has just ended
            beats[claim] = claim.read_bytes()
    return beats


def _owner(claim: Path) -> tuple[str, str]:
    host, _, process = claim.name.removeprefix("lock.").rpartition(".")
    return unquote(host), process


def _places(claims: list[Path]) -> str:
    return " or".join(f" on {host} (process {process})" for host, process in map(_owner, claims))


def _refusal(folder: Path, claims: list[Path]) -> InputError:
    return InputError(f"{folder}: another run of this experiment is still going{_places(claims)}")
