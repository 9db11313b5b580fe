# On the mean of the whole session, with the test windows and later ones. It can't be used live.
name: all_test_data
mode: all_test_data
calibration_s: 0
