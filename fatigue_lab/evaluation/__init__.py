"""Splitters and statistics for per-subject cross-validation.

They are imported on first use, so that listing runs doesn't wait for scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["EarlyToLate", "LeaveBlocksOut", "PurgedKFold", "chance_bound"]

if TYPE_CHECKING:
    from fatigue_lab.evaluation.splitters import EarlyToLate, LeaveBlocksOut, PurgedKFold
    from fatigue_lab.evaluation.statistics import chance_bound


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "statistics" if name == "chance_bound" else "splitters"
    return getattr(import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
