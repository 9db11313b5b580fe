"""The one causal path from samples to readings."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fatigue_lab.channels import match_channels
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.monitor.calibration import (
    LEAD_IN_S,
    REGIONS,
    Block,
    Blocker,
    Calibration,
    calibrate,
    channels_of,
    find_regions,
)
from fatigue_lab.monitor.method import CALIBRATED, HEADSET, IndexMethod
from fatigue_lab.portable.alarm import Hold


class Reading(NamedTuple):
    """The index of one window.

    Attributes
    ----------
    time : float
        The window's end, in seconds from the first sample.
    distance, index : float
        The distance from the reference, and the same on a scale from 0 to 1. NaN if unusable.
    alarm : bool
    reason : str
        Why the window is unusable, if it is.
    """

    time: float
    distance: float
    index: float  # type: ignore[assignment]
    alarm: bool
    reason: str


class Tracker:
    """Turns blocks of the regions' channels into readings, after calibrating on the first."""

    def __init__(
        self,
        ch_names: Sequence[str],
        sfreq: float,
        method: IndexMethod,
        calibration: Calibration | None,
    ) -> None:
        self.regions = (
            calibration.regions if calibration else find_regions(ch_names, method.regions)
        )
        self.method = method.adapted(len(ch_names))
        self.calibration = calibration
        self._sfreq = sfreq
        for_cap = method.automatic(HEADSET + 1)
        self._for_headset = method.automatic(len(ch_names)).items() - for_cap.items()
        self._reference: list[Block] = []
        self._window: deque[tuple[np.ndarray, str]] = deque(maxlen=method.blocks(method.window_s))
        self._recent: deque[str] = deque(maxlen=math.ceil(LEAD_IN_S / method.block_s) + 1)
        self._picks: Any = None
        self._step, self._count = method.blocks(method.step_s), 0
        self._hold = Hold(method.hold_s, method.step_s)

    @property
    def seconds(self) -> float:
        return round(self._count * self.method.block_s, 6)

    def add(self, block: Block) -> Reading | None:
        self._count += 1
        if self.calibration is not None:
            self._enter(self.calibration, block)
            if self._count % self._step == 0 and len(self._window) == self._window.maxlen:
                return self._read(self.calibration)
            return None
        self._reference.append(block)
        if self._count >= self.method.blocks(self.method.reference_s):
            blocks, self._reference = self._reference, []
            self.calibration = calibrate(blocks, self.regions, self._sfreq, self.method)
            names = channels_of(self.regions)
            self._picks = np.array([names.index(name) for name in self.calibration.ch_names])
            for each in blocks:
                self._enter(self.calibration, each)
        return None

    def notes(self) -> list[str]:
        used = self.calibration.regions if self.calibration else self.regions
        notes = []
        if failed := [name for name in channels_of(self.regions) if name not in channels_of(used)]:
            notes.append(f"Left out electrodes that failed in the reference: {shortlist(failed)}.")
        if self._for_headset:
            changed = " ".join(f"{key}={value}".lower() for key, value in sorted(self._for_headset))
            notes.append(f"The defaults adapt to a headset: {changed}.")
        if not self.method.regions and not used.keys() & REGIONS.keys():
            notes.append("No channel lies in a known region, so each counts as one.")
        elif not self.method.regions and len(used) < len(REGIONS):
            notes.append(f"This montage covers {len(used)} of the 6 regions: {', '.join(used)}.")
        return notes

    def _enter(self, calibration: Calibration, block: Block) -> None:
        covs, levels = block
        if self._picks is not None and len(self._picks) < levels.shape[1]:
            covs, levels = covs[:, self._picks][:, :, self._picks], levels[:, self._picks]
        self._recent.append(calibration.fault(levels))
        self._window.append((covs, next(filter(None, self._recent), "")))

    def _read(self, calibration: Calibration) -> Reading:
        method, total = self.method, len(self._window)
        clean = [covs for covs, fault in self._window if not fault]
        distance = index = math.nan
        reason = ""
        if total - len(clean) > (method.max_bad or 0) * total + 1e-9:
            reason = next(fault for _, fault in reversed(self._window) if fault)
        else:
            # Fewer blocks scatter more, and that must not pass for a change.
            distance = calibration.of_window(np.array(clean)) * math.sqrt(len(clean) / total)
            index = calibration.index(distance)
            self._hold.push(np.array([self.seconds]), np.array([index >= method.threshold]))
        return Reading(self.seconds, distance, index, self._hold.on, reason)


