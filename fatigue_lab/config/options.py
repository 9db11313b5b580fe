"""The settings of the commands that read no signal. They load without the numerical libraries."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from fatigue_lab.config.overrides import spell
from fatigue_lab.config.schema import (
    Settings,
    flatten,
)
from fatigue_lab.config.trust import Trusting
from fatigue_lab.config.validation import Section, as_list
from fatigue_lab.data.locations import Location
from fatigue_lab.data.readers.tables import column_key
from fatigue_lab.errors import suggest


class _Tracking(Section):
    experiment: str | None = None


class _Listening(Section):
    host: str = Field("127.0.0.1", min_length=1)
    port: int | None = Field(None, ge=1, le=65535)


class UiOptions(_Listening):
    browser: bool = True
    tracking: _Tracking = _Tracking()


def check_model_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w .-]*", name) or re.fullmatch("m-[0-9a-f]{32}", name):
        raise ValueError(
            f"name={name} can't be part of a model's URI. Use letters, digits and . - _"
        )


class _Finding(Section):
    sweep: str | None = None
    filter: str | None = None
    tracking: _Tracking = _Tracking()
    output_dir: Location | None = None


class CompareOptions(_Finding):
    runs: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    baseline: str | None = None
    metric: str | None = None
    test: Literal["wilcoxon", "permutation"] = "wilcoxon"


class RunsOptions(_Finding):
    """Any other key is a setting, and keeps the runs that have its value."""

    model_config = ConfigDict(extra="allow")

    sort: str = Field("score", pattern=r"^-?[\w.]+$")
    limit: Annotated[int | None, BeforeValidator(lambda n: None if n == "all" else n)] = Field(
        100, ge=1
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
    name: str = Field(max_length=180)
    run: str | None = None
    subject: str | None = None
    alias: str | None = None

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


class AuditOptions(Trusting):
    run: str | None = None
    permutations: int = Field(59, ge=19, le=10_000)


class ReproduceOptions(Section):
    paper: Literal["roy2014", "roy2013", "charbonnier2016"]
    fatigue: Annotated[str, AfterValidator(column_key)] | None = None
    workload: Annotated[str, AfterValidator(column_key)] | None = None
    post_hoc: Literal["newman_keuls", "holm"] = "newman_keuls"

    @model_validator(mode="after")
    def _applies(self) -> Self:
        if self.paper != "roy2013" and (extra := self.model_fields_set - {"paper"}):
            raise ValueError(f"{min(extra)} applies to paper=roy2013 only. Leave it out")
        return self


class TransferOptions(Trusting):
    model: str
    scale: float | None = Field(None, gt=0)


class ServeOptions(_Listening, Trusting):
    model: str
