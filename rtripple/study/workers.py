"""Where jobs run: in threads, in local processes, or on a Dask cluster."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    as_completed,
)
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from rtripple.errors import RtrippleError
from rtripple.extras import require
from rtripple.system import keep_freed_memory, usable_cores

_CONNECT_S = 10  # a scheduler that is up answers far sooner
_MOST_THREADS = 8  # each holds up to 100 MB, and more would mostly wait for the interpreter's lock
_cores: ContextVar[int | None] = ContextVar("cores", default=None)  # that a job may use; None: all

Progress = Callable[[float], None]
T = TypeVar("T")
Item = TypeVar("Item")


def unwatched(share: float) -> None:
    """The `Progress` of work that nobody watches."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return the progress of a step that takes the whole from the share `start` to `stop`."""
    return lambda share: progress(start + share * (stop - start))


def in_threads(
    work: Callable[[Item], T], items: Iterable[Item], most: int = _MOST_THREADS
) -> Iterator[T]:
    """Yield the result of `work` on each item, in order. It should be mostly NumPy's or a kernel's.

    Items are taken in the caller's thread, and only a few ahead of the results.
    """
    count = min(_cores.get() or usable_cores(), most, _MOST_THREADS)
    if count == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(count)
    waiting: deque[Future[T]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(_on_cores, 1, partial(work, item)))
            if len(waiting) > 2 * count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cores(count: int, task: Callable[[], T]) -> T:
    """So that jobs which run side by side do not each start a thread for every core."""
    before = _cores.set(count)
    try:
        return task()
    finally:
        _cores.reset(before)


@dataclass(frozen=True)
class Workers:
    """Without an executor, work is done here. If its workers are local, so is a lone task."""

    count: int = 1
    executor: Executor | None = None
    is_local: bool = False

    def map(self, tasks: Sequence[Callable[[], Any]], progress: Progress = unwatched) -> list[Any]:
        """Return each task's result, in order."""
        results = {}
        for index, result in self.as_finished(tasks):
            results[index] = result
            progress(len(results) / len(tasks))
        return [results[index] for index in range(len(tasks))]

    def keeps(self, count: int) -> bool:
        """Whether so many tasks are done in this process, where they can tell their progress."""
        return self.executor is None or (self.is_local and count == 1)

    def as_finished(self, tasks: Sequence[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        """Yield (index, result) as each task finishes."""
        if self.executor is None or self.keeps(len(tasks)):
            yield from enumerate(_on_cores(self.count, task) for task in tasks)
            return
        cores = max(self.count // max(len(tasks), 1), 1) if self.is_local else 1
        futures = {self.executor.submit(_on_cores, cores, task): i for i, task in enumerate(tasks)}
        try:
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        except RtrippleError:
            raise
        except Exception as error:  # a worker was killed, or lacks rtripple; the cluster went away
            raise RtrippleError(
                f"A worker failed ({type(error).__name__}: {error}). Mend the cluster or lower "
                "--jobs, and run the same command again; `tune` keeps its finished work."
            ) from error
        finally:
            # A local pool is ended whole, and Python 3.11 then hangs on a job that was cancelled.
            for future in () if self.is_local else futures:
                future.cancel()


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Workers]:
    """Yield workers on this machine: by default a process for each core that it may use."""
    count = count or usable_cores()
    if count == 1:
        yield Workers()
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield Workers(count, pool, is_local=True)
    except BaseException:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()  # a job can take an hour, and nobody would store its result
        raise
    finally:
        pool.shutdown()


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it
    keep_freed_memory()


@contextmanager
def cluster_workers(scheduler: str) -> Iterator[Workers]:
    """Yield the workers of the Dask cluster whose scheduler has this address."""
    distributed = require("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RtrippleError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        yield Workers(max(sum(client.nthreads().values()), 1), client.get_executor(pure=False))
