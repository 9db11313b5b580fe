# On the unlabelled start of each subject and session, which is never scored.
name: calibration
mode: calibration
calibration_s: 60
