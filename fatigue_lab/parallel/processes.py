"""Starting worker processes. This module imports nothing heavy, so it can run first."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing.connection import wait

_warm = False


def start_workers(workers: int) -> Executor:
    """Forking the driver itself is unsafe: it holds threads and database connections."""
    if _warm:
        return ProcessPoolExecutor(workers, multiprocessing.get_context("forkserver"), start_worker)
    # Python's own workers would run a script again unless it has a __main__ guard.
    from joblib.externals import loky

    threads = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
    return loky.ProcessPoolExecutor(workers, initializer=start_worker, env=threads)


def warm_up() -> None:
    """Have the workers' libraries imported once, on another core, while the driver starts."""
    global _warm
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["fatigue_lab.parallel.preload"])
    # The server inherits the ignored signal, so Ctrl-C prints no traceback from its imports.
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        forkserver.ensure_running()
        _warm = True
    finally:
        signal.signal(signal.SIGINT, previous)


def start_worker() -> None:
    """Leave Ctrl-C to the driver, and end with the driver even if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    if hasattr(os, "nice"):
        os.nice(10)  # Every result waits for the driver, so that comes first.

    def follow_driver() -> None:
        driver, parent = multiprocessing.parent_process(), os.getppid()
        if driver is not None and driver.sentinel is not None:
            wait([driver.sentinel])
        else:  # loky gives its workers no sentinel.
            while os.getppid() == parent:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=follow_driver, daemon=True).start()
