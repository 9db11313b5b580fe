# Always SOBI. Without an EOG, frontal channels stand in.
name: sobi
kind: sobi
remove: auto
threshold: 0.4
prefilter: false
learn_from: auto
