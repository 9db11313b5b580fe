# On the mean of the unlabelled start of each session, which is never scored.
name: calibration
mode: calibration
calibration_s: 60
