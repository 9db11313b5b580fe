# Roy et al. 2014: a 1-40 Hz pre-filter, and the 10 sources most correlated with the EOG.
name: paper
kind: sobi
remove: 10
prefilter: true
