"""Drawing a search's trials, and scoring them in batches."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import optuna
from optuna.trial import TrialState

from fatigue_lab.config.overrides import MOST_CONFIGURATIONS, Changes
from fatigue_lab.config.search import Parameter, Search, narrowed
from fatigue_lab.errors import InputError, suggest
from fatigue_lab.search.objective import Objective, Point

REASON_ATTRIBUTE = "reason"

# Trials of a batch share stages. The size is fixed so that `jobs` never changes a study.
_ADAPTIVE_BATCH = 4
_BLIND_BATCH = 400


class Space:
    """A search's parameters, given the settings that it leaves fixed.

    Ranges are cut to what the montage and the earlier parameters allow, so that few trials
    are wasted. `base` is the flat resolved settings, in which `when` looks up fixed keys.
    """

    def __init__(self, search: Search, base: dict[str, Any], montage: int, seed: int) -> None:
        self.search, self._base, self._montage, self.seed = search, base, montage, seed
        for key, parameter in search.space.items():
            for other in parameter.when.keys() - search.space.keys() - base.keys():
                known = [*search.space, *base]
                raise InputError(f"{key} depends on '{other}', no setting. {suggest(other, known)}")
        self.grid: list[Changes] | None = None
        if search.sampler == "grid":
            self.grid = list(
                islice(self._combinations({}, list(search.space)), MOST_CONFIGURATIONS + 1)
            )
            if len(self.grid) > MOST_CONFIGURATIONS:
                raise InputError(
                    f"This grid has more than {MOST_CONFIGURATIONS} configurations. Make it "
                    "smaller, or use sampler=tpe."
                )
            # A budget that covers only a part of the grid should still spread over it.
            np.random.default_rng(seed).shuffle(self.grid)

    @property
    def budget(self) -> int:
        if self.grid is not None:
            return min(self.search.n_trials or len(self.grid), len(self.grid))
        return self.search.n_trials or 50

    def sampler(self, number: int, *, blind: bool = False) -> optuna.samplers.BaseSampler:
        """Seed each trial apart: one seed would repeat the first trials of a resumed study."""
        seed = int(np.random.default_rng([self.seed, number]).integers(2**32))
        if self.grid is not None:
            return _Fixed(self.grid[number % len(self.grid)])
        if blind or self.search.sampler == "random":
            return optuna.samplers.RandomSampler(seed)
        return optuna.samplers.TPESampler(seed=seed)

    def suggest(self, trial: optuna.Trial) -> Changes:
        chosen: Changes = {}
        for key, parameter in self.search.space.items():
            if not self._applies(parameter, chosen):
                continue
            if parameter.choices:
                chosen[key] = trial.suggest_categorical(key, parameter.choices)
                continue
            low, high = self._range(key, parameter, chosen)
            if parameter.is_integer(key):
                step = int(parameter.step or 1)
                chosen[key] = trial.suggest_int(key, low, high, step=step, log=parameter.log)
            else:
                chosen[key] = trial.suggest_float(
                    key, low, high, step=parameter.step, log=parameter.log
                )
        return chosen

    def blind_draws(self, count: int) -> Iterator[Changes]:
        """Yield configurations that no score has influenced."""
        study = optuna.create_study()
        for number in range(min(count, len(self.grid)) if self.grid else count):
            study.sampler = self.sampler(number, blind=True)
            yield self.suggest(study.ask())

    def _applies(self, parameter: Parameter, chosen: Changes) -> bool:
        fixed = {key: value for key, value in self._base.items() if key not in self.search.space}
        values = fixed | chosen
        return all(values.get(key) in allowed for key, allowed in parameter.when.items())

    def _range(self, key: str, parameter: Parameter, chosen: Changes) -> tuple[Any, Any]:
        # A setting that is searched has no value until it is drawn.
        undrawn = {"channels"} & self.search.space.keys()
        known = {name: value for name, value in self._base.items() if name not in undrawn}
        return narrowed(
            key, parameter, known | self.search.values_of(chosen), chosen, self._montage
        )

    def _combinations(self, chosen: Changes, keys: list[str]) -> Iterator[Changes]:
        if not keys:
            yield chosen
            return
        parameter = self.search.space[keys[0]]
        if not self._applies(parameter, chosen):
            yield from self._combinations(chosen, keys[1:])
            return
        values: Any = parameter.choices
        if not values:
            (low, high), step = self._range(keys[0], parameter, chosen), parameter.step or 1
            values = (round(low + i * step, 10) for i in range(int((high - low) / step + 1e-9) + 1))
        for value in values:
            yield from self._combinations(chosen | {keys[0]: value}, keys[1:])


class _Fixed(optuna.samplers.RandomSampler):
    """Gives one point of a grid. Optuna's own grid samplers can't be driven by ask and tell."""

    def __init__(self, point: Changes) -> None:
        super().__init__()
        self._point = point

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        return self._point[param_name]


@dataclass(frozen=True)
class TrialLoop:
    """Runs a study up to its budget on `subjects`."""

    study: optuna.Study
    storage: Any
    space: Space
    objective: Objective
    subjects: Sequence[str]

    def run(self, advance: Callable[[int], None]) -> None:
        size = _ADAPTIVE_BATCH if self.space.search.adaptive else _BLIND_BATCH
        while batch := self._next_batch(size):
            self._evaluate(batch)
            advance(len(batch))

    def _next_batch(self, size: int) -> list[tuple[optuna.Trial, Changes]]:
        """Take up the trials that an interruption left running, and fill their batch."""
        stored = self.study.get_trials(deepcopy=False)
        numbers = [trial.number for trial in stored if trial.state == TrialState.RUNNING]
        end = min(((numbers[0] if numbers else len(stored)) // size + 1) * size, self.space.budget)
        batch = []
        for number in (*numbers, *range(len(stored), end)):
            self.study.sampler = self.space.sampler(number)
            if number < len(stored):
                study_id = self.storage.get_study_id_from_name(self.study.study_name)
                trial_id = self.storage.get_trial_id_from_study_id_trial_number(study_id, number)
                trial = optuna.Trial(self.study, trial_id)
            else:
                trial = self.study.ask()
            batch.append((trial, self.space.suggest(trial)))
        return batch

    def _evaluate(self, batch: list[tuple[optuna.Trial, Changes]]) -> None:
        objective, live = self.objective, dict[str, Point]()
        trials = defaultdict[str, list[optuna.Trial]](list)
        for trial, changes in batch:
            try:
                point = objective.plan(changes)
            except InputError as error:
                self._fail(trial, str(error))
                continue
            live.setdefault(point.key, point)
            trials[point.key].append(trial)
        *early, everyone = self._rungs()
        for subjects in early:
            objective.compute(list(live.values()), subjects)
            for key, point in list(live.items()):
                if self._hopeless(point, trials[key], subjects):
                    objective.finish(live.pop(key), trials[key], pruned=True)
                    for trial in trials[key]:
                        self.study.tell(trial, state=TrialState.PRUNED)
        objective.compute(list(live.values()), everyone)
        for key, point in live.items():
            objective.finish(point, trials[key], pruned=False)
            means = self._means(point, everyone)
            lacking = " or ".join(name for name, mean in means.items() if not math.isfinite(mean))
            for trial in trials[key]:
                if lacking:
                    reason = f"These data or settings give no {lacking}. Choose other objectives."
                    self._fail(trial, objective.failure(point) or reason)
                else:
                    self.study.tell(trial, list(means.values()))

    def _rungs(self) -> list[list[str]]:
        """Return growing sets of subjects: with pruning, a quarter, a half and then all."""
        order = np.random.default_rng(self.space.seed).permutation(sorted(self.subjects)).tolist()
        count = len(order)
        early = {max(2, count // 4), count // 2} if self.space.search.pruner != "none" else set()
        return [order[:size] for size in sorted(early) if 2 <= size < count] + [order]

    def _hopeless(self, point: Point, trials: list[optuna.Trial], subjects: list[str]) -> bool:
        score = next(iter(self._means(point, subjects).values()))
        if not math.isfinite(score):
            return False
        for trial in trials:
            trial.report(score, len(subjects))
        return trials[0].should_prune()

    def _means(self, point: Point, subjects: list[str]) -> dict[str, float]:
        """Average each objective over the subjects who have it."""
        known, means = self.objective.scores(point), {}
        for name in self.space.search.objectives:
            values = [known[s][name] for s in sorted(subjects) if name in known.get(s, ())]
            means[name] = float(np.mean(values)) if values else math.nan
        return means

    def _fail(self, trial: optuna.Trial, reason: str) -> None:
        trial.set_user_attr(REASON_ATTRIBUTE, reason)
        self.study.tell(trial, state=TrialState.FAIL)


def signs(study: optuna.Study) -> list[int]:
    """Return the factors that make more of each objective better."""
    return [1 if way == optuna.study.StudyDirection.MAXIMIZE else -1 for way in study.directions]


def best_trial(study: optuna.Study) -> optuna.trial.FrozenTrial | None:
    """Return the best trial by the first objective; the others, then order, break ties."""
    factors = signs(study)
    return max(
        study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]),
        key=lambda trial: [
            sign * round(v, 9) for sign, v in zip(factors, trial.values, strict=True)
        ],
        default=None,
    )


def importance(study: optuna.Study) -> dict[str, float]:
    complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    if len({trial.values[0] for trial in complete}) < 2:
        return {}
    # Judged against the trials alone, a choice that TPE settled on early would seem not to matter.
    evaluator = optuna.importance.PedAnovaImportanceEvaluator(
        target_quantile=0.25, evaluate_on_local=False
    )
    # It looks for what sets the lowest targets apart.
    return optuna.importance.get_param_importances(
        study, evaluator=evaluator, target=lambda trial: -signs(study)[0] * trial.values[0]
    )
