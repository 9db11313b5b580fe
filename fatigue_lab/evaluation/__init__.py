"""Splitters and statistics for per-subject cross-validation."""

from fatigue_lab.evaluation.splitters import EarlyToLate, LeaveBlocksOut, PurgedKFold
from fatigue_lab.evaluation.statistics import chance_bound

__all__ = ["EarlyToLate", "LeaveBlocksOut", "PurgedKFold", "chance_bound"]
