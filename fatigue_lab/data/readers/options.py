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
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )

    sfreq: float | None = Field(
        None,
        gt=0,
        description="The true sampling rate in Hz. It wins over the file's own, and events stay "
        "on their samples.",
    )
    ch_names: Names | None = Field(None, description="Names for the signal's channels, in order.")
    eeg: Annotated[Names, Field(min_length=1)] | None = Field(
        None, description="The channels that are EEG. Without it, their names and types decide."
    )
    exclude: Names = Field((), description="Channels to leave out.")
    eog: Names = Field((), description="Channels to treat as EOG.")
    ecg: Names = Field(
        (), exclude_if=lambda names: not names, description="Channels to treat as ECG."
    )
    unit: Annotated[Literal["V", "mV", "uV"], BeforeValidator(_unit)] | None = Field(
        None,
        description="The unit of the numbers as they are read. Without it, the unit is judged "
        "from their size.",
    )
    variable: str | None = Field(
        None,
        description="The variable of an array file, the sheet of a workbook or the stream of an "
        "XDF file that holds the signal.",
    )
    encoding: str | None = Field(
        None,
        description="The encoding of text files, if it is neither UTF-8, UTF-16 nor Windows-1252.",
    )
    cnt_format: Literal["auto", "int16", "int32"] = Field(
        "auto", description="The sample width of Neuroscan CNT files."
    )
