"""What to fit, and the shape of the windows that it is fitted on."""

from dataclasses import dataclass
from typing import Any, Literal

from fatigue_lab.errors import InputError
from fatigue_lab.models.cleaning import Cleaning, frontal_channels
from fatigue_lab.models.trained import Power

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
    prefilter: bool = False


@dataclass(frozen=True)
class Layout:
    """A raw window: `n_times` samples, of which `context` at each end only feed the filter."""

    ch_names: tuple[str, ...]
    sfreq: float
    n_times: int
    context: int = 0
    eog_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Recipe:
    """A chain whose counts fit the montage. `classifier` is an unfitted estimator.

    With `power` the features are band powers, and `csp_pairs` is 0.
    """

    bands: tuple[Band, ...]
    channels: int
    csp_pairs: int
    classifier: Any
    reference: Reference = "average"
    cleaning: Cleaning | None = None
    power: Power | None = None


def make_recipe(
    layout: Layout,
    bands: tuple[Band, ...],
    channels: ChannelCount,
    csp_pairs: PairCount,
    classifier: Any,
    reference: Reference = "average",
    cleaning: Cleaning | None = None,
    power: Power | None = None,
) -> Recipe:
    """Shrink `auto` counts to the montage, and refuse what the windows can't support."""
    available = len(layout.ch_names)
    if available < 3:
        raise InputError(
            f"The data have {available} EEG channels; CSP after an average reference needs at "
            "least 3. Check that the channels are typed as EEG."
        )
    edges = [(band.low, band.high) for band in bands]
    for low, high in edges + [each for each in (power and power.of, power and power.over) if each]:
        if not 0 < low < high < layout.sfreq / 2:
            raise InputError(
                f"band {low:g}-{high:g} Hz must lie between 0 and the Nyquist frequency, "
                f"{layout.sfreq / 2:g} Hz for data at {layout.sfreq:g} Hz. Choose a lower band."
            )
    cleaning = _possible_cleaning(layout, cleaning, reference)
    if isinstance(channels, str):
        channels = available if channels == "all" else min(DEFAULT_CHANNELS, available)
    if channels > available:
        raise InputError(
            f"channels={channels}, but the data have {available} EEG channels. "
            f"Use channels={available} or fewer, or channels=all."
        )
    rank = channels - 1 if channels == available or reference == "selected" else channels
    rank = min(rank, available - 1 - (cleaning.remove or 0 if cleaning else 0))
    if power and rank > 0:
        return Recipe(bands, channels, 0, classifier, reference, cleaning, power)
    if rank < 2:
        raise InputError(
            f"channels={channels} leaves rank {max(rank, 0)}, and one pair of CSP filters needs 2. "
            f"Use channels={channels + 2 - rank} or more."
        )
    if isinstance(csp_pairs, str):
        csp_pairs = min(DEFAULT_PAIRS, rank // 2)
    if not 1 <= csp_pairs <= rank // 2:
        state = "referenced and cleaned" if cleaning and cleaning.remove else "referenced"
        raise InputError(
            f"csp_pairs={csp_pairs} needs {2 * csp_pairs} CSP filters, but {channels} {state} "
            f"channels have rank {rank}. Use csp_pairs={rank // 2} or fewer, or more channels."
        )
    return Recipe(bands, channels, csp_pairs, classifier, reference, cleaning)


def _possible_cleaning(
    layout: Layout, cleaning: Cleaning | None, reference: Reference
) -> Cleaning | None:
    if cleaning is None or (
        cleaning.only_with_eog and (not layout.eog_names or reference == "selected")
    ):
        return None
    if reference == "selected":
        raise InputError(
            "cleaning mixes all channels, but reference=selected promises to need only the "
            "selected ones. Use cleaning=none or reference=average."
        )
    if not layout.eog_names:
        frontal_channels(layout.ch_names)
    if (cleaning.remove or 0) > (most := len(layout.ch_names) - 3):
        raise InputError(
            f"cleaning.remove={cleaning.remove} leaves too little of {len(layout.ch_names)} "
            f"channels. Use cleaning.remove={most} or fewer, or cleaning.remove=auto."
        )
    return cleaning
