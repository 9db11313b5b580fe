"""The simulated study's knobs and timetable."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

TRIAL_S = 6.75
RETENTION_S = 3.5  # From the start of a trial to the analysed segment.
PROBE_S = 4.5

_Size = Annotated[float, Field(ge=0, le=20)]


class Effects(BaseModel):
    """Multipliers of each effect's built-in size, which docs/simulator.md lists."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    alpha: _Size = Field(1.0, description="Multiplies the rise of alpha with fatigue.")
    theta: _Size = Field(1.0, description="Multiplies the rise of midline theta with fatigue.")
    beta: _Size = Field(
        1.0, description="Multiplies the rise of centro-parietal beta with fatigue."
    )
    workload: _Size = Field(1.0, description="Multiplies the effect of workload on the EEG.")
    interaction: _Size = Field(
        1.0, description="Multiplies how much fatigue weakens the effect of workload."
    )
    blinks: _Size = Field(1.0, description="Multiplies the effect of fatigue on blinks.")
    behaviour: _Size = Field(
        1.0, description="Multiplies the effects on reaction times and errors."
    )
    kss: _Size = Field(1.0, description="Multiplies the rise of the sleepiness ratings.")
    drift: _Size = Field(1.0, description="Multiplies the slow drift of each sensor's gain.")


class Design(BaseModel):
    """A Sternberg task in blocks, after Roy et al. 2014."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(
        0, ge=0, description="Seeds the simulated people. `data=simulated` takes it from `seed`."
    )
    n_subjects: int = Field(20, ge=1, le=10_000, description="The number of simulated people.")
    sfreq: float = Field(500.0, ge=64, le=5000, description="The sampling rate in Hz.")
    block_minutes: tuple[Annotated[float, Field(ge=0.25, le=1440)], ...] = Field(
        (18.0, 9.0, 18.0, 18.0, 9.0, 18.0),
        min_length=1,
        description="The length of each block of the task, in minutes.",
    )
    blocks: tuple[int, ...] = Field(
        (2, 5), min_length=1, description="The blocks that are analysed or written, counted from 1."
    )
    fatigue_curve: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(
        (0.0, 1.0),
        min_length=2,
        description="The true fatigue, from 0 to 1, at evenly spread times of the task. [0,1,0,1] "
        "adds a recovery.",
    )
    variability: float = Field(
        1.0,
        ge=0,
        le=3,
        description="How much people differ in their sources, peak frequencies, effect sizes and "
        "behaviour.",
    )
    effect_scale: _Size = Field(
        1.0, description="Multiplies all effects. 0 leaves nothing to find."
    )
    effects: Effects = Effects()

    @model_validator(mode="after")
    def _blocks_exist(self) -> Self:
        count = len(self.block_minutes)
        if not all(a < b for a, b in pairwise((0, *self.blocks, count + 1))):
            raise ValueError(
                f"data.blocks={list(self.blocks)} must be rising numbers from 1 to {count}, the "
                "number of entries in data.block_minutes"
            )
        return self

    @property
    def subject_ids(self) -> list[str]:
        return [f"{number:02}" for number in range(1, self.n_subjects + 1)]

    @property
    def block_edges(self) -> np.ndarray:
        """Seconds at which each block starts, and at which the last ends."""
        return 60 * np.cumsum([0, *self.block_minutes])

    def size(self, effect: str) -> float:
        return float(self.effect_scale * getattr(self.effects, effect))

    def planned_fatigue(self, times: np.ndarray) -> np.ndarray:
        """Interpolate `fatigue_curve`, whose levels are spread evenly over the task."""
        knots = np.linspace(0, self.block_edges[-1], len(self.fatigue_curve))
        return np.interp(times, knots, self.fatigue_curve)

    def fatigue_label(self, block: int) -> str:
        level = self.planned_fatigue(self.block_edges[block - 1 : block + 1].mean())
        middle = (min(self.fatigue_curve) + max(self.fatigue_curve)) / 2
        return "fatigued" if level > middle else "alert"
