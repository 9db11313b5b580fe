"""What the receiver of a model needs to know. It holds no signal and no path."""

import re

from fatigue_lab import __version__
from fatigue_lab.evaluation.artefacts import ARTEFACTS
from fatigue_lab.evaluation.cv_result import SIMULATED, counted
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.evaluation.scoring import metric_title
from fatigue_lab.portable.estimators import PackedEstimators
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.trust import TRUST_VARIABLE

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
    """Keep a user's words from being read as Markdown or HTML."""
    return re.sub(r"([\\`*\[\]<>|#&]|\b_|_\b)", r"\\\1", " ".join(value.split()))


def _leak_free(result: SubjectResult) -> str:
    own = result.leak_free
    if own.score is None:
        return "The design gives none" if own.why_not else "Not computed; `run` gives it"
    bound = "no bound on chance" if own.bound is None else f"a chance bound of {own.bound:.3f}"
    return f"{own.score:.3f}, with {bound}"


def model_card(
    name: str,
    model: TrainedModel,
    result: SubjectResult,
    params: dict[str, str],
    run_id: str,
    *,
    simulated: bool,
    from_sweep: bool,
) -> str:
    layout = model.layout
    seconds, context = layout.n_times / layout.sfreq, layout.context / layout.sfreq
    window = f"{seconds:g} s, {layout.n_times} samples"
    if context:
        window += f"; {context:g} s at each end only feed the filter"
    counts = zip(result.classes, result.class_counts, strict=True)
    repeats = int(params.get("cv.repeats", 1))
    protocol = f"{params['cv']}, {counted(len(result.fold_sizes) // repeats, 'fold')}"
    protocol += f", {repeats} times" if repeats > 1 else ""
    protocol += f", gap {params['cv.gap_s']} s" if "cv.gap_s" in params else ""
    pooled = params["cv"] == "subject"
    who = "all subjects but" if pooled else "subject"
    method = (
        f"Trained on the other subjects, and tested on subject {result.subject}"
        if pooled
        else f"Cross-validation within the subject ({protocol}), then a refit on all epochs"
    )
    bands = [
        (f"{band.low:g}-{band.high:g} Hz" if band.low else "Unfiltered")
        + f" on {', '.join(band.electrodes)}"
        for band in model.chain.bands
    ]
    recentring = model.chain.recentring
    estimators = model.stages_of(PackedEstimators)
    rows = {
        "Channels, in order": ", ".join(layout.ch_names),
        "Sampling rate": f"{layout.sfreq:g} Hz",
        "Unit": f"Volts. A channel's typical standard deviation was {model.amplitude:.2g}",
        "Window": window,
        "Classes": ", ".join(
            label if pooled else f"{label} ({count} epochs)" for label, count in counts
        ),
        "Bands and electrodes": "; ".join(bands),
        "Reference": params["reference"],
        "Preprocessing": ", ".join(f"{k}={params[k]}" for k in _PREPROCESSING if k in params),
        "Features": params["pipeline"],
        "Ocular sources removed": f"{result.sources_removed}; the model needs no EOG",
        "Classifier": params["classifier"] + (f": {result.tuned}" if result.tuned else ""),
        "Training data": f"{params['data']}, {who} {result.subject}, target {params['target']}",
        "Score": ", ".join(
            f"{metric_title(key)} {value:.3f}" for key, value in result.metrics.items()
        ),
        "Leak-free score": _leak_free(result),
        "Protocol": method,
        "Origin": f"Fatigue Lab {__version__}, MLflow run {run_id}, data {result.fingerprint}",
    }
    if modules := [name for stage in estimators for name in stage.entry["modules"]]:
        rows["Code that it needs, beyond requirements.txt"] = ", ".join(modules)
    if untrusted := model.needs("untrusted"):
        rows["Types to trust"] = (
            f"{','.join(untrusted)}. Give them as trust=, or in {TRUST_VARIABLE}"
        )
    cautions = {
        SIMULATED: simulated,
        f"{result.leak_free.why_not.capitalize()}, so the model may have learned drift and not the "
        "state.": bool(result.leak_free.why_not),
        "The leak-free score is not shown to be above chance.": result.leak_free.score is not None
        and not result.leak_free.above_bound,
        **{ARTEFACTS[code]: True for code in result.artefacts},
        "Shuffled folds train on the neighbours of their test epochs, which flatters the "
        "score.": params["cv"] == "shuffled",
        "The settings come from a sweep. If they were chosen by this score, it is "
        "optimistic.": from_sweep and not result.tuned,
        "The score is no better than chance.": result.score <= result.chance_bound,
        "It was fitted to one person, and not tested on another, or another headset.": not pooled,
        f"It recentres ({recentring.mode}): send a session's windows in order, from its start. "
        "Answers in the "
        f"first {recentring.calibration_s:g} s are only calibration.": recentring.mode != "none",
        f"It averages over {model.smoothing_s:g} s: send windows in order, {model.step_s:g} s "
        "apart.": bool(model.smoothing_s),
        "Its estimators may keep training epochs' features or signals, as nearest neighbours and "
        "xDAWN's mean responses do.": bool(estimators),
        "It is a research model, not a medical or safety device.": True,
    }
    table = "\n".join(f"| {key} | {markdown_text(value)} |" for key, value in rows.items())
    listed = "\n".join(f"- {text}" for text, applies in cautions.items() if applies)
    shape = f"{len(layout.ch_names)}, {layout.n_times}"
    prediction = (
        "`value`"
        if len(model.classes) == 1
        else "`label`, and a probability `p_<class>` for each class"
    )
    beside = f", and with {', '.join(modules)} installed or on `PYTHONPATH`" if modules else ""
    trusting = ""
    if untrusted:
        trusting = f'import os\n\nos.environ["{TRUST_VARIABLE}"] = {",".join(untrusted)!r}\n'
    return f"""# {markdown_text(name)}

An EEG classifier that takes raw windows. It does its own referencing and filtering.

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
