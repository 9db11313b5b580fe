"""What the receiver of a model needs to know. It holds no signal and no path."""

import html
import re
from dataclasses import dataclass

from fatigue_lab import __version__
from fatigue_lab.cautions import Caution, codes_of
from fatigue_lab.config.params import cv_kind
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.evaluation.scoring import metric_title
from fatigue_lab.monitor.alarms import too_short_for
from fatigue_lab.portable.estimators import PackedEstimators
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.physiology import Measures
from fatigue_lab.portable.signals import Joined
from fatigue_lab.portable.trust import TRUST_VARIABLE
from fatigue_lab.reports.alarm_report import alarm_rule, alarm_words
from fatigue_lab.reports.setting_names import data_name
from fatigue_lab.wording import ADAPTED, SIMULATED, counted

_PREPROCESSING = (
    "resample",
    "notch",
    "reject_uv",
    "preprocessing",
    "cleaning",
    "epochs.step_s",
    "smoothing_s",
)


def markdown_text(value: str) -> str:
    """Keep a user's words from being read as Markdown or HTML.

    MLflow's Markdown would show a backslash before `<` or `&`, so those become entities.
    """
    text = re.sub(r"([\\`*\[\]|#]|\b_|_\b)", r"\\\1", " ".join(value.split()))
    return html.escape(text, quote=False)


def _leak_free(result: SubjectResult) -> str:
    own = result.leak_free
    if own.score is None:
        return (
            "None, as no block can be held out" if own.why_not else "Not computed; `run` gives it"
        )
    bound = "no bound on chance" if own.bound is None else f"a chance bound of {own.bound:.3f}"
    return f"{own.score:.3f}, with {bound}"


@dataclass(frozen=True)
class Testing:
    """How a model was scored: a subject's own, or the one of everyone, whose `subject` is all."""

    subject: str
    score: float
    metrics: dict[str, float]
    clock: float | None
    who: str
    protocol: str
    fingerprint: str
    cautions: tuple[str, ...]
    leak_free: str = ""
    class_counts: tuple[int, ...] = ()
    sources_removed: int = 0
    tuned: str = ""
    alarms: tuple[dict[str, float], ...] = ()

    @classmethod
    def of_subject(cls, result: SubjectResult, params: dict[str, str]) -> "Testing":
        pooled = cv_kind(params) == "subject"
        fold = " outside the fold" if pooled and "cv.folds" in params else ""
        who = "all subjects but" + (" the fold of" if fold else "") if pooled else "subject"
        if pooled:
            protocol = (
                f"Trained on the other subjects{fold}, and tested on subject {result.subject}"
            )
        else:
            folds = _folds(result, params)
            protocol = f"Cross-validation within the subject ({folds}), then a refit on all epochs"
        apart = result.leak_free
        cautions = {
            f"{apart.why_not.capitalize()}, so the model may have learned drift and not the "
            "state.": bool(apart.why_not),
            "The leak-free score is not shown to be above chance.": apart.score is not None
            and not apart.above_bound,
            "This subject's score is no better than chance.": result.score <= result.chance_bound,
            "It was fitted to one person, and not tested on another, or another headset.": (
                not pooled
            ),
        }
        return cls(
            result.subject,
            result.score,
            result.metrics,
            result.beside.get("clock"),
            f"{who} {result.subject}",
            protocol,
            result.fingerprint,
            tuple(text for text, applies in cautions.items() if applies),
            _leak_free(result),
            () if pooled else result.class_counts,
            result.sources_removed,
            result.tuned,
            (result.alarm,) if result.alarm else (),
        )

    @classmethod
    def of_everyone(cls, run: CVResult) -> "Testing":
        return cls(
            "all",
            run.mean(),
            {name: run.mean(name) for name in run.metric_names},
            run.beside.get("clock"),
            "every subject",
            f"Trained on everyone. Its scores are means over {len(run.results)} subjects, "
            "each tested on a model of the others",
            run.fingerprint,
            (),
            alarms=tuple(run.alarms.values()),
        )


