"""Register subjects' models in MLflow, and write each as a folder that stands alone.

examples:
  fatigue-lab export run=ID name=driver-07
  fatigue-lab export sweep=latest subject=7 name=driver-07 alias=champion
  fatigue-lab export sweep=latest name=driver
  fatigue-lab export run=ID subject=all name=vigilance
"""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fatigue_lab.cautions import Caution, codes_of, doubts
from fatigue_lab.config.options import ExportOptions
from fatigue_lab.config.params import cv_kind
from fatigue_lab.config.request import Request
from fatigue_lab.data.datasets.narrowing import select_subjects
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import digest
from fatigue_lab.portable.estimators import MODEL_FILE, NETWORK_FILE, SKOPS_FILES
from fatigue_lab.portable.model import SIGNALS, TrainedModel
from fatigue_lab.reports.model_card import Standing, Testing, model_card
from fatigue_lab.reports.outputs import make_output_dir, replace_folder, write_outputs
from fatigue_lab.reports.setting_names import data_name
from fatigue_lab.reports.terminal import Terminal, shown
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.model_folder import exported_files
from fatigue_lab.tracking.models import model_location, register
from fatigue_lab.tracking.query import (
    children,
    configuration_run,
    configurations,
    get_run,
    own_run,
    read_bytes,
)
from fatigue_lab.tracking.results import load_result, read_result
from fatigue_lab.tracking.store import Store
from fatigue_lab.wording import SIMULATED

_OF_SOME_MODELS = [
    f"{prefix}{name}"
    for prefix in ("", *(f"{signal}_" for signal in SIGNALS))
    for name in (*SKOPS_FILES.values(), NETWORK_FILE)
]


@dataclass(frozen=True)
class Exported:
    subject: str
    score: float
    uri: str
    folder: Path
    simulated: bool
    untrusted: tuple[str, ...]


def export(request: Request, feedback: Feedback) -> list[Exported]:
    options, store = request.read(ExportOptions), Store()
    runs = _runs(store, options, feedback)
    for run in runs:
        model_location(store, run)  # Refuse a run without one, before anything is written.
    folder = make_output_dir(options.output_dir, "export")
    targets = [(options.name, folder / "model")]
    if len(runs) > 1:
        slugs = [_slug(run.data.tags[tags.SUBJECT]) for run in runs]
        targets = [(f"{options.name}-{slug}", folder / "models" / slug) for slug in slugs]
    for _, path in targets:
        if path.exists() and not _is_an_export(path):
            raise InputError(f"{path} exists and is no exported model. Choose another output_dir=.")
    if replaced := [shown(path) for _, path in targets if (path / "MLmodel").exists()]:
        feedback.note(f"Replacing the earlier export in {shortlist(replaced, 3)}.")
    if store.read_only:
        feedback.caution(f"{store} is read-only, so the models are written but not registered.")
    standing = _standing(store, runs[0])
    for caution in standing.cautions:
        feedback.caution(str(caution))
    return [
        _export_one(store, run, standing, name, path, options.alias)
        for run, (name, path) in feedback.track(list(zip(runs, targets, strict=True)), "Exporting")
    ]


def _standing(store: Store, run: Any) -> Standing:
    """A subject's model can be exported even if the rest of its study is lost."""
    own = run.data.tags
    configuration_id = own.get(tags.PARENT, run.info.run_id)
    try:
        verdict = get_run(store, configuration_id).data.tags.get(tags.VERDICT, "")
        cautions = tuple(load_result(store, configuration_id).cautions)
    except InputError:
        verdict = ""
        cautions = (
            Caution("Some of the study's runs can't be read, so its cautions are unknown."),
        )
    return Standing(own[tags.SIMULATED] == "true", tags.SWEEP in own, cautions, verdict)


def _is_an_export(path: Path) -> bool:
    """An earlier release's export that was cut off may have only its first files."""
    if not path.is_dir():
        return False
    description = path / "MLmodel"
    if not description.is_file():
        return all(entry.name.startswith(".MLmodel.") for entry in path.iterdir())
    return b"loader_module: eeg_model_" in description.read_bytes()


