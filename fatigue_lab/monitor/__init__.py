"""The online fatigue index of Charbonnier et al. 2016: causal, and tuned without labels."""

from typing import TYPE_CHECKING, Any

__all__ = ["FatigueIndex", "Reading"]

if TYPE_CHECKING:
    from fatigue_lab.monitor.index import FatigueIndex, Reading


def __getattr__(name: str) -> Any:
    """Import the index on first use, so that its settings load without SciPy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from fatigue_lab.monitor import index

    return getattr(index, name)
