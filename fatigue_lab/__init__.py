"""Tracked experiments for detecting mental fatigue and workload in EEG.

The public Python interface is what `dsp`, `models`, `evaluation` and `monitor` list in `__all__`.
"""

__version__ = "0.1.0"
