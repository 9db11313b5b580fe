"""The index's regions, the blocks of signal that it reads, and its reference state."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal, stats

from fatigue_lab.channels import match_channels, sites, standard_positions
from fatigue_lab.dsp.filters import butterworth
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.monitor.method import HEADSET, IndexMethod

LEAD_IN_S = 1.0
Regions = dict[str, tuple[str, ...]]

REGIONS: Regions = {
    "left frontal": ("F7", "F3", "FC5", "FC1"),
    "right frontal": ("F4", "F8", "FC2", "FC6"),
    "left parietal": ("P3", "P7", "PO3", "PO7"),
    "right parietal": ("P4", "P8", "PO4", "PO8"),
    "fronto-central": ("Fz", "FCz", "Cz"),
    "parieto-occipital": ("Pz", "POz", "Oz"),
}
_REACH_DEGREES = 40
CALIBRATION_FORMAT, CALIBRATION_VERSION = "fatigue-lab-calibration", 1
# Blinks and closed eyes widen the range severalfold, so it gets more room than roughness.
_ROOM = np.array([[2.0], [1.0]])
_UNLIKE_THE_OTHERS = 10
# A median scatters more than a mean, and the reference's own centre scatters too.
_OF_A_WINDOW = 1.4
_TRIMMINGS, _OUTLYING = 2, 2.5
# At rest the log ratio wanders by about this much, however many channels steady it.
_LEAST_SLOWING = 0.2


class Block(NamedTuple):
    """`covs` has shape (n_bands, n_channels, n_channels).

    `levels` has two rows: each channel's range, and its largest second difference, which
    muscles and pops raise but rhythms barely do. They are NaN where samples are missing, and
    the range is 0 where the channel is flat.
    """

    covs: np.ndarray
    levels: np.ndarray


class Blocker:
    """Each block is filtered forward from rest, after a lead-in of the second before it.

    No filter state is kept, so an artifact can't ring beyond the next second.
    """

    def __init__(self, n_channels: int, sfreq: float, method: IndexMethod) -> None:
        try:
            self._filters = [butterworth(sfreq, *band, method.order) for band in method.bands]
        except ValueError as error:
            raise InputError(f"band: {error} Choose a lower band.") from None
        self._per_block, self._lead = method.block_s * sfreq, round(LEAD_IN_S * sfreq)
        if self._per_block < 4:
            raise InputError(
                f"step_s and window_s are too fine for {sfreq:g} Hz. Use whole seconds."
            )
        self._buffer = np.zeros((n_channels, self._lead + int(self._per_block) + 2))
        self._begin = self._filled = self._count = 0

    def push(self, chunk: np.ndarray) -> Iterator[Block]:
        taken = 0
        while taken < chunk.shape[1]:
            begun = round(self._count * self._per_block)
            end = self._begin + round((self._count + 1) * self._per_block) - begun
            part = chunk[:, taken : taken + end - self._filled]
            self._buffer[:, self._filled : self._filled + part.shape[1]] = part
            self._filled, taken = self._filled + part.shape[1], taken + part.shape[1]
            if self._filled == end:
                block, kept = self._summarise(self._buffer[:, :end]), min(self._lead, end)
                self._buffer[:, :kept] = self._buffer[:, end - kept : end]
                self._begin = self._filled = kept
                self._count += 1
                yield block

    def _summarise(self, samples: np.ndarray) -> Block:
        with np.errstate(all="ignore"):
            samples = samples - samples[:, -1:]
            own = samples[:, max(self._begin - 2, 0) :]
            steps = np.diff(own)
            levels = np.array([np.ptp(own, axis=1), np.abs(np.diff(steps)).max(axis=1)])
            levels[0, 10 * np.count_nonzero(steps, axis=1) < steps.shape[1]] = 0
            levels[:, ~np.isfinite(levels).all(axis=0)] = np.nan
            samples -= samples[:, :1].copy()
            samples[~np.isfinite(samples.sum(axis=1))] = 0
            filtered = (signal.sosfilt(sos, samples)[:, self._begin :] for sos in self._filters)
            return Block(np.array([each @ each.T / each.shape[1] for each in filtered]), levels)


def find_regions(ch_names: Sequence[str], given: Regions | None = None) -> Regions:
    """Return the montage's regions, by its own names.

    A region with under two of its named electrodes also takes those that lie nearest to it.
    Fp electrodes, which mostly see the eyes, are taken only where there is little else. On a
    headset without any known position, each channel is a region.
    """
    if given:
        return {
            region: tuple(ch_names[i] for i in match_channels(names, ch_names, "The signal"))
            for region, names in given.items()
            if names
        }
    own = {site: name for name, site in reversed(sites(ch_names).items())}
    own = dict(sorted(own.items(), key=lambda pair: list(ch_names).index(pair[1])))
    for with_poles in (False, True):
        found = {region: [n for n in names if n in own] for region, names in REGIONS.items()}
        sparse = {region for region, names in found.items() if len(names) < 2}
        for name in own:
            if (with_poles or not name.startswith("Fp")) and (region := _nearest(name)) in sparse:
                found[region] += [] if name in found[region] else [name]
        regions = {region: tuple(own[n] for n in names) for region, names in found.items() if names}
        if len(regions) > 1:
            break
    if not regions and 0 < len(ch_names) <= HEADSET:
        return {name: (name,) for name in ch_names}
    if not regions:
        raise InputError(
            "No EEG channel has a known scalp position, so there are no regions. Name them, as "
            "'regions={front:[ch1,ch2],back:[ch3,ch4]}'."
        )
    return regions


def _nearest(name: str) -> str:
    positions = standard_positions()
    if name not in positions:
        return ""
    closeness = {
        region: max(positions[name] @ positions[each] for each in names)
        / np.sum(positions[name] ** 2)
        for region, names in REGIONS.items()
    }
    best = max(closeness, key=closeness.__getitem__)
    return best if closeness[best] >= np.cos(np.radians(_REACH_DEGREES)) else ""


def channels_of(regions: Regions) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for names in regions.values() for name in names))


@dataclass(frozen=True)
class Calibration:
    """`levels` are the usual ones of a block, and `mean` the covariances, of the regions' channels.

    `scale` is the distance that held-out reference windows stay below.
    """

    method: IndexMethod
    sfreq: float
    regions: Regions
    levels: np.ndarray
    mean: np.ndarray
    scale: float

    @cached_property
    def ch_names(self) -> tuple[str, ...]:
        return channels_of(self.regions)

    def fault(self, levels: np.ndarray) -> str:
        """Say what is wrong with a block, if anything."""
        low, high = self._limits
        if np.all((levels[0] > low) & (levels < high)):
            return ""
        missing, flat = np.isnan(levels[0]), levels[0] <= low
        large = np.logical_or(*(levels >= high))
        for word, which in (("dropout", missing), ("flat", flat), ("artifact", large)):
            if which.all():
                return word
            if which.any():
                return f"{word}: {shortlist(compress(self.ch_names, which), 3)}"
        return ""

    def distance(self, covs: np.ndarray, mean: np.ndarray | None = None) -> float:
        """Return how far covariances lie from the reference, in no unit."""
        mean = self.mean if mean is None else mean
        if self.method.measure == "drowsiness":
            return float(self.slowness(covs) - self.slowness(mean))
        pairs = [(m @ covs @ m.T, m @ mean @ m.T) for m in self._spatial]
        if self.method.measure == "ratio":
            now, before = (sum(np.trace(p[i], axis1=1, axis2=2) for p in pairs) for i in (0, 1))
            return float(np.log(now[0] / now[1] * before[1] / before[0]))  # type: ignore[index]
        measure = _frobenius if self.method.measure == "frobenius" else _riemann
        return float(np.sqrt(np.mean([measure(now[0], before[0]) ** 2 for now, before in pairs])))

    def slowness(self, covs: np.ndarray) -> np.ndarray:
        """Return the log of slow over fast power, as the mean over channels, for each block."""
        channels = self._referencing
        powers = np.maximum(np.sum((channels @ covs) * channels, axis=-1), 1e-300)
        return np.log(powers[..., 0, :] / powers[..., 1, :]).mean(axis=-1)

    def of_window(self, blocks: np.ndarray) -> float:
        """Return the distance of a window, given its clean blocks' covariances."""
        if self.method.measure == "drowsiness":
            return float(np.median(self.slowness(blocks)) - self.slowness(self.mean))
        return self.distance(blocks.mean(axis=0))

    def index(self, distance: float) -> float:
        return 1 - self.scale / distance if distance > self.scale else 0.0

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        factor = self.method.artifact_factor
        assert factor is not None
        return self.levels[0] / factor, self.levels * _ROOM * factor

    @cached_property
    def _referencing(self) -> np.ndarray:
        count = len(self.ch_names)
        rereference = self.method.rereference and len(self.regions) > 1
        return np.eye(count) - (1 / count if rereference else 0)

    @cached_property
    def _spatial(self) -> list[np.ndarray]:
        """Return a matrix from channels to signals for each covariance that is compared."""
        channels = self._referencing
        rows = [
            channels[[self.ch_names.index(n) for n in names]] for names in self.regions.values()
        ]
        if self.method.covariance == "within":
            return rows
        return [np.array([region.mean(axis=0) for region in rows])]

    def to_json(self) -> str:
        document = {
            "format": CALIBRATION_FORMAT,
            "version": CALIBRATION_VERSION,
            "method": self.method.model_dump(),
            "sfreq": self.sfreq,
            "regions": self.regions,
            "levels": self.levels.tolist(),
            "mean": self.mean.tolist(),
            "scale": self.scale,
        }
        return json.dumps(document)

    @classmethod
    def from_json(cls, text: str) -> "Calibration":
        try:
            found = json.loads(text)
            if found["format"] != CALIBRATION_FORMAT or found["version"] != CALIBRATION_VERSION:
                raise ValueError
            regions = {region: tuple(names) for region, names in found["regions"].items()}
            levels, mean = np.array(found["levels"], float), np.array(found["mean"], float)
            method = IndexMethod(**found["method"])
            sfreq, scale = float(found["sfreq"]), float(found["scale"])
            loaded = cls(method, sfreq, regions, levels, mean, scale)
            if (
                loaded.method.automatic(0)
                or levels.shape != (2, len(loaded.ch_names))
                or not abs(loaded.distance(mean)) < loaded.scale
            ):
                raise ValueError
        except (ValueError, KeyError, TypeError, AttributeError, IndexError, ArithmeticError):
            raise InputError(
                "It is damaged, no calibration, or from a later release. Give a calibration.json "
                "that `fatigue-lab index` wrote."
            ) from None
        return loaded


