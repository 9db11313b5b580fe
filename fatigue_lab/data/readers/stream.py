"""One device's Lab Streaming Layer stream, which may drop and return."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fatigue_lab.channels import kind_by_name, stated_kind
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.tidying import identified
from fatigue_lab.data.recording import Recording
from fatigue_lab.errors import InputError, shortlist

# Timestamps jitter, so only a longer pause counts as lost samples.
_GAP_S = 0.5
_SILENCE_S = 2.0
_RESOLVE_S = 1.0
_COUNTS_SEEN = 64
_VOLTS = {"v": 1.0, "volts": 1.0, "volt": 1.0, "0": 1.0, "mv": 1e-3, "millivolts": 1e-3, "-3": 1e-3}


def import_lsl(setting: str) -> Any:
    try:
        from mne_lsl import lsl
    except ImportError:
        raise InputError(
            f"{setting}= needs mne-lsl. In the project's folder, run: pip install '.[lsl]'"
        ) from None
    return lsl


@dataclass(frozen=True)
class Wanted:
    """A stream's name, and its type and source if the user has given those."""

    name: str
    kind: str | None = None
    source_id: str | None = None

    def among(self, streams: list[Any]) -> list[Any]:
        """Without a type, take the EEG's, or else one that doesn't say it is something else."""
        streams = [info for info in streams if self.source_id in (None, info.source_id)]
        typed = [s for s in streams if s.stype.casefold() == (self.kind or "eeg").casefold()]
        if typed or self.kind is not None:
            return typed
        return [info for info in streams if info.sfreq and not kind_by_name(info.stype)]


