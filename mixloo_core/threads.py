"""Spread blocks of array work over the cores. NumPy releases the interpreter while it computes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
_THREADS = ContextVar("threads", default=1)
_LARGEST_TEMPORARY = 16_000_000  # bytes


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let `mapped` use this many threads. BLAS gets one: more would also change the rounding."""
    token = _THREADS.set(count)
    try:
        with one_blas_thread():
            yield
    finally:
        _THREADS.reset(token)


def one_blas_thread() -> AbstractContextManager[object]:
    """A library that has one already is left alone: after a fork, any setting restarts its pool."""
    loaded = ThreadpoolController()
    counts = [count for library in loaded.info() if (count := library["num_threads"]) != 1]
    limited: AbstractContextManager[object] = loaded.select(num_threads=counts).limit(limits=1)
    return limited


def keep_freed_memory() -> None:
    """Spare each temporary array its page faults, which can take a third of a small analysis.

    glibc hands freed memory back to the system, unless it has once seen a larger block freed.
    """
    np.empty(_LARGEST_TEMPORARY, np.uint8)


def mapped(function: Callable[[T], R], items: Iterable[T], fewest: int = 2) -> Iterator[R]:
    """The results in order, so that nothing depends on the number of threads.

    With under `fewest` items, this thread does all the work.
    """
    items = list(items)
    count = min(_THREADS.get(), len(items))
    if count <= 1 or len(items) < fewest:
        yield from map(function, items)
        return
    context = copy_context()  # carries NumPy's error state
    context.run(_THREADS.set, 1)
    pool = ThreadPoolExecutor(count)
    waiting: deque[Future[R]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(context.copy().run, function, item))
            if len(waiting) > 4 * count:  # results must not pile up behind a slow reader
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)
    finally:
        pool.shutdown(cancel_futures=True)
