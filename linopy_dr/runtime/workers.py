"""Run one task for each scenario: on threads, on local processes, or on a dask cluster."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

from linopy_dr.errors import InputError
from linopy_dr.runtime import progress

if TYPE_CHECKING:
    from linopy_dr.runtime.cluster import Cluster, Home

T = TypeVar("T")
WAIT_SECONDS = 0.5  # Windows delivers Ctrl-C only between waits.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Remote(NamedTuple):
    """An object on a worker: its home, and its place among the objects there."""

    home: "Home"
    number: int


Housed: TypeAlias = T | _Remote


class Workers:
    """By default a thread for each core: the solvers release the interpreter lock, and threads start at once.

    Args:
        jobs: Use this many local processes instead.
        scheduler: Use the running dask cluster at this address instead.
    """

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(f"--jobs is {jobs}. Give a whole number of at least 1.")
        self.jobs, self.scheduler = jobs, scheduler
        self.threads = min(jobs or cores(), cores())
        self.is_remote = scheduler is not None or jobs not in (None, 1)
        self._resources = ExitStack()
        self._remote: Cluster | None = None
        self._local: ThreadPoolExecutor | None = None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *error: object) -> None:
        self._resources.close()
        self._remote = self._local = None

    @property
    def at_once(self) -> int:
        """How many tasks run side by side on remote workers, or 1 if there are none."""
        if self.scheduler is None:
            return self.jobs or 1
        return sum(self._cluster().workers().values())

    def run(self, task: Callable[..., T], arguments: Iterable[tuple], label: str) -> Iterator[T]:
        """`task(*each)` for each of the arguments, in order. `label` names the work in the progress line.

        Leaving the loop early cancels what has not started.
        """
        if not self.is_remote:
            return self.run_here(task, arguments, label)
        cluster = self._cluster()
        return _collect(partial(cluster.client.submit, task, pure=False), cluster.result, arguments, label)

    def run_here(self, task: Callable[..., T], arguments: Iterable[tuple], label: str = "") -> Iterator[T]:
        """Like `run`, always on threads: for tasks that keep state in this process."""
        if self._local is None:
            self._local = self._resources.enter_context(ThreadPoolExecutor(self.threads))
        return _collect(partial(self._local.submit, task), _result, arguments, label)

    def house(self, objects: list[T]) -> list[Housed[T]]:
        """Give objects that grow as they are used a lasting place: on the workers, if there are any.

        One that is lost with its worker is rebuilt by repeating its tasks, so those must be deterministic.
        """
        if not self.is_remote:
            return list(objects)
        from linopy_dr.runtime.cluster import Home

        cluster = self._cluster()
        addresses = list(cluster.workers())[: len(objects)]
        count = len(addresses)
        homes = [Home(cluster, objects[at::count], address) for at, address in enumerate(addresses)]
        return [_Remote(homes[at % count], at // count) for at in range(len(objects))]

    def run_housed(self, task: Callable[..., T], arguments: Iterable[tuple], label: str = "") -> Iterator[T]:
        """Like `run`, where each task's first argument is from `house`, and the task runs beside it."""
        if not self.is_remote:
            yield from self.run_here(task, arguments, label)
            return
        calls = list(arguments)
        if not label:
            yield from _run_at_homes(task, calls)
            return
        # Tasks that are long enough to be counted go out a round at a time.
        size = len(self._cluster().workers())
        rounds = [calls[at : at + size] for at in range(0, len(calls), size)]
        for each in progress.track(rounds, len(rounds), label):
            yield from _run_at_homes(task, each)

    def settle(self) -> None:
        """Wait for the threads' running tasks, as after Ctrl-C, before their state is used again."""
        if self._local is not None:
            self._local.shutdown(cancel_futures=True)
            self._local = None

    def _cluster(self) -> "Cluster":
        if self._remote is None:
            from linopy_dr.runtime.cluster import Cluster  # dask is slow to import

            self._remote = Cluster(self.jobs, self.scheduler, self._resources)
        return self._remote


def _run_at_homes(task: Callable[..., T], calls: list[tuple]) -> list[T]:
    """With one message to each home."""
    by_home: dict[Home, list[tuple]] = {}
    for remote, *rest in calls:
        by_home.setdefault(remote.home, []).append((remote.number, *rest))
    for home, its_calls in by_home.items():
        home.send(task, its_calls)
    results = {home: iter(home.receive()) for home in by_home}
    return [next(results[remote.home]) for remote, *_ in calls]


def _collect(
    submit: Callable[..., Any], result: Callable[[Any], T], arguments: Iterable[tuple], label: str
) -> Iterator[T]:
    futures = []
    try:
        for each in arguments:
            futures.append(submit(*each))
        for future in progress.track(futures, len(futures), label) if label and futures else futures:
            yield result(future)
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _result(future: Future[T]) -> T:
    while not future.done():
        wait([future], WAIT_SECONDS)
    return future.result()
