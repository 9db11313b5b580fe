"""What a user can say about files that don't describe themselves."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class ReadOptions(BaseModel):
    """docs/data.md describes each."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )

    sfreq: float | None = Field(None, gt=0)
    ch_names: Names | None = None
    exclude: Names = ()
    eog: Names = ()
    unit: Literal["V", "mV", "uV"] | None = None
    variable: str | None = None
    encoding: str | None = None
    cnt_format: Literal["auto", "int16", "int32"] = "auto"
