# Cui's extract of Cao et al. 2019 (figshare 14273687): 3 s epochs of 11 subjects in one file.
name: cui2021
source: files
root: ???
pattern: "*.mat"
variable: EEGsample
sfreq: 128
ch_names: [Fp1, Fp2, F7, F3, Fz, F4, F8, FT7, FC3, FCz, FC4, FT8, T3, C3, Cz, C4, T4, TP7, CP3, CPz,
  CP4, TP8, T5, P3, Pz, P4, T6, O1, Oz, O2]
labels: signal
default_target: substate
subject_column: subindex
classes: {"0": alert, "1": drowsy}
