"""What the three reproductions share: their runs, their report and their figures."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fatigue_lab.cautions import CODES, Caution
from fatigue_lab.config.compose import Composer
from fatigue_lab.config.overrides import Changes
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.identity import job_of
from fatigue_lab.evaluation.planning import Configuration, Planner
from fatigue_lab.evaluation.runner import SharedRunner
from fatigue_lab.feedback import Feedback
from fatigue_lab.parallel.executors import Executor, open_executor
from fatigue_lab.reports.document import Document, Result
from fatigue_lab.reports.labels import name_rows
from fatigue_lab.reports.outputs import make_output_dir, write_outputs
from fatigue_lab.reports.page import Gallery, colour
from fatigue_lab.reports.score_tables import scores_table
from fatigue_lab.search.winner import close_run
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.cv_runs import data_input
from fatigue_lab.tracking.ledger import open_ledger
from fatigue_lab.tracking.records import run_record
from fatigue_lab.wording import counted

_FEWEST_FOR_TEN_SOURCES = 17
SCORES_CAPTION = (
    "Means over subjects, each followed by its SD. The published values are the paper's own. A row "
    "without ours could not be run on these data."
)


def draw_beside_published(
    gallery: Gallery, rows: Sequence[dict[str, Any]], labels: Sequence[str]
) -> None:
    caption = (
        "Means with one SD across subjects. Ours is balanced accuracy, which is plain accuracy for "
        "classes of equal size, as the paper's are. The two come from different recordings."
    )
    series = {
        "these data": ("balanced_accuracy", "balanced_sd"),
        "published": ("published_accuracy", "published_sd"),
    }
    size = (5.6, 1.1 + 0.26 * len(rows))
    with gallery.axes("published", "Ours beside the paper's", caption, size) as axes:
        y = np.arange(len(rows))
        for index, (name, keys) in enumerate(series.items()):
            means, sds = (np.array([row.get(key) for row in rows], float) for key in keys)
            style = {"fmt": "os"[index], "ms": 4, "color": colour(index), "label": name}
            axes.errorbar(means, y + 0.25 * index - 0.12, xerr=np.nan_to_num(sds), **style)
        name_rows(axes, labels)
        axes.set(xlabel="Balanced accuracy")
        axes.figure.legend(loc="outside upper right", ncols=2)


def beside_published(rows: Sequence[dict[str, Any]], labels: Sequence[str]) -> str:
    """Return the finding: our best row, beside what the paper has for it."""
    scored = {
        label: row
        for label, row in zip(labels, rows, strict=True)
        if row["balanced_accuracy"] is not None
    }
    best = max(scored, key=lambda label: scored[label]["balanced_accuracy"])
    return (
        f"Of {counted(len(scored), 'row')} run on these data, {best} has the highest balanced "
        f"accuracy, {scored[best]['balanced_accuracy']:.3f}, where the paper reports "
        f"{scored[best]['published_accuracy']:.3f}."
    )


def provenance(name: str, simulated: bool, n_subjects: int) -> str:
    kind = "the simulator" if simulated else "your recordings" if name == "files" else "recordings"
    return (
        f"Our values come from {kind} (data={name}, {counted(n_subjects, 'subject')}). The "
        "paper's own recordings are private, so its findings come from other people and "
        "another experiment: agreement or disagreement neither confirms nor refutes them."
    )


class Reproduction:
    """Collects a paper's configurations, then runs and tracks them together.

    The user's overrides win over the paper's presets, but not over what defines a row.
    """

    def __init__(
        self, paper: str, title: str, composer: Composer, overrides: Changes, feedback: Feedback
    ) -> None:
        for key in overrides:
            of_a_row = key.partition(".")[0] in ("band", "pipeline")
            if of_a_row and key not in ("band.order", "pipeline.log"):
                raise InputError(
                    f"{key} is set by each row of the paper. Leave it out, or use `run`."
                )
        self._paper, self._composer, self.overrides = paper, composer, overrides
        self.feedback, self._planner = feedback, Planner(feedback)
        self.settings = composer.settings(self._merged({}, {}))
        self.data = self._planner.data(self.settings)
        dataset = self.data.dataset
        self.document = Document(title, dataset.simulated)
        self.document.lead.append(provenance(dataset.name, dataset.simulated, len(self.data.plans)))
        self.configurations: dict[str, Configuration] = {}
        self._cleaning = self._choose_cleaning()

    def add(self, name: str, row: Changes, preset: Changes | None = None) -> None:
        """Plan a row, or note why these data can't support it."""
        try:
            settings = self._composer.settings(self._merged(self._cleaning | (preset or {}), row))
            self.configurations[name] = self._planner.plan(settings, row, f"{self._paper} {name}")
        except InputError as error:
            self.document.left_out.append(f"{name}: {error}")

    def run(self, fill: Callable[[dict[str, CVResult], Executor], None]) -> Result:
        """Compute every row, have `fill` complete the document, and write and track it."""
        planned, settings = list(self.configurations.values()), self.settings
        if not planned:
            raise InputError(
                f"paper={self._paper} has nothing to run. {self.document.left_out[-1]}"
            )
        folder = make_output_dir(settings.output_dir, self._paper)
        experiment = settings.tracking.experiment
        job = job_of(self._paper, experiment, (each.identity for each in planned))
        sweep = f"{self._paper}-{job[:8]}"
        with (
            open_ledger(experiment, job, self.feedback, sweep) as ledger,
            open_executor(settings.jobs, settings.scheduler) as executor,
        ):
            total = sum(len(ledger.missing(each)) for each in planned)
            with self.feedback.progress("Cross-validating", total) as advance:
                runner = SharedRunner(executor, settings.cache.open())
                ledger.record(runner(ledger.pending(planned)), advance)
            done = {name: close_run(ledger, each, {}) for name, each in self.configurations.items()}
            self._collect_notes(done)
            done = {name: each for name, each in done.items() if each.results}
            if not done:
                raise InputError(self.document.problems[0])
            fill(done, executor)
            self.document.tables.append(scores_table(list(done.values())))
            files = self.document.files()
            data_name = self.data.dataset.name
            params = {"paper": self._paper, "data": data_name, "seed": str(settings.seed)}
            name, data = f"{self._paper} on {data_name}", data_input(self.data)
            sweep_tag = {tags.SWEEP: sweep}
            record = run_record("reproduction", name, params, data, sweep_tag, files=files)
            (run_id,) = ledger.writer.add_report(record, job=job)
        write_outputs(folder, files)
        return Result(self.document, folder, run_id, sweep)

    def _merged(self, preset: Changes, row: Changes) -> Changes:
        """Choosing a group drops the lower layers' settings of that group."""
        merged = dict(preset)
        for layer in (self.overrides, row):
            merged = {
                k: v
                for k, v in merged.items()
                if k.partition(".")[0] not in layer or k.startswith("band.")
            } | layer
        if "pipeline" not in merged:
            merged.pop("pipeline.log", None)
        return merged

    def _choose_cleaning(self) -> Changes:
        layouts = [plan.layout for plan in self.data.plans.values()]
        if "cleaning" in self.overrides:
            return {}
        if not all(layout.eog for layout in layouts):
            self.document.left_out.append(
                "Ocular cleaning: the data have no EOG. With cleaning=paper, frontal channels "
                "stand in."
            )
            return {"cleaning": "none", "cleaning.prefilter": True}
        if min(len(layout.eeg) for layout in layouts) < _FEWEST_FOR_TEN_SOURCES:
            self.document.left_out.append(
                "Removing 10 sources: the montage is too small, so only those that prove ocular go."
            )
            return {"cleaning": "auto", "cleaning.prefilter": True}
        return {"cleaning": "paper"}

    def _collect_notes(self, done: dict[str, CVResult]) -> None:
        document, everything = self.document, done.values()
        document.problems += dict.fromkeys(
            note for each in everything for note in each.skipped_notes
        )
        document.notes += dict.fromkeys(
            n for each in everything for n in (*each.notes, *each.subject_notes)
        )
        for code in CODES:
            own = {name: c for name, each in done.items() for c in each.cautions if c.code == code}
            if not own:
                continue
            caution = next(iter(own.values()))
            if len(set(own.values())) > 1 and code == "time_confound":
                caution = Caution("Time could explain these scores.", code)
            where = "" if len(own) == len(done) else f"{', '.join(own)}: "
            document.cautions.append(replace(caution, text=where + caution.text))


def score_row(evaluated: CVResult | None, published: tuple[float, float]) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(("accuracy", "sd", "balanced_accuracy", "balanced_sd"))
    if evaluated:
        summary = evaluated.summary("accuracy")
        row = {"accuracy": summary.mean, "sd": summary.sd, "balanced_accuracy": evaluated.mean()}
        row["balanced_sd"] = evaluated.summary().sd
    row |= {"published_accuracy": published[0], "published_sd": published[1]}
    return row | {"run_id": evaluated and evaluated.run_id}
