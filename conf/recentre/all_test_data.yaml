# On the whole session, test epochs and later ones included: not possible in live use.
name: all_test_data
mode: all_test_data
calibration_s: 0
