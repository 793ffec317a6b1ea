"""A dask cluster, used so that losing a worker costs only time.

Dask runs a lost task again by itself, but not a lost actor. So each `Home` logs the calls that it has sent
to its actor, and rebuilds a lost one by sending them again.
"""

import concurrent.futures
import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from threading import Thread
from time import monotonic, sleep
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker, LocalCluster

from linopy_dr.errors import InputError
from linopy_dr.runtime.signals import uninterrupted

CONNECT_SECONDS = 10  # for the scheduler to answer
WORKER_SECONDS = 60  # for a cluster without workers to get one
POLL_SECONDS = 0.5  # between looks at the workers. Windows delivers Ctrl-C only between waits.
REBUILDS = 3  # in a row, after which the call itself is taken to be what ends its workers
# A terminal sends Ctrl-C to the workers too, and they are still needed to replay the best stacks.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
# What dask raises, at one step or another, when an actor's worker has gone.
_LOST = (OSError, RuntimeError, KeyError, concurrent.futures.CancelledError)
_KEEPS_FAILING = "One task has ended several workers, which may be short of memory. Use fewer --jobs."


class Cluster:
    """The cluster at `scheduler`, or else a new one of `jobs` local processes. `resources` closes it."""

    def __init__(self, jobs: int | None, scheduler: str | None, resources: ExitStack) -> None:
        self.name = f"--scheduler {scheduler}" if scheduler else f"--jobs {jobs}"
        with uninterrupted():
            address = scheduler or resources.enter_context(_local_cluster(jobs))
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self.name}: no dask scheduler answers there. "
                "Start one with `dask scheduler`, and give the address it prints."
            ) from error
        self.client = resources.enter_context(client)
        self.workers()

    def workers(self) -> dict[str, int]:
        """The number of threads of each worker, by its address. Waits for there to be one."""
        give_up = monotonic() + WORKER_SECONDS
        while True:
            if self.client.status != "running":
                raise InputError(f"{self.name}: the scheduler has stopped answering. Start it again.")
            with suppress(OSError):  # The client notices a lost scheduler a moment later.
                if threads := self.client.nthreads():
                    return threads
            if monotonic() > give_up:
                raise InputError(f"{self.name}: the cluster has no workers. Start a `dask worker`.")
            sleep(POLL_SECONDS)

    def result(self, future: Any, worker: str | None = None) -> Any:
        """Wait for a dask future. Raises ConnectionError if it needs `worker`, and that has gone."""
        # Dask's own `result(timeout)` can fail if the result comes as time runs out (distributed #8514).
        outcome: concurrent.futures.Future = concurrent.futures.Future()

        def fetch() -> None:
            try:
                with self.client.as_current():  # An actor looks for its client as it arrives.
                    outcome.set_result(future.result())
            except BaseException as error:
                outcome.set_exception(error)

        Thread(target=fetch, daemon=True).start()
        while not concurrent.futures.wait([outcome], POLL_SECONDS).done:
            alive = self.workers()
            if worker is not None and worker not in alive:
                raise ConnectionError(f"The worker {worker} has gone.")
        error = outcome.exception()
        if isinstance(error, KilledWorker):
            raise InputError(_KEEPS_FAILING) from error
        if isinstance(error, concurrent.futures.CancelledError | OSError):
            self.workers()  # A lost scheduler cancels everything, and is the thing to report.
        return outcome.result()


def _local_cluster(jobs: int | None) -> LocalCluster:
    return LocalCluster(
        n_workers=jobs,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        preload=[_IGNORE_CTRL_C],
    )


class _Actor:
    """Stays on its worker, and takes one message at a time."""

    def __init__(self, objects: list) -> None:
        self.objects = objects

    def run(self, message: bytes) -> list | Exception:
        """A task's error is returned, so that whatever is raised means trouble with the worker."""
        try:
            task, calls = cloudpickle.loads(message)
            return [task(self.objects[number], *rest) for number, *rest in calls]
        except Exception as error:
            return error


class Home:
    """Objects that live on one worker, at first the one at `address`, and are changed by calls there."""

    def __init__(self, cluster: Cluster, objects: list, address: str) -> None:
        self._cluster, self._objects, self._address = cluster, objects, address
        self._messages: list[bytes] = []
        self._actor: Any = None
        self._reply: Any = None
        with suppress(*_LOST):
            self._build()

    def send(self, task: Callable, calls: list[tuple]) -> None:
        """Start `task(objects[number], *rest)` for each `(number, *rest)`, in order."""
        self._messages.append(cloudpickle.dumps((task, calls)))
        self._reply = None
        if self._actor is not None:
            with suppress(*_LOST):
                self._reply = self._actor.run(self._messages[-1])

    def receive(self) -> list:
        """The results of the last `send`."""
        failure = None
        for _ in range(1 + REBUILDS):
            try:
                if self._reply is None:
                    self._rebuild()
                results = self._cluster.result(self._reply, self._address)
            except _LOST as error:
                self._actor, self._reply, failure = None, None, error
                sleep(POLL_SECONDS)  # The scheduler may not have noticed yet.
                continue
            if isinstance(results, Exception):
                raise results
            return results
        raise InputError(f"{_KEEPS_FAILING} The last failure was: {failure}") from failure

    def _build(self) -> None:
        client = self._cluster.client
        [objects] = client.scatter([self._objects], [self._address], hash=False)
        actor = client.submit(_Actor, objects, actor=True, workers=[self._address], pure=False)
        self._actor = self._cluster.result(actor, self._address)

    def _rebuild(self) -> None:
        # The newest worker is likely to be the lost one's replacement, and so to be free.
        self._address = list(self._cluster.workers())[-1]
        self._build()
        try:
            for message in self._messages[:-1]:
                self._cluster.result(self._actor.run(message), self._address)
        except BaseException:
            self._actor = None  # It is only half rebuilt.
            raise
        self._reply = self._actor.run(self._messages[-1])