@dataclass(frozen=True)
class Standing:
    """What is known of the whole configuration that a model belongs to."""

    simulated: bool
    from_sweep: bool
    cautions: tuple[Caution, ...]
    verdict: str


def _folds(result: SubjectResult, params: dict[str, str]) -> str:
    repeats = int(params.get("cv.repeats", 1))
    text = f"{params['cv']}, {counted(len(result.fold_sizes) // repeats, 'fold')}"
    text += f", {repeats} times" if repeats > 1 else ""
    return text + (f", gap {params['cv.gap_s']} s" if "cv.gap_s" in params else "")


def _input_rows(model: TrainedModel, testing: Testing, params: dict[str, str]) -> dict[str, str]:
    layout = model.layout
    if layout.tabular:
        return {
            "Features, in order": ", ".join(layout.ch_names),
            "Window": f"A row spans {layout.window_s:g} s, and rows were {model.step_s:g} s apart",
        }
    window = f"{layout.window_s:g} s, {layout.n_times} samples"
    if layout.context:
        window += f"; {layout.context / layout.sfreq:g} s at each end only feed the filter"
    bands = [
        (f"{band.low:g}-{band.high:g} Hz" if band.low else "Unfiltered")
        + f" on {', '.join(band.electrodes)}"
        for band in model.bands
    ]
    signals = [
        f"{branch.signal.upper()} from {', '.join(branch.channels)}"
        for joined in model.stages_of(Joined)
        for branch in joined.branches
    ]
    rows = {
        "Channels, in order": ", ".join(layout.ch_names),
        "Sampling rate": f"{layout.sfreq:g} Hz",
        "Unit": f"Volts. A channel's typical standard deviation was {model.amplitude:.2g}",
        "Window": window,
        "Signals": "; ".join(signals),
        "Bands and electrodes": "; ".join(bands),
        "Reference": params.get("reference", ""),
        "Preprocessing": ", ".join(f"{k}={params[k]}" for k in _PREPROCESSING if k in params),
        "Features": params.get("pipeline", ""),
    }
    if not signals:
        rows["Ocular sources removed"] = f"{testing.sources_removed}; the model needs no EOG"
    return rows


def lost_between_calls(model: TrainedModel) -> str:
    """Say what a model can't do for a caller who sends one window at a time, if anything."""
    looks_back = any(m.span_s > model.layout.window_s for m in model.stages_of(Measures))
    parts = {
        "calibration": model.recentring.mode != "none" or model.adapts_s,
        "features' history": looks_back,
        "smoothing": model.smoothing_s,
        "alarm's hold": model.alarm,
    }
    if not (kept := [name for name, has in parts.items() if has]):
        return ""
    return (
        "MLflow's loader and server keep no state between calls, so single windows lose the "
        f"model's {' and '.join(kept)}. Send a session from its start in each call, or follow it "
        "with fatigue-lab predict stream=NAME, or Model.monitor in Python."
    )


def _cautions_of_use(model: TrainedModel) -> list[str]:
    cautions, mode = [], model.recentring.mode
    if mode != "none" or model.adapts_s:
        cautions.append(
            f"It {'adapts' if mode == 'none' else f'recentres ({mode})'}: send a session's windows "
            f"in order, from its start. Answers in the first {model.calibration_s:g} s are only "
            "calibration."
        )
    if model.adapted_to:
        cautions.append(markdown_text(ADAPTED.format(model.adapted_to)))
    in_order = f"send windows in order, {model.step_s:g} s apart."
    if model.smoothing_s:
        cautions.append(f"It averages over {model.smoothing_s:g} s: {in_order}")
    if alarm := model.alarm:
        cautions += map(str, too_short_for(alarm.false_per_hour, alarm.alert_hours, "This model's"))
    if lost := lost_between_calls(model):
        cautions.append(markdown_text(lost))
    for measures in model.stages_of(Measures):
        if measures.span_s > model.layout.window_s:
            name = measures.signal.upper()
            cautions.append(f"The {name}'s features look back {measures.span_s:g} s: {in_order}")
    if model.stages_of(PackedEstimators):
        cautions.append(
            "Its estimators may keep training epochs' features or signals, as nearest neighbours "
            "and xDAWN's mean responses do."
        )
    return [*cautions, "It is a research model, not a medical or safety device."]