class FatigueIndex:
    """The fatigue index of one person, fed with chunks of any size.

    Parameters
    ----------
    ch_names : sequence of str
        The channels of each chunk, in order.
    sfreq : float
        The sampling rate, in Hz.
    calibration : str, optional
        The `calibration` of an earlier session, in the same unit. It replaces the reference
        period, and brings its own settings.
    **settings
        As in docs/monitoring.md, such as `reference_s=60`; `band` is a pair of edges in Hz.

    References
    ----------
    Charbonnier, Roy, Bonnet and Campagne (2016).

    Examples
    --------
    >>> monitor = FatigueIndex(["F3", "F4", "P3", "P4"], 100, reference_s=60)
    >>> noise = np.random.default_rng(0).standard_normal((4, 9000))
    >>> monitor.push(noise[:, :6000])
    []
    >>> last = monitor.push(3 * noise[:, 6000:])[-1]
    >>> last.time, last.index > 0.9
    (90.0, True)
    """

    def __init__(
        self,
        ch_names: Sequence[str],
        sfreq: float,
        *,
        calibration: str | None = None,
        **settings: Any,
    ) -> None:
        loaded = None if calibration is None else Calibration.from_json(calibration)
        if loaded is None:
            method = IndexMethod(**settings)
        else:
            given = {key: each for key, each in settings.items() if each not in (None, "auto")}
            method = IndexMethod(**loaded.method.model_dump() | given)
            _check_fit(loaded, method, sfreq)
        self._tracker = Tracker(list(ch_names), sfreq, method, loaded)
        needed = channels_of(self._tracker.regions)
        self._picks = match_channels(needed, list(ch_names), "The signal")
        self._n_channels = len(ch_names)
        self._blocker = Blocker(len(self._picks), sfreq, method)

    def push(self, chunk: np.ndarray) -> list[Reading]:
        """Take the next samples.

        Parameters
        ----------
        chunk : ndarray, shape (n_channels, n_samples)
            NaN where samples are missing.

        Returns
        -------
        readings : list of Reading
            Those of the windows that ended within the chunk.
        """
        chunk = np.asarray(chunk)
        if chunk.ndim != 2 or len(chunk) != self._n_channels:
            raise ValueError(
                f"A chunk has shape ({self._n_channels}, n_samples), not {chunk.shape}."
            )
        readings = map(self._tracker.add, self._blocker.push(chunk[self._picks]))
        return [reading for reading in readings if reading]

    @property
    def calibration(self) -> str | None:
        """What the reference taught, as JSON text; None until it has ended."""
        return self._tracker.calibration.to_json() if self._tracker.calibration else None

    @property
    def notes(self) -> list[str]:
        """Regions and electrodes that are missing."""
        return self._tracker.notes()


def _check_fit(loaded: Calibration, method: IndexMethod, sfreq: float) -> None:
    if sfreq != loaded.sfreq:
        raise InputError(
            f"The calibration is for {loaded.sfreq:g} Hz, not {sfreq:g} Hz. Calibrate anew."
        )
    for key in sorted(CALIBRATED):
        if getattr(method, key) != (stored := getattr(loaded.method, key)):
            raise InputError(
                f"The calibration was made with {key}={stored}. Leave {key} out, or calibrate anew."
            )