def _runs(store: Store, options: ExportOptions, feedback: Feedback) -> list[Any]:
    """Return the runs that hold the models: subjects', or a configuration's own."""
    if options.run:
        run = own_run(store, options.run)
    else:
        found = configurations(
            store, options.tracking.experiment, sweep=options.sweep, query=options.filter
        )
        run = _best([each for each in found if "nested" not in each.data.params] or found)
        feedback.note(f"The best configuration is {run.info.run_name}.")
    if cv_kind(run.data.params) == "subject":
        try:
            whole = configuration_run(store, run)
        except InputError:  # A subject's model outlives the rest of its study.
            whole = run
        has_own = bool({tags.OF_EVERYONE, tags.NO_MODEL} & whole.data.tags.keys())
        if has_own and options.subject == "all":
            return [whole]
        how = "add subject=all" if has_own else "export a new run's configuration with subject=all"
        advice = "" if tags.NO_MODEL in whole.data.tags else f" For one of everyone, {how}."
        feedback.note(f"Each of these models lacks one person.{advice}")
    runs = [run] if run.data.tags[tags.KIND] == tags.SUBJECT else children(store, run)
    by_subject = {r.data.tags[tags.SUBJECT]: r for r in runs if r.info.status == "FINISHED"}
    if not by_subject:
        raise InputError(f"Run {run.info.run_id} has no subjects' runs left. Choose another.")
    wanted = None if options.subject in (None, "all") else [str(options.subject)]
    return [by_subject[s] for s in select_subjects(sorted(by_subject), wanted, "subject")]


def _best(runs: list[Any]) -> Any:
    """Take the winner that a sweep marked last; else the best mean among the most complete."""
    marked = [run for run in runs if tags.WON in run.data.tags]
    if marked and len({run.data.tags.get(tags.SWEEP) for run in runs}) == 1:
        return max(marked, key=lambda run: float(run.data.tags[tags.WON]))
    return max(
        runs,
        key=lambda r: (
            r.data.metrics["n_subjects"],
            r.data.metrics.get("balanced_accuracy", r.data.metrics.get("correlation")),
        ),
    )


def _slug(subject: str) -> str:
    """Return an id as a safe folder and model name, distinct for distinct ids."""
    safe = re.sub(r"[^\w-]+", "_", subject)[:60]
    return safe if safe == subject else f"{safe.strip('_')}-{digest(subject)[:6]}".lstrip("-")


def _export_one(
    store: Store,
    run: Any,
    standing: Standing,
    name: str,
    path: Path,
    alias: str | None,
) -> Exported:
    model = TrainedModel.from_files(partial(read_bytes, store, model_location(store, run)))
    run_tags, params, run_id = run.data.tags, run.data.params, run.info.run_id
    if tags.SUBJECT in run_tags:
        testing = Testing.of_subject(read_result(store, run), params)
    else:
        testing = Testing.of_everyone(load_result(store, run_id))
    card = model_card(name, model, testing, params, run_id, standing)
    doubted = doubts(standing.cautions)
    codes = codes_of(doubted) if doubted else ""
    files = exported_files(model, run_id, codes) | {"MODEL_CARD.md": card}
    device = path.with_name(f"{path.name}.linear.json")
    device.unlink(missing_ok=True)  # An earlier export's would pass for this model's.
    replace_folder(path, files, outdated=_OF_SOME_MODELS)
    if model.fits_a_device:
        write_outputs(device.parent, {device.name: model.to_files()[MODEL_FILE]})
    own_tags = {key: run_tags[key] for key in (tags.FINGERPRINT, tags.SIMULATED)}
    own_tags[tags.SUBJECT] = testing.subject
    own_tags |= {"run_id": run_id, "parent_run_id": run_tags.get(tags.PARENT, run_id)}
    own_tags |= {key: params[key] for key in ("data", "target", "cv")}
    own_tags |= {"data_set": data_name(params), tags.CAUTIONS: codes_of(standing.cautions)}
    if standing.verdict:
        own_tags[tags.VERDICT] = standing.verdict
    own_tags |= {metric: f"{value:.4f}" for metric, value in testing.metrics.items()}
    uri, untrusted = "", tuple(model.needs("untrusted"))
    if not store.read_only:
        summary = card.partition("\n## Use")[0]
        uri = f"models:/{name}/{register(store, name, run_id, files, summary, own_tags, alias)}"
    return Exported(testing.subject, testing.score, uri, path, standing.simulated, untrusted)


def main(request: Request, terminal: Terminal) -> int:
    models = export(request, terminal)
    rows = [
        [model.subject, f"{model.score:.3f}", model.uri, shown(model.folder)] for model in models
    ]
    terminal.table(["Subject", "Score", "Registered as", "Folder"], rows, len(rows))
    first = models[0]
    if first.simulated:
        terminal.say(SIMULATED, "cyan")
    terminal.note(
        "MODEL_CARD.md, in the folder, says what the model needs and how far to trust it."
    )
    trust = f" trust={','.join(first.untrusted)}" if first.untrusted else ""
    terminal.next_command(f"predict model={shown(first.folder)}{trust} input=RECORDING")
    return 0
