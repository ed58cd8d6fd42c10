"""Send independent tasks to a Dask cluster in place of local processes."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from mixloo_core.errors import InputError, SamplingError
from mixloo_core.execution.progress import Report
from mixloo_core.version import __version__

T = TypeVar("T")
_CLIENT: ContextVar[Any] = ContextVar("client", default=None)
_PATIENCE = 120  # seconds without any worker


@contextmanager
def on_cluster(scheduler: str | None) -> Iterator[None]:
    """Send the chains, refits and replicates within a `with` block to a Dask cluster.

    Parameters
    ----------
    scheduler
        Its address, such as 'tcp://host:8786'. Every worker needs the same release of MixLOO. With
        None, the work stays on this machine.

    Returns
    -------
    context manager
        It disconnects on leaving.

    Raises
    ------
    InputError
        Dask is not installed, or the scheduler cannot be reached.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> with ml.on_cluster(None):
    ...     run = ml.analyse(model)
    """
    if scheduler is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask: pip install 'mixloo[cluster]'.") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the scheduler at {scheduler}: {error}") from None
    token = _CLIENT.set(client)
    try:
        with client, client.as_current():
            yield
    finally:
        _CLIENT.reset(token)


def current() -> Any:
    """The client of the enclosing `on_cluster`, or None."""
    return _CLIENT.get()


def run_tasks(
    client: Any,
    tasks: Sequence[Callable[[Report], T]],
    report: Report,
    collect: Callable[[int, T], None],
) -> list[T]:
    """Dask hands a dead worker's tasks to the others, and their seeds make that harmless."""
    from distributed import KilledWorker, wait

    futures = [client.submit(_run, task, __version__, pure=False) for task in tasks]
    pending, results = {future: place for place, future in enumerate(futures)}, {}
    try:
        while pending:
            client.wait_for_workers(1, timeout=_PATIENCE)
            try:
                finished = wait(list(pending), 2, "FIRST_COMPLETED").done
            except TimeoutError:
                finished = ()
            for future in finished:
                place = pending.pop(future)
                results[place] = future.result()
                collect(place, results[place])
            report(len(results) / len(tasks))
    except KilledWorker:
        raise SamplingError(
            "One task killed several workers, most likely for lack of memory."
        ) from None
    except (OSError, CancelledError) as error:
        raise SamplingError(
            f"The cluster has no workers, or its scheduler is gone: {error}"
        ) from None
    return [results[place] for place in range(len(tasks))]


def _run(task: Callable[[Report], T], version: str) -> T:
    if version != __version__:
        raise InputError(f"A worker has MixLOO {__version__}, but this machine has {version}.")
    threadpool_limits(1)  # for good: a worker's threads would undo each other's limits
    return task(lambda share: None)