class Stream:
    """`chunks` yields volts. A stream that states no unit is taken to be in microvolts."""

    def __init__(
        self,
        wanted: Wanted,
        options: ReadOptions,
        timeout_s: float,
        scale: float | None,
        note: Callable[[str], None],
    ) -> None:
        self._lsl, self._wanted = import_lsl("stream"), wanted
        self._timeout_s, self._note = timeout_s, note
        self._name = f"stream={wanted.name}"
        self._seen: dict[str, Any] = {}
        self._uid = ""
        self._inlet = self._first_inlet()
        info = self._inlet.get_sinfo()
        if not info.sfreq or isinstance(info.dtype, str):
            raise InputError(f"{self._name} holds markers, not regular samples. Name the EEG's.")
        self._wanted = replace(wanted, kind=info.stype, source_id=info.source_id)
        self._layout, self.sfreq = _layout(info), options.sfreq or float(info.sfreq)
        self.description = _described(info)
        blank = [None] * info.n_channels
        names = [name or f"ch{n}" for n, name in enumerate(info.get_channel_names() or blank, 1)]
        stated, units = info.get_channel_types(), info.get_channel_units() or blank
        header = Recording(
            tuple(names),
            tuple(stated_kind(kind or "") for kind in stated or blank),
            self.sfreq,
            0,
            lambda start, stop: np.empty(0),
            str,
            states_types=bool(stated),
            units=tuple(unit or "" for unit in units),
        )
        header = identified(header, self._name, options)
        self.ch_names, self.ch_types = header.ch_names, header.ch_types
        for text in header.notes:
            note(text)
        self._gains = np.array([[scale or _VOLTS.get(str(u).casefold(), 1e-6)] for u in units])
        counters = [i for i, name in enumerate(self.ch_names) if kind_by_name(name) == "counter"]
        self._counter = _Counter(counters[0]) if counters else None

    def _first_inlet(self) -> Any:
        deadline = time.monotonic() + self._timeout_s
        while (inlet := self._connect(self._wanted.among(self._named()))) is None:
            if time.monotonic() > deadline:
                seen = shortlist(map(_described, self._seen.values()))
                remedy = "Start the amplifier's LSL outlet, and check its name."
                if self._seen:
                    remedy = f"Of that name there are: {seen}. Give stream_type= or source_id=."
                raise InputError(f"{self._name} was not found in {self._timeout_s:g} s. {remedy}")
        return inlet

    def chunks(self) -> Iterator[np.ndarray]:
        """Yield samples, with NaN for those that were lost, until `timeout_s` pass without any.

        While the stream is silent, a chunk without samples comes about every second.
        """
        heard, stamp, waiting, returned = time.monotonic(), None, False, False
        while (silence := time.monotonic() - heard) < self._timeout_s:
            samples, stamps = self._pull()
            if not len(stamps):
                if silence > _SILENCE_S or self._inlet is None:
                    yield np.empty((len(self.ch_names), 0))
                    if not waiting:
                        self._note(f"The stream is silent; waiting up to {self._timeout_s:g} s.")
                    waiting, returned = True, self._reconnect() or returned
                continue
            if waiting:
                self._note("The stream is back.")
            gaps = np.diff(stamps, prepend=stamps[0] if stamp is None else stamp)
            if returned and stamp is not None:  # A new outlet may have another clock.
                gaps[0] = max(silence - len(stamps) / self.sfreq, _GAP_S + 1e-6)
                self._counter = self._counter and _Counter(self._counter.channel)
            heard, stamp, waiting, returned = time.monotonic(), float(stamps[-1]), False, False
            yield from self._with_losses(samples, gaps)

    def _with_losses(self, samples: np.ndarray, gaps: np.ndarray) -> Iterator[np.ndarray]:
        lost = np.where(gaps > _GAP_S, np.round(gaps * self.sfreq) - 1, 0)
        if self._counter:
            lost = self._counter.lost(samples, lost)
        # No pause can outlast the timeout; a longer one is a jump of the clock or the counter.
        lost = np.minimum(lost, self._timeout_s * self.sfreq).astype(int)
        volts, cuts = self._gains * samples.T, np.flatnonzero(lost > 0)
        for start, stop in zip([0, *cuts], [*cuts, len(samples)], strict=True):
            if start < stop:
                yield volts[:, start:stop]
            if stop < len(samples):
                yield np.broadcast_to(np.nan, (len(volts), lost[stop]))

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        if self._inlet is not None:
            try:
                samples, stamps = self._inlet.pull_chunk(timeout=0.2, max_samples=4096)
                return np.array(samples, dtype=float), np.array(stamps)
            except RuntimeError:  # mne-lsl's word for a lost stream.
                self._inlet = None
        return np.empty(0), np.empty(0)

    def _reconnect(self) -> bool:
        """Only the source that was followed can come back. Without an id, only its very outlet."""
        known, streams = self._seen.keys() | {self._uid}, self._named()
        source = self._wanted.source_id
        own = [info for info in self._wanted.among(streams) if source or info.uid == self._uid]
        for info in streams:
            if info.uid not in known and not any(info is ours for ours in own):
                why = "" if source else " It has no source id to show that it is the same device."
                self._note(f"Another stream of this name is passed over: {_described(info)}.{why}")
        inlet = self._connect([s for s in own if self._inlet is None or s.uid != self._uid])
        if inlet is None:
            return False
        if _layout(inlet.get_sinfo()) != self._layout:
            raise InputError(
                f"{self._name} came back with other channels or another rate. Start again."
            )
        self._inlet = inlet
        return True

    def _named(self) -> list[Any]:
        # Names are compared here, since LSL's own query can't quote all text.
        streams = self._lsl.resolve_streams(timeout=_RESOLVE_S)
        named = {info.uid: info for info in streams if info.name == self._wanted.name}
        self._seen |= named
        return list(named.values())

    def _connect(self, fitting: list[Any]) -> Any:
        """Open the one outlet that fits, if there is one. Several are refused."""
        if len(fitting) > 1:
            choices = shortlist(sorted(map(_described, fitting)))
            raise InputError(
                f"{self._name} could be any of these: {choices}. Choose one with source_id= or "
                "stream_type=, or stop the others."
            )
        for info in fitting:
            try:
                inlet = self._lsl.StreamInlet(info, recover=False)
                inlet.open_stream(timeout=5)
                inlet.get_sinfo(timeout=5)
            except (RuntimeError, TimeoutError):
                continue
            self._uid = info.uid
            return inlet
        return None


class _Counter:
    """A channel that counts samples, and may start again after its highest count."""

    def __init__(self, channel: int) -> None:
        self.channel = channel
        self._last, self._lowest, self._highest, self._cycle = np.nan, np.inf, -np.inf, 0
        self._regular = deque[bool](maxlen=_COUNTS_SEEN)

    def lost(self, samples: np.ndarray, by_stamps: np.ndarray) -> np.ndarray:
        """Return how many samples are missing before each. Only the stamps show whole cycles."""
        lost = by_stamps.copy()
        for index, count in enumerate(samples[:, self.channel].tolist()):
            step, self._last = count - self._last, count
            self._lowest, self._highest = min(self._lowest, count), max(self._highest, count)
            self._regular.append(step == 1)
            # A channel of that name may count packets, or nothing.
            if not step or not np.isfinite(step) or sum(self._regular) < 0.8 * _COUNTS_SEEN:
                continue
            if step < 0:
                self._cycle = int(self._highest + 1 - self._lowest)
            if not self._cycle:
                lost[index] = step - 1
                continue
            skipped = (step - 1) % self._cycle
            cycles = max(round((lost[index] - skipped) / self._cycle), 0)
            lost[index] = skipped + cycles * self._cycle
        return lost


def _layout(info: Any) -> tuple[Any, ...]:
    return info.n_channels, info.sfreq, info.get_channel_names()


def _described(info: Any) -> str:
    return f"type {info.stype or 'none'} from source {info.source_id or 'none'}"