def _frobenius(now: np.ndarray, before: np.ndarray) -> float:
    return float(np.linalg.norm(now - before) / np.linalg.norm(before))


def _riemann(now: np.ndarray, before: np.ndarray) -> float:
    floor = 1e-6 * np.trace(before) * np.eye(len(before))  # The average reference costs a rank.
    return float(np.linalg.norm(np.log(linalg.eigvalsh(now + floor, before + floor))))


def calibrate(
    blocks: Sequence[Block], regions: Regions, sfreq: float, method: IndexMethod
) -> Calibration:
    """Learn from the reference's blocks. Electrodes that fail in most of them are left out."""
    names, levels = channels_of(regions), np.array([block.levels for block in blocks])
    live = levels[:, 0] > 0
    usual = np.full(levels.shape[1:], np.nan)
    for channel in np.flatnonzero(2 * live.sum(axis=0) > len(blocks)):
        # The lower quartile stays clean even if over half of the reference is not.
        usual[:, channel] = np.quantile(levels[live[:, channel], :, channel], 0.25, axis=0)
    if not (working := np.isfinite(usual[0])).any():
        raise _too_noisy(method, "every electrode is flat or missing for most of it")
    relative = usual / np.median(usual[:, working], axis=1, keepdims=True)
    working &= (relative < _UNLIKE_THE_OTHERS).all(axis=0) & (relative[0] > 1 / _UNLIKE_THE_OTHERS)
    kept = {r: tuple(n for n in own if working[names.index(n)]) for r, own in regions.items()}
    kept = {region: own for region, own in kept.items() if own}
    picks = [names.index(name) for name in channels_of(kept)]
    draft = Calibration(method, sfreq, kept, usual[:, picks], np.empty(0), 0.0)

    faults = [draft.fault(each[:, picks]) for each in levels]
    lead, window = -(-LEAD_IN_S // method.block_s), method.blocks(method.window_s)
    clean = [i for i in range(len(blocks)) if not any(faults[max(0, i - int(lead)) : i + 1])]
    if 2 * len(clean) < len(blocks) or len(clean) < 1.5 * window:
        commonest = max(filter(None, faults), key=faults.count)
        raise _too_noisy(
            method, f"only {len(clean) * method.block_s:.0f} s are clean (mostly {commonest})"
        )
    covs = np.array([blocks[i].covs[:, picks][:, :, picks] for i in clean])
    if method.measure == "drowsiness":
        return _by_medians(draft, covs, window)
    sums = np.concatenate([np.zeros_like(covs[:1]), np.cumsum(covs, axis=0)])
    held_out = [
        abs(draft.distance(inside / window, (sums[-1] - inside) / (len(covs) - window)))
        for inside in sums[window:] - sums[:-window]
    ]
    scale = max(float(np.quantile(held_out, method.quantile)), 1e-9)
    return replace(draft, mean=covs.mean(axis=0), scale=scale)


def _by_medians(draft: Calibration, covs: np.ndarray, window: int) -> Calibration:
    """Take the centre and the spread from single blocks, which a brief event can't sway."""
    slowness, mean = draft.slowness(covs), covs.mean(axis=0)
    for _ in range(_TRIMMINGS):
        away = np.abs(slowness - np.median(slowness))
        limit = _OUTLYING * stats.median_abs_deviation(slowness, scale="normal")
        slowness = slowness[away <= limit]
    mean[0] *= np.exp(np.median(slowness) - draft.slowness(mean))
    spread = stats.median_abs_deviation(slowness, scale="normal") / window**0.5
    z = stats.norm.ppf(min(draft.method.quantile, 0.999))
    return replace(draft, mean=mean, scale=max(float(_OF_A_WINDOW * z * spread), _LEAST_SLOWING))


def _too_noisy(method: IndexMethod, cause: str) -> InputError:
    return InputError(
        f"The reference of {method.reference_s:g} s is too noisy to use: {cause}. Check the "
        "electrodes and start again, or use a longer reference_s."
    )
