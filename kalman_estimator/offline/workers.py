"""Runs one function on many inputs: here, on local cores, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

from kalman_estimator.errors import InputError
from kalman_estimator.offline.progress import say

A = TypeVar("A")
B = TypeVar("B")
CONNECT_TIMEOUT = 10.0  # s
DIED = "Its process died, perhaps for lack of memory. Run it alone to see why."


class Failure(NamedTuple):
    message: str


class Workers:
    """Runs in this process. `start_workers` gives the other kinds."""

    def each(
        self, function: Callable[[A], B], inputs: Sequence[A]
    ) -> Iterator[tuple[int, B | Failure]]:
        """Each input's index and outcome, as they finish. One that fails stops no other.

        For other processes, `function` must be importable, and inputs and outcomes must pickle.
        """
        return enumerate(attempt(function, each) for each in inputs)

    def close(self) -> None:
        pass


class LocalWorkers(Workers):
    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = new_pool(count)

    def each(
        self, function: Callable[[A], B], inputs: Sequence[A]
    ) -> Iterator[tuple[int, B | Failure]]:
        futures = {self._pool.submit(work, function, each): i for i, each in enumerate(inputs)}
        lost = []
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except BrokenProcessPool:
                lost.append(futures[future])
        # A process that dies takes the pool with it, so each of the rest gets a pool to itself.
        for index in sorted(lost):
            with new_pool(1) as alone:
                try:
                    yield index, alone.submit(work, function, inputs[index]).result()
                except BrokenProcessPool:
                    yield index, Failure(DIED)
        if lost:
            self._pool.shutdown()
            self._pool = new_pool(self._count)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class ClusterWorkers(Workers):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ModuleNotFoundError:
            raise InputError(
                "--scheduler needs Dask. Run: pip install 'kalman_estimator[cluster]'"
            ) from None
        self._dask: Any = distributed
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}: {error}. "
                "Give the address that `dask scheduler` prints."
            ) from None
        if not self._client.nthreads():
            say(f"warning: The scheduler at {address} has no workers yet. Waiting for one.")

    def each(
        self, function: Callable[[A], B], inputs: Sequence[A]
    ) -> Iterator[tuple[int, B | Failure]]:
        # Bound first, as Dask would otherwise take named tuples and dataclasses apart.
        tasks = [partial(attempt, function, each) for each in inputs]
        futures = {self._client.submit(task, pure=False): i for i, task in enumerate(tasks)}
        for future in self._dask.as_completed(futures, loop=self._client.loop):
            try:
                yield futures[future], future.result()
            except Exception as error:
                yield futures[future], Failure(f"The cluster could not run it: {error}")

    def close(self) -> None:
        self._client.close()


@contextmanager
def start_workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Workers]:
    """For --jobs and --scheduler. They can be given work any number of times."""
    if scheduler:
        workers: Workers = ClusterWorkers(scheduler)
    else:
        workers = LocalWorkers(jobs) if jobs > 1 else Workers()
    try:
        yield workers
    finally:
        workers.close()


def attempt(function: Callable[[A], B], given: A) -> B | Failure:
    try:
        return function(given)
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        traceback.print_exc()
        return Failure(f"Internal error, please report it: {error!r}")


def new_pool(count: int) -> ProcessPoolExecutor:
    # The matrices are tiny, and BLAS threads would only spin on the other workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), end_on_interrupt)


def end_on_interrupt() -> None:
    """Ctrl-C reaches every worker, and an idle one would print a traceback."""
    handle_signals(signal.SIG_DFL)


def work(function: Callable[[A], B], given: A) -> B | Failure:
    """On Ctrl-C it removes its temporary files, and does not go on to the next input."""
    handle_signals(interrupt_once)
    try:
        return attempt(function, given)
    except KeyboardInterrupt:
        os._exit(128 + signal.SIGINT)
    finally:
        end_on_interrupt()


def interrupt_once(*_: object) -> None:
    handle_signals(signal.SIG_IGN)
    raise KeyboardInterrupt


def handle_signals(handler: Any) -> None:
    """The pool terminates the other workers as soon as one ends."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)
