"""The index's settings."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

# The bands of the (alpha + theta) / beta ratio.
_SLOW, _FAST = (4.0, 13.0), (13.0, 30.0)
_SHORTEST_BLOCK_MS = 100
# Up to this many electrodes are taken to be dry and near the eyes.
HEADSET = 16
_Auto = BeforeValidator(lambda value: None if value == "auto" else value)


class Timing(BaseModel):
    """All settings but the band. Those outside `CALIBRATED` can change after a calibration."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    reference_s: float = Field(
        300.0,
        gt=0,
        le=7200,
        description="How many seconds at the start show the person's usual state. They must hold "
        "two windows.",
    )
    window_s: float = Field(
        20.0, ge=1, le=1800, description="How many seconds of signal each reading covers."
    )
    step_s: float = Field(5.0, ge=0.1, le=3600, description="Seconds from one reading to the next.")
    measure: Literal["frobenius", "riemann", "ratio", "drowsiness"] = Field(
        "frobenius",
        description="How a window is compared with the reference period. We recommend "
        "`drowsiness`, which rises only when theta and alpha grow against faster activity. "
        "`frobenius` is the paper's, and rises with any lasting change.",
    )
    covariance: Literal["between", "within"] = Field(
        "between",
        description="`between` takes one covariance between the regions' mean signals. `within` "
        "takes one among each region's electrodes.",
    )
    regions: dict[str, tuple[str, ...]] | None = Field(
        None,
        min_length=1,
        description="Your own regions of electrodes, as {front:[F3,F4],back:[P3,P4]}. Without "
        "them, electrodes are grouped by position.",
    )
    rereference: Annotated[bool | None, _Auto] = Field(
        None,
        description="Subtract the average of the regions' electrodes: true or false. `auto` does "
        "so from three channels up.",
    )
    quantile: float = Field(
        0.95,
        ge=0.5,
        le=1,
        description="The share of the reference period's own windows for which the index is 0.",
    )
    artifact_factor: Annotated[float | None, _Auto] = Field(
        None,
        gt=1,
        description="How many times larger or smaller than usual a signal must be to count as "
        "bad. `auto` is 5, or 10 on a headset of up to 16 channels.",
    )
    max_bad: Annotated[float | None, _Auto] = Field(
        None,
        ge=0,
        le=0.5,
        description="The largest share of a window that may be bad. `auto` is 0, or 0.5 on a "
        "headset of up to 16 channels.",
    )
    threshold: float = Field(
        0.5, gt=0, lt=1, description="The value of the index from which an alarm starts."
    )
    hold_s: float = Field(
        30.0,
        ge=0,
        description="How many seconds the index must stay beyond the threshold to start an alarm, "
        "or below it to end one.",
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.reference_s < 2 * self.window_s:
            raise ValueError(
                f"reference_s={self.reference_s:g} must hold two windows of {self.window_s:g} s, "
                "so that one can be held out. Lengthen it, or shorten window_s"
            )
        if 1000 * self.block_s < _SHORTEST_BLOCK_MS:
            raise ValueError("window_s and step_s must be multiples of 0.1 s. Round them")
        return self

    @property
    def block_s(self) -> float:
        """The longest time, up to 1 s, that divides both the window and the step."""
        common = math.gcd(round(1000 * self.window_s), round(1000 * self.step_s)) / 1000
        return common / math.ceil(common)

    def automatic(self, n_channels: int) -> dict[str, Any]:
        """Return the values that the settings left at `auto` take for so many EEG channels."""
        headset = n_channels <= HEADSET
        values = {
            "rereference": n_channels > 2,
            "artifact_factor": 10.0 if headset else 5.0,
            "max_bad": 0.5 if headset else 0.0,
        }
        return {key: value for key, value in values.items() if getattr(self, key) is None}

    def adapted(self, n_channels: int) -> Self:
        return self.model_copy(update=self.automatic(n_channels))

    def blocks(self, seconds: float) -> int:
        return round(seconds / self.block_s)


class IndexMethod(Timing):
    band: tuple[float, float] = (8.0, 13.0)
    order: int = Field(5, ge=1, le=12)

    @property
    def bands(self) -> tuple[tuple[float, float], ...]:
        return (_SLOW, _FAST) if self.measure in ("ratio", "drowsiness") else (self.band,)


CALIBRATED = IndexMethod.model_fields.keys() - {"max_bad", "threshold", "hold_s"}
