"""The commands as functions. docs/python.md introduces them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from fatigue_lab.commands import audit as audit_command
from fatigue_lab.commands import compare as compare_command
from fatigue_lab.commands import explain as explain_command
from fatigue_lab.commands import load_epochs as load_epochs_command
from fatigue_lab.commands import run as run_command
from fatigue_lab.commands import runs as runs_command
from fatigue_lab.commands import sweep as sweep_command
from fatigue_lab.notebook.calls import make_request, session
from fatigue_lab.notebook.model import Model
from fatigue_lab.reports.document import Result
from fatigue_lab.tracking import models

if TYPE_CHECKING:
    import mne

Folder = str | os.PathLike[str] | None


def run(
    data: Any = None,
    *,
    overrides: Sequence[str] = (),
    config_dir: Folder = None,
    multirun: bool = False,
    **settings: Any,
) -> Result:
    """Cross-validate a method on each subject, and track every run and model in MLflow.

    Parameters
    ----------
    data : mapping of subject to mne.Epochs, path or str, default="simulated"
        Raw epochs in volts, a manifest, or a data set's name. A subject can have a list of
        `mne.Epochs`, one for each session.
    overrides : sequence of str
        Settings as on the command line, such as "cv.folds=5".
    config_dir : path, optional
        A folder of your own YAML.
    multirun : bool, default=False
        Run every combination of the settings that are lists.
    **settings
        Those of `fatigue-lab run`. `pipeline` and `classifier` also take estimators, `cv` a
        splitter, and `band` two edges in Hz.

    Returns
    -------
    result : Result
        With the tables `scores`, `folds` and `predictions`.

    Raises
    ------
    ValueError
        If a setting or the data can't be used. The message gives the remedy.

    Examples
    --------
    >>> result = run("simulated", pipeline="fgmdm", overrides=["data.n_subjects=2"])
    >>> result.scores["subject"].tolist()
    ['01', '02']
    """
    with session() as feedback:
        request = make_request(data, settings, overrides, config_dir, lists_vary=multirun)
        return run_command.run(replace(request, multirun=multirun), feedback)


def sweep(
    data: Any = None, *, overrides: Sequence[str] = (), config_dir: Folder = None, **settings: Any
) -> Result:
    """Search settings with Optuna. The study is stored, and the same call resumes it.

    Parameters
    ----------
    data, overrides, config_dir
        As in `run`.
    **settings
        Those of `fatigue-lab sweep`. A list holds a setting's choices. `space` takes the place of
        a sweep's file: it maps settings to lists of choices, or to dicts of `low` and `high`.

    Returns
    -------
    result : Result
        With `ranking`, `trials`, `held_out`, `scores`, `folds`, and the winner's `predictions`.

    Examples
    --------
    >>> space = {"classifier.C": {"low": 0.01, "high": 10, "log": True}}
    >>> small = ["data.n_subjects=2", "data.sfreq=100", "cv.folds=3"]
    >>> len(sweep(classifier="svm", space=space, n_trials=2, overrides=small).trials)
    2
    """
    with session() as feedback:
        request = make_request(data, settings, overrides, config_dir, lists_vary=True)
        return sweep_command.sweep(request, feedback)


def audit(
    data: Any = None, *, overrides: Sequence[str] = (), config_dir: Folder = None, **settings: Any
) -> Result:
    """Tell how far a score can be trusted: is it the state, or drift, or the eyes?

    Parameters
    ----------
    data, overrides, config_dir
        As in `run`.
    **settings
        Those of `run` and `permutations`, or `run` with a run's id or its result.

    Returns
    -------
    result : Result
        With `audit`, which has each subject's verdict, `reasons`, `checks` and more.

    Examples
    --------
    >>> audit(overrides=["data.n_subjects=1", "data.sfreq=100"]).audit["verdict"].tolist()
    ['confounded']
    """
    with session() as feedback:
        return audit_command.audit(make_request(data, settings, overrides, config_dir), feedback)


def explain(
    data: Any = None, *, overrides: Sequence[str] = (), config_dir: Folder = None, **settings: Any
) -> Result:
    """Show what a configuration's models rely on: electrodes, bands, signals or features.

    Parameters
    ----------
    data, overrides, config_dir
        As in `run`.
    **settings
        Those of `run`, or `run` with a run's id or its result.

    Returns
    -------
    result : Result
        With `importance`, the held-out score's drop without each part, `maps` and, for a linear
        model, `patterns`.

    Examples
    --------
    >>> few = ["data.n_subjects=1", "data.sfreq=100", "channels=[Fz,Cz,Pz,Oz]", "cleaning=none"]
    >>> sorted(set(explain(overrides=few).importance["kind"]))
    ['band', 'electrode']
    """
    with session() as feedback:
        request = make_request(data, settings, overrides, config_dir)
        return explain_command.explain(request, feedback)


def compare(
    *runs: Result | str | Sequence[Result | str], overrides: Sequence[str] = (), **settings: Any
) -> Result:
    """Rank tracked configurations, and test their differences across subjects.

    Parameters
    ----------
    *runs : Result or str
        Results of `run`, or run ids. Without them, `sweep` or `filter`, all are compared.
    overrides : sequence of str
    **settings
        Those of `fatigue-lab compare`: `sweep`, `filter`, `baseline`, `metric` and `test`.

    Returns
    -------
    result : Result
        With `leaderboard`, `comparison` and `scores`.

    Examples
    --------
    >>> small = ["data.n_subjects=2", "data.sfreq=100", "cv.folds=3"]
    >>> results = [run(band=band, overrides=small) for band in ("alpha", "beta")]
    >>> len(compare(*results).leaderboard)
    2
    """
    listed = [one for each in runs for one in ([each] if isinstance(each, Result | str) else each)]
    if isinstance(settings.get("sweep"), Result):
        settings["sweep"] = settings["sweep"].sweep
    if len(listed) == 1 and isinstance(listed[0], Result) and listed[0].sweep:
        settings.setdefault("sweep", listed[0].sweep)
    if listed:
        settings["runs"] = [*listed, *settings.get("runs", ())]
    with session() as feedback:
        return compare_command.compare(make_request(None, settings, overrides, None), feedback)


def runs(*, overrides: Sequence[str] = (), **settings: Any) -> Result:
    """List the tracked configurations, with the settings in which they differ.

    Parameters
    ----------
    overrides : sequence of str
    **settings
        Those of `fatigue-lab runs`: `sort`, `limit`, `sweep` and `filter`. Any setting of `run`
        keeps the runs that have its value.

    Returns
    -------
    result : Result
        With the table `runs`.

    Examples
    --------
    >>> result = run(band="alpha", overrides=["data.n_subjects=1", "data.sfreq=100"])
    >>> runs(band="alpha").runs["run_id"].tolist() == [result.run_id]
    True
    """
    if isinstance(settings.get("sweep"), Result):
        settings["sweep"] = settings["sweep"].sweep
    with session() as feedback:
        return runs_command.runs(make_request(None, settings, overrides, None), feedback)


def load_epochs(
    data: Any = None, *, overrides: Sequence[str] = (), config_dir: Folder = None, **settings: Any
) -> dict[str, "mne.EpochsArray"]:
    """Read the raw epochs that `run` would score, without faulty epochs and channels.

    Parameters
    ----------
    data, overrides, config_dir, **settings
        As in `run`. Those of the data and the `epochs` shape them, as do `resample`, `notch`,
        `reject_uv` and a list of `channels`.

    Returns
    -------
    epochs : dict of str to mne.Epochs
        Each subject's EEG and EOG, unfiltered, in volts. The metadata hold `label`, `session`,
        `block` and `time` in seconds.

    Examples
    --------
    >>> epochs = load_epochs("simulated", overrides=["data.n_subjects=1", "data.sfreq=100"])["01"]
    >>> epochs.get_data(picks="eeg").shape
    (160, 32, 80)
    """
    with session() as feedback:
        request = make_request(data, settings, overrides, config_dir)
        return load_epochs_command.load_epochs(request, feedback)


def load_model(model: str | os.PathLike[str], *, trust: Sequence[Any] | str = ()) -> Model:
    """Load a tracked, registered or exported model. None of the code in its folder is run.

    Parameters
    ----------
    model : str or path
        A subject's run id, "models:/NAME/VERSION", "models:/NAME@ALIAS", or an exported folder.
    trust : sequence of class or str
        Your own classes, or the names of classes or modules, that the model may build.

    Returns
    -------
    model : Model

    Examples
    --------
    >>> result = run(overrides=["data.n_subjects=1", "data.sfreq=100"])
    >>> load_model(result.scores["run_id"][0]).classes
    ('alert', 'fatigued')
    """
    listed = [trust] if isinstance(trust, str | type) else trust
    names = [
        each if isinstance(each, str) else f"{each.__module__}.{each.__name__}" for each in listed
    ]
    with session() as feedback:
        return Model(models.load_model(os.fspath(model), names, feedback.caution))
