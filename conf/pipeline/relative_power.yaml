# Power in the band over power in 1-40 Hz (Roy et al. 2014, table III).
name: relative_power
kind: power
over: [1, 40]
log: false
