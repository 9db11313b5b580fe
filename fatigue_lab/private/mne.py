"""What we need of MNE that it doesn't offer in public."""

from typing import Any

import numpy as np


def event_rate(epochs: Any) -> float:
    """Return the rate at which `epochs.events` count samples, which resampling leaves as it was."""
    return float(np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0])
