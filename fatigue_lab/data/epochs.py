"""Reading the epochs that a plan lists."""

from collections.abc import Iterator

import numpy as np

from fatigue_lab.data.plan import Plan

_PIECE_SAMPLES = 2**21


def read_epochs(plan: Plan) -> np.ndarray:
    """Return the raw windows, shape (n_epochs, n_channels, n_times), reading only around them."""
    layout = plan.layout
    signals = np.empty((len(plan.starts), len(layout.ch_names), layout.n_times))
    for index, source in enumerate(plan.sources):
        recording = source.open()
        picks = [recording.ch_names.index(name) for name in layout.ch_names]
        longest = _PIECE_SAMPLES // len(recording.ch_names)
        for epochs in _pieces(plan, np.flatnonzero(plan.source_indices == index), longest):
            first = int(plan.starts[epochs[0]])
            piece = recording.read(first, int(plan.starts[epochs[-1]]) + layout.n_times)
            for epoch in epochs:
                at = plan.starts[epoch] - first
                signals[epoch] = piece[picks, at : at + layout.n_times]
    return signals


def _pieces(plan: Plan, epochs: np.ndarray, longest: int) -> Iterator[list[int]]:
    """Group epochs that lie close enough to be read at once."""
    piece: list[int] = []
    for epoch in epochs:
        start = plan.starts[epoch]
        if piece and (
            start - plan.starts[piece[-1]] > 2 * plan.layout.n_times
            or start - plan.starts[piece[0]] > longest
        ):
            yield piece
            piece = []
        piece.append(epoch)
    if piece:
        yield piece
