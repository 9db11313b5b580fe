"""MLflow's scoring server and its UI, with the table that the UI opens on."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fatigue_lab.errors import InputError
from fatigue_lab.reports.setting_names import differing
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.clauses import CONFIGURATIONS
from fatigue_lab.tracking.query import asked_params, best_first
from fatigue_lab.tracking.store import Store

_START_WITHIN_S = 120
_VIEW, _SAMPLED, _MOST_SETTINGS = "fatigue-lab", 100, 5
_NAME, _TIME = "attributes.`Run Name`", "runDateAndNestInfo"


def free_port(host: str, port: int | None, preferred: int) -> int:
    """Return `port` if it is free; without one, `preferred` or else any that is."""
    for candidate in (preferred, 0) if port is None else (port,):
        try:
            with socket.create_server((host, candidate)) as probe:
                return probe.getsockname()[1]
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]
    raise InputError(
        f"Can't listen on {host}:{port or preferred} ({cause}). Choose another port= or host=."
    )


def ui_arguments(store: Store, host: str, port: int) -> list[str]:
    root = (store.folder / "artifacts").as_uri()
    return [
        *("server", "--backend-store-uri", store.uri, "--default-artifact-root", root),
        *("--registry-store-uri", store.registry_uri),
        *("--no-serve-artifacts", "--workers", "1", "--host", host, "--port", str(port)),
    ]


def ui_variables(host: str, port: int) -> dict[str, str]:
    """Let browsers in that reach the UI by `host`, or by any name or address of this machine.

    MLflow answers 403 to all others. A user's own lists are kept.
    """
    import psutil

    if host in ("127.0.0.1", "localhost"):
        return {}
    cards = psutil.net_if_addrs().values()
    addresses = [
        entry.address for card in cards for entry in card if entry.family == socket.AF_INET
    ]
    names = [host, "localhost", socket.gethostname(), socket.getfqdn(), *addresses]
    hosts = [f"{name.lower()}:{port}" for name in dict.fromkeys(names)]
    variables = {
        "MLFLOW_SERVER_ALLOWED_HOSTS": ",".join(hosts),
        "MLFLOW_SERVER_CORS_ALLOWED_ORIGINS": ",".join(f"http://{name}" for name in hosts),
    }
    return {name: value for name, value in variables.items() if name not in os.environ}


def scoring_arguments(folder: str, host: str, port: int) -> list[str]:
    model = ("--model-uri", folder, "--env-manager", "local")
    return ["models", "serve", *model, "--workers", "1", "--host", host, "--port", str(port)]


@contextmanager
def mlflow_server(
    arguments: Sequence[str], host: str, port: int, variables: dict[str, str] | None = None
) -> Iterator[subprocess.Popen]:
    """Run `mlflow ARGUMENTS` until the block ends, entering it once the port answers."""
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        **(variables or {}),
    }
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "mlflow", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=environment,
        )
        try:
            deadline = time.monotonic() + _START_WITHIN_S
            while process.poll() is None and not _answers(host, port):
                if time.monotonic() > deadline:
                    raise InputError("MLflow's server did not start in time. Try again.")
                time.sleep(0.2)
            if process.poll() is None:
                yield process
            if process.poll() is not None:
                log.seek(0)
                last = (log.read().strip().splitlines() or ["no message"])[-1]
                raise InputError(f"MLflow's server stopped ({last}). Start it again.")
        finally:
            _end_with_children(process)


def _answers(host: str, port: int) -> bool:
    with suppress(OSError), socket.create_connection((host, port), timeout=1):
        return True
    return False


def _end_with_children(process: subprocess.Popen) -> None:
    """MLflow's command starts the real server as a child, which would outlive it."""
    import psutil

    with suppress(psutil.Error):
        parent = psutil.Process(process.pid)
        family = [parent, *parent.children(recursive=True)]
        for member in family:
            with suppress(psutil.Error):
                member.send_signal(signal.SIGTERM)
        for member in psutil.wait_procs(family, timeout=5)[1]:
            member.kill()
    process.wait()


def runs_link(store: Store, base: str, experiment_id: str) -> str:
    """Save the view, and link to it. MLflow's home page would open on its GenAI view."""
    link = f"{base.rstrip('/')}/#/experiments/{experiment_id}/runs?workflowType=machine_learning"
    if not (runs := best_first(store, [experiment_id], _SAMPLED)):
        return link
    with store.explained():
        view = json.dumps(_view(runs))
        store.client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{_VIEW}", view)
    return f"{link}&viewStateShareKey={_VIEW}"


def _view(runs: list[Any]) -> dict[str, Any]:
    score = "balanced_accuracy" if "balanced_accuracy" in runs[0].data.metrics else "correlation"
    # MLflow's side panel leaves about 800 pixels at first sight, on a screen of 1440.
    widths = {
        f"metrics.`{score}`": 125,
        f"tags.`{tags.CAUTIONS}`": 115,
        f"tags.`{tags.VERDICT}`": 100,
    }
    keys = differing([asked_params(run) for run in runs])
    # Scores of other data or targets can't be compared, so those columns come first.
    keys.sort(key=lambda key: key not in ("data", "target"))
    for key in keys[:_MOST_SETTINGS]:
        longest = max(len(key), *(len(run.data.params.get(key, "")) for run in runs))
        widths[f"params.`{key}`"] = 25 + 7 * min(longest, 16)
    if any("leak_free" in run.data.metrics for run in runs):
        widths["metrics.`leak_free`"] = 95
    return {
        "searchFilter": str(CONFIGURATIONS),
        "orderByKey": f"metrics.`{score}`",
        "orderByAsc": False,
        "selectedColumns": list(widths),
        "columnOrder": [_NAME, *widths, _TIME],
        "columnWidths": widths | {_NAME: 205, _TIME: 45},
    }
