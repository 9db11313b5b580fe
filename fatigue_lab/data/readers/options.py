"""What a user can say about files that don't describe themselves."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _unit(value: Any) -> Any:
    spelt = str(value).casefold().replace("μ", "u")
    return {"v": "V", "mv": "mV", "uv": "uV"}.get(spelt, value)


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class ReadOptions(BaseModel):
    """docs/data.md describes each."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )

    sfreq: float | None = Field(None, gt=0)
    ch_names: Names | None = None
    eeg: Annotated[Names, Field(min_length=1)] | None = None
    exclude: Names = ()
    eog: Names = ()
    ecg: Names = Field((), exclude_if=lambda names: not names)
    unit: Annotated[Literal["V", "mV", "uV"], BeforeValidator(_unit)] | None = None
    variable: str | None = None
    encoding: str | None = None
    cnt_format: Literal["auto", "int16", "int32"] = "auto"