def model_card(
    name: str,
    model: TrainedModel,
    testing: Testing,
    params: dict[str, str],
    run_id: str,
    study: Standing,
) -> str:
    regresses = len(model.classes) == 1
    kind = "regressor" if regresses else "classifier"
    counts = [f" ({count} epochs)" for count in testing.class_counts] or [""] * len(model.classes)
    scores = (f"{metric_title(key)} {value:.3f}" for key, value in testing.metrics.items())
    rows = _input_rows(model, testing, params) | {
        "Classes": "" if regresses else ", ".join(map(str.__add__, model.classes, counts)),
        kind.capitalize(): params["classifier"] + (f": {testing.tuned}" if testing.tuned else ""),
        "Training data": f"{data_name(params)}, {testing.who}, target {params['target']}",
        "Score": ", ".join(scores),
        "Score of the clock alone": "" if testing.clock is None else f"{testing.clock:.3f}",
        "Leak-free score": testing.leak_free,
        "Alarm": alarm_rule(model.alarm) if model.alarm else "",
        "The alarm, as scored": " ".join(alarm_words(testing.alarms)) if testing.alarms else "",
        "Protocol": testing.protocol,
        "Cautions on the study": codes_of(study.cautions),
        "Verdict of the audit": study.verdict or "Not audited",
        "Origin": f"Fatigue Lab {__version__}, MLflow run {run_id}, data {testing.fingerprint}",
    }
    estimators = model.stages_of(PackedEstimators)
    if modules := [name for stage in estimators for name in stage.entry["modules"]]:
        rows["Code that it needs, beyond requirements.txt"] = ", ".join(modules)
    if untrusted := model.needs("untrusted"):
        rows["Types to trust"] = (
            f"{','.join(untrusted)}. Give them as trust=, or in {TRUST_VARIABLE}"
        )
    cautions = [SIMULATED] if study.simulated else []
    cautions += [markdown_text(str(caution)) for caution in study.cautions]
    cautions += testing.cautions
    if cv_kind(params) == "shuffled":
        cautions.append(
            "Shuffled folds train on the neighbours of their test epochs, which flatters the score."
        )
    if study.from_sweep and not testing.tuned:
        cautions.append(
            "The settings come from a sweep. If they were chosen by this score, it is optimistic."
        )
    table = "\n".join(f"| {key} | {markdown_text(value)} |" for key, value in rows.items() if value)
    listed = "\n".join(f"- {text}" for text in dict.fromkeys([*cautions, *_cautions_of_use(model)]))
    shape = ", ".join(map(str, model.layout.shape))
    if model.layout.tabular:
        takes = "rows of features, as an array or as a DataFrame with their names"
    else:
        takes = "raw windows. It does its own referencing and filtering"
    prediction = "`value`" if regresses else "`label`, and a probability `p_<class>` for each class"
    prediction += ", and whether the `alarm` sounds" if model.alarm else ""
    beside = f", and with {', '.join(modules)} installed or on `PYTHONPATH`" if modules else ""
    trusting = ""
    if untrusted:
        trusting = f'import os\n\nos.environ["{TRUST_VARIABLE}"] = {",".join(untrusted)!r}\n'
    return f"""# {markdown_text(name)}

A {kind} that takes {takes}.

| Item | Value |
|---|---|
{table}

## Cautions

{listed}

## Use

After `pip install -r requirements.txt`, from the exported folder{beside}:

```python
{trusting}import mlflow

model = mlflow.pyfunc.load_model(".")
model.predict(windows)  # shape (n, {shape}), float32 or float64
```

It returns {prediction}. `unfamiliar` marks windows that are unlike the training data.
The example input is random noise.
"""
