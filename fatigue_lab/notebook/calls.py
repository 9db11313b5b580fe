"""From a call in someone else's process to a command's request, leaving that process as it was."""

import inspect
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fatigue_lab.config.objects import code_name, option_of
from fatigue_lab.config.overrides import Axis, first_values
from fatigue_lab.config.request import Request
from fatigue_lab.data.datasets.in_memory import Subjects, hold, hold_table
from fatigue_lab.errors import InputError
from fatigue_lab.feedback import Feedback
from fatigue_lab.inputs import recording_inputs
from fatigue_lab.reports.document import Result
from fatigue_lab.tracking.store import borrowed_settings

_OBJECT_GROUPS = ("preprocessing", "pipeline", "classifier", "cv")
# Keywords whose one value is a list, also where lists stand for several values.
_LISTS = (
    "objectives",
    "runs",
    "trust",
    "data.subjects",
    "data.blocks",
    "data.features",
    "data.thresholds",
    "data.classes",
    "data.clip",
)
_DEFAULT_LENGTH_S = 0.8

Options = dict[tuple[str, str], dict[str, Any]]


def make_request(
    data: Any,
    settings: dict[str, Any],
    overrides: Sequence[str],
    config_dir: str | os.PathLike[str] | None,
    *,
    lists_vary: bool = False,
) -> Request:
    """With `lists_vary`, a list holds the values to try, as `key=a,b` does in a sweep."""
    if isinstance(overrides, str):
        overrides = [overrides]
    if isinstance(settings.get("data.table"), pd.DataFrame):
        settings = dict(settings)
        data = settings.pop("data.table")
    options, axes = Options(), []
    for key, value in settings.items():
        varies = lists_vary and isinstance(value, list | range | np.ndarray) and key not in _LISTS
        if varies and not len(value):
            raise InputError(f"{key} has no values. Give at least one.")
        axes.append(
            Axis(key, tuple(_setting(key, v, options) for v in (value if varies else [value])))
        )
    request = Request(overrides, Path(config_dir) if config_dir else None, None, axes, options)
    if data is None:
        return request
    if isinstance(data, str | os.PathLike):
        return replace(request, keywords=[*_named_data(os.fspath(data)), *axes])
    if isinstance(data, pd.DataFrame):
        options["data", "features"] = {
            "name": "features",
            "source": "features",
            "key": hold_table(data),
        }
        return replace(request, keywords=[Axis("data", ("features",)), *axes])
    key, subjects = hold(data)
    options["data", "epochs"] = {"name": "epochs", "source": "epochs", "key": key}
    request = replace(request, keywords=[Axis("data", ("epochs",)), *axes])
    return replace(request, keywords=[*_windows(request, subjects), *request.keywords])


def _setting(key: str, value: Any, options: Options) -> Any:
    """An object, or a band's edges, become a further choice of their group."""
    if key == "space" and isinstance(value, Mapping):
        return {
            name: [_setting(name, v, options) for v in each]
            if isinstance(each, list)
            else _plain(each)
            for name, each in value.items()
        }
    if key == "metrics" and isinstance(value, Mapping):
        return {name: _metric(metric) for name, metric in value.items()}
    if key == "band" and np.shape(value) == (2,) and not isinstance(value[0], str):
        low, high = map(float, value)
        option: dict[str, Any] = {"name": f"{low:g}-{high:g}", "low": low, "high": high}
    elif key in _OBJECT_GROUPS and not isinstance(value, str | dict | list | int | None):
        option = option_of(key, value)
    else:
        return _plain(value)
    name, number = option["name"], 1
    while options.setdefault((key, option["name"]), option) != option:
        number += 1
        option = option | {"name": f"{name}-{number}"}
    return option["name"]


def _metric(metric: Any) -> Any:
    if isinstance(metric, Mapping):
        return {key: _metric(value) for key, value in metric.items()}
    return code_name(metric) if inspect.isfunction(metric) else _plain(metric)


def _plain(value: Any) -> Any:
    if isinstance(value, Result):
        return value.run_id
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, list | tuple | range) else value


def _named_data(name: str) -> list[Axis]:
    if Path(name).suffix or Path(name).name != name:
        return [Axis("data", ("files",)), Axis("data.manifest", (name,))]
    return [Axis("data", (name,))]


def _windows(request: Request, subjects: Subjects) -> list[Axis]:
    """Each epoch is one window. Shorter ones, if asked for, tile it from its event on."""
    composer, axes, _ = request.compose("_sweep")
    given = first_values(axes)
    if "run" in given:  # The run's own settings say where its windows lay.
        return []
    chosen = composer.values(given)["epochs"]
    own = given.keys() | {f"epochs.{key}" for key in given.get("epochs", ())}
    parts = [each for listed in subjects.values() for each in listed]
    tiled = "epochs.length_s" in own or chosen["length_s"] != _DEFAULT_LENGTH_S
    first = max(each.tmin for each in parts)
    windows: dict[str, Any] = {}
    if "epochs.offset_s" not in own:
        from_event = tiled and all(each.tmin < 0 < each.tmax for each in parts)
        windows["epochs.offset_s"] = chosen["offset_s"] = 0.0 if from_event else float(first)
    if not tiled:
        ends = {round(each.tmax + 1 / each.info["sfreq"], 9) for each in parts}
        if len(ends) > 1 or len({round(each.tmin, 9) for each in parts}) > 1:
            raise InputError(
                "data: the mne.Epochs differ in their times. Crop them alike, or give "
                "epochs={'length_s': SECONDS}."
            )
        whole = ends.pop() - chosen["offset_s"] - 2 * chosen["context_s"]
        windows["epochs.length_s"] = round(float(whole), 9)
    return [Axis(key, (value,)) for key, value in windows.items()]


class PrintedFeedback(Feedback):
    """Notes, and a counter on one line where someone can watch it."""

    def note(self, text: str) -> None:
        print(text, file=sys.stderr)

    def caution(self, text: str) -> None:
        self.note(f"Caution: {text}")

    @contextmanager
    def progress(self, description: str, total: int) -> Iterator[Callable[[int], None]]:
        watched = type(sys.stdout).__module__.startswith("ipykernel") or sys.stdout.isatty()
        done, line = 0, ""

        def advance(count: int) -> None:
            nonlocal done, line
            done += count
            if watched:
                line = f"{description} {done}/{total}"
                print(f"\r{line}", end="", flush=True)

        advance(0)
        try:
            yield advance
        finally:
            if line:
                print(f"\r{' ' * len(line)}\r", end="", flush=True)


@contextmanager
def session() -> Iterator[Feedback]:
    """Hide libraries' chatter as the command does, and give a refusal a short traceback."""
    quiet = not sys.warnoptions and not os.environ.get("PYTHONWARNINGS")
    disabled = logging.root.manager.disable
    optuna_level = logging.getLogger("optuna").level
    try:
        with (
            warnings.catch_warnings(action="ignore" if quiet else None),
            borrowed_settings(),
            recording_inputs(),
        ):
            logging.disable(max(disabled, logging.ERROR) if quiet else disabled)
            yield PrintedFeedback()
    except InputError as error:
        raise error.with_traceback(None) from error.__cause__
    finally:
        logging.disable(disabled)
        logging.getLogger("optuna").setLevel(optuna_level or logging.INFO)
