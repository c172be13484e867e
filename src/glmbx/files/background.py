"""Preparing output on other threads, while the caller makes more of it."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Prepared = TypeVar("Prepared")

# For each thread. This bounds the memory.
WAITING_ITEMS = 2


@contextmanager
def in_order(
    prepare: Callable[[Item], Prepared], store: Callable[[Prepared], object], threads: int
) -> Iterator[Callable[[Item], None]]:
    """Yield a function that takes items. Each is prepared on one of the threads, and then stored in turn."""
    pending: deque[Future[Prepared]] = deque()

    def add(item: Item) -> None:
        if threads == 1:
            store(prepare(item))
        else:
            pending.append(pool.submit(prepare, item))
        while pending and (pending[0].done() or len(pending) > WAITING_ITEMS * threads):
            store(pending.popleft().result())

    with ThreadPoolExecutor(threads) as pool:
        yield add
        while pending:
            store(pending.popleft().result())
