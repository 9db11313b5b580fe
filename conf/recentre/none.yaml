# No recentring. calibration_s leaves that much unscored, to compare on the same epochs.
name: none
mode: none
calibration_s: 0
