# STEW (IEEE DataPort): rest and multitasking on an Emotiv headset.
name: stew
source: files
root: ???
pattern: sub{subject}_{workload}.txt
classes: {lo: low, hi: high}
default_target: workload
sfreq: 128
ch_names: [AF3, F7, F3, FC5, T7, P7, O1, O2, P8, T8, FC6, F4, F8, AF4]
