# On all epochs so far, after an unscored start.
name: causal
mode: causal
calibration_s: 60
