"""What to fit, and the shape of the windows that it is fitted on."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from sklearn.base import RegressorMixin

from fatigue_lab.errors import InputError
from fatigue_lab.models.cleaning import Cleaning, frontal_channels
from fatigue_lab.models.recentring import Recentring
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
    recentring: Recentring = field(default_factory=Recentring)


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

    With `power` or a `geometry` there is no CSP, and `csp_pairs` is 0.
    """

    bands: tuple[Band, ...]
    channels: int
    csp_pairs: int
    classifier: Any
    reference: Reference = "average"
    cleaning: Cleaning | None = None
    power: Power | None = None
    geometry: Literal["", "tangent", "mdm"] = ""
    penalty: float = 0.0

    @property
    def regresses(self) -> bool:
        return isinstance(self.classifier, RegressorMixin)

    @property
    def recentring(self) -> Recentring:
        return self.bands[0].recentring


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
    return refitted(
        Recipe(bands, 0, 0, classifier, reference, cleaning, power), layout, channels, csp_pairs
    )


def refitted(
    recipe: Recipe, layout: Layout, channels: ChannelCount, csp_pairs: PairCount
) -> Recipe:
    """Give a recipe its counts: shrink `auto` to the montage, and refuse what can't be done."""
    bands, power, reference = recipe.bands, recipe.power, recipe.reference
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
    cleaning = _possible_cleaning(layout, _check_combination(recipe, channels), reference)
    if recipe.regresses:
        channels = "all"
    if isinstance(channels, str):
        channels = available if channels == "all" else min(DEFAULT_CHANNELS, available)
    if channels > available:
        raise InputError(
            f"channels={channels}, but the data have {available} EEG channels. "
            f"Use channels={available} or fewer, or channels=all."
        )
    rank = channels - 1 if channels == available or reference == "selected" else channels
    rank = min(rank, available - 1 - (cleaning.remove or 0 if cleaning else 0))
    if (power or recipe.geometry) and rank > 0:
        return replace(recipe, channels=channels, csp_pairs=0, cleaning=cleaning)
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
    return replace(recipe, channels=channels, csp_pairs=csp_pairs, cleaning=cleaning)


def _check_combination(recipe: Recipe, channels: ChannelCount) -> Cleaning | None:
    """Refuse steps that don't go together, and return the cleaning that remains."""
    if recipe.regresses and (
        not (recipe.power or recipe.geometry == "tangent") or isinstance(channels, int)
    ):
        raise InputError(
            "Electrode selection, CSP and MDM need classes, and this classifier is a regressor. "
            "Use channels=all with pipeline=tangent or a power pipeline, as "
            "experiment=regression does."
        )
    if recipe.recentring.mode == "none":
        return recipe.cleaning
    if (
        recipe.power
        or recipe.reference == "selected"
        or (recipe.cleaning and not recipe.cleaning.only_with_eog)
    ):
        raise InputError(
            "recentre whitens all channels' covariances, so it goes with neither power pipelines, "
            "reference=selected nor SOBI. Leave one of them out."
        )
    return None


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
