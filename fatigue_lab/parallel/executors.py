"""Where work runs: in this process, in a pool, or on a Dask cluster."""

import multiprocessing
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pickle import PicklingError
from typing import Any

import cloudpickle
from joblib import cpu_count

from fatigue_lab import cache
from fatigue_lab.errors import InputError, cause_of
from fatigue_lab.hashing import code_version
from fatigue_lab.parallel import processes
from fatigue_lab.stages.provenance import OWN_MODULES


@dataclass(frozen=True)
class Executor:
    """`map(function, items)` starts a few items at once, and yields results as they finish."""

    workers: int
    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@contextmanager
def open_executor(jobs: int | None, scheduler: str | None = None) -> Iterator[Executor]:
    workers = jobs if jobs and jobs > 0 else cpu_count()
    if scheduler:
        with _dask(scheduler) as executor:
            yield executor
    elif workers == 1:
        try:
            yield Executor(1, map)
        finally:
            cache.forget()
    else:
        with _pool(workers) as executor:
            yield executor


def _bounded(
    submit: Callable[..., Any], first_done: Callable[[Any], Any], workers: int
) -> Executor:
    def run(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        waiting = iter(items)
        running = {submit(function, item) for item in islice(waiting, 2 * workers)}

        def results() -> Iterator[Any]:
            while running:
                for future in first_done(running):
                    running.remove(future)
                    running.update(submit(function, item) for item in islice(waiting, 1))
                    yield future.result()

        return results()

    return Executor(workers, run)


def _by_value(function: Callable[[Any], Any], item: Any) -> bytes:
    """Send a call between our own processes, with classes that no import could reach."""
    try:
        return cloudpickle.dumps((function, item))
    except (PicklingError, TypeError) as error:
        raise InputError(
            f"An estimator can't be sent to the workers ({cause_of(error)}). Use jobs=1."
        ) from error


def _call(sent: bytes) -> Any:
    function, item = cloudpickle.loads(sent)
    return function(item)


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    pool = processes.start_workers(workers)

    def submit(function: Callable[[Any], Any], item: Any) -> Any:
        return pool.submit(_call, _by_value(function, item))

    try:
        yield _bounded(submit, lambda some: wait(some, None, FIRST_COMPLETED).done, workers)
    except BrokenProcessPool:
        raise InputError(
            "A worker process was killed, perhaps for lack of memory. Finished subjects are "
            "tracked: run the command again, with a smaller jobs=, to go on."
        ) from None
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown()


@contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "scheduler= needs Dask. In the project's folder, run: pip install '.[dask]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=10)
        client.wait_for_workers(1, timeout=600)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler={address} has no Dask scheduler with a worker ({error}). Start `dask "
            "scheduler` and `dask worker`, or leave the setting out."
        ) from None

    def submit(function: Callable[[Any], Any], item: Any) -> Any:
        for name in OWN_MODULES & sys.modules.keys() - {"__main__"}:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        return client.submit(_call, _by_value(function, item), pure=False)

    with client:
        try:
            same = set(client.run(code_version).values()) == {code_version()}
        except ImportError:
            same = False
        if not same:
            raise InputError(
                f"scheduler={address}: a worker has other versions of Fatigue Lab, NumPy, SciPy, "
                "scikit-learn, pyRiemann or MNE than this machine. Install the same ones "
                "everywhere."
            )
        try:
            yield _bounded(
                submit,
                lambda some: distributed.wait(some, return_when="FIRST_COMPLETED").done,
                sum(client.nthreads().values()),
            )
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise InputError(
                f"scheduler={address} gave up on some work ({type(error).__name__}). Finished "
                "subjects are tracked: check the cluster, then run the command again to go on."
            ) from None
