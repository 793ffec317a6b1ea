"""Run one task for each scenario: on threads, on local processes, or on a dask cluster."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

from linopy_dr.errors import InputError
from linopy_dr.runtime import progress

T = TypeVar("T")
CONNECT_SECONDS = 10
WORKER_SECONDS = 60
# A terminal sends Ctrl-C to the workers too, and they are still needed to replay the best stacks.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Home:
    """A dask actor: it stays on its worker, and takes one call at a time."""

    def __init__(self, objects: list) -> None:
        self.objects = objects

    def run(self, task: Callable[..., T], calls: list[tuple]) -> list[T]:
        return [task(self.objects[number], *rest) for number, *rest in calls]


class _Away(NamedTuple):
    home: Any
    number: int


Housed: TypeAlias = T | _Away


class Workers:
    """By default a thread for each core: the solvers release the interpreter lock, and threads start at once.

    `jobs` asks for that many local processes instead, and `scheduler` for a running dask cluster.
    """

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(f"--jobs is {jobs}. Give a whole number of at least 1.")
        self.jobs, self.scheduler = jobs, scheduler
        self.threads = min(jobs or cores(), cores())
        self.is_remote = scheduler is not None or jobs not in (None, 1)
        self._resources = ExitStack()
        self._remote: Any = None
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
        return max(sum(self._client().nthreads().values()), 1)

    def run(self, task: Callable[..., T], arguments: Iterable[tuple], label: str) -> Iterator[T]:
        """The results in order. Leaving the loop early cancels what has not started."""
        if not self.is_remote:
            return self.run_here(task, arguments, label)
        return _collect(partial(self._client().submit, task, pure=False), arguments, label)

    def run_here(self, task: Callable[..., T], arguments: Iterable[tuple], label: str = "") -> Iterator[T]:
        """Like `run`, always on threads: for tasks that keep state in this process."""
        if self._local is None:
            self._local = self._resources.enter_context(ThreadPoolExecutor(self.threads))
        return _collect(partial(self._local.submit, task), arguments, label)

    def house(self, objects: list[T]) -> list[Housed[T]]:
        """Give objects that grow as they are used a lasting place: on the workers, if there are any."""
        if not self.is_remote:
            return list(objects)
        client = self._client()
        addresses = list(client.nthreads())[: len(objects)]
        with client.as_current():
            homes = [
                client.submit(
                    _Home,
                    client.scatter([objects[at :: len(addresses)]], [address], hash=False)[0],
                    actor=True,
                    workers=[address],
                    pure=False,
                )
                for at, address in enumerate(addresses)
            ]
            actors = [home.result() for home in homes]
        return [_Away(actors[at % len(actors)], at // len(actors)) for at in range(len(objects))]

    def run_housed(self, task: Callable[..., T], arguments: Iterable[tuple], label: str = "") -> Iterator[T]:
        """Like `run`, where each task's first argument is from `house`, and the task runs beside it."""
        if not self.is_remote:
            yield from self.run_here(task, arguments, label)
            return
        # One message to each worker, unless the tasks are long enough to be counted.
        calls, size = list(arguments), len(self._remote.nthreads())
        parts = [calls[at : at + size] for at in range(0, len(calls), size)] if label else [calls]
        for part in progress.track(parts, len(parts), label) if label else parts:
            homes = {id(away.home): away.home for away, *_ in part}
            futures = {
                key: home.run(task, [(away.number, *rest) for away, *rest in part if away.home is home])
                for key, home in homes.items()
            }
            results = {key: iter(_result(future)) for key, future in futures.items()}
            yield from (next(results[id(away.home)]) for away, *_ in part)

    def settle(self) -> None:
        """Wait for the threads' running tasks, as after Ctrl-C, before their state is used again."""
        if self._local is not None:
            self._local.shutdown(cancel_futures=True)
            self._local = None

    def _client(self) -> Any:
        if self._remote is None:
            from distributed import Client, LocalCluster

            address = self.scheduler or self._resources.enter_context(
                LocalCluster(
                    n_workers=self.jobs,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                    preload=[_IGNORE_CTRL_C],
                )
            )
            try:
                client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"--scheduler {self.scheduler}: no dask scheduler answers there. "
                    "Start one with `dask scheduler`, and give the address it prints."
                ) from error
            self._remote = self._resources.enter_context(client)
            try:
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
            except TimeoutError as error:
                raise InputError(
                    f"--scheduler {self.scheduler}: the cluster has no workers. Start a `dask worker`."
                ) from error
        return self._remote


def _collect(submit: Callable[..., Any], arguments: Iterable[tuple], label: str) -> Iterator[Any]:
    futures = []
    try:
        for each in arguments:
            futures.append(submit(*each))
        for future in progress.track(futures, len(futures), label) if label and futures else futures:
            yield _result(future)
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _result(future: Any) -> Any:
    # Short waits, since Windows delivers Ctrl-C only between them.
    while not future.done():
        with suppress(TimeoutError):
            return future.result(timeout=0.5)
    return future.result()  # A TimeoutError from here is the task's own.
