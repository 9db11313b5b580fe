# Min et al. 2017 (figshare 5202739): five minutes each of normal and fatigued driving.
name: min2017
source: files
root: ???
pattern: "{subject}/{label} state.cnt"
classes: {Normal: alert, Fatigue: fatigued}
exclude: [A1, A2, FT9, FT10, PO1, PO2]
