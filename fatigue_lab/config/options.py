"""The settings of the commands that read no signal. They load without the numerical libraries."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from fatigue_lab.config.overrides import spell
from fatigue_lab.config.schema import OutputDir, Settings, flatten
from fatigue_lab.config.trust import Trusting
from fatigue_lab.config.validation import Section, as_list
from fatigue_lab.data.readers.tables import column_key
from fatigue_lab.errors import suggest

StoredModel = Annotated[
    str,
    Field(
        description="The model: an exported folder or JSON file, models:/NAME/VERSION, "
        "models:/NAME@ALIAS, or a run's id."
    ),
]


class _Tracking(Section):
    experiment: str | None = Field(None, description="The MLflow experiment to look in.")


class _Listening(Section):
    host: str = Field(
        "127.0.0.1", min_length=1, description="The address to listen on. The server has no login."
    )
    port: int | None = Field(
        None,
        ge=1,
        le=65535,
        description="The port to listen on. Without it, `ui` tries 5000 and `serve` 5001, and "
        "then any free port.",
    )


class UiOptions(_Listening):
    browser: bool = Field(True, description="Open the link in a browser.")
    tracking: _Tracking = _Tracking()


def check_model_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w .-]*", name) or re.fullmatch("m-[0-9a-f]{32}", name):
        raise ValueError(
            f"name={name} can't be part of a model's URI. Use letters, digits and . - _"
        )


class _Finding(Section):
    sweep: str | None = Field(
        None,
        description="Take the configurations of this sweep: its name as it was printed, or "
        "`latest`.",
    )
    filter: str | None = Field(
        None, description="Take the configurations that this MLflow filter finds."
    )
    tracking: _Tracking = _Tracking()
    output_dir: OutputDir = None


class CompareOptions(_Finding):
    runs: Annotated[tuple[str, ...], BeforeValidator(as_list)] = Field(
        (),
        description="The runs to compare, as [ID,ID]. A subject's run stands for its "
        "configuration. Without `runs`, `sweep` or `filter`, all are compared.",
    )
    baseline: str | None = Field(None, description="The id of a run to test all others against.")
    metric: str | None = Field(
        None,
        description="The metric to rank by, such as `roc_auc`, `rmse` or one of your own. Without "
        "it, that is balanced accuracy, or the correlation for a regressor.",
    )
    test: Literal["wilcoxon", "permutation"] = Field(
        "wilcoxon", description="The paired test across subjects."
    )


class RunsOptions(_Finding):
    """Any other key is a setting, and keeps the runs that have its value."""

    model_config = ConfigDict(extra="allow")

    sort: str = Field(
        "score",
        pattern=r"^-?[\w.]+$",
        description="Sort by `score`, `time`, a metric or a setting. A leading - reverses the "
        "order.",
    )
    limit: Annotated[int | None, BeforeValidator(lambda n: None if n == "all" else n)] = Field(
        100, ge=1, description="How many configurations to list, or `all`."
    )

    @model_validator(mode="after")
    def _settings_exist(self) -> Self:
        known = [*Settings.model_fields, *type(self).model_fields]
        for key in self.settings:
            if key.partition(".")[0] not in known or not re.fullmatch(r"[\w.-]+", key):
                raise ValueError(f"'{key}' is not a setting. {suggest(key, known)}")
        return self

    @property
    def settings(self) -> dict[str, str]:
        flat = flatten(self.model_extra or {})
        return {key: each if isinstance(each, str) else spell(each) for key, each in flat}


class ExportOptions(_Finding):
    name: str = Field(
        max_length=180,
        description="The name to register the model under. Several subjects' models become "
        "NAME-SUBJECT.",
    )
    run: str | None = Field(
        None,
        description="The id of a configuration's run, or of a subject's from scores.csv. With "
        "`sweep` or `filter` in its place, their best configuration is exported.",
    )
    subject: str | None = Field(
        None,
        description="One subject of the configuration, or `all`. After `cv=subject`, `all` gives "
        "the one model that was trained on everyone.",
    )
    alias: str | None = Field(None, description="A name for the new version, such as `champion`.")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if bool(self.run) == bool(self.sweep or self.filter):
            raise ValueError("Give either run=ID, or sweep= or filter= for the best of several")
        check_model_name(self.name)
        if self.alias and not re.fullmatch(r"(?i)(?!latest$|v\d+$)[a-z0-9_-]{1,255}", self.alias):
            raise ValueError(
                f"alias={self.alias} is reserved or not a plain word. Try alias=champion"
            )
        return self


class RunOptions(Trusting):
    run: str | None = Field(
        None,
        description="The id of a tracked run to take the settings from. Settings that you type go "
        "on top.",
    )


class AuditOptions(RunOptions):
    permutations: int = Field(
        59,
        ge=19,
        le=10_000,
        description="The largest number of other labellings of the blocks to fit for "
        "`permutation_p`. Fewer than 19 could not give p <= 0.05.",
    )


class ReproduceOptions(Section):
    paper: Literal["roy2014", "roy2013", "charbonnier2016"] = Field(
        description="The paper whose tables and figures to make."
    )
    fatigue: Annotated[str, AfterValidator(column_key)] | None = Field(
        None,
        description="For roy2013: the column of the two levels of time on task. Without it, that "
        "is the column `fatigue`, or else the labels.",
    )
    workload: Annotated[str, AfterValidator(column_key)] | None = Field(
        None,
        description="For roy2013: the column of the two levels of workload, if it is not named "
        "`workload`.",
    )
    post_hoc: Literal["newman_keuls", "holm"] = Field(
        "newman_keuls",
        description="For roy2013: the post-hoc test. `holm` corrects paired t-tests.",
    )

    @model_validator(mode="after")
    def _applies(self) -> Self:
        if self.paper != "roy2013" and (extra := self.model_fields_set - {"paper"}):
            raise ValueError(f"{min(extra)} applies to paper=roy2013 only. Leave it out")
        return self


class TransferOptions(Trusting):
    model: StoredModel
    scale: float | None = Field(None, gt=0)


class ServeOptions(_Listening, Trusting):
    model: StoredModel
