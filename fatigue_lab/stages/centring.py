"""`recentre` for features that are not the chain's: a table's, the eyes' and the heart's."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fatigue_lab.errors import shortlist
from fatigue_lab.portable.bands import Recentring
from fatigue_lab.portable.centring import Centring
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.sharing import shared
from fatigue_lab.stages.chain import describe_recentring
from fatigue_lab.stages.stage import Fit, Learned, Stage

_OFTEN = 0.2
_REMEDY = (
    "Check that it was recorded, also during any calibration. Beats need 3 s without a break, and "
    "blinks 5 s in all: with gaps between the windows, raise epochs.length_s."
)


@dataclass(frozen=True)
class Centre(Stage):
    """It also gives a feature that is unknown in a window its mean over the training windows."""

    signal: str
    recentring: Recentring
    keeps_raw: bool = False

    def altered(self, **chain_settings: Any) -> Self:
        return replace(self, recentring=chain_settings.get("recentring", self.recentring))

    def fit(self, training: EpochSet) -> Fit:
        plain = Centring(self.signal, self.recentring, self.keeps_raw)
        key = (self, training.metadata.sessions_key)

        def centred(rows: np.ndarray) -> np.ndarray:
            if self.recentring.mode == "none":
                return plain.centred(training.at(rows))
            return shared(training.values, key, lambda: plain.centred(training.whole))[rows]

        if training.layout.tabular and training.values.recorded:  # It has no missing value.
            values = training.values.derived(centred, key)
            return Fit(training, training.with_values(values), plain)
        features = centred(training.rows)
        known = np.isfinite(features)
        usual = np.where(known, features, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        centring = replace(plain, usual=usual)
        values = training.values.derived(
            lambda rows: centring.filled(centred(rows)), (key, usual.tobytes())
        )
        whole = training.whole
        notes = self._on_unknown(whole.subjects, np.isnan(centred(whole.rows)).any(axis=1))
        return Fit(training, training.with_values(values), centring, notes)

    def _on_unknown(self, subjects: np.ndarray, unknown: np.ndarray) -> tuple[str, ...]:
        if not unknown.any():
            return ()
        name = self.signal.upper()
        notes = [f"Where the {name} gives no features, their training means stand in."]
        shares = {who: unknown[subjects == who].mean() for who in np.unique(subjects).tolist()}
        often = [f"{who} ({share:.0%})" for who, share in shares.items() if share > _OFTEN]
        if often:
            notes.append(f"The {name} gives none in many windows of {shortlist(often)}. {_REMEDY}")
        return (" ".join(notes),)

    def describe(self, learned: Learned) -> list[str]:
        if self.recentring.mode == "none":
            return []
        also = ["Each feature also entered as it was."] if self.keeps_raw else []
        return [describe_recentring(self.recentring), *also]
