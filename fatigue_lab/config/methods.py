"""The settings that name estimators: `preprocessing`, `pipeline`, `classifier` and `metrics`."""

import warnings
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import ConfigDict, Field, model_serializer, model_validator

from fatigue_lab.config.estimators import TARGET, locate, read_spec, trial_build
from fatigue_lab.config.moabb_file import read_moabb_file, step_names
from fatigue_lab.config.overrides import MOST_CONFIGURATIONS, describe, nest
from fatigue_lab.config.validation import Section, is_unset
from fatigue_lab.errors import InputError, cause_of, suggest
from fatigue_lab.hashing import digest
from fatigue_lab.stages.spec import EstimatorSpec, NamedSpec, is_regressor, predicts

# The digests of classifiers that have passed their toy problems.
_TRIED: set[str] = set()
# The estimators of these modules take windows of signal.
_OF_WAVEFORMS = (
    "braindecode",
    "fatigue_lab.models.chain",
    "mne.decoding.csp",
    "mne_features",
    "moabb.pipelines",
    "pyriemann.estimation",
)
_DEFAULT_CLASSIFIER = {
    "name": "lda",
    "estimator": "fatigue_lab.models.FisherLDA",
    "priors": "empirical",
}


class ClassifierSettings(Section):
    """The class is `estimator` or `_target_`. With the latter, `estimator` is an argument."""

    model_config = ConfigDict(extra="allow")

    name: str
    estimator: Any = Field(
        None,
        description="The full name of any scikit-learn classifier or regressor. "
        "`classifier._target_` can name it too. Every other key is an argument of that class, as "
        "in `classifier.C=10`.",
    )

    @model_validator(mode="before")
    @classmethod
    def _in_place_of_the_default(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(values.get(TARGET), str):
            return values
        own = {
            key: each for key, each in values.items() if _DEFAULT_CLASSIFIER.get(key, ...) != each
        }
        return {"name": values[TARGET].rpartition(".")[2]} | own

    def check(self) -> None:
        if not predicts(self.example):
            raise InputError(f"classifier={self.name} has no predict method. Give a classifier.")
        key = digest(self.plain)
        of_a_library = type(self.example).__module__.startswith(("sklearn.", "fatigue_lab."))
        if of_a_library and key not in _TRIED:
            _try_out(self.name, self.spec.build())
            _TRIED.add(key)

    @model_serializer(mode="wrap")
    def _without_blanks(self, serialise: Any) -> dict[str, Any]:
        return {k: v for k, v in serialise(self).items() if k != "estimator" or v is not None}

    @cached_property
    def plain(self) -> dict[str, Any]:
        arguments = dict(self.model_extra or {})
        if TARGET in arguments:
            return arguments | ({} if self.estimator is None else {"estimator": self.estimator})
        found = locate(self.estimator, "classifier.estimator") if self.estimator else None
        if not (isinstance(found, type) and hasattr(found, "fit")):
            raise InputError(
                f"classifier.estimator={self.estimator} is not a scikit-learn classifier. Give its "
                "full name, such as sklearn.linear_model.RidgeClassifier."
            )
        return {TARGET: self.estimator} | arguments

    @cached_property
    def spec(self) -> EstimatorSpec:
        return read_spec(self.plain, "classifier")

    @cached_property
    def example(self) -> Any:
        if (
            self.estimator
            and not isinstance(self.estimator, str)
            and TARGET not in self.model_dump()
        ):
            raise InputError("classifier.estimator takes a class's full name. Give it as text.")
        return trial_build(self.spec, f"classifier={self.name}")

    @property
    def named(self) -> NamedSpec:
        return NamedSpec("classifier", self.spec)


def _try_out(name: str, classifier: Any) -> None:
    """Fit toy problems, which finds arguments that don't go together."""
    from fatigue_lab.stages.classifier import fit_arrays

    causes = []
    regresses = is_regressor(classifier)
    if isinstance(getattr(classifier, "n_estimators", None), int):
        classifier.n_estimators = min(classifier.n_estimators, 100)
    for n_classes in range(2, 7):  # Priors and weights can fix the number of classes.
        y = np.arange(60) % n_classes
        features = np.random.default_rng(0).standard_normal((60, 6)) + y[:, None]
        try:
            with warnings.catch_warnings(action="ignore"):
                fit_arrays(classifier, features, y + 1.0 if regresses else y, regresses)
            return
        except (ValueError, TypeError, NotImplementedError) as error:
            causes.append(cause_of(error))
    raise InputError(f"classifier={name} refuses its settings: {causes[0]}")


class MetricSettings(Section):
    """`function` is the name of one of scikit-learn's scorers, or a function for `make_scorer`."""

    model_config = ConfigDict(extra="allow")

    function: str = Field(
        description="The name of one of scikit-learn's scorers, or the full name of a function."
    )
    response_method: Literal["predict", "predict_proba"] = Field(
        "predict", description="Whether the function gets predicted classes or probabilities."
    )
    greater_is_better: bool = Field(True, description="If false, the function's value is negated.")

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        return {"function": value} if isinstance(value, str) else value

    @cached_property
    def code(self) -> Any:
        return locate(self.function, "metrics") if "." in self.function else None

    def scorer(self, setting: str) -> Any:
        from sklearn import metrics

        if self.code is None:
            if self.function not in metrics.get_scorer_names():
                hint = suggest(self.function, metrics.get_scorer_names())
                raise InputError(f"{setting}={self.function} is no scorer of scikit-learn. {hint}")
            if self.model_dump(exclude_defaults=True).keys() != {"function"}:
                raise InputError(f"{setting} is a scorer's name, which takes no other settings.")
            return metrics.get_scorer(self.function)
        if not callable(self.code):
            raise InputError(f"{setting}={self.function} is no function. Give one's full name.")
        return metrics.make_scorer(self.code, **self.model_dump(exclude={"function"}))


class CspSettings(Section):
    name: str
    kind: Literal["csp"] = Field(
        description="The kind of features. A YAML file that has `steps` needs none."
    )
    penalty: float = Field(
        0.0,
        ge=0,
        le=1000,
        description="CSP's Tikhonov penalty, as a share of the mean variance of the channels.",
    )


class RiemannianSettings(Section):
    name: str
    kind: Literal["tangent", "mdm"]


class PowerSettings(Section):
    name: str
    kind: Literal["power"]
    of: tuple[float, float] | None = Field(
        None, description="The edges in Hz of the band whose power is taken, if that is not `band`."
    )
    over: tuple[float, float] | None = Field(
        None, description="The edges in Hz of a band by whose power to divide."
    )
    log: bool = Field(False, description="Take the logarithm of the power.")
    gain_free: bool = Field(
        False,
        exclude_if=is_unset,
        description="Divide each window's powers by their geometric mean over bands and "
        "electrodes, so that the amplifier's gain cancels.",
    )


class StepsSettings(Section):
    """A MOABB `file` is read into `steps` and `param_grid`, so that stored settings stand alone."""

    name: str
    kind: Literal["steps"]
    steps: dict[str, Any] = Field(
        min_length=1,
        description="Named scikit-learn estimators, in order. `pipeline.steps.clf.C=10` sets an "
        "argument of the step named `clf`.",
    )
    param_grid: Any = Field(
        None,
        description="Lists of values by STEP__ARGUMENT, which are searched inside each training "
        "fold.",
    )
    unit: Literal["V", "uV"] = Field(
        "V", description="The unit in which the first step gets the signal."
    )
    file: str | None = Field(
        None, exclude=True, description="With `pipeline=moabb`: a pipeline file in MOABB's format."
    )
    read_from: str | None = Field(
        None, description="Set for you: the name of the MOABB file that stored steps came from."
    )

    @model_validator(mode="before")
    @classmethod
    def _gather_steps(cls, values: Any) -> Any:
        values = dict(values)
        steps = _by_name(values.get("steps") or {})
        if isinstance(file := values.get("file"), str) and isinstance(steps, dict):
            if values.get("read_from"):  # These are another file's steps, from stored settings.
                steps, values["param_grid"] = {}, None
            read, grid = read_moabb_file(path := Path(file).expanduser())
            values["param_grid"] = values.get("param_grid") or _without_fixed(grid, steps)
            values["read_from"], steps = path.name, nest(steps, read)
        return values | {"steps": _without_blanks(steps)}

    def check(self) -> None:
        *leading, _ = self._examples.items()
        for name, estimator in leading:
            if not hasattr(estimator, "transform"):
                raise InputError(
                    f"pipeline.steps.{name} has no transform method, so it must be the last step."
                )
        for steps in self.variants.values():
            for step in steps if self.param_grid else ():
                trial_build(step.spec, step.setting)

    @cached_property
    def variants(self) -> dict[str, tuple[NamedSpec, ...]]:
        """The steps at each point of the grid, by its description."""
        from sklearn.model_selection import ParameterGrid

        try:
            grid = ParameterGrid(self.param_grid or {})
        except (TypeError, ValueError) as error:
            raise InputError(f"pipeline.param_grid can't be used: {cause_of(error)}.") from None
        if len(grid) > MOST_CONFIGURATIONS:
            raise InputError(f"pipeline.param_grid has {len(grid)} points. Make it smaller.")
        return {describe(point): _steps(_with_point(self.steps, point)) for point in grid}

    @cached_property
    def _examples(self) -> dict[str, Any]:
        pairs = zip(self.steps, _steps(self.steps), strict=True)
        return {name: trial_build(step.spec, step.setting) for name, step in pairs}

    @property
    def takes_waveforms(self) -> bool:
        first = next(iter(self._examples.values()))
        return type(first).__module__.startswith(_OF_WAVEFORMS)

    @property
    def final(self) -> Any:
        """The last step, unfitted, if it is a classifier or regressor and not a transformer."""
        *_, last = self._examples.values()
        return last if predicts(last) else None


class PreprocessingSettings(Section):
    """Transformers of raw windows, which run before the reference and the band filter."""

    name: str = "steps"
    steps: dict[str, Any] = Field(
        default_factory=dict,
        description="Named scikit-learn transformers, in order. The first gets raw windows.",
    )

    @model_validator(mode="before")
    @classmethod
    def _gather_steps(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return values | {"steps": _without_blanks(_by_name(values.get("steps") or {}))}

    @cached_property
    def specs(self) -> tuple[NamedSpec, ...]:
        return _steps(self.steps, "preprocessing")


class SignalSettings(PreprocessingSettings):
    """`steps` make one signal's features. The built-in ones look back over `span_s`."""

    span_s: float | None = Field(
        None,
        gt=0,
        le=600,
        description="How many seconds the built-in features look back. Without it, that is 20 for "
        "the EOG and 10 for the ECG.",
    )

    def named_specs(self, signal: str) -> tuple[NamedSpec, ...]:
        return _steps(self.steps, f"per_signal.{signal}")


def _by_name(steps: Any) -> Any:
    """Name the steps of a list by their classes."""
    if not (isinstance(steps, list) and all(isinstance(step, dict) for step in steps)):
        return steps
    names = step_names([str(step.get(TARGET)).rpartition(".")[2] for step in steps])
    return dict(zip(names, steps, strict=True))


def _without_blanks(steps: Any) -> Any:
    if not isinstance(steps, dict):
        return steps
    return {name: step for name, step in steps.items() if step not in (None, "passthrough")}


def _steps(specs: dict[str, Any], group: str = "pipeline") -> tuple[NamedSpec, ...]:
    settings = {f"{group}.steps.{name}": spec for name, spec in specs.items()}
    return tuple(
        NamedSpec(key, read_spec(plain, key), digest(plain)) for key, plain in settings.items()
    )


def _without_fixed(grid: Any, overrides: dict[str, Any]) -> Any:
    """A value that the user gives is not searched as well."""
    if isinstance(grid, list):
        return [_without_fixed(each, overrides) for each in grid]
    if not isinstance(grid, dict):
        return grid
    own = {name: each for name, each in overrides.items() if isinstance(each, dict)}
    fixed = {f"{name}__{key}" for name, each in own.items() for key in each}
    return {key: values for key, values in grid.items() if key not in fixed}


def _with_point(specs: dict[str, Any], point: dict[str, Any]) -> dict[str, Any]:
    """Set arguments that are named as in scikit-learn: `step__argument`."""
    specs = deepcopy(specs)
    for key, value in point.items():
        name, *path = str(key).split("__")
        if name not in specs or not path:
            hint = suggest(name, specs) if path else "Write it as STEP__ARGUMENT."
            raise InputError(f"pipeline.param_grid: '{key}' names no step's argument. {hint}")
        node = specs[name]
        while path[1:] and isinstance(node.get(path[0]), dict):
            node = node[path.pop(0)]
        node["__".join(path)] = value
    return specs


def with_kind(group: Any, marker: str, kind: str, default: str) -> Any:
    """A user's file that has the `marker` key needs no `kind`, and replaces the `default`."""
    if not isinstance(group, dict) or marker not in group:
        return group
    if group.get("name") == group.get("kind") == default:
        return group | {"name": kind, "kind": kind}
    return {"name": kind, "kind": kind} | group
