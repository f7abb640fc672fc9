"""Where jobs run: in this process, on local cores, or on a Dask cluster."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from rtripple.errors import RtrippleError
from rtripple.extras import require
from rtripple.system import usable_cores

_CONNECT_S = 10  # a scheduler that is up answers far sooner

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Workers:
    """Without an executor, work is done here."""

    count: int = 1
    executor: Executor | None = None

    def map(
        self, tasks: Sequence[Callable[[], Any]], progress: Progress = lambda _: None
    ) -> list[Any]:
        """Return each task's result, in order."""
        results = {}
        for index, result in self.as_finished(tasks):
            results[index] = result
            progress(len(results) / len(tasks))
        return [results[index] for index in range(len(tasks))]

    def as_finished(self, tasks: Sequence[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        """Yield (index, result) as each task finishes."""
        if self.executor is None:
            yield from enumerate(task() for task in tasks)
            return
        futures = {self.executor.submit(task): index for index, task in enumerate(tasks)}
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
            for future in futures:
                future.cancel()


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Workers]:
    """Yield workers on this machine: by default a process for each core that it may use."""
    count = count or usable_cores()
    if count == 1:
        yield Workers()
        return
    others = set(multiprocessing.active_children())
    deaf_to_ctrl_c = (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(
        count, multiprocessing.get_context("spawn"), signal.signal, deaf_to_ctrl_c
    )
    try:
        yield Workers(count, pool)
    except BaseException:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()  # a job can take an hour, and nobody would store its result
        raise
    finally:
        pool.shutdown()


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
