"""A live Lab Streaming Layer stream, which may drop and return."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fatigue_lab.channels import Channel, channel_notes, identify, stated_kind
from fatigue_lab.errors import InputError

# Timestamps jitter, so only a longer pause counts as lost samples.
_GAP_S = 0.5
_SILENCE_S = 2.0
_VOLTS = {"v": 1.0, "volts": 1.0, "volt": 1.0, "0": 1.0, "mv": 1e-3, "millivolts": 1e-3, "-3": 1e-3}


class Stream:
    """`chunks` yields volts. A stream that states no unit is taken to be in microvolts."""

    def __init__(
        self,
        name: str,
        timeout_s: float,
        scale: float | None,
        note: Callable[[str], None],
        eeg: Sequence[str] | None = None,
    ) -> None:
        try:
            from mne_lsl import lsl
        except ImportError:
            raise InputError(
                "stream= needs mne-lsl. In the project's folder, run: pip install '.[lsl]'"
            ) from None
        self._lsl, self.name, self._timeout_s, self._note = lsl, name, timeout_s, note
        deadline, self._uid = time.monotonic() + timeout_s, None
        while (inlet := self._connect()) is None:
            if time.monotonic() > deadline:
                raise InputError(
                    f"stream={name} was not found in {timeout_s:g} s. Start the amplifier's LSL "
                    "outlet, and check its name."
                )
        self._inlet, info = inlet, inlet.get_sinfo()
        self._layout, self.sfreq = _layout(info), float(info.sfreq)
        if not self.sfreq or isinstance(info.dtype, str):
            raise InputError(
                f"stream={name} holds markers, not regular samples. Name the EEG stream."
            )
        blank = [None] * info.n_channels
        names = [each or f"ch{n}" for n, each in enumerate(info.get_channel_names() or blank, 1)]
        stated, units = info.get_channel_types(), info.get_channel_units() or blank
        described = zip(names, stated or blank, units, strict=True)
        found = identify([Channel(n, stated_kind(k or ""), u or "") for n, k, u in described], eeg)
        self.ch_names, self.ch_types = found.names, found.kinds
        for text in channel_notes(found, typed=bool(stated)):
            note(text)
        self._gains = np.array(
            [[scale or _VOLTS.get(str(unit).casefold(), 1e-6)] for unit in units]
        )

    def chunks(self) -> Iterator[np.ndarray]:
        """Yield samples, with NaN for those that were lost, until `timeout_s` pass without any."""
        heard, stamp, waiting, returned = time.monotonic(), None, False, False
        while (silence := time.monotonic() - heard) < self._timeout_s:
            samples, stamps = self._pull()
            if not len(stamps):
                if silence > _SILENCE_S or self._inlet is None:
                    if not waiting:
                        self._note(f"The stream is silent; waiting up to {self._timeout_s:g} s.")
                    waiting, returned = True, self._reconnect() or returned
                continue
            if waiting:
                self._note("The stream is back.")
            gaps = np.diff(stamps, prepend=stamps[0] if stamp is None else stamp)
            if returned and stamp is not None:  # A new outlet may have another clock.
                gaps[0] = max(silence - len(stamps) / self.sfreq, _GAP_S + 1e-6)
            cuts, volts = np.flatnonzero(gaps > _GAP_S), self._gains * samples.T
            heard, stamp, waiting, returned = time.monotonic(), float(stamps[-1]), False, False
            for start, stop in zip([0, *cuts], [*cuts, len(stamps)], strict=True):
                yield volts[:, start:stop]
                if stop < len(stamps):
                    # No pause can outlast the timeout; a longer one is a jump of the clock.
                    lost = round(min(gaps[stop], self._timeout_s) * self.sfreq) - 1
                    yield np.broadcast_to(np.nan, (len(volts), lost))

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        if self._inlet is not None:
            try:
                samples, stamps = self._inlet.pull_chunk(timeout=0.2, max_samples=4096)
                return np.array(samples, dtype=float), np.array(stamps)
            except RuntimeError:  # mne-lsl's word for a lost stream.
                self._inlet = None
        return np.empty(0), np.empty(0)

    def _reconnect(self) -> bool:
        if self._inlet is None:
            self._uid = None
        if (inlet := self._connect()) is None:
            return False
        if _layout(inlet.get_sinfo()) != self._layout:
            raise InputError(
                f"stream={self.name} came back with other channels or another rate. Start again."
            )
        self._inlet = inlet
        return True

    def _connect(self) -> Any:
        """Open an outlet of this name other than the one in use, if there is one."""
        # Names are compared here, since LSL's own query can't quote all text.
        for info in self._lsl.resolve_streams(timeout=0.5):
            if info.name == self.name and info.uid != self._uid:
                try:
                    inlet = self._lsl.StreamInlet(info, recover=False)
                    inlet.open_stream(timeout=5)
                    inlet.get_sinfo(timeout=5)
                except (RuntimeError, TimeoutError):
                    continue
                self._uid = info.uid
                return inlet
        return None


def _layout(info: Any) -> tuple[Any, ...]:
    return info.n_channels, info.sfreq, info.get_channel_names()
