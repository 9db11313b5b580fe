"""A manuscript's methods paragraph, from the settings that a configuration ran with."""

import platform
import re
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

from fatigue_lab import __version__
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.scoring import metric_title
from fatigue_lab.reports.setting_names import data_name
from fatigue_lab.stages.stage import Learned
from fatigue_lab.wording import counted

_PROTOCOLS = {
    "shuffled": "stratified {folds}-fold cross-validation of shuffled windows (seed {seed})",
    "purged": "{folds}-fold cross-validation on contiguous stretches of each class",
    "block": "cross-validation that held out whole blocks, in up to {folds} folds",
    "session": "cross-validation that held out whole sessions, in up to {folds} folds",
    "subject": "training on all other subjects",
    "early_to_late": "training on earlier and testing on later windows",
    "splitter": "cross-validation with {splitter}",
}
_LIBRARIES = {
    "numpy": "NumPy",
    "scipy": "SciPy",
    "mne": "MNE-Python",
    "scikit-learn": "scikit-learn",
}
_CITED = {"mne": " (Gramfort et al. 2013)", "scikit-learn": " (Pedregosa et al. 2011)"}


def methods_of(run: CVResult, *more: str) -> str:
    """`more` are sentences on what was done with the configuration, such as a search."""
    return " ".join([*_data(run), *_method(run), *_scoring(run), *more, _software(run.versions)])


def _software(others: Mapping[str, str]) -> str:
    versions = {name: version(name) for name in _LIBRARIES} | dict(others)
    listed = (f"{_LIBRARIES.get(n, n)} {v}{_CITED.get(n, '')}" for n, v in versions.items())
    return (
        f"The analysis used Fatigue Lab {__version__} on Python {platform.python_version()}, with "
        f"{', '.join(listed)}."
    )


def _data(run: CVResult) -> Iterator[str]:
    config, first = run.config, run.results[0]
    kind = "simulated subject" if run.simulated else "subject"
    task = (
        f"estimate {config['target']}"
        if len(first.classes) == 1
        else f"tell apart the classes {', '.join(first.classes)}"
    )
    only = "".join(f", where {key} was {value}" for key, value in config["where"].items())
    what = "Features" if "epochs" not in config else _signals(run)
    yield (
        f"{what} of {counted(len(run.results), kind)} ({data_name(run.params)}{only}) "
        f"{'was' if what.isupper() else 'were'} used to {task}."
    )
    if run.skipped:
        yield f"Further subjects could not be scored: {len(run.skipped)}."
    if "epochs" not in config:
        return
    rates, epochs = " or ".join(f"{each:g}" for each in run.rates), config["epochs"]
    step = f", one every {epochs['step_s']:g} s" if "step_s" in epochs else ""
    offset = f", starting {epochs['offset_s']:g} s after any event" if epochs["offset_s"] else ""
    context = ""
    if epochs["context_s"]:
        context = f", with {epochs['context_s']:g} s more on each side for filtering"
    how = "were resampled to" if "resample" in config else "were analysed at"
    yield (
        f"Signals {how} {rates} Hz and cut into windows of {epochs['length_s']:g} "
        f"s{step}{offset}{context}."
    )
    if isinstance(config.get("channels"), list):
        yield f"Only the electrodes {', '.join(config['channels'])} were used."
    yield (
        "Windows with flat, missing or bridged signals or spikes were left out, as were channels "
        "that often failed."
    )


def _signals(run: CVResult) -> str:
    return " and ".join(re.findall(r"[A-Z]+", run.params.get("signals", "eeg").upper()))


def _method(run: CVResult) -> list[str]:
    """Each stage describes itself."""
    results = run.results
    learned = Learned(
        sizes={name: sorted({r.sizes[name] for r in results}) for name in results[0].sizes},
        selects_electrodes=any(
            result.sizes.get("channels", 0) < run.n_channels.get(result.subject, 0)
            for result in results
        ),
        sources_removed=sum(result.sources_removed for result in results) / len(results),
    )
    return run.describe_method(learned)


def _splitter(settings: dict[str, Any]) -> str:
    arguments = [f"{key}={value}" for key, value in settings.items() if key != "_target_"]
    name = settings.get("_target_", "").rpartition(".")[2]
    return f"{name} ({', '.join(arguments)})" if arguments else name


def _scoring(run: CVResult) -> Iterator[str]:
    cv = run.config["cv"]
    how = _PROTOCOLS[cv["kind"]].format(
        **cv | {"seed": run.config["seed"], "splitter": _splitter(cv.get("splitter", {}))}
    )
    if cv["kind"] == "subject" and "folds" in cv:
        how = f"holding out whole subjects in {min(cv['folds'], len(run.results))} folds"
    how += f", split by {by}" if (by := cv.get("by") or cv.get("groups")) else ""
    how += f", repeated {cv['repeats']} times" if cv.get("repeats", 1) > 1 else ""
    how += f", with {cv['gap_s']:g} s between training and test windows" if cv.get("gap_s") else ""
    yield (
        f"Each subject's {metric_title(run.primary).lower()} was estimated by {how}. No training "
        "window overlapped a test window."
    )
    if "calibration_s" in cv:
        labels = "with" if cv.get("labelled") else "without"
        yield (
            f"The first {cv['calibration_s']:g} s of each held-out session were given to the "
            f"method {labels} their labels, and were not scored."
        )
    if "unscored_s" in cv:
        yield f"The first {cv['unscored_s']:g} s of each held-out session were not scored."
    if "clock" in run.beside:
        yield "As a baseline, the same folds were predicted from the time alone."
    if run.leak_free:
        yield "A second score held out neighbouring blocks together, so that steady drift cancels."
    elif all(each.leak_free.why_not for each in run.results):
        yield (
            f"As {run.results[0].leak_free.why_not}, the score can't separate the state from drift."
        )
    if len(run.results) > 1:
        widened = (
            ", widened by the square root of 2 as the subjects trained one another's models"
            * run.pooled
        )
        yield f"Intervals are 95% t intervals across subjects{widened}."
