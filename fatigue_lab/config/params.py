"""Settings as MLflow's parameters."""

from collections.abc import Mapping
from typing import Any

from fatigue_lab.config.overrides import spell
from fatigue_lab.config.schema import flatten

_LEFT_OUT = ("data.source", "data.key")
# A choice's name is only a label, and these say what it does.
_KINDS = ("pipeline.kind", "cleaning.kind", "recentre.mode", "cv.kind")
_LONGEST = 6000


def flat_params(config: dict[str, Any]) -> dict[str, str]:
    """Flatten settings, without a kind that only repeats its choice's name."""
    flat = {key: value for key, value in flatten(config) if value is not None}
    repeats = [key for key in _KINDS if flat.get(key) == flat.get(key.partition(".")[0])]
    return {
        _as_key(key): (value if isinstance(value, str) else spell(value))[:_LONGEST]
        for key, value in flat.items()
        if key not in (*_LEFT_OUT, *repeats)
    }


def cv_kind(params: Mapping[str, str]) -> str:
    """Return how a run's folds were made, whatever its choice of `cv` was called."""
    return params.get("cv.kind") or params.get("cv", "")


def _as_key(key: str) -> str:
    return "".join(c if c.isalnum() or c in "_.-" else "_" for c in key)
