"""The parts of a method's input, and the epochs without each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import fft

from fatigue_lab.channels import standard_positions
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.stages.method import Method

BANDS = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}
# A table with more columns than this is explained by groups of them.
_MOST_SINGLE_FEATURES = 40


@dataclass(frozen=True)
class Part:
    """`columns` are the channels or features that go with it, if it is made of such."""

    kind: Literal["electrode", "band", "signal", "feature"]
    name: str
    columns: tuple[str, ...] = ()

    def removed(self, method: Method, epochs: EpochSet) -> tuple[Method, EpochSet]:
        if self.kind == "signal":
            return method.altered(without=self.name), epochs
        if not self.columns:
            return method, _scrambled(epochs, *BANDS[self.name])
        kept = tuple(name for name in epochs.layout.ch_names if name not in self.columns)
        return method, epochs.picking(kept)


def parts_of(method: Method, layout: Layout) -> list[Part]:
    parts = [Part("signal", name) for name in method.signals if len(method.signals) > 1]
    if layout.tabular:
        return [*parts, *(p for p in _of_a_table(layout) if len(p.columns) < len(layout.ch_names))]
    if method.chains:
        parts += [Part("band", name) for name, (low, _) in BANDS.items() if low < layout.sfreq / 2]
        parts += [Part("electrode", name, (name,)) for name in layout.eeg if len(layout.eeg) > 1]
    return parts


def site_and_band(feature: str) -> tuple[str, str] | None:
    """Read a name such as de_o1_alpha. A name without a band, such as f3, may be no electrode's."""
    words = re.split(r"[^a-z0-9]+", feature.casefold())
    sites = [name for name in standard_positions() if name.casefold() in words]
    bands = [name for name in BANDS if name in words]
    return (sites[0], bands[0]) if len(sites) == len(bands) == 1 else None


def _of_a_table(layout: Layout) -> Iterator[Part]:
    groups: dict[tuple[Literal["electrode", "band", "feature"], str], list[str]] = {}
    for name in layout.ch_names:
        if place := site_and_band(name):
            groups.setdefault(("electrode", place[0]), []).append(name)
            groups.setdefault(("band", place[1]), []).append(name)
        if stem := re.match(r"[^\W\d_]+_?", name):
            groups.setdefault(("feature", f"{stem[0]}*"), []).append(name)
    of_signals = {layout.names_of(signal) for signal in layout.ch_types}
    for (kind, name), columns in groups.items():
        if kind != "feature" or (len(columns) > 1 and tuple(columns) not in of_signals):
            yield Part(kind, name, tuple(columns))
    if len(layout.ch_names) <= _MOST_SINGLE_FEATURES:
        yield from (Part("feature", name, (name,)) for name in layout.ch_names)


def _scrambled(epochs: EpochSet, low: float, high: float) -> EpochSet:
    """Give each window's band the content of a random window of the same person.

    Cutting the band out would leave a filter nothing but what leaks from its edges.
    """
    layout, subjects = epochs.layout, epochs.metadata.subjects
    rng, partners = np.random.default_rng(0), np.arange(len(subjects))
    for subject in np.unique(subjects):
        partners[subjects == subject] = rng.permutation(partners[subjects == subject])
    freqs = np.arange(layout.n_times) / (2 * layout.window_s)
    inside, n_eeg = (freqs >= low) & (freqs < high), len(layout.eeg)

    def read(rows: np.ndarray) -> np.ndarray:
        windows = np.array(epochs.at(rows).X)
        difference = epochs.at(partners[rows]).eeg - windows[:, :n_eeg]
        windows[:, :n_eeg] += fft.idct(fft.dct(difference) * inside)
        return windows

    key = epochs.values.derived(read, ("scrambled", low, high)).key
    return epochs.with_values(replace(epochs.values, read=read, key=key, recorded=False))
