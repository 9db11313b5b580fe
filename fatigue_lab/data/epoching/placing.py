"""Where the windows of each span begin."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fatigue_lab.data.events import find_events
from fatigue_lab.data.limits import within
from fatigue_lab.data.recording import Pieces, Recording, Source, Span
from fatigue_lab.errors import InputError
from fatigue_lab.portable.epochs import Layout

FEWER = "Use a part of it, with start and stop or data.labels=time_on_task."
# Markers this close are one moment: a key that bounces, or two programs that both write it.
_SAME_MOMENT_S = 0.02
_TWICE = "epochs whose marker or samples are there twice, and count once"
_BOTH = "epochs that are marked as two classes at once"


@dataclass(frozen=True)
class _Window:
    """`place` is on the true clock. `span` and `index` say whose it is, and which."""

    place: float
    span: int
    index: int


class Placer:
    """Places a subject's windows, and keeps `notes` of those that are left out."""

    def __init__(
        self, recordings: dict[Source, Recording], layout: Layout, offset_s: float
    ) -> None:
        self._recordings = recordings
        self._layout = layout
        self._offset_s = offset_s
        self._step = layout.step or layout.n_times
        self._left_out = Counter[str]()
        self._remarks: list[str] = []

    @property
    def notes(self) -> list[str]:
        counts = (f"Left out {what}: {count}." for what, count in self._left_out.items() if count)
        return [*dict.fromkeys(self._remarks), *counts]

    def place(
        self, spans: Sequence[Span], origins: dict[Source, tuple[str, int]]
    ) -> list[np.ndarray]:
        """Return each span's first samples.

        `origins` identify each source's content, and the sample of that at which it begins.
        """
        starts = [self._usable(span, self._of_span(span)) for span in spans]
        within("epochs", sum(map(len, starts)), "It", FEWER)
        by_content: dict[str, list[_Window]] = {}
        for number, (span, own) in enumerate(zip(spans, starts, strict=True)):
            content, begins = origins[span.source]
            places = begins + self._recordings[span.source].seconds(own) * self._layout.sfreq
            placed = (_Window(round(at, 3), number, i) for i, at in enumerate(places.tolist()))
            by_content.setdefault(content, []).extend(placed)
        kept = [np.ones(len(own), dtype=bool) for own in starts]
        for windows in by_content.values():
            windows.sort(key=lambda each: each.place)
            for window, reason in self._repeats(windows, spans).items():
                kept[window.span][window.index] = False
                self._left_out[reason] += 1
        return [own[keep] for own, keep in zip(starts, kept, strict=True)]

    def _of_span(self, span: Span) -> np.ndarray:
        recording, sfreq = self._recordings[span.source], self._layout.sfreq
        duration = recording.n_samples / sfreq
        if not span.derived and ((span.start or 0) >= duration or (span.stop or 0) > duration + 1):
            raise InputError(
                f"{span.source.name} lasts {duration:g} s, but '{span.label}' is placed at "
                f"{span.start or 0:g} to {span.stop or duration:g} s. Give start and stop in "
                "seconds from the start of the file."
            )
        first = round((span.start or 0) * sfreq)
        last = min(round((span.stop or duration) * sfreq), recording.n_samples)
        if span.event is not None:
            events = find_events(recording, [span.event], span.source.name, self._remarks.append)
            onsets = np.round(np.array([each.onset for each in events]) * sfreq).astype(int)
            inside = (onsets >= first) & ((onsets < last) | (span.stop is None))
            return self._locked(span, onsets[inside])
        if span.anchor is not None:
            return self._locked(span, np.array([round(span.anchor * sfreq)]))
        if recording.pieces is not None:
            starts = self._in_stored_epochs(span, recording.pieces, first, last)
        elif self._is_stimulus(span):
            self._remarks.append("Events that are shorter than an epoch start one each.")
            return self._locked(span, np.array([first]))
        else:
            starts = self._tiles(span, first, last)
        self._left_out["spans that are shorter than an epoch"] += not len(starts)
        return starts

    def _is_stimulus(self, span: Span) -> bool:
        first, last = (round((each or 0) * self._layout.sfreq) for each in (span.start, span.stop))
        return span.stimulus and last - first < self._layout.n_times

    def _tiles(self, span: Span, first: int, last: int) -> np.ndarray:
        breaks, length = self._recordings[span.source].breaks, self._layout.n_times
        within("epochs", (last - first) // self._step, span.source.name, FEWER)
        inner = breaks[bisect_right(breaks, first) : bisect_left(breaks, last)]
        stretches = pairwise((first, *inner, last))
        return np.concatenate([np.arange(a, b - length + 1, self._step) for a, b in stretches])

    def _locked(self, span: Span, onsets: np.ndarray) -> np.ndarray:
        recording, layout = self._recordings[span.source], self._layout
        if layout.step:
            self._remarks.append("epochs.step_s has no effect on epochs that events start.")
        before = layout.n_times if span.before else layout.context
        starts = onsets + round(self._offset_s * layout.sfreq) - before
        fits = (starts >= 0) & (starts + layout.n_times <= recording.n_samples)
        if recording.pieces is not None:
            own = np.searchsorted(recording.pieces.firsts, onsets, "right")
            reached = np.searchsorted(recording.pieces.firsts, starts, "right")
            outside = int(np.sum(fits & (own != reached)))
            self._left_out["epochs that begin outside their stored epoch"] += outside
            starts, fits = starts[own == reached], fits[own == reached]
        self._left_out["epochs that reach past an end of their file"] += int(np.sum(~fits))
        return starts[fits]

    def _in_stored_epochs(self, span: Span, pieces: Pieces, first: int, last: int) -> np.ndarray:
        """Tile each from its event plus the offset, up to its end or the next one's windows."""
        recording, layout = self._recordings[span.source], self._layout
        sfreq, length = layout.sfreq, layout.n_times
        stored = recording.n_samples // len(pieces.firsts)
        lead = round(pieces.lead + self._offset_s * sfreq)
        if lead + length - layout.context > stored >= length or (lead < 0 and self._offset_s):
            tmin = -pieces.lead / sfreq
            raise InputError(
                f"{span.source.name} holds epochs from {tmin + 0:g} to {tmin + stored / sfreq:g} s "
                f"around their events, and a window of {layout.window_s:g} s from "
                f"epochs.offset_s={self._offset_s:g} lies outside them. Change that or "
                "epochs.length_s."
            )
        lead = max(lead - layout.context, 0)
        events = pieces.firsts + round(float(np.clip(pieces.lead, 0, stored - 1)))
        starts = [np.zeros(0, dtype=int)]
        for index in range(*np.searchsorted(events, (first, last))):
            begin = pieces.firsts[index]
            own = np.arange(begin + lead, min(begin + stored, last) - length + 1, self._step)
            if index + 1 < len(events):
                room = pieces.places[index + 1] - pieces.places[index]
                own = own[: max(1, int((room - length + 1e-6) // self._step) + 1)]
            starts.append(own)
        return np.concatenate(starts)

    def _usable(self, span: Span, starts: np.ndarray) -> np.ndarray:
        good = outside_bad_stretches(starts, self._recordings[span.source], self._layout.n_times)
        self._left_out["epochs under BAD annotations or across gaps"] += len(starts) - len(good)
        return good

    def _repeats(self, windows: list[_Window], spans: Sequence[Span]) -> dict[_Window, str]:
        """Say which windows repeat others, or refuse rows that do. Trials' epochs may overlap."""
        layout, found = self._layout, dict[_Window, str]()
        moment = max(_SAME_MOMENT_S * layout.sfreq, 1)
        trials = [each.locked or self._is_stimulus(each) for each in spans]
        sliding = self._sliding(windows, spans)
        kept = windows[0] if windows else None
        for window in windows[1:]:
            assert kept is not None
            a, b = spans[kept.span], spans[window.span]
            stored = self._recordings[b.source].pieces is not None and a.source == b.source
            may_overlap = (trials[kept.span] and trials[window.span]) or (stored and not sliding)
            apart = moment if may_overlap else layout.n_times
            if kept.span == window.span:
                apart = min(apart, self._step)
            if window.place - kept.place >= apart - 1e-3:
                kept = window
                continue
            by_the_file = a.derived or b.derived or a.event != b.event or kept.span == window.span
            if a.source != b.source or not by_the_file:
                raise _listed_twice(a, b, window.place / layout.sfreq)
            if a.label == b.label:
                found[window] = _TWICE
            else:
                found[kept] = found[window] = _BOTH
                kept = window
        return found

    def _sliding(self, windows: list[_Window], spans: Sequence[Span]) -> bool:
        """Tell whether stored epochs, longer than a window, were slid along blocks of one class."""
        recording = self._recordings[spans[windows[0].span].source] if windows else None
        if recording is None or recording.pieces is None:
            return False
        if recording.n_samples // len(recording.pieces.firsts) < 2 * self._layout.n_times:
            return False
        close = [(a, b) for a, b in pairwise(windows) if b.place - a.place < self._layout.n_times]
        return sum(spans[a.span].label != spans[b.span].label for a, b in close) < len(close) / 20


def _listed_twice(a: Span, b: Span, seconds: float) -> InputError:
    copy = "" if a.source == b.source else f" (as its copy {b.source.name})"
    return InputError(
        f"{a.source.name} is listed twice{copy} at {seconds:g} s, as '{a.label}' and '{b.label}'. "
        "Remove one row, or give each its own start and stop."
    )


def outside_bad_stretches(starts: np.ndarray, recording: Recording, n_times: int) -> np.ndarray:
    if not len(recording.unusable):
        return starts
    firsts, lasts = recording.unusable[np.argsort(recording.unusable[:, 0])].T
    begun = np.searchsorted(firsts, starts + n_times)
    return starts[np.r_[-1, np.maximum.accumulate(lasts)][begun] <= starts]
