"""From chunks of any size to summaries of fixed blocks of about a second."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal

from fatigue_lab.dsp.filters import butterworth
from fatigue_lab.errors import InputError
from fatigue_lab.monitor.method import Method

LEAD_IN_S = 1.0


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

    def __init__(self, n_channels: int, sfreq: float, method: Method) -> None:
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
            length = round((self._count + 1) * self._per_block) - round(
                self._count * self._per_block
            )
            end = self._begin + length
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
