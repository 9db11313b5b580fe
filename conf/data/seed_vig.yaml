# SEED-VIG (Zheng and Lu 2017): two-hour drives, with PERCLOS from an eye tracker every 8 s.
name: seed_vig
source: seed_vig
root: ???
subjects: null
measure: perclos
eeg_folder: EEG_Feature_5Bands
eeg_features: de_movingAve
eog_features: features_table_ica
raw: false
