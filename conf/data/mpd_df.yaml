# MPD-DF (doi:10.1038/s41597-026-06634-4): two-hour drives. Its labels were scored from the EEG itself.
name: mpd_df
source: files
root: ???
pattern: EEG/MPDDF_raw_{subject}_EEG.edf
eog_file: PSG/MPDDF_raw_{subject}_PSG.edf
labels: file
label_file: Annotation/MPDDF_raw_{subject}_Annotation.txt
classes: {"0": alert, "1": fatigued, "2": fatigued, "3": fatigued, "4": fatigued}
