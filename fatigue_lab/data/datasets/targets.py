"""What becomes of a target's values: they are clipped, logged, averaged, or put into classes."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from fatigue_lab.data.events import is_called
from fatigue_lab.data.readers.tables import is_missing
from fatigue_lab.errors import InputError

ALERT, FATIGUED = "alert", "fatigued"
# A series is not interpolated across a gap of more than this many of its usual steps.
_LONGEST_GAP = 3


def _unset(value: Any) -> bool:
    return not value


class TargetRule(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )

    classes: dict[str, str] | None = Field(
        None,
        min_length=1,
        description="The labels to keep, as [T1,T2], or to keep under new names, as "
        "{T1:left,T2:right}.",
    )
    thresholds: tuple[float, ...] | None = Field(
        None,
        min_length=1,
        description="Turn numbers into classes. [4,7] gives `alert` up to 4 and `fatigued` from "
        "7, and leaves out what lies between.",
    )
    clip: tuple[float, float] | None = Field(
        None,
        exclude_if=_unset,
        description="Values of the target outside this range become its ends, as in [0.1,10].",
    )
    log: bool = Field(False, exclude_if=_unset, description="Take the logarithm of the target.")
    average_s: float | None = Field(
        None,
        gt=0,
        exclude_if=_unset,
        description="Replace the target by its mean over the last so many seconds.",
    )

    @field_validator("classes", mode="before")
    @classmethod
    def _listed_classes(cls, value: Any) -> Any:
        return {each: each for each in map(str, value)} if isinstance(value, list) else value

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        thresholds, names = self.thresholds or (), self.own_names
        if any(low > high for low, high in pairwise(thresholds)):
            raise ValueError(
                "data.thresholds must rise: alert up to the first, fatigued from the second"
            )
        if names and len(names) != len(thresholds) + 1 and not self._leaves_the_middle_out:
            raise ValueError(
                f"data.thresholds makes {len(thresholds) + 1} classes, and data.classes names "
                f"{len(names)}. Name each, from the lowest"
            )
        if self.clip and self.clip[0] >= self.clip[1]:
            raise ValueError("data.clip takes the lowest and the highest value, such as [0.1,10]")
        return self

    @property
    def own_names(self) -> list[str]:
        """The names that a list of words in `classes` gives to the ranges between thresholds."""
        classes = self.classes or {}
        words = all(key == name and not is_number(key) for key, name in classes.items())
        only_chooses = classes.keys() <= {ALERT, FATIGUED}
        return list(classes) if self.thresholds and words and not only_chooses else []

    @property
    def _leaves_the_middle_out(self) -> bool:
        return len(self.thresholds or ()) == 2 and len(self.own_names) in (0, 2)

    @property
    def changes_numbers(self) -> bool:
        return bool(self.clip or self.log or self.average_s)

    def numbers(self, times: np.ndarray, values: np.ndarray, where: str) -> np.ndarray:
        """Clip, log and average one session's values, in order of time. NaN stays NaN."""
        if self.clip:
            values = np.clip(values, *self.clip)
        if self.log:
            if (values <= 0).any():
                raise InputError(
                    f"{where}: data.log needs values above 0, and there is {np.nanmin(values):g}. "
                    "Add data.clip=[LOWEST,HIGHEST], or leave data.log out."
                )
            values = np.log(values)
        if self.average_s:
            firsts = np.searchsorted(times, times - self.average_s + 1e-9)
            means = _means(values, firsts, np.arange(len(times)) + 1)
            values = np.where(np.isnan(values), np.nan, means)
        return values

    def range_of(self, number: float) -> str:
        """Return the name of the range that a number lies in, or nothing if that is left out."""
        assert self.thresholds
        if self._leaves_the_middle_out or len(self.thresholds) == 1:
            low, high = self.own_names or (ALERT, FATIGUED)
            if number <= self.thresholds[0]:
                return low
            return high if number >= self.thresholds[-1] else ""
        index = int(np.searchsorted(self.thresholds, number))
        return self.own_names[index] if self.own_names else f"level_{index + 1}"

    def chosen(self, value: str) -> str:
        """Return what `classes` calls a value, or nothing if it doesn't name it."""
        if not self.classes:
            return "" if value.casefold() in ("n/a", "nan") else value
        matching = (name for key, name in self.classes.items() if is_called(value, key))
        return self.classes.get(value) or next(matching, "")

    def named(self, value: str, where: str) -> str:
        """Return the class of a value, or nothing for one that is to be left out."""
        names_values = any(map(is_number, self.classes or ()))
        if not self.thresholds or names_values:
            return self.chosen(value)
        if is_missing(value):
            return ""
        if not is_number(value):
            if self.classes and self.chosen(value):
                return self.chosen(value)
            raise InputError(
                f"{where}: data.thresholds needs numbers, not '{value}'. Choose another target=."
            )
        name = self.range_of(float(value.replace(",", ".")))
        return name and self.chosen(name)

    def labels_of(self, values: np.ndarray, where: str) -> np.ndarray:
        """Return the label of each number, or nothing for one that is NaN or left out."""
        texts = ("" if np.isnan(value) else f"{value:.12g}" for value in values.tolist())
        return np.array([text and self.named(text, where) for text in texts], dtype=str)


@dataclass(frozen=True, eq=False)
class TargetSeries:
    """Values at rising times, in seconds from the start of a recording. NaN is a missing value."""

    times: np.ndarray
    values: np.ndarray
    rule: TargetRule
    name: str

    def labels(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Label windows by the mean of the values inside, or by the line through the nearest."""
        times, middles = self.times, (starts + stops) / 2
        firsts, lasts = (np.searchsorted(times, edge - 1e-9) for edge in (starts, stops))
        between = np.interp(middles, times, self.values, left=np.nan, right=np.nan)
        steps = np.diff(times)
        gaps = np.r_[np.inf, steps, np.inf][firsts]
        between[gaps > _LONGEST_GAP * np.median(steps)] = np.nan
        values = np.where(firsts < lasts, _means(self.values, firsts, lasts), between)
        return self.rule.labels_of(values, self.name)


def _means(values: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """Average the known values in each slice."""
    totals = np.r_[0, np.nancumsum(values)]
    counts = np.r_[0, np.cumsum(np.isfinite(values))]
    known = counts[lasts] - counts[firsts]
    means = (totals[lasts] - totals[firsts]) / np.where(known, known, np.nan)
    # The running sums round, which would move a lone value that lies on a threshold.
    lone = lasts - firsts == 1
    means[lone] = values[firsts[lone]]
    return means


def is_number(text: str) -> bool:
    try:
        float(text.replace(",", "."))
    except ValueError:
        return False
    return True
