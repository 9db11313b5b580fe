# No recentring. Set `recentre.calibration_s` to score the same windows as a run that recentres.
name: none
mode: none
calibration_s: 0
