"""Tracked experiments for detecting mental fatigue and workload in EEG.

The public Python interface is what this package, `dsp`, `models`, `evaluation` and `monitor` list
in `__all__`. The functions here are imported on first use, which keeps `--help` quick.
"""

import warnings
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"
__all__ = ["audit", "compare", "explain", "load_epochs", "load_model", "run", "runs", "sweep"]

if TYPE_CHECKING:
    from fatigue_lab.notebook.functions import (
        audit,
        compare,
        explain,
        load_epochs,
        load_model,
        run,
        runs,
        sweep,
    )


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with warnings.catch_warnings():
        # Optuna imports tqdm, whose notebook widgets we don't use.
        warnings.filterwarnings("ignore", "IProgress not found")
        from fatigue_lab.notebook import functions

    return getattr(functions, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
