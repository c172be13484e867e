"""Reading and writing on other threads, while the caller computes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")
Prepared = TypeVar("Prepared")

# For each worker. This bounds the memory.
WAITING_ITEMS = 2


@contextmanager
def in_order(
    prepare: Callable[[Item], Prepared],
    store: Callable[[Prepared], object],
    threads: int,
    most_workers: int | None = None,
) -> Iterator[Callable[[Item], None]]:
    """Yield a function that takes items. They are prepared side by side, and stored in turn."""
    workers = 0 if threads == 1 else most_workers or threads
    pending: deque[Future[Prepared]] = deque()

    def add(item: Item) -> None:
        if workers:
            pending.append(pool.submit(prepare, item))
        else:
            store(prepare(item))
        while pending and (pending[0].done() or len(pending) > WAITING_ITEMS * workers):
            store(pending.popleft().result())

    with ThreadPoolExecutor(workers or 1) as pool:
        yield add
        while pending:
            store(pending.popleft().result())


def behind(write: Callable[[Item], object], threads: int) -> AbstractContextManager[Callable[[Item], None]]:
    """Yield a function that takes items. With several threads, one of them writes these in turn."""
    return in_order(write, lambda _: None, threads, most_workers=1)


def ahead(items: Iterable[Item], threads: int) -> Iterator[Item]:
    """With several threads, one of them reads the next item while the caller has this one."""
    if threads == 1:
        yield from items
        return
    remaining = iter(items)
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(list, islice(remaining, 1))
        while read := coming.result():
            coming = pool.submit(list, islice(remaining, 1))
            yield read.pop()
