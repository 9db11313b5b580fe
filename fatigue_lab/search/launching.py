"""Running a search inside Hydra's multirun, under whichever launcher was chosen."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fatigue_lab.cache import Cache
from fatigue_lab.config.compose import Composer
from fatigue_lab.config.overrides import Changes, literal_text, spell
from fatigue_lab.config.schema import Settings
from fatigue_lab.errors import InputError, cause_of
from fatigue_lab.evaluation.loop import Outcome, Work, evaluate
from fatigue_lab.evaluation.runner import Pending, Runner, SharedRunner
from fatigue_lab.parallel.executors import open_executor
from fatigue_lab.private.hydra import failures_as_results, multirun
from fatigue_lab.reports.outputs import write_outputs

_JOBS_PER_BATCH = 64
_T = TypeVar("_T")


class _LauncherJobs:
    """Hydra's task function. It travels to each job, which finds its work by its number."""

    # Our sweeper plugin calls this. It stays behind when jobs are sent.
    sweep: Callable[[Any, int | None], Any]

    def __init__(self) -> None:
        self.works: dict[int, list[Work]] = {}

    def __call__(self, config: Any) -> list[Outcome]:
        return [each for work in self.works[HydraConfig.get().job.num] for each in evaluate(work)]

    def __getstate__(self) -> dict[str, Any]:
        return {"works": self.works}


@dataclass
class _LauncherRunner:
    """Runs a Hydra job per configuration. Jobs share stages through the disk cache."""

    launcher: Any
    jobs: _LauncherJobs
    overrides: Callable[[Changes], list[str]]
    cache: Cache
    batch_size: int
    launched: int = 0

    def __call__(self, pending: Pending) -> Iterator[list[Outcome]]:
        pending = [(configuration, subjects) for configuration, subjects in pending if subjects]
        for start in range(0, len(pending), self.batch_size):
            batch, first = pending[start : start + self.batch_size], self.launched
            self.jobs.works = {
                number: [
                    Work(unit, (each.task,), self.cache, each.pool) for unit in each.units(subjects)
                ]
                for number, (each, subjects) in enumerate(batch, first)
            }
            self.launched += len(batch)
            overrides = [self.overrides({} if "nested" in c.params else c.varied) for c, _ in batch]
            try:
                with failures_as_results():
                    jobs = self.launcher.launch(overrides, first)
            except Exception as error:  # Each launcher has errors of its own.
                raise _failed(error) from error
            failures = []
            for job, (each, subjects) in zip(jobs, batch, strict=True):
                try:
                    outcomes = job.return_value
                except Exception as error:
                    failures.append((each, subjects, _failed(error)))
                    continue
                yield outcomes
            for each, subjects, refusal in failures:
                # A score on the other subjects alone would pass for the whole.
                if len(failures) == len(batch) or len(subjects) < len(each.subjects):
                    raise refusal
                yield [Outcome(each.key, subject, error=str(refusal)) for subject in subjects]


def _failed(error: Exception) -> InputError:
    return InputError(
        f"A job of hydra/launcher failed ({cause_of(error)}). Check its settings and its logs in "
        "the output folder, then run the command again: finished jobs are tracked."
    )


@dataclass(frozen=True)
class Launch:
    """How a command's configurations are composed and started."""

    composer: Composer
    # From what a configuration is said to vary, to the settings' values.
    values_of: Callable[[Changes], Changes] = dict

    def run(
        self, fixed: Changes, settings: Settings, folder: Path, body: Callable[[Runner], _T]
    ) -> _T:
        """Call `body` with a runner. Hydra's basic launcher stands for our own shared one."""
        task, cache = _LauncherJobs(), settings.cache.open()

        def overrides(varied: Changes) -> list[str]:
            return self.composer.hydra_overrides(fixed | self.values_of(varied))

        def sweep(launcher: Any, batch_size: int | None) -> _T:
            write_outputs(folder, {"multirun.yaml": OmegaConf.to_yaml(launcher.config)})
            if type(launcher).__name__ != "BasicLauncher":
                size = batch_size or _JOBS_PER_BATCH
                return body(_LauncherRunner(launcher, task, overrides, cache, size))
            with open_executor(settings.jobs, settings.scheduler) as executor:
                return body(SharedRunner(executor, cache))

        task.sweep = sweep
        jobs_dir = f"hydra.sweep.dir={spell(literal_text(str(folder / 'jobs')))}"
        own = [each for each in self.composer.hydra if not each.startswith("hydra/sweeper=")]
        given = [jobs_dir, "hydra/sweeper=fatigue_lab", *own, *overrides({})]
        try:
            return multirun(self.composer.loader, self.composer.primary, task, given)
        except (HydraException, OmegaConfBaseException) as error:
            cause = str(error).strip().splitlines()[0].rstrip(".")
            raise InputError(
                f"Hydra refuses {' '.join(own) or 'the settings'}: {cause}. See "
                "docs/sweeps.md for the launchers' settings."
            ) from None
