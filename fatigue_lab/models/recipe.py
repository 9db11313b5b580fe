"""What to fit, and the shape of the windows that it is fitted on."""

from dataclasses import dataclass
from typing import Any, Literal

from fatigue_lab.errors import InputError

DEFAULT_CHANNELS = 15
DEFAULT_PAIRS = 3

ChannelCount = int | Literal["auto", "all"]
PairCount = int | Literal["auto"]
Reference = Literal["average", "selected"]


@dataclass(frozen=True, order=True)
class Band:
    low: float
    high: float
    order: int = 5


@dataclass(frozen=True)
class Layout:
    """A raw window: `n_times` samples, of which `context` at each end only feed the filter."""

    ch_names: tuple[str, ...]
    sfreq: float
    n_times: int
    context: int = 0


@dataclass(frozen=True)
class Recipe:
    """A chain whose counts fit the montage. `classifier` is an unfitted estimator."""

    bands: tuple[Band, ...]
    channels: int
    csp_pairs: int
    classifier: Any
    reference: Reference = "average"


def make_recipe(
    layout: Layout,
    bands: tuple[Band, ...],
    channels: ChannelCount,
    csp_pairs: PairCount,
    classifier: Any,
    reference: Reference = "average",
) -> Recipe:
    """Shrink `auto` counts to the montage, and refuse what the windows can't support."""
    available = len(layout.ch_names)
    if available < 3:
        raise InputError(
            f"The data have {available} EEG channels; CSP after an average reference needs at "
            "least 3. Check that the channels are typed as EEG."
        )
    for band in bands:
        if not 0 < band.low < band.high < layout.sfreq / 2:
            raise InputError(
                f"band {band.low:g}-{band.high:g} Hz must lie between 0 and the Nyquist "
                f"frequency, {layout.sfreq / 2:g} Hz for data at {layout.sfreq:g} Hz. "
                "Choose a lower band."
            )
    if isinstance(channels, str):
        channels = available if channels == "all" else min(DEFAULT_CHANNELS, available)
    if channels > available:
        raise InputError(
            f"channels={channels}, but the data have {available} EEG channels. "
            f"Use channels={available} or fewer, or channels=all."
        )
    rank = channels - 1 if channels == available or reference == "selected" else channels
    if rank < 2:
        raise InputError(
            f"channels={channels} leaves rank {max(rank, 0)}, and one pair of CSP filters needs 2. "
            f"Use channels={channels + 2 - rank} or more."
        )
    if isinstance(csp_pairs, str):
        csp_pairs = min(DEFAULT_PAIRS, rank // 2)
    if not 1 <= csp_pairs <= rank // 2:
        raise InputError(
            f"csp_pairs={csp_pairs} needs {2 * csp_pairs} CSP filters, but {channels} referenced "
            f"channels have rank {rank}. Use csp_pairs={rank // 2} or fewer, or more channels."
        )
    return Recipe(bands, channels, csp_pairs, classifier, reference)
