"""Starting worker processes. This module imports nothing heavy, so it can run first."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from multiprocessing.connection import wait
from multiprocessing.context import BaseContext


def context() -> BaseContext:
    # Forking the driver itself is unsafe: it holds threads and database connections.
    return multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")


def warm_up() -> None:
    """Have the workers' libraries imported once, on another core, while the driver starts."""
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["fatigue_lab.search.preload"])
    # The server inherits the ignored signal, so Ctrl-C prints no traceback from its imports.
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        forkserver.ensure_running()
    finally:
        signal.signal(signal.SIGINT, previous)


def start_worker() -> None:
    """Leave Ctrl-C to the driver, and end with the driver even if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    if hasattr(os, "nice"):
        os.nice(10)  # Every result waits for the driver, so that comes first.

    def follow_driver() -> None:
        driver = multiprocessing.parent_process()
        if driver is not None:
            wait([driver.sentinel])
            os._exit(1)

    threading.Thread(target=follow_driver, daemon=True).start()
