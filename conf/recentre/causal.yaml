# On the mean of all windows so far, after a start that is not scored.
name: causal
mode: causal
calibration_s: 60
