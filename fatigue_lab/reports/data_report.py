"""What `inspect` shows of a subject's signals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

from fatigue_lab.channels import match_channels
from fatigue_lab.data.epoching.faults import Usable, usable_signals
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.epoching.subject import read_windows, screened
from fatigue_lab.data.resampling import resampled
from fatigue_lab.errors import shortlist
from fatigue_lab.reports.labels import labels
from fatigue_lab.reports.page import Gallery, colour

_PIECE_SAMPLES = 2**23
_SHOWN_S, _SHOWN_CHANNELS, _EPOCHS_PER_SPECTRUM = 5, 64, 60
# High enough to show the mains, whose place bears out the sampling rate.
_HIGHEST_HZ = 70
_CAPTION = (
    f"Left: up to {_SHOWN_S} s of the channels in use, as recorded, less each one's median. "
    "Right: each class's power by frequency, in the colours of the bars below, "
    f"as a mean over the channels and over up to {_EPOCHS_PER_SPECTRUM} epochs. Alpha should peak "
    "near 10 Hz and the mains at 50 or 60 Hz; if they don't, check the sampling rate. Below: when "
    "each class's epochs lie, which were dropped as faulty, and where the recording has gaps or is "
    "marked BAD. Dotted lines part the files."
)
_MOST_CLASSES = 7  # Each needs its own colour.


@dataclass(frozen=True)
class Overview:
    """`excerpt` has some seconds of `ch_names`, in µV. `spectra` are in dB re 1 µV²/Hz.

    `gaps` have a start and a duration, and `joins` are where files meet, on the plan's clock.
    """

    plan: Plan
    usable: Usable
    groups: np.ndarray
    ch_names: tuple[str, ...]
    excerpt: np.ndarray
    freqs: np.ndarray
    spectra: dict[str, np.ndarray]
    gaps: list[tuple[float, float]]
    joins: list[float]


def find_usable(plan: Plan) -> Usable:
    layout, count = plan.layout, len(plan.layout.in_use)
    if layout.tabular:
        return Usable(np.ones(len(plan.starts), dtype=bool), np.ones(count, dtype=bool), ())
    size = max(1, _PIECE_SAMPLES // (count * layout.n_times))
    faults = [np.zeros((0, count), dtype=np.int8)]
    for at in range(0, len(plan.starts), size):
        own = slice(at, at + size)
        faults.append(screened(plan, plan.source_indices[own], plan.starts[own])[1])
    return usable_signals(np.concatenate(faults), layout)


def overview(plan: Plan, usable: Usable, groups: np.ndarray) -> Overview:
    """`groups` name each epoch's spectrum. Where nothing is usable, all of it is shown."""
    layout = plan.layout
    channels = np.flatnonzero(usable.channels | ~usable.channels.any())
    epochs = np.flatnonzero(usable.windows | ~usable.windows.any())
    freqs = np.fft.rfftfreq(layout.n_times, 1 / layout.sfreq)
    shown = (freqs > 0) & (freqs <= _HIGHEST_HZ) & (freqs < layout.sfreq / 2)
    spectra = {}
    for name in dict.fromkeys(groups[epochs].tolist()):
        own = _spread(epochs[groups[epochs] == name], _EPOCHS_PER_SPECTRUM)
        windows = np.nan_to_num(read_windows(plan, plan.source_indices[own], plan.starts[own]))
        powers = [
            signal.periodogram(window[channels], layout.sfreq, "hann")[1].mean(axis=0)
            for window in windows
        ]
        spectra[name] = 10 * np.log10(np.maximum(np.mean(powers, axis=0)[shown], 1e-20)) + 120
    names = tuple(layout.ch_names[each] for each in _spread(channels, _SHOWN_CHANNELS))
    excerpt = _excerpt(plan, epochs[len(epochs) // 4], names)
    return Overview(plan, usable, groups, names, excerpt, freqs[shown], spectra, *_gaps(plan))


def _spread(indices: np.ndarray, most: int) -> np.ndarray:
    return indices[np.unique(np.linspace(0, len(indices) - 1, most).round().astype(int))]


def _excerpt(plan: Plan, epoch: int, names: tuple[str, ...]) -> np.ndarray:
    source, start = plan.sources[plan.source_indices[epoch]], int(plan.starts[epoch])
    recording = resampled(source.open(), plan.layout.sfreq)
    ends = [at for at in recording.breaks if at > start]
    stop = min(start + round(_SHOWN_S * recording.sfreq), recording.n_samples, *ends)
    return 1e6 * recording.read(start, stop)[match_channels(names, recording.ch_names, source.name)]


def _gaps(plan: Plan) -> tuple[list[tuple[float, float]], list[float]]:
    gaps, joins = [], []
    for index, first in zip(*np.unique(plan.source_indices, return_index=True), strict=True):
        recording = resampled(plan.sources[index].open(), plan.layout.sfreq)
        began = float(plan.times[first] - recording.seconds(plan.starts[first]))
        joins.append(began)
        gaps += [(began + each.onset, each.duration) for each in recording.events if each.is_bad]
        if recording.pieces is None:
            gaps += [(began + at / recording.sfreq, 0.0) for at in recording.breaks if at]
    return gaps, sorted(joins)[1:]


def draw_subject(gallery: Gallery, data: Overview, number: int) -> None:
    layout = data.plan.layout
    title = f"Subject {data.plan.subject}, at {layout.sfreq:g} Hz"
    classes = sorted(set(data.groups.tolist()))
    caption = _CAPTION if number == 1 else "As for the first subject."
    caption += _not_drawn(data, len(classes))
    classes = classes[:_MOST_CLASSES]
    heights = (max(2.0, 0.16 * len(data.ch_names)), 0.3 + 0.2 * (len(classes) + 2))
    with gallery.figure(f"subject_{number}", title, caption, (9, sum(heights) + 1)) as figure:
        axes = figure.subplot_mosaic("AB\nCC", width_ratios=(5, 3), height_ratios=heights)
        _draw_signal(axes["A"], data)
        for index, name in enumerate(classes):
            if name in data.spectra:
                axes["B"].plot(data.freqs, data.spectra[name], color=colour(index), lw=1)
        axes["B"].set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
        _draw_timeline(axes["C"], data, classes)


def _not_drawn(data: Overview, n_classes: int) -> str:
    text, layout, usable = "", data.plan.layout, data.usable.channels
    faulty = [layout.ch_names[at] for at in np.flatnonzero(~usable)] if usable.any() else []
    if faulty:
        text += f" Left out as faulty: {shortlist(faulty, 12)}."
    count = len(usable) - len(faulty)
    if len(data.ch_names) < count:
        text += f" The signal shows {len(data.ch_names)} of {count} channels, evenly spread."
    if n_classes > _MOST_CLASSES:
        text += f" Only the first {_MOST_CLASSES} of {n_classes} classes are drawn."
    return text


def _draw_signal(axes: Any, data: Overview) -> None:
    centred = data.excerpt - np.nanmedian(data.excerpt, axis=1, keepdims=True)
    usual = np.nanmedian(np.nanstd(centred, axis=1))
    step = float(f"{6 * usual:.1g}") if usual > 0 else 1.0
    times, rows = np.arange(centred.shape[1]) / data.plan.layout.sfreq, np.arange(len(centred))
    axes.plot(times, centred.T / step - rows, color="0.15", lw=0.5)
    axes.set_yticks(-rows, labels(data.ch_names, 28, lines=1), size=8)
    axes.set(xlabel="Time (s)", ylim=(-len(rows), 1), xmargin=0)
    axes.set_title(f"{step:g} µV from one row to the next", size=8, loc="right")


def _draw_timeline(axes: Any, data: Overview, classes: list[str]) -> None:
    plan, kept = data.plan, data.usable.windows
    rows = []
    for index, name in enumerate(classes):
        times = plan.times[kept & (data.groups == name)]
        rows.append((name, colour(index), _stretches(times, plan.window_s)))
    rows.append(("dropped", "0.1", _stretches(plan.times[~kept], plan.window_s)))
    rows.append(("gaps, BAD", "0.5", data.gaps))
    unit, seconds = ("min", 60) if np.ptp(plan.times) > 600 else ("s", 1)
    for place, (_, ink, stretches) in enumerate(rows):
        spans = np.reshape(stretches, (-1, 2)) / seconds
        axes.broken_barh(spans, (-place - 0.35, 0.7), color=ink, lw=0.5)
    for at in data.joins:
        axes.axvline(at / seconds, color="0.3", ls=":", lw=0.8)
    axes.set_yticks(
        -np.arange(len(rows)), labels([name for name, _, _ in rows], 28, lines=1), size=8
    )
    axes.set(xlabel=f"Time through the recordings ({unit})", ylim=(0.4 - len(rows), 0.6))


def _stretches(times: np.ndarray, window_s: float) -> list[tuple[float, float]]:
    """Join epochs that follow one another, and return each stretch's start and duration."""
    runs = np.split(times, np.flatnonzero(np.diff(times) > 1.01 * window_s) + 1)
    return [(each[0], each[-1] + window_s - each[0]) for each in runs if len(each)]
