# Theta power over alpha power (Roy et al. 2014, table III). `band` only selects the electrodes.
name: theta_alpha_ratio
kind: power
of: [4, 8]
over: [8, 13]
log: false
