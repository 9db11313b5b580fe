# Welch power in the band, on the selected electrodes (Roy et al. 2014, table II).
name: absolute_power
kind: power
log: false
