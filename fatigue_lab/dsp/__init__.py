"""Signal processing as plain functions on arrays of shape (n_epochs, n_channels, n_times)."""

from fatigue_lab.dsp.covariance import covariances, log_variance, shrink
from fatigue_lab.dsp.csp import csp_filters
from fatigue_lab.dsp.filters import average_reference, bandpass
from fatigue_lab.dsp.means import riemann_mean
from fatigue_lab.dsp.selection import rank_electrodes
from fatigue_lab.dsp.sobi import sobi

__all__ = [
    "average_reference",
    "bandpass",
    "covariances",
    "csp_filters",
    "log_variance",
    "rank_electrodes",
    "riemann_mean",
    "shrink",
    "sobi",
]
