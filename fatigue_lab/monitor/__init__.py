"""The online fatigue index of Charbonnier et al. 2016: causal, and tuned without labels."""

from fatigue_lab.monitor.index import FatigueIndex, Reading

__all__ = ["FatigueIndex", "Reading"]
