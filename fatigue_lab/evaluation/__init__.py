"""Splitters and statistics for per-subject cross-validation."""

from fatigue_lab.evaluation.splitters import PurgedKFold
from fatigue_lab.evaluation.statistics import chance_bound

__all__ = ["PurgedKFold", "chance_bound"]
